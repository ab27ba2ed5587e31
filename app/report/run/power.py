"""A run's power, stored energy and prices over time."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from districtsim.report.charts.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    chart,
    mark_limit,
)
from districtsim.report.charts.timeline import BAND, TimeAxis
from districtsim.report.content import Figures, PageSection
from districtsim.simulation.results.result import Result

_FLOWS = (
    "The blue line is what the district draws from the wider grid; below zero it feeds in. "
    "Batteries charge above zero and discharge below."
)


def power_section(result: Result) -> PageSection:
    """What flowed when."""
    title = "Power and storage"
    if "district" not in result.tables:
        return PageSection(
            title, {}, "This run kept only its totals, so nothing is shown over time."
        )
    time, district = TimeAxis.of(result), result.district
    source = generation_name(result)
    if time.is_daily:
        power = time.chart("Power drawn from the wider grid", "Power (kW)", BAND)
        time.line(power, district["import_kw"], "From the grid", BLUE)
        week = time.week_around(district["import_kw"].abs())
        found = {"power": power, "peak_week": _flows(week, source, "The week of the highest peak")}
        found["months"] = _months(district, source, result.summary["step_hours"])
    else:
        found = {"power": _flows(time, source, "The district's power")}
    caps = result.scenario.coordination
    mark_limit(found["power"], caps.max_import_kw, "Cap")
    mark_limit(found["power"], caps.max_export_kw and -caps.max_export_kw, "Cap")
    if caps.max_import_kw is not None or caps.max_export_kw is not None:
        broken = broken_steps(result, "import", "export")
        time.mark(found["power"], district["import_kw"].where(broken), "Beyond the cap")
    return PageSection(title, found | _storage_and_prices(result, time) | _corrections(result))


def generation_name(result: Result) -> str:
    """What the results' PV holds."""
    buildings = result.scenario.buildings
    if not any(entry.wind is not None for entry in buildings):
        return "Solar"
    return "Solar and wind" if any(entry.pv for entry in buildings) else "Wind"


def broken_steps(result: Result, *kinds: str) -> pd.Series:
    """Whether each of the district's steps is beyond a limit of these kinds."""
    if "violations" not in result.tables:
        return pd.Series(False, result.district.index)
    rows = result.select("violations", columns=["time", "kind"])
    return result.district["time"].isin(rows["time"][rows["kind"].isin(kinds)])


def _flows(time: TimeAxis, source: str, title: str) -> go.Figure:
    figure, table = time.chart(title, "Power (kW)", _FLOWS), time.table
    for column, name, colour in (
        ("pv_kw", source, ORANGE),
        ("storage_kw", "Batteries", GREEN),
        ("curtailed_kw", f"{source} turned down", PURPLE),
    ):
        if table[column].abs().max() > 1e-6:
            time.line(figure, table[column], name, colour, filled=True)
    time.line(figure, table["load_kw"], "Consumption", GREY, dash="dot")
    time.line(figure, table["import_kw"], "From the grid", BLUE)
    return figure


def _months(district: pd.DataFrame, source: str, step_hours: float) -> go.Figure:
    reading = "A month that the run covers only in part counts only those days."
    figure = chart("Energy, month by month", "Month", "Energy (kWh)", reading)
    month = district["time"].dt.tz_localize(None).to_numpy().astype("datetime64[M]")
    for power_kw, name, colour in (
        (district["load_kw"], "Consumption", GREY),
        (district["pv_kw"], source, ORANGE),
        (district["import_kw"].clip(lower=0), "From the grid", BLUE),
        (-district["import_kw"].clip(upper=0), "To the grid", PURPLE),
    ):
        kwh = step_hours * power_kw.groupby(month).sum()
        labels = kwh.index.strftime("%b %Y")
        figure.add_bar(x=labels, y=kwh.to_numpy(np.float32), name=name, marker_color=colour)
    return figure.update_xaxes(type="category")


def _storage_and_prices(result: Result, time: TimeAxis) -> Figures:
    found, district = {}, result.district
    if capacity_kwh := result.summary["energy"]["storage_capacity_kwh"]:
        reading = "All batteries together: at 100 % every one of them is full."
        found["energy"] = figure = time.chart(
            "How full the batteries are", "State of charge (%)", reading, BAND
        )
        charge = 100 * district["stored_kwh"] / capacity_kwh
        time.line(figure, charge, "State of charge", GREEN, filled=True, is_level=True)
        figure.layout.update(yaxis_range=[0, 102], showlegend=False, height=240)
    if (district[["import_price", "export_price"]].nunique() > 1).any():
        reading = "Storage pays when it charges at a low price and spares buying at a high one."
        if any(building.tariff is not None for building in result.scenario.buildings):
            reading += " This is the district's tariff; some buildings have their own."
        found["prices"] = figure = time.chart(
            "The price of electricity", f"Price ({result.summary['currency']}/kWh)", reading, BAND
        )
        time.line(figure, district["import_price"], "Buying", BLUE)
        time.line(figure, district["export_price"], "Selling", ORANGE, dash="dash")
        figure.layout.update(yaxis_rangemode="tozero", height=260)
    return found


def _corrections(result: Result) -> Figures:
    if "secondary" not in result.tables:
        return {}
    time = TimeAxis.of(result, result.table("secondary"))
    if time.table["deviation_kw"].abs().max() < 1e-3:
        return {}
    reading = "The nearer the blue line stays to zero, the better the batteries undid surprises."
    figure = time.chart("Keeping to the plan", "Power above the plan (kW)", reading, BAND)
    time.line(figure, time.table["deviation_kw"], "Before correction", RED, dash="dot")
    time.line(figure, time.table["remaining_kw"], "After correction", BLUE)
    return {"corrections": figure}
