"""The households' statements, as their page shows them."""

from typing import NamedTuple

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
_MOST_PARTS = 7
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
        f"{words.counted(options.verdict['years'], 'year')}. An option marked * cannot be "
        "recommended; the report says why.",
        *options.caveats(),
    ]
    return StatementPages(pages, len(chosen) - len(pages), " ".join(notes))


def _statement(options: Options, name: str, rows: pd.DataFrame) -> Statement:
    rows = rows.set_index("option")
    labels = [options.label(o) + " *" * bool(options.by_name[o]["ruled_out"]) for o in rows.index]

    def table(title: str, columns: dict[str, tuple[str, int]]) -> PageTable:
        cells = zip(
            *([cell(v, places) for v in rows[k]] for k, (_, places) in columns.items()), strict=True
        )
        headings = ["Option", *(heading for heading, _ in columns.values())]
        lines = [[label, *line] for label, line in zip(labels, cells, strict=True)]
        return PageTable(title, headings, lines, [False] + [True] * len(columns))

    used = rows.columns[rows.apply(pd.to_numeric, errors="coerce").abs().max() >= HALF_CENT]
    figures = {key: form for key, form in _FIGURES.items() if key in used or key == GAIN}
    parts = [(key, (_part_label(key, options), 2)) for key in used if key.startswith(BILL_PART)]
    parts.append(("bill", ("Bill in all", 2)))
    tables = [table("Your investment and your gain", figures)]
    title = f"Your bill over {words.duration(86400 * options.study.summary['days'])}"
    for first in range(0, len(parts), _MOST_PARTS):
        tables.append(table(title + ", continued" * bool(first), dict(parts[first:][:_MOST_PARTS])))
    return Statement(name, _findings(options, rows), tables)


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
