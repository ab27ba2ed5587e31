"""The charts of one run."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from districtsim.report.style import BLUE, GREEN, GREY, ORANGE, RED, chart, mark_limit, plain
from districtsim.simulation.result import Result

_MOST_POINTS = 3000
_MOST_BARS = 60


def figures(result: Result) -> dict[str, go.Figure]:
    """Each chart that the run's tables allow, by name, in the order in which to show them."""
    found = _over_time(result) if "district" in result.tables else {}
    if "accounts" in result.tables and len(result.accounts):
        found["costs"] = _costs(result.accounts, result.summary["currency"])
    if "services" in result.tables:
        found["services"] = _services(result.table("services"), result.summary["currency"])
    if "frequency_event" in result.tables:
        found["response"] = _response(result.table("frequency_event"))
    if "residuals" in result.tables and (rounds := result.table("residuals"))["round"].max() > 1:
        found["convergence"] = _convergence(rounds)
    return found


def _over_time(result: Result) -> dict[str, go.Figure]:
    district, scenario, currency = result.district, result.scenario, result.summary["currency"]

    def lines(title: str, quantity: str, **columns: tuple[str, str]) -> go.Figure:
        figure = chart(title, f"Time ({scenario.time.timezone})", quantity)
        for column, (name, colour) in columns.items():
            shown = _extremes(district, column)
            figure.add_scatter(
                x=shown["time"].dt.tz_localize(None),
                y=shown[column].to_numpy(np.float32),
                name=name,
                mode="lines",
                line={"color": colour, "width": 1.3, "shape": "hv"},
            )
        return figure.update_layout(hovermode="x unified")

    found = {
        "power": lines(
            "The district's power",
            "Power (kW)",
            load_kw=("Load", GREY),
            pv_kw=("PV", ORANGE),
            storage_kw=("Storage, charging", GREEN),
            import_kw=("Import from the grid", BLUE),
        ),
        "energy": lines("Stored energy", "Energy (kWh)", stored_kwh=("Stored", GREEN)),
        "prices": lines(
            "Prices",
            f"Price ({currency}/kWh)",
            import_price=("Import", BLUE),
            export_price=("Export", ORANGE),
        ),
    }
    import_cap_kw, export_cap_kw = (
        scenario.coordination.max_import_kw,
        scenario.coordination.max_export_kw,
    )
    mark_limit(found["power"], import_cap_kw)
    mark_limit(found["power"], export_cap_kw and -export_cap_kw)
    if scenario.feeder is not None:
        found["voltage"] = lines(
            "Voltage across the feeder, and its limits",
            "Voltage (pu)",
            max_voltage_pu=("Highest", ORANGE),
            min_voltage_pu=("Lowest", BLUE),
        )
        found["loading"] = lines(
            "The most loaded line or transformer, and the limit",
            "Loading (%)",
            max_loading_percent=("Highest", RED),
        )
        mark_limit(found["voltage"], scenario.feeder.min_voltage_pu)
        mark_limit(found["voltage"], scenario.feeder.max_voltage_pu)
        mark_limit(found["loading"], scenario.feeder.max_loading_percent)
    return found


def _extremes(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A long series cut down to each stretch's lowest and highest rows, so that no peak is lost."""
    if len(table) <= _MOST_POINTS:
        return table
    values = table[column].dropna()
    stretches = values.groupby(values.index * (_MOST_POINTS // 2) // len(table))
    return table.loc[np.union1d(stretches.idxmin(), stretches.idxmax())]


def _costs(accounts: pd.DataFrame, currency: str) -> go.Figure:
    if len(accounts) > _MOST_BARS:
        figure = chart("Who pays what", f"Cost over the run ({currency})", "Accounts (number)")
        counts, edges = np.histogram(accounts["cost"], 40)
        return figure.add_bar(x=(edges[:-1] + edges[1:]) / 2, y=counts, marker_color=BLUE)
    ranked = accounts.sort_values("cost")
    figure = chart("Who pays what", "", f"Cost over the run ({currency})")
    figure.add_bar(x=ranked["agent"].map(plain), y=ranked["cost"], marker_color=BLUE)
    return figure.update_xaxes(type="category")


def _services(services: pd.DataFrame, currency: str) -> go.Figure:
    figure = chart("What each service earns, and its wear", "", f"Over the run ({currency})")
    for column in ("revenue", "wear"):
        figure.add_bar(x=services["service"].map(plain), y=services[column], name=column.title())
    return figure.update_xaxes(type="category")


def _response(seconds: pd.DataFrame) -> go.Figure:
    title = f"Frequency response in the hardest step, from {seconds['time'].iloc[0]}"
    figure = chart(title, "Time in the step (s)", "Charging (kW)")
    for service, rows in seconds.groupby("service", sort=False):
        for column, dash in (("called", "dot"), ("delivered", "solid")):
            name = f"{plain(service)}, {column}"
            figure.add_scatter(
                y=rows[f"{column}_kw"].to_numpy(np.float32), name=name, line_dash=dash
            )
    return figure


def _convergence(rounds: pd.DataFrame) -> go.Figure:
    time = rounds["time"][rounds["round"].idxmax()]
    longest = rounds[rounds["time"] == time]
    title = f"The longest negotiation, on {time:%Y-%m-%d %H:%M}"
    figure = chart(title, "Round", "Residual (relative)")
    for column, name in (("primal_residual", "Schedules"), ("dual_residual", "Prices")):
        figure.add_scatter(
            x=longest["round"], y=longest[column].mask(longest[column] <= 0), name=name
        )
    return figure.update_yaxes(type="log", exponentformat="power", dtick=1)
