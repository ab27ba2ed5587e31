"""`districtsim compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

from districtsim.cli.options import CommonOptions, load_scenario, with_common_options
from districtsim.cli.study import figure, remark, run_and_show, show_table
from districtsim.cli.terminal import show
from districtsim.core.errors import counted

if TYPE_CHECKING:
    from districtsim.studies.study import Study

Ownerships = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Some of private, pooled, sliced, market. By default, all."),
]
Schemes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B",
        help="Some of rule, decentralized, centralized, distributed, game, hierarchical and "
        "FILE.py:CLASS. By default, the first five and the scenario's own.",
    ),
]

Size = Annotated[
    bool, typer.Option("--size", help="Also choose each option's size, home by home if private.")
]

_OF_OPTIONS = {
    "net_gain_per_year": ("households' net\ngain a year", ",.2f"),
    "losers": ("who\nlose", ",.0f"),
    "saving_per_year": ("saving\na year", ",.2f"),
    "capital_per_year": ("capital\na year", ",.2f"),
    "investment": ("to\ninvest", ",.0f"),
    "storage_kwh": ("storage\nkWh", ",.1f"),
    "operator_net_gain_per_year": ("operator's net\ngain a year", ",.2f"),
}
_FIGURES = {
    "rank": ("running\ncost rank", ".0f"),
    "cost.adjusted": ("adjusted\ncost", ",.2f"),
    "cost.with_capital": ("with\ncapital", ",.2f"),
    "economics.npc": ("lifetime\ncost", ",.0f"),
    "economics.npv": ("net present\nvalue", ",.0f"),
    "economics.payback_years": ("payback\nyears", ".1f"),
    "economics.lcoe_per_kwh": ("LCOE\nper kWh", ".4f"),
    "saving.netting": ("saved by\nnetting", ",.2f"),
    "saving.control": ("saved by\ncontrol", ",.2f"),
    "saving.storage": ("saved by\nstorage", ",.2f"),
    "gain.min": ("least\ngain", ",.2f"),
    "gain.max": ("most\ngain", ",.2f"),
    "gain.operators": ("operator's\ngain", ",.2f"),
    "price_of_anarchy": ("price of\nanarchy", ".4f"),
    "grid.peak_import_kw": ("peak\nkW", ",.0f"),
    "grid.loss_kwh": ("losses\nkWh", ",.1f"),
    "grid.violation_steps": ("steps over\nlimits", ",.0f"),
}


@with_common_options
def compare(
    common: CommonOptions, ownership: Ownerships = None, scheme: Schemes = None, size: Size = False
) -> None:
    """Compare ways to own storage and to share energy, and say what each household gains."""
    loaded = load_scenario(common.scenario, common.settings)
    from districtsim.studies.compare.plan import Comparison

    models, schemes = (",".join(names) if names else None for names in (ownership, scheme))
    run_and_show(Comparison(loaded, models, schemes, size), common, _present)


def _present(study: "Study") -> None:
    if "verdict" in study.summary:
        _present_options(study)
    if "saving.total" in study.runs:
        _present_rows(study)


def _present_options(study: "Study") -> None:
    from districtsim.report.studies.verdict.options import Options

    options = Options(study)
    rows = [
        [
            row["option"],
            row["scheme"],
            *(figure(row[key], form) for key, (_, form) in _OF_OPTIONS.items()),
            options.remark(row),
        ]
        for row in options.rows
    ]
    show("")
    show_table(["option", "scheme", *(text for text, _ in _OF_OPTIONS.values()), ""], rows, texts=2)
    for note in options.verdict["notes"]:
        show(note)
    show("")


def _present_rows(study: "Study") -> None:
    from districtsim.simulation.economics.money import HALF_CENT

    summary = study.summary
    show(
        f"{summary['name']}: {counted(summary['buildings'], 'building')}, "
        f"{counted(round(summary['days'], 6), 'day')}. "
        f"Alone and without storage they pay {summary['cost_alone']:,.2f} {summary['currency']}.",
        "bold",
    )
    for note in summary["notes"]:
        show(note)
    # Most districts have nothing but their storage to control.
    steers = (study.runs["saving.control"].abs() >= HALF_CENT).any()
    shown = {key: form for key, form in _FIGURES.items() if steers or key != "saving.control"}
    rows = [
        [
            str(row["run"]),
            row["ownership"],
            row["scheme"],
            *(figure(row.get(key), form) for key, (_, form) in shown.items()),
            remark(row),
        ]
        for row in study.runs.to_dict("records")
    ]
    headings = ["run", "ownership", "scheme", *(text for text, _ in shown.values()), ""]
    show_table(headings, rows, texts=3)
