"""`districtsim remedies`."""

from typing import TYPE_CHECKING

from districtsim.cli.options import CommonOptions, load_scenario, with_common_options
from districtsim.cli.study import figure, run_and_show, show_table
from districtsim.cli.terminal import show

if TYPE_CHECKING:
    from districtsim.studies.study import Study

_SHOWN_ROWS = 20
_FIGURES = {
    "rank": ("rank", ".0f"),
    "npc": ("net present\ncost", ",.0f"),
    "operator": ("operator's\npart", ",.0f"),
    "households": ("households'\npart", ",.0f"),
    "reinforced_in": ("reinforced\nin", ".0f"),
    "fails_in": ("fails\nin", ".0f"),
}


@with_common_options
def remedies(common: CommonOptions) -> None:
    """Find the cheapest way to hold a feeder's limits: reinforcement, storage or control."""
    from districtsim.studies.remedies.plan import RemedySearch

    plan = RemedySearch(load_scenario(common.scenario, common.settings))
    run_and_show(plan, common, _present, "options.csv")


def _present(study: "Study") -> None:
    summary, options = study.summary, study.table("options")
    runs, currency = summary["runs"]["total"], summary["currency"]
    show(f"{summary['name']}: options from {runs:,} runs; costs in {currency}", "bold")
    shown = options.sort_values("rank", kind="stable")[:_SHOWN_ROWS]
    rows = [
        [*(figure(row[key], form) for key, (_, form) in _FIGURES.items()), row["description"]]
        for row in shown.to_dict("records")
    ]
    show_table([*(text for text, _ in _FIGURES.values()), "option"], rows, texts=0)
    if len(shown) < len(options):
        show(f"and {len(options) - len(shown):,} more in options.csv")
