"""The feeder's map, coloured by each transformer's hosting capacity."""

from functools import cached_property

import numpy as np
import plotly.graph_objects as go

from districtsim.core.arrays import Bools, Floats
from districtsim.report import words
from districtsim.report.charts.style import BLUE, GREEN, INK, ORANGE, PALE, PURPLE, RED, SKY, plain
from districtsim.report.feeder.map import FeederMap
from districtsim.report.feeder.state import StoredFeeder
from districtsim.report.hosting.wording import Row, area_name, limit_name
from districtsim.simulation.results.result import Result

_LOOKS = (
    ("Broken with no uptake", RED),
    ("Under 25 %", PURPLE),
    ("25 to 50 %", ORANGE),
    ("50 to 75 %", GREEN),
    ("75 % or more", SKY),
    ("All fits", BLUE),
    ("No uptake studied", PALE),
)
_MOST_LABELS = 30


def capacity_map(study: Result, areas: list[Row], title: str) -> go.Figure:
    """`areas` are rows of `hosting.csv`, with the tightest first."""
    return _CapacityMap(study, areas, title).figure()


class _BindingFeeder(StoredFeeder):
    def __init__(self, study: Result, areas: list[Row]) -> None:
        super().__init__(study)
        self._areas = [row for row in areas if row["limit_index"] >= 0]

    @cached_property
    def broken(self) -> tuple[Bools, Bools]:
        element = np.array([row["limit_element"] for row in self._areas], object)
        index = np.array([row["limit_index"] for row in self._areas], np.int64)
        edges = self._by_edge(element, index, np.ones(len(index)))
        return np.isin(self.feeder.buses, index[element == "bus"]), edges > 0


class _CapacityMap(FeederMap):
    ring_name = "The limit that binds most often"

    def __init__(self, study: Result, areas: list[Row], title: str) -> None:
        assert study.scenario.feeder is not None
        self._areas, self._heading, stored = areas, title, _BindingFeeder(study, areas)
        self._busbars = stored.feeder.rows(np.array([row["bus"] for row in areas], np.int64))
        super().__init__(stored, study.scenario.feeder, None)

    def _title(self) -> str:
        return self._heading

    def _reading(self) -> str:
        return (
            "Each transformer's cables are coloured by the share of its buildings that is safe: "
            f"the 5th percentile of the placements. {super()._reading()}"
        )

    def _strain(self) -> Floats:
        strain = np.zeros(len(self._stored.area))
        strain[self._busbars[0]] = 1
        return strain

    def _classes(self) -> list[tuple[str, Bools, str, float]]:
        look = np.full(len(self._stored.area), len(_LOOKS) - 1)
        look[self._busbars] = [_look(row) for row in self._areas]
        of_edge = look[self._stored.area[self._stored.far_end]]
        return [
            (name, self._shown & (of_edge == number), colour, 2.5)
            for number, (name, colour) in enumerate(_LOOKS)
        ]

    def _add_buses(self, figure: go.Figure) -> None:
        # On a large map the dots would hide the colours.
        if len(self._buses) <= 350:
            super()._add_buses(figure)

    def _add_transformers(self, figure: go.Figure) -> None:
        shown = np.flatnonzero(np.isin(self._busbars, self._buses))
        areas, (x, y) = [self._areas[at] for at in shown], self._places[self._busbars[shown]].T
        colours = [_LOOKS[_look(row)][1] for row in areas]
        figure.add_scatter(
            x=x,
            y=y,
            mode="markers",
            name="Transformer",
            hovertext=[plain(f"{area_name(row)}; limit: {limit_name(row)}") for row in areas],
            hoverinfo="text",
            marker={"symbol": "square", "size": 14, "color": colours, "line_color": INK},
            marker_line_width=1.5,
            showlegend=False,
        )
        for row, east, north in list(zip(areas, x, y, strict=True))[:_MOST_LABELS]:
            text = f"{row['index']}: <b>{words.percent(row['share_p5'])}</b>"
            figure.add_annotation(
                x=east, y=north, text=text, yshift=20, showarrow=False, bgcolor="white"
            )


def _look(row: Row) -> int:
    ends = {"beyond_limits": 0, "all_fits": 5}
    return ends.get(row["outcome"], 1 + int(np.digitize(row["share_p5"], [0.25, 0.5, 0.75])))
