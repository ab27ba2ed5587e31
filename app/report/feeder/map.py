"""The feeder's map, coloured by voltage and loading."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.sparse.csgraph import breadth_first_order

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.phases import PHASES
from districtsim.grid.limits import LOADING_TOLERANCE_PERCENT
from districtsim.report import words
from districtsim.report.charts.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    PURPLE,
    RED,
    chart,
    mark_limit,
    plain,
)
from districtsim.report.charts.thinning import extremes
from districtsim.report.content import Figures
from districtsim.report.feeder.layout import geographic, in_metres, tidy_tree
from districtsim.report.feeder.state import Moment, StoredFeeder, hardest_steps, voltage_strain
from districtsim.scenarios.schema.feeder import FeederSettings
from districtsim.simulation.results.result import Result

_MOST_BUSES = 4000
_MOST_BUSES_IN_TREES = 350
_VOLTAGE_COLOURS = ["#06204A", BLUE, "#8FCBF0", "#F4F4F2", "#F7D488", "#D98200", "#662D05"]


def feeder_maps(result: Result, limits: FeederSettings) -> Figures:
    """A map of each hardest moment, or else of where limits were broken."""
    steps = hardest_steps(result.district, limits)
    if "agents" not in result.tables or steps.empty:
        if "violations" not in result.tables or steps.empty:
            return {}
        if (result.select("violations", columns=["element"])["element"] == "district").all():
            return {}
        return {"map": FeederMap(StoredFeeder(result), limits, None).figure()}
    stored, found = StoredFeeder(result), {}
    for name, step in zip(("map", "map_opposite"), steps.itertuples(), strict=False):
        moment = stored.moment(step.time, step.is_drawing)
        found[name] = (drawn := FeederMap(stored, limits, moment)).figure()
        if name == "map" and drawn.is_part and stored.is_transformer.sum() > 1:
            found["transformers"] = _transformers(stored, limits, moment)
    return found


class FeederMap:
    """The whole feeder if it can be read in one picture, or else its most strained part."""

    ring_name = "Limit broken at some time"

    def __init__(self, stored: StoredFeeder, limits: FeederSettings, moment: Moment | None) -> None:
        self._stored, self._limits, self._moment = stored, limits, moment
        count = len(stored.feeder.buses)
        self._buses = np.arange(count)
        places = self._on_the_ground() if count <= _MOST_BUSES else None
        if places is None and count > _MOST_BUSES_IN_TREES:
            self._buses = self._most_strained_part()
            places = self._on_the_ground()
        self.is_part, self._is_tree = len(self._buses) < count, places is None
        self._metres = None if places is None else in_metres(places)
        if places is None:
            places = tidy_tree(self._parents(), stored.depth[self._buses])
        # Single precision is enough only once the coordinates start near zero.
        places = places - places.min(axis=0)
        self._places: Floats = np.full((count, 2), np.nan)
        self._places[self._buses] = places if self._metres is None else self._metres
        self._shown: Bools = np.asarray(np.isin(stored.ends, self._buses).all(axis=1))

    def _parents(self) -> Ints:
        return np.asarray(pd.Index(self._buses).get_indexer(self._stored.parent[self._buses]))

    def _on_the_ground(self) -> Floats | None:
        feeder = self._stored.feeder
        if "geo" not in feeder.net.bus:
            return None
        cells = feeder.net.bus["geo"].loc[feeder.buses[self._buses]]
        return geographic(cells, self._parents(), self._stored.depth[self._buses])

    def _strain(self) -> Floats:
        stored, moment, limits = self._stored, self._moment, self._limits
        if moment is None:
            strain, edges = (broken.astype(float) for broken in stored.broken)
        else:
            strain = voltage_strain(moment.voltage_pu, limits)
            strain[stored.supplies] = 0
            edges = np.nan_to_num(moment.loading_percent) / limits.max_loading_percent
        np.maximum.at(strain, stored.far_end, edges)
        return strain

    def _most_strained_part(self) -> Ints:
        stored, worst = self._stored, int(self._strain().argmax())
        inside = (stored.area[stored.ends] == stored.area[worst]).any(axis=1)
        buses = np.union1d(stored.ends[inside], [worst])
        if len(buses) <= _MOST_BUSES:
            return buses
        nearest = breadth_first_order(stored.links, worst, False, False)
        return np.sort(nearest[np.isin(nearest, buses)][:_MOST_BUSES])

    def figure(self) -> go.Figure:
        """The map."""
        figure = chart(self._title(), "East (m)", "North (m)", self._reading())
        self._add_connections(figure)
        self._add_buses(figure)
        self._add_transformers(figure)
        buses, edges = self._stored.broken
        spots = np.concatenate([self._places[buses], self._middles(edges & self._shown)])
        if len(spots := spots[np.isfinite(spots[:, 0])]):
            ring = {"symbol": "circle-open", "color": RED, "size": 22, "line": {"width": 2}}
            ring |= {"size": 9, "line": {"width": 1.2}} if len(spots) > 20 else {}
            figure.add_scatter(**_xy(spots), name=self.ring_name, marker=ring, hoverinfo="skip")
        axis = {"visible": self._metres is not None, "showgrid": False, "zeroline": False}
        lanes = np.ptp(self._places[self._buses, 1])
        figure.layout.update(
            xaxis=axis,
            yaxis=axis | ({} if self._is_tree else {"scaleanchor": "x"}),
            height=int(np.clip(170 + 20 * lanes, 280, 700)) if self._is_tree else 640,
            showlegend=True,
            hovermode="closest",
            margin={"l": 8, "r": 8, "b": 8},
        )
        return figure

    def spots(self, element: str, indices: Ints) -> Floats:
        """Where buses are drawn, or the middles of lines or transformers; NaN outside the map."""
        if element == "bus":
            return np.asarray(self._places[self._stored.feeder.rows(indices)])
        return self._middles(self._stored.edges_of(element, indices))

    def lines(self, indices: Ints) -> Floats:
        """The points of some lines, with a gap after each."""
        return self._strokes(self._stored.edges_of("line", indices) & self._shown)

    def _strokes(self, edges: Bools) -> Floats:
        paths = np.pad(self._paths(edges), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        return paths.reshape(-1, 2)

    def _title(self) -> str:
        if self._moment is None:
            return "Where limits were broken"
        flow = "drawing power" if self._moment.is_drawing else "feeding in"
        return f"The hardest moment while {flow}: {words.moment(self._moment.time)}"

    def _reading(self) -> str:
        text = "Lines are cables, squares transformers, and dots the points where they meet."
        if (moment := self._moment) is not None:
            every_pu = moment.voltage_pu if moment.phases_pu is None else moment.phases_pu
            low, high = 100 * every_pu.min(), 100 * every_pu.max()
            text = (
                "The thicker a cable, the more it is loaded. Dots turn blue as the voltage falls "
                f"and orange as it rises; here it runs from {low:.1f} to {high:.1f} % of nominal."
            )
            if moment.phases_pu is not None:
                lowest, highest = (PHASES[at % 3] for at in (every_pu.argmin(), every_pu.argmax()))
                text += (
                    f" The lowest is on phase {lowest}, and the highest on phase {highest}. Each "
                    "dot and cable shows its phase that is nearest to a limit."
                )
        if self._is_tree:
            text += " Power arrives from the left, and distances are not to scale."
        if self.is_part:
            text += (
                f" Only the most strained part is drawn: {len(self._buses):,} of the grid's "
                f"{len(self._places):,} points."
            )
        return text

    def _classes(self) -> list[tuple[str, Bools, str, float]]:
        """Each class of loading: its name, its edges, its colour and its width."""
        if self._moment is None:
            return [("Cables", self._shown, PALE, 1.5)]
        limit, loading = self._limits.max_loading_percent, self._moment.loading_percent
        bounds = [0.4 * limit, 0.75 * limit, limit + LOADING_TOLERANCE_PERCENT]
        number = np.where(np.isnan(loading), 4, np.digitize(loading, bounds, right=True))
        looks = (
            (f"Loaded under {bounds[0]:g} %", PALE, 1.5),
            (f"{bounds[0]:g} to {bounds[1]:g} %", GREY, 3.0),
            (f"{bounds[1]:g} to {limit:g} %", PURPLE, 5.0),
            (f"Over {limit:g} %", RED, 7.0),
            ("Switch, or no rating", "#DDE1E5", 1.0),
        )
        return [(name, self._shown & (number == n), *look) for n, (name, *look) in enumerate(looks)]  # type: ignore[misc]

    def _paths(self, edges: Bools) -> Floats:
        """[edge, 3, 2]: each edge's near end, its bend and its far end."""
        far = self._stored.far_end[edges]
        near = self._stored.ends[edges].sum(axis=1) - far
        start, end = self._places[near], self._places[far]
        bend = start.copy()
        if self._is_tree:
            in_tree = self._stored.parent[far] == near
            bend[in_tree, 1] = end[in_tree, 1]
        return np.stack([start, bend, end], axis=1)

    def _middles(self, edges: Bools) -> Floats:
        return np.asarray(self._paths(edges)[:, 1:].mean(axis=1))

    def _add_connections(self, figure: go.Figure) -> None:
        for name, edges, colour, width in self._classes():
            if edges.any():
                figure.add_scatter(
                    **_xy(self._strokes(edges), "lines"),
                    name=name,
                    line={"color": colour, "width": width},
                    hoverinfo="skip",
                )

    def _add_buses(self, figure: go.Figure) -> None:
        stored, buses, limits = self._stored, self._buses, self._limits
        size = float(np.clip(130 / np.sqrt(len(buses)), 5, 13))
        marker: dict[str, Any] = {"size": size, "color": "white"}
        marker["line"] = {"color": GREY, "width": 0.6 if size > 6 else 0.25}
        indices = stored.feeder.buses[buses].tolist()
        names = stored.feeder.net.bus.get("name", pd.Series()).reindex(indices).fillna("")
        labels = [plain(f"Bus {index} {str(name)[:30]}") for index, name in names.items()]
        if (moment := self._moment) is not None:
            feeding = np.full(len(self._places), np.nan)
            np.fmax.at(feeding, stored.far_end, moment.loading_percent)
            phase = np.zeros(len(feeding), np.int64)
            if moment.loaded_phase is not None:
                is_worst = moment.loading_percent == feeding[stored.far_end]
                phase[stored.far_end[is_worst]] = moment.loaded_phase[is_worst]
            labels = [
                f"{label}<br>{_state_at(moment, bus, feeding[bus], phase[bus])}"
                for label, bus in zip(labels, buses.tolist(), strict=True)
            ]
            bar: dict[str, Any] = {
                "title": {"text": "Voltage (% of nominal)", "side": "right"},
                "thickness": 12,
            }
            # The colours span the limits, or more if the voltage does.
            low, high = 100 * limits.min_voltage_pu, 100 * limits.max_voltage_pu
            middle = (low + high) / 2
            reach = (high - middle) * np.nanmax(
                [1, *voltage_strain(moment.voltage_pu[buses], limits)]
            )
            bar["tickvals"] = [low, middle, high]
            bar["ticktext"] = [f"{low:g}<br>limit", f"{middle:g}", f"{high:g}<br>limit"]
            marker |= {
                "color": (100 * moment.voltage_pu[buses]).astype(np.float32),
                "colorscale": _VOLTAGE_COLOURS,
                "cmin": middle - reach,
                "cmax": middle + reach,
                "colorbar": bar | {"outlinewidth": 0, "len": 0.9, "xpad": 2},
            }
        figure.add_scatter(
            **_xy(self._places[buses]),
            name="Buses",
            marker=marker,
            hovertext=labels,
            hoverinfo="text",
            showlegend=False,
        )

    def _add_transformers(self, figure: go.Figure) -> None:
        is_transformer, moment = self._stored.is_transformer & self._shown, self._moment
        if not is_transformer.any():
            return
        colours = np.empty(len(is_transformer), object)
        for _, edges, colour, _ in self._classes():
            colours[edges] = colour
        loads = np.zeros(0) if moment is None else moment.loading_percent[is_transformer]
        labels = [f"<b>{load:.0f} %</b>" for load in loads]
        if moment is not None and moment.loaded_phase is not None:
            phases = moment.loaded_phase[is_transformer]
            labels = [f"{text} on {PHASES[at]}" for text, at in zip(labels, phases, strict=True)]
        figure.add_scatter(
            **_xy(self._middles(is_transformer), "markers+text" if len(labels) < 8 else "markers"),
            name="Transformer",
            text=labels,
            textposition="top center",
            hoverinfo="name+text",
            marker={
                "symbol": "square",
                "size": 14,
                "color": colours[is_transformer].tolist(),
                "line": {"color": INK, "width": 1.5},
            },
        )


def _state_at(moment: Moment, bus: int, loading_percent: float, phase: int) -> str:
    """What a bus's label says of its voltage, and of the branch that feeds it."""
    text, on = f"Voltage {100 * moment.voltage_pu[bus]:.1f} %", ""
    if moment.phases_pu is not None:
        each = zip(PHASES, 100 * moment.phases_pu[bus], strict=True)
        text = "Voltage " + ", ".join(f"{name} {percent:.1f} %" for name, percent in each)
        on = f" on phase {PHASES[phase]}"
    if np.isnan(loading_percent):
        return text
    return f"{text}<br>Loading on the way here {loading_percent:.0f} %{on}"


def _xy(places: Floats, mode: str = "markers") -> dict[str, Any]:
    x, y = places.T.astype(np.float32)
    return {"x": x, "y": y, "mode": mode}


def _transformers(stored: StoredFeeder, limits: FeederSettings, moment: Moment) -> go.Figure:
    area = stored.area[stored.far_end]
    highest = pd.Series(moment.loading_percent).groupby(area).max().dropna()
    ranked = np.sort(highest[highest.index.isin(area[stored.is_transformer])].to_numpy())[::-1]
    figure = chart(
        f"All {len(ranked):,} transformer areas at that moment",
        "Areas, from the most loaded to the least (number)",
        "Loading (% of rating)",
        "Each area is a transformer and the cables behind it, and shows its most loaded part.",
    )
    kept = extremes(ranked)
    figure.add_scatter(
        x=kept + 1,
        y=ranked[kept].astype(np.float32),
        name="Loading",
        mode="lines+markers" if len(ranked) < 60 else "lines",
        line={"color": PURPLE},
    )
    mark_limit(figure, limits.max_loading_percent, "Limit")
    return figure.update_layout(yaxis_rangemode="tozero", height=260)
