"""A study's warnings, drawn from its rows."""

from collections import Counter
from collections.abc import Iterable

from districtsim.studies.jobs import FAILED, SKIPPED, UNCONVERGED, Row, has_figures

_VERDICTS = {FAILED: "failed", UNCONVERGED: "did not converge", SKIPPED: "were skipped"}


def study_warnings(rows: Iterable[Row], runs: int) -> list[str]:
    """What a reader of the whole study must know. Each row has its own run's warnings in full."""
    counts: Counter[str] = Counter()
    first: dict[str, Row] = {}
    everywhere: list[str] | None = None
    lengths: Counter[int] = Counter()
    for row in rows:
        counts[row["status"]] += 1
        first.setdefault(row["status"], row)
        if has_figures(row):
            own = row["warnings"]
            everywhere = own if everywhere is None else [w for w in everywhere if w in own]
            lengths[len(own)] += 1
    found = [
        f"{counts[status]:,} of {runs:,} runs {what}. Run {one['run']}: {one['reason']}"
        for status, what in _VERDICTS.items()
        if (one := first.get(status))
    ]
    shared = everywhere or []
    if others := sum(count for length, count in lengths.items() if length > len(shared)):
        shared = [*shared, f"{others:,} of {runs:,} runs have warnings of their own in runs.csv."]
    return found + shared
