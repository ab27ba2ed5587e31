"""One run of a study, and the row that it leaves whether it succeeds or fails."""

import errno
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from districtsim.core.errors import DistrictsimError, UnfitOwnershipError
from districtsim.core.out_of_memory import explain
from districtsim.scenarios.schema.scenario import Scenario

Row = dict[str, Any]
Work = Callable[[Scenario], Row]

OK, UNCONVERGED, FAILED, SKIPPED = STATUSES = "ok", "unconverged", "failed", "skipped"
BOOKS = "books"
"""The key under which a row returns its run's books, for its variants. It is never written."""
_NOT_FIGURES = "format", "kind", "files", "subfolders", "versions", "warnings"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Job(NamedTuple):
    """`labels` lead the run's row, and `folder` is where in the study its results are kept.

    `variants` gives the numbers of all runs that differ from it only in their `[economics]` keys.
    `work` makes the row in place of a plain run. It must pickle, since a Ray task may do it.
    `variation` is text that differs whenever what `work` does to the scenario would.
    """

    labels: Row
    scenario: Callable[[], Scenario]
    folder: str | None = None
    variants: Callable[[], Sequence[int]] = tuple
    work: Work | None = None
    variation: str = ""


class Task(NamedTuple):
    """A run to make. Its results are wanted in `folder`, if it has one."""

    number: int
    fingerprint: str
    scenario: Scenario
    folder: Path | None
    variants: Sequence[int] = ()
    """The other runs that this simulation serves."""
    work: Work | None = None


Outcomes = Generator[tuple[Task, Row], None, None]


class SkippedError(DistrictsimError):
    """Raised in place of a job's scenario, if the run has no meaning."""


def attempt(
    scenario: Scenario,
    folder: Path,
    keep: bool = True,
    with_books: bool = False,
    work: Work | None = None,
) -> Row:
    """Run a scenario in this process, and give its figures or the reason why it has none."""
    from districtsim.simulation.run import run_for_summary, run_scenario

    try:
        if work is not None:
            return work(scenario)
        if keep:
            summary, books = run_scenario(scenario, folder, workers=0).summary, None
        else:
            summary, books = run_for_summary(scenario, folder)
    except Exception as error:
        return failure(error)
    figures = {key: entry for key, entry in summary.items() if key not in _NOT_FIGURES}
    return {
        **verdict(summary),
        **dict(dotted(figures)),
        "warnings": summary["warnings"],
        **({BOOKS: books} if with_books else {}),
    }


def verdict(summary: Mapping[str, Any]) -> Row:
    """The status of a run that went through to its end, and the reason for it."""
    doubts = []
    if not summary["coordination"]["converged"]:
        doubts.append("Planning did not converge.")
    if diverged := summary["grid"].get("diverged_steps"):
        doubts.append(f"The power flow has no solution in {diverged} steps.")
    return {"status": UNCONVERGED if doubts else OK, "reason": " ".join(doubts)}


def failure(error: BaseException) -> Row:
    """The row of a run that raised this. A full disk is no fault of one run, and ends the study."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
            raise cause from None
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, MemoryError):
        return {"status": FAILED, "reason": explain(error)}
    known = isinstance(error, DistrictsimError)
    return {
        "status": SKIPPED if isinstance(error, SkippedError | UnfitOwnershipError) else FAILED,
        "reason": str(error) if known else f"{type(error).__name__}: {error}",
    }


def has_figures(row: Row) -> bool:
    """Whether the run went through to its end."""
    return row["status"] in (OK, UNCONVERGED)


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of nested tables, under dotted names."""
    for key, entry in table.items():
        if isinstance(entry, Mapping):
            yield from dotted(entry, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", entry
