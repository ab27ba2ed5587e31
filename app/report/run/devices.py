"""A run's cars, heat pumps, tanks and users' own devices."""

from itertools import cycle

import pandas as pd
import plotly.graph_objects as go

from districtsim.report.charts.ranking import ranking
from districtsim.report.charts.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, mark_limit
from districtsim.report.charts.timeline import BAND, TimeAxis
from districtsim.report.content import Figures, PageSection, PageTable
from districtsim.report.own_devices import flexible_loads, own_devices
from districtsim.report.tables import shown
from districtsim.report.words import sentence_case
from districtsim.simulation.results.result import Result

_KINDS = {"ev": ("Cars", BLUE), "heat_pump": ("Heat pumps", ORANGE), "tank": ("Tanks", PURPLE)}
_SHORTFALLS = (
    ("unmet_charge", "ev", ["unmet_kwh"], "Charge that cars left without", "Unmet (kWh)"),
    (
        "discomfort",
        "heat_pump",
        ["too_cold_k_hours", "too_warm_k_hours"],
        "Rooms too cold or too warm",
        "Discomfort (°C × hours)",
    ),
    ("unmet_heat", "tank", ["unmet_kwh"], "Heat that empty tanks could not give", "Unmet (kWh)"),
)


def device_section(result: Result) -> PageSection:
    """When they drew power, and who went without."""
    title, found = sentence_case(flexible_loads(result.summary)), Figures()
    own = own_devices(result.summary)
    if "devices" not in result.tables:
        return PageSection(title, found)
    if "district" in result.tables:
        time = TimeAxis.of(result)
        found["devices"] = _power(
            result, time.week_around(time.table["load_kw"]) if time.is_daily else time
        )
        if time.is_daily:
            found["devices"].layout.title.text += ", in the week of the highest consumption"
        if "indoor_c" in time.table:
            found["indoors"] = _indoors(result, time)
        found |= {f"device_{name}": _held(time, name) for name in own}
    devices = result.table("devices").set_index("agent")
    for name, kind, columns, what, quantity in (*_SHORTFALLS, *map(_own_shortfall, own)):
        missed = devices[devices["device"] == kind].reindex(columns=columns).sum(axis=1)
        if len(missed := missed[missed > 0.01]):
            reading = "Only the buildings that went without are shown, the worst first."
            found[name] = ranking(missed, what, quantity, reading, "Buildings", (RED, RED))
    return PageSection(title, found, tables=[_totals(result)])


def _own_shortfall(name: str) -> tuple[str, str, list[str], str, str]:
    what = f"What the device {name} could not give"
    return f"unmet_device_{name}", name, ["unmet_kwh"], what, "Unmet (kWh)"


def _kinds(result: Result) -> dict[str, tuple[str, str]]:
    """The label and the colour of each kind of device."""
    own = zip(own_devices(result.summary), cycle((GREEN, SKY, RED)), strict=False)
    return _KINDS | {name: (name, colour) for name, colour in own}


def _held(time: TimeAxis, name: str) -> go.Figure:
    reading = "The sum over all buildings that have it."
    figure = time.chart(f"What the device {name} holds", "Energy (kWh)", reading, BAND)
    time.line(figure, time.table[f"{name}_kwh"], name, GREEN, is_level=True)
    return figure.update_layout(height=260, showlegend=False)


def _power(result: Result, time: TimeAxis) -> go.Figure:
    reading = "The layers add up to the district's consumption."
    figure = time.chart(f"What {flexible_loads(result.summary)} draw", "Power (kW)", reading)
    kinds = _kinds(result)
    columns = {f"{kind}_kw": look for kind, look in kinds.items() if f"{kind}_kw" in time.table}
    layers = [(time.table["load_kw"] - time.table[list(columns)].sum(axis=1), "All else", GREY)]
    # Cars come last, since they may feed back.
    layers += [(time.table[column], *columns[column]) for column in reversed(columns)]
    time.stack(figure, layers)
    return figure


def _indoors(result: Result, time: TimeAxis) -> go.Figure:
    reading = (
        "The mean of the buildings with a heat pump; single ones may be colder or warmer. Warming "
        "the rooms ahead of time stores heat."
    )
    figure = time.chart("The temperature indoors", "Temperature (°C)", reading, BAND)
    time.line(figure, time.table["indoor_c"], "Indoors", SKY, is_level=True)
    pumps = [entry.heat_pump for entry in result.scenario.buildings if entry.heat_pump]
    if len(bands := {(pump.min_c, pump.max_c) for pump in pumps}) == 1:
        for value, label in zip(bands.pop(), ("Coldest wanted", "Warmest wanted"), strict=True):
            mark_limit(figure, value, label)
    return figure.update_layout(height=260, showlegend=False)


def _totals(result: Result) -> PageTable:
    devices = result.summary["devices"]
    rows = [
        (name, devices[kind]["buildings"], devices[kind]["drawn_kwh"])
        for kind, (name, _) in _kinds(result).items()
        if kind in devices
    ]
    columns = ["Device", "Buildings", "Electricity drawn (kWh)"]
    return shown("Over the period", pd.DataFrame(rows, columns=columns))
