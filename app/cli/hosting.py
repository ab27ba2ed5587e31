"""`districtsim hosting`."""

from typing import TYPE_CHECKING, Annotated

import typer

from districtsim.cli.options import CommonOptions, load_scenario, with_common_options
from districtsim.cli.study import run_and_show, show_table
from districtsim.cli.terminal import show

if TYPE_CHECKING:
    from districtsim.studies.study import Study

_SHOWN_ROWS = 20


@with_common_options
def hosting(
    common: CommonOptions,
    of: Annotated[
        str | None, typer.Option(metavar="WHAT", help="pv, ev or heat_pump. By default pv.")
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The schemes. By default rule, and the scenario's own."),
    ] = None,
    placements: Annotated[
        int | None, typer.Option(metavar="N", help="How many random orders of uptake to try.")
    ] = None,
) -> None:
    """Find how much PV, or how many cars or heat pumps, each transformer takes."""
    from districtsim.studies.hosting.plan import HostingPlan

    plan = HostingPlan(load_scenario(common.scenario, common.settings), of, scheme, placements)
    run_and_show(plan, common, _present, "hosting.csv")


def _present(study: "Study") -> None:
    from districtsim.report.hosting.tables import capacity_table

    for scheme in study.summary["district"]:
        table = capacity_table(study, scheme, _SHOWN_ROWS)
        show(table.title.replace("\u00a0", " "), "bold")
        headings = [heading.replace(" (", "\n(") for heading in table.headings]
        show_table(headings, table.rows, texts=1)
        if table.omitted:
            show(f"and {table.omitted:,} more in hosting.csv")
