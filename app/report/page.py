"""One self-contained HTML page for a results folder."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from districtsim.report import answers, event_figures, run_figures, study_figures
from districtsim.simulation.folder import REPORT
from districtsim.simulation.result import Result

_KINDS = {
    "run": (answers.run_answer, run_figures.figures),
    "compare": (answers.compare_answer, study_figures.compare_figures),
    "sweep": (answers.sweep_answer, study_figures.sweep_figures),
    "event": (answers.event_answer, event_figures.figures),
}
_MOST_ROWS = 60
_NOT_SHOWN = "transfers", "gains"
_RUN_COLUMNS = (
    *("ownership", "scheme", "status", "rank", "cost.adjusted", "cost.with_capital"),
    *("saving.netting", "saving.storage", "gain.min", "gain.max", "price_of_anarchy"),
    *("grid.peak_import_kw", "grid.loss_kwh", "grid.violation_steps", "reason"),
)
_PLOTLY = {"displaylogo": False, "responsive": True, "modeBarButtonsToRemove": ["sendChartToCloud"]}


class _Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    omitted: int


def write_report(result: Result) -> Path:
    """Write `report.html` beside the results."""
    summary = result.summary
    answer, figures = _KINDS[summary["kind"]]
    charts = [
        figure.to_html(full_html=False, include_plotlyjs=False, config=_PLOTLY, div_id=f"chart-{i}")
        for i, figure in enumerate(figures(result).values())
    ]
    source = (Path(__file__).parent / "templates" / "page.html").read_text(encoding="utf-8")
    page = (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(source)
        .render(
            summary=summary,
            answer=answer(result),
            charts=charts,
            tables=list(_tables(result)),
            figures=list(_flatten(summary)),
            plotly=get_plotlyjs(),
        )
    )
    draft = result.folder / f"{REPORT}.part"
    draft.write_text(page, encoding="utf-8")
    return draft.replace(result.folder / REPORT)


def _tables(result: Result) -> Iterator[_Table]:
    summary = result.summary
    for file in summary["files"]:
        name = file.removesuffix(".csv")
        if name == file or name in _NOT_SHOWN:
            continue
        table = result.table(name)
        if name == "runs":
            varied = [*summary.get("grid", []), *summary.get("distributions", [])]
            table = table.filter(dict.fromkeys([*varied, *_RUN_COLUMNS])).dropna(axis=1, how="all")
        rows = [[_show(cell) for cell in row] for row in table[:_MOST_ROWS].itertuples(index=False)]
        yield _Table(file, list(table), rows, len(table) - len(rows))


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None and not isinstance(value, list):
            yield prefix + key, _show(value)


def _show(cell: object) -> str:
    if not isinstance(cell, float):
        return "" if cell is None or cell is pd.NA else str(cell)
    if math.isnan(cell):
        return ""
    if abs(cell) < 1e-9 or cell.is_integer():
        return f"{round(cell):,}"
    return f"{cell:,.2f}" if abs(cell) >= 10 else f"{cell:.4g}"
