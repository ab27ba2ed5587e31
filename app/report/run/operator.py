"""What the network operator's limits cost each connection."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from districtsim.report.charts.ranking import ranking
from districtsim.report.charts.style import BLUE, GREY, ORANGE, RED
from districtsim.report.charts.timeline import TimeAxis
from districtsim.report.content import Figures, PageSection, PageTable
from districtsim.report.operator_words import LOSSES, operator_statements
from districtsim.report.tables import shown
from districtsim.simulation.results.result import Result

_HEADINGS = {
    "agent": "Connection",
    "curtailed_kwh": "PV curtailed (kWh)",
    "curtailed_percent": "Of its PV (%)",
    "deferred_kwh": "Load put off (kWh)",
    "unmet_kwh": "Unmet (kWh)",
    "excess_import_kwh": "Drawn beyond the limit (kWh)",
    "hours_at_limit": "At a limit (h)",
    "hours_dimmed": "Dimmed (h)",
}


def operator_section(result: Result) -> PageSection:
    """The losses by connection, and the envelopes over time."""
    title = "The operator's limits"
    if "connections" not in result.tables:
        return PageSection(title, {})
    summary: dict[str, Any] = result.summary["operator"]
    table = result.table("connections")
    figures: Figures = {}
    for loss, (_, whole) in LOSSES.items():
        if summary[f"{loss}_jain_index"] is not None:
            figures[f"{loss} by connection"] = ranking(
                table.set_index("agent")[f"{loss}_percent"],
                "Whose PV is curtailed" if loss == "curtailed" else "Whose load is put off",
                f"Share of its {whole} (%)",
                "The flatter this is, the more evenly the limits fall.",
                "Connections",
                (ORANGE if loss == "curtailed" else BLUE, RED),
            )
    if "envelope_range" in result.tables:
        ranges = result.table("envelope_range")
        for way in (way for way in ("export", "import") if f"mean_{way}_kw" in ranges):
            figures[f"{way} envelopes"] = _envelopes(TimeAxis.of(result, ranges), way)
    text = " ".join(f"{line}." for line in operator_statements(summary, table))
    if result.scenario.operator.has_envelopes and result.scenario.operator.mixed_use:
        text += (
            " The envelopes allow for the worst mix of use, so they can bind even where the grid "
            "in fact had room."
        )
    return PageSection(title, figures, text, _worst_first(table))


def _worst_first(table: pd.DataFrame) -> list[PageTable]:
    keys = [key for key in _HEADINGS if key in table and table[key].any()]
    if len(keys) < 2:
        return []
    table = table.sort_values(["curtailed_kwh", "deferred_kwh"], ascending=False, kind="stable")
    return [shown("Each connection over the period", table[keys].rename(columns=_HEADINGS))]


def _envelopes(time: TimeAxis, way: str) -> go.Figure:
    figure = time.chart(
        f"What a connection may {'feed in' if way == 'export' else 'draw'}",
        f"{way.capitalize()} envelope (kW)",
        "The further the lines are apart, the more the envelopes differ. None is larger than its "
        "connection can use.",
        "Each day shows the extremes of the outer lines, and the lowest mean.",
    )
    time.line(figure, time.table[f"highest_{way}_kw"], "Highest", GREY, "max", dash="dot")
    time.line(figure, time.table[f"mean_{way}_kw"], "Mean", BLUE, "min")
    time.line(figure, time.table[f"lowest_{way}_kw"], "Lowest", ORANGE, "min")
    return figure.update_layout(yaxis_rangemode="tozero", height=280)
