"""The map, the charts and the tables of a hosting study."""

import numpy as np
import plotly.graph_objects as go

from districtsim.report import words
from districtsim.report.charts.style import COLOURS, DASHES, chart, plain
from districtsim.report.content import PageSection
from districtsim.report.feeder.capacity_map import capacity_map
from districtsim.report.hosting import wording
from districtsim.report.hosting.tables import capacity_table
from districtsim.simulation.results.result import Result

_MOST_DRAWN, _MOST_LISTED = 30, 60


def sections(study: Result) -> list[PageSection]:
    """Where it fits, then each transformer, then the risk at any uptake."""
    schemes = list(study.summary["district"])
    areas = wording.areas_of(study, schemes[0])
    title = f"Room for {wording.PLURALS[study.summary['of']]} under "
    drawn = capacity_map(study, areas, title + words.scheme_phrase(schemes[0]))
    ranges = {"capacities": _ranges(study, schemes)} if len(areas) > 1 else {}
    tables = [capacity_table(study, scheme, _MOST_LISTED) for scheme in schemes]
    return [
        PageSection("Where it fits", {"map": drawn}),
        PageSection("How much each transformer takes", ranges, tables=tables),
        PageSection("The risk at each uptake", {"risk": _risk(study, schemes)}),
    ]


def _ranges(study: Result, schemes: list[str]) -> go.Figure:
    areas = wording.areas_of(study, schemes[0])
    names = [wording.area_name(row) for row in areas[:_MOST_DRAWN]]
    figure = chart(
        "The capacity of each transformer" if len(areas) == len(names) else "The tightest ones",
        "Uptake (% of its buildings)",
        "",
        "The dot is the median placement, and the line runs from the 5th to the 95th percentile.",
    )
    for number, scheme in enumerate(schemes):
        rows = {wording.area_name(row): row for row in wording.areas_of(study, scheme)}
        low, middle, high = (
            np.array([100 * rows[name][f"share_p{level}"] for name in names])
            for level in (5, 50, 95)
        )
        figure.add_scatter(
            x=middle,
            y=np.arange(len(names)) + 0.6 * ((number + 0.5) / len(schemes) - 0.5),
            error_x={"array": high - middle, "arrayminus": middle - low, "width": 3},
            mode="markers",
            name=plain(words.scheme_name(scheme)),
            marker={"color": COLOURS[number % len(COLOURS)], "size": 9},
            hovertext=[plain(f"Limit: {wording.limit_name(rows[name])}") for name in names],
            hoverinfo="x+text",
        )
    labels = [plain(words.sentence_case(name)) for name in names]
    ticks = {"tickvals": list(range(len(names))), "ticktext": labels, "zeroline": False}
    return figure.update_layout(
        xaxis_range=[-2, 102],
        yaxis=ticks | {"range": [len(names) - 0.5, -0.5]},
        height=130 + len(names) * (14 + 10 * len(schemes)),
        showlegend=True,
    )


def _risk(study: Result, schemes: list[str]) -> go.Figure:
    figure = chart(
        "The chance that a limit has broken somewhere in the grid",
        "Uptake (% of all buildings)",
        "Placements (%)",
        "Each placement is one random order in which the buildings adopt. A flat line at zero "
        "means that all of it fits; the tables say what is curtailed to that end.",
    )
    placements = study.table("placements").query("element == 'district'")
    for number, scheme in enumerate(schemes):
        own = placements[placements["scheme"] == scheme]
        shares = np.sort(own.loc[own["limit"] != "none", "share"])
        broken = 100 * np.arange(len(shares) + 1) / len(own)
        figure.add_scatter(
            x=100 * np.concatenate([[0], shares, [1]]),
            y=np.append(broken, broken[-1]),
            mode="lines",
            name=plain(words.scheme_name(scheme)),
            line={"shape": "hv", "color": COLOURS[number % 6], "dash": DASHES[number % 6]},
        )
    return figure.update_layout(yaxis_range=[-3, 103], showlegend=True)
