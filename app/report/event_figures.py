"""The plots of an event."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from districtsim.report.style import BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, chart, plain
from districtsim.simulation.result import Result

_OPENING_S = 30
_MOST_BATTERIES = 5


def figures(result: Result) -> dict[str, go.Figure]:
    """Each plot of an event's results, by name, in the order in which to show them."""
    summary, frequency, district = result.summary, result.table("frequency"), result.district
    duration_s = float(district.time_s.max())
    whole = _Axis(duration_s)
    found = {"frequency": _frequency(frequency, summary, whole, "Frequency")}
    if duration_s > 4 * _OPENING_S:
        opening, title = frequency[frequency.time_s <= _OPENING_S], f"The first {_OPENING_S} s"
        found["first_seconds"] = _frequency(opening, summary, _Axis(_OPENING_S), title)
    found["power"] = _power(district, "island" in summary, whole)
    found["batteries"] = _batteries(result.agents, whole)
    found["energy"] = whole.figure("Energy in the batteries", "Stored energy (kWh)", True)
    whole.line(found["energy"], district, district.stored_kwh, "Stored", GREEN)
    if "min_voltage_pu" in district:
        found["voltage"] = _voltage(district, whole)
    if "island" in summary:
        found["supply"] = _supply(result, whole)
    return found


class _Axis:
    """Time since the event, in a unit that suits its length."""

    def __init__(self, duration_s: float) -> None:
        self.duration_s = duration_s
        units = (("s", 1, 600), ("min", 60, 3 * 3600), ("h", 3600, float("inf")))
        self._unit, self.seconds = next((u, size) for u, size, most in units if duration_s <= most)

    def figure(self, title: str, quantity: str, from_zero: bool = False) -> go.Figure:
        figure = chart(title, f"Time since the event ({self._unit})", quantity)
        figure.update_layout(hovermode="x unified")
        figure.update_xaxes(
            range=[-0.005 * self.duration_s / self.seconds, self.duration_s / self.seconds],
        )
        figure.update_yaxes(rangemode="tozero" if from_zero else "normal")
        return figure

    def line(
        self, figure: go.Figure, table: pd.DataFrame, y: Any, name: str, colour: str, **style: str
    ) -> None:
        figure.add_scatter(
            x=table.time_s.to_numpy() / self.seconds,
            y=y.to_numpy(),
            name=plain(name),
            mode="lines",
            line={"color": colour, "width": 1.6, **style},
        )


def _frequency(table: pd.DataFrame, summary: dict[str, Any], axis: _Axis, title: str) -> go.Figure:
    figure, compared = axis.figure(title, "Frequency (Hz)"), "without_fleet_hz" in table
    axis.line(figure, table, table.frequency_hz, "With the fleet" if compared else "Island", BLUE)
    if compared:
        axis.line(figure, table, table.without_fleet_hz, "Without the fleet", RED, dash="dash")
    if (ended_s := summary["event"]["ended_s"]) < axis.duration_s and ended_s <= table.time_s.max():
        line = {"color": GREY, "dash": "dot"}
        figure.add_vline(ended_s / axis.seconds, line=line, annotation_text="Collapse")
    return figure


def _power(district: pd.DataFrame, is_island: bool, axis: _Axis) -> go.Figure:
    figure = axis.figure("Power in the district", "Power (kW)")
    axis.line(figure, district, district.load_kw, "Load served", BLUE)
    axis.line(figure, district, -district.storage_kw, "From batteries", GREEN)
    for column, name, colour, dash in (
        ("pv_kw", "PV", ORANGE, "solid"),
        ("curtailed_kw", "PV curtailed", PURPLE, "dot"),
        ("unserved_kw", "Load not served", RED, "dash"),
    ):
        if district[column].max() > 1e-6:
            axis.line(figure, district, district[column], name, colour, dash=dash)
    if not is_island:
        axis.line(figure, district, district.import_kw, "From the grid", GREY, dash="dash")
    return figure


def _batteries(agents: pd.DataFrame, axis: _Axis) -> go.Figure:
    figure = axis.figure("Power of each battery", "Discharge (kW)")
    peak_kw = agents.storage_kw.abs().groupby(agents.agent, observed=True).max()
    names = peak_kw[peak_kw > 0].sort_values(ascending=False, kind="stable").index
    for name, colour in zip(names[:_MOST_BATTERIES], COLOURS, strict=False):
        rows = agents[agents.agent == name]
        axis.line(figure, rows, -rows.storage_kw, str(name), colour)
    if len(rest := names[_MOST_BATTERIES:]):
        # A time can have two rows, at a collapse, so rows are told apart by their position.
        rows = agents[agents.agent.isin(rest)]
        mean = rows.groupby(rows.index // agents.agent.nunique())[["time_s", "storage_kw"]].mean()
        axis.line(figure, mean, -mean.storage_kw, f"Mean of {len(rest):,} more", GREY, dash="dash")
    return figure.update_layout(showlegend=True)


def _voltage(district: pd.DataFrame, axis: _Axis) -> go.Figure:
    figure = axis.figure("Voltage at the live buses", "Voltage (pu)")
    for column, name, colour in (
        ("max_voltage_pu", "Highest", ORANGE),
        ("min_voltage_pu", "Lowest", BLUE),
    ):
        axis.line(figure, district, district[column].where(district[column] > 0), name, colour)
    return figure


def _supply(result: Result, axis: _Axis) -> go.Figure:
    figure = axis.figure("Loads with supply, by priority", "Loads switched on (%)")
    figure.update_yaxes(range=[-4, 104])
    loads, log = result.table("loads"), result.table("switching")
    log = log[log.action != "energised"]
    change = log.action.eq("restored") * 2 - 1
    dashes = "solid", "dash", "dot", "dashdot", "longdash"
    for index, (priority, group) in enumerate(loads.groupby("priority")):
        steps = change[log.priority == priority].groupby(log.time_s).sum()
        at_end = int(group.on_at_end.sum())
        at_start = at_end - steps.sum()
        counts = [at_start, *(at_start + steps.cumsum()), at_end]
        rows = pd.DataFrame({"time_s": [0.0, *steps.index, axis.duration_s], "count": counts})
        name = f"Priority {priority} ({len(group):,})"
        colour, dash = COLOURS[index % len(COLOURS)], dashes[index % len(dashes)]
        axis.line(
            figure, rows, 100 * rows["count"] / len(group), name, colour, dash=dash, shape="hv"
        )
    return figure.update_layout(showlegend=True)
