"""Result tables and the summary, as the page shows them."""

import math
from collections.abc import Iterator

import pandas as pd

from districtsim.report import words
from districtsim.report.content import PageTable
from districtsim.simulation.results.result import Result
from districtsim.studies.runner.jobs import dotted

_MOST_ROWS = 60
_MOST_COLUMNS = 24
_MOST_FIGURES = 400
_LONGEST_CELL = 300
# These are long, and say nothing in their first rows, or have their own place on the page.
_NOT_SHOWN = (
    "transfers",
    "branch_headroom",
    "gains",
    "placements",
    "statements",
    "frequency_event",
    "market_demand",
    "services",
    "forecast_weights",
)
_RUN_COLUMNS = (
    *("ownership", "scheme", "status", "rank", "cost.adjusted", "cost.with_capital"),
    *("economics.npv", "economics.payback_years", "emissions.total_kg", "objective.score"),
    *("saving.netting", "saving.control", "saving.storage"),
    *("gain.min", "gain.max", "price_of_anarchy"),
    *("grid.peak_import_kw", "grid.loss_kwh", "grid.violation_steps", "reason"),
)


def shown(title: str, table: pd.DataFrame, most: int = _MOST_ROWS) -> PageTable:
    """The first rows of a table."""
    head = table.iloc[:most, :_MOST_COLUMNS]
    rows = [[_cell(cell) for cell in row] for row in head.itertuples(index=False)]
    is_number = [kind.kind in "iuf" for kind in head.dtypes]
    return PageTable(title, [str(key) for key in head], rows, is_number, len(table) - len(rows))


def appendix(result: Result) -> Iterator[PageTable]:
    """The start of each CSV file, and the summary, under the names that the files use."""
    summary = result.summary
    for name in result.tables:
        if f"{name}.csv" not in summary["files"] or name in _NOT_SHOWN:
            continue
        table = result.table(name)
        if name == "runs" and "cost.adjusted" in table:
            varied = ["run", *summary.get("grid", []), *summary.get("distributions", [])]
            table = table.filter(dict.fromkeys([*varied, *_RUN_COLUMNS])).dropna(axis=1, how="all")
        yield shown(f"{name}.csv", table)
    rows = [row for row in dotted(summary) if not isinstance(row[1], list | None)]
    figures = pd.DataFrame(rows, columns=["key", "value"], dtype=object)
    yield shown("summary.json", figures, _MOST_FIGURES)


def _cell(cell: object) -> str:
    if not isinstance(cell, float):
        text = "" if cell is None or cell is pd.NA else str(cell)
        return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"
    if not math.isfinite(cell):
        return "" if math.isnan(cell) else str(cell)
    if abs(cell) < 1e-6 or cell.is_integer():
        return words.number(round(cell))
    return (f"{cell:,.2f}" if abs(cell) >= 10 else f"{cell:.4g}").replace("-", "−", cell < 0)
