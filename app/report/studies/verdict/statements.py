"""The households' statements, as their page shows them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from districtsim.report import words
from districtsim.report.content import PageTable
from districtsim.report.run.money import bill_label
from districtsim.report.studies.verdict.options import Options, cell
from districtsim.report.words import HALF_CENT
from districtsim.simulation.results.result import Result
from districtsim.studies.compare.statements import BILL_PART
from districtsim.studies.compare.verdict import GAIN

MOST_STATEMENTS = 200
# More columns than this would not fit across a printed page.
_MOST_OPTIONS = 7
_OWN_PARTS = {
    "transfers": "Share of a joint bill, or rent",
    "unit_account": "Share of the shared battery's account",
}
_FIGURES = {
    "storage_kwh": ("Storage (kWh)", 1),
    "investment": ("To invest", 0),
    "grant": ("Grant", 0),
    "loan": ("Loan", 0),
    "loan_payment_per_year": ("Loan payment a year", 2),
    "saving_per_year": ("Saving a year", 2),
    "capital_per_year": ("Capital a year", 2),
    "later_change_per_year": ("Ageing and price trends", 2),
    GAIN: ("Net gain a year", 2),
}


class Statement(NamedTuple):
    """One household's page."""

    name: str
    findings: list[str]
    tables: list[PageTable]


class StatementPages(NamedTuple):
    """`notes` go under each statement, since each is handed out alone."""

    statements: list[Statement]
    omitted: int
    notes: str


def statement_pages(study: Result) -> StatementPages:
    """Every household's statement; in a large district, those of the ones that gain least."""
    options = Options(study)
    table = options.statements
    chosen = table[table["option"] == (options.best or options.valued[0])["option"]]
    shown = table[table["agent"].isin(chosen.nsmallest(MOST_STATEMENTS, GAIN)["agent"])]
    pages = [
        _statement(options, str(name), rows) for name, rows in shown.groupby("agent", sort=False)
    ]
    notes = [
        f"Amounts are in {options.currency} of today, and a negative one on a bill is income. The "
        "saving is today's bill less the option's, as a year's. It counts any energy left in "
        "store, and no wear, since replacements are part of the capital. The cost of capital "
        "spreads buying, keeping and replacing the equipment, with any grant and loan, over "
        f"{words.counted(options.verdict['years'], 'year')}.",
        *options.caveats(),
    ]
    if any(row["ruled_out"] and row["saving_per_year"] is not None for row in options.rows):
        notes.append("An option marked * cannot be recommended; the report says why.")
    return StatementPages(pages, len(chosen) - len(pages), " ".join(notes))


def _statement(options: Options, name: str, rows: pd.DataFrame) -> Statement:
    rows = rows.set_index("option")
    amounts = rows.select_dtypes("number")
    amounts.index = [
        options.label(name) + " *" * bool(options.by_name[name]["ruled_out"]) for name in rows.index
    ]
    used = amounts.columns[amounts.abs().max() >= HALF_CENT]
    figures = {key: form for key, form in _FIGURES.items() if key in used or key == GAIN}
    lines = [
        [label, *(cell(row[key], places) for key, (_, places) in figures.items())]
        for label, row in amounts.to_dict("index").items()
    ]
    headings = ["Option", *(heading for heading, _ in figures.values())]
    tables = [_table("Your investment and your gain", headings, lines)]
    parts = {key: _part_label(key, options) for key in used if key.startswith(BILL_PART)}
    title = f"Your bill over {words.duration(86400 * options.study.summary['days'])}"
    for chosen in np.array_split(amounts.index.to_numpy(), -(-len(amounts) // _MOST_OPTIONS)):
        lines = [
            [label, *(cell(amount) if amount else "" for amount in amounts.loc[chosen, key])]
            for key, label in parts.items()
        ]
        lines.append(["In all", *map(cell, amounts.loc[chosen, "bill"])])
        tables.append(_table(title + ", continued" * (len(tables) > 1), ["", *chosen], lines))
    return Statement(name, _findings(options, rows), tables)


def _table(title: str, headings: list[str], lines: list[list[str]]) -> PageTable:
    return PageTable(title, headings, lines, [False] + [True] * (len(headings) - 1))


def _part_label(key: str, options: Options) -> str:
    part = key.removeprefix(BILL_PART)
    return _OWN_PARTS.get(part) or bill_label(part, options.currency)


def _findings(options: Options, rows: pd.DataFrame) -> list[str]:
    def outcome(name: str) -> str:
        gain, investment = rows.loc[name, [GAIN, "investment"]]
        capital = f"after paying for an investment of {options.money(investment)}"
        return (
            f"you {'gain' if gain > -HALF_CENT else 'lose'} {options.money(abs(gain))} a year, "
            + (capital if investment else "with nothing to invest")
        )

    span = words.duration(86400 * options.study.summary["days"])
    found = [f"Today your bill is {options.money(rows.at['today', 'bill'])} over {span}."]
    if (best := options.best) is None:
        return [*found, "No option can be recommended."]
    if best["option"] == "today":
        found.append("For the households together, no change is recommended.")
    else:
        label = options.label(best["option"])
        found.append(f"With the recommended option, “{label}”, {outcome(best['option'])}.")
    allowed = rows.loc[[row["option"] for row in options.valued if row["rank"]], GAIN]
    if allowed.max() > allowed[best["option"]] + HALF_CENT:
        own = str(allowed.idxmax())
        how = "" if own == "today" else f": {outcome(own)}, if the others take part"
        found.append(f"Your own best is “{options.label(own)}”{how}.")
    return found
