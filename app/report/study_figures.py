"""The charts of a comparison and of a sweep."""

import pandas as pd
import plotly.graph_objects as go

from districtsim.report.style import BLUE, RED, chart, plain
from districtsim.simulation.result import Result

_MOST_POINTS = 5000
_MOST_KEYS = 8


def compare_figures(study: Result) -> dict[str, go.Figure]:
    """Each ownership beside the others, under each scheme."""
    runs, currency, found = study.table("runs"), study.summary["currency"], {}
    for column, title, quantity in (
        ("saving.total", "Saving against each alone, with no storage", f"Saving ({currency})"),
        ("grid.peak_import_kw", "The district's peak import", "Power (kW)"),
        ("grid.violation_steps", "Steps beyond a limit", "Steps (number)"),
    ):
        if column in runs and runs[column].any():
            found[column] = figure = chart(title, "Ownership", quantity)
            for scheme, rows in runs.groupby("scheme", sort=False):
                hatched = ["" if status == "ok" else "/" for status in rows["status"]]
                figure.add_bar(
                    x=rows["ownership"], y=rows[column], name=scheme, marker_pattern_shape=hatched
                )
    if "saving.total" in runs and len(gains := study.table("gains")):
        members = gains[gains["role"] == "member"]
        title = "What the members gain: least, quartiles and most"
        found["gains"] = figure = chart(title, "Ownership", f"Gain ({currency})")
        for scheme, rows in members.groupby("scheme", sort=False):
            spread = rows.groupby("ownership", sort=False)["gain"].describe()
            names = {
                "lowerfence": "min",
                "q1": "25%",
                "median": "50%",
                "q3": "75%",
                "upperfence": "max",
            }
            figure.add_box(
                x=spread.index, name=scheme, **{key: spread[of] for key, of in names.items()}
            )
        figure.update_layout(boxmode="group")
    return found


def sweep_figures(study: Result) -> dict[str, go.Figure]:
    """The cost against each varied key."""
    summary, runs = study.summary, study.table("runs")
    if "cost.adjusted" not in runs:
        return {}
    runs, found = runs.dropna(subset="cost.adjusted"), {}
    cost = f"Adjusted cost ({summary['currency']})"
    shown = runs.iloc[:: len(runs) // _MOST_POINTS + 1]
    for key in [*summary["grid"], *summary["distributions"]][:_MOST_KEYS]:
        found[key] = figure = chart(f"Cost against {key}", key, cost)
        for status, rows in shown.groupby("status"):
            x = rows[key] if pd.api.types.is_numeric_dtype(rows[key]) else rows[key].map(plain)
            marker = {"color": BLUE} if status == "ok" else {"color": RED, "symbol": "x"}
            figure.add_scatter(
                x=x, y=rows["cost.adjusted"], name=status, mode="markers", marker=marker
            )
    if summary["draws"]:
        found["spread"] = chart("The spread of the cost", cost, "Runs (number)")
        found["spread"].add_histogram(x=shown["cost.adjusted"], marker_color=BLUE)
    return found
