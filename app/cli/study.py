"""What `compare`, `sweep` and `size` share on the command line."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import typer
from rich.cells import cell_len

from districtsim.cli.options import CommonOptions
from districtsim.cli.report import write_page
from districtsim.cli.terminal import progress_bar, show, show_warnings

if TYPE_CHECKING:
    from districtsim.studies.runner.plan_runner import StudyPlan
    from districtsim.studies.study import Study


def run_and_show(
    plan: "StudyPlan",
    common: CommonOptions,
    present: Callable[["Study"], None],
    table: str = "runs.csv",
) -> None:
    """Run a study under one progress bar, and show its findings and warnings."""
    from districtsim.studies.runner.plan_runner import Options, SearchPlan, run_study

    flags = common.overwrite, common.resume, common.workers, common.ray_address
    what = "Searching" if isinstance(plan, SearchPlan) else f"{plan.runs:,} runs"
    try:
        with progress_bar(what) as progress:
            study = run_study(plan, Options(common.out, *flags, progress))
    except KeyboardInterrupt:
        show("Interrupted. Finished runs are kept: add --resume to the command to continue.")
        raise typer.Exit(1) from None
    write_page(study.folder, common.no_report)
    # A verdict is the answer, and the tables only bear it out.
    for step in (_advise, present) if "verdict" in study.summary else (present, _advise):
        step(study)
    show_warnings(study.summary["warnings"])
    show(f"Results are in {common.out}; the table is {table}")
    if "verdict" in study.summary:
        page = " and statements.html" * (not common.no_report)
        show(f"The options are in options.csv, and each household's in statements.csv{page}")


def _advise(study: "Study") -> None:
    """Show the opening of the study's page, so that both give the same advice."""
    from districtsim.report.figures import page_kind

    opening = page_kind(study).opening(study)
    for text in (opening.lead, *opening.troubles, *opening.points):
        show(text.replace("\u00a0", " "), "bold" if text is opening.lead else "")


def figure(value: Any, form: str = ",.2f") -> str:
    """A number for the terminal, or a dash where there is none."""
    return "-" if value is None or value != value else f"{value:z{form}}"


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]], texts: int) -> None:
    """Print a table that is never cut to the terminal's width.

    A heading may have two lines. The first `texts` columns and the last are text; the others are
    figures. A column of nothing but dashes is left out.
    """
    lines: list[Sequence[str]] = [
        [heading.rpartition("\n")[0] for heading in headings],
        [heading.rpartition("\n")[2] for heading in headings],
    ]
    used = [i for i in range(len(headings)) if any(row[i] not in ("-", "") for row in rows)]
    widths = {i: max(cell_len(line[i]) for line in [*lines, *rows]) for i in used}
    for number, line in enumerate([*lines, *rows]):
        gaps = {i: " " * (widths[i] - cell_len(line[i])) for i in used}
        left = [i < texts or i == len(headings) - 1 for i in used]
        cells = [
            line[i] + gaps[i] if is_text else gaps[i] + line[i]
            for i, is_text in zip(used, left, strict=True)
        ]
        if text := "  ".join(cells).rstrip():
            show(text, "bold" if number < len(lines) else "")


def remark(row: dict[str, Any]) -> str:
    """What a reader must know before trusting a row."""
    if row["status"] != "ok":
        return str(row["status"]).upper()
    return "warnings" if row["warnings"] else ""
