"""Whether a run's plans converged."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from districtsim.coordination.schemes.registry import SCHEMES
from districtsim.report import words
from districtsim.report.charts.style import BLUE, ORANGE, RED, chart
from districtsim.report.charts.thinning import extremes
from districtsim.report.content import PageSection
from districtsim.simulation.results.result import Result


def planning_section(result: Result) -> PageSection:
    """The rounds that each plan took, and the course of the slowest."""
    title, plans = "Did the plans settle?", result.summary["coordination"]
    if plans["converged"] and not words.iterates(plans["scheme"]):
        return PageSection(title, {})
    settled = plans["periods"] - plans["failed_periods"]
    text = f"{settled:,} of {words.counted(plans['periods'], 'plan')} settled (converged)."
    if any(name not in SCHEMES for name in result.summary.get("schemes", [plans["scheme"]])):
        text += (
            " The author's own scheme is taken at its word: a plan counts as settled unless the "
            "scheme says otherwise, or runs out of rounds."
        )
    if "coordination" not in result.tables:
        return PageSection(title, {}, text)
    periods, found = result.table("coordination"), {}
    if len(periods) > 1 and (periods["rounds"].max() > 1 or not plans["converged"]):
        found["rounds"] = _rounds(periods)
    hardest = periods.sort_values(["converged", "rounds"], ascending=[True, False])["time"].iloc[0]
    if "residuals" in result.tables:
        span = {"start": hardest, "end": hardest + pd.Timedelta(microseconds=1)}
        if len(rounds := result.select("residuals", **span)) > 1:
            found["convergence"] = _residuals(rounds, hardest)
    return PageSection(title, found, text)


def _rounds(periods: pd.DataFrame) -> go.Figure:
    reading = "Each mark is one plan. A cross is one that was used although it had not settled."
    axis = f"Time ({periods['time'].dt.tz})"
    figure = chart("Rounds that each plan took", axis, "Rounds (number)", reading)
    for settled, rows in periods.groupby("converged"):
        rows = rows.iloc[extremes(rows["rounds"], 1000)]
        figure.add_scatter(
            x=rows["time"].dt.tz_localize(None).to_numpy("datetime64[s]"),
            y=rows["rounds"].to_numpy(),
            name="Settled" if settled else "Not settled",
            mode="markers",
            marker={"color": BLUE if settled else RED, "symbol": "circle" if settled else "x"},
        )
    return figure.update_layout(yaxis_rangemode="tozero", showlegend=True, height=250)


def _residuals(rounds: pd.DataFrame, time: pd.Timestamp) -> go.Figure:
    figure = chart(
        f"The plan that converged slowest: {words.moment(time)}",
        "Round (number)",
        "Gap (relative)",
        "The gaps should fall. They jump when a further limit of the grid comes into play.",
    )
    for column, name, line in (
        ("primal_residual", "Disagreement between schedules", {"color": BLUE}),
        ("dual_residual", "Change since the round before", {"color": ORANGE, "dash": "dash"}),
    ):
        if rounds[column].isna().all():
            continue
        kept = extremes(gap := rounds[column].mask(rounds[column] <= 0).to_numpy(np.float32))
        figure.add_scatter(x=rounds["round"].to_numpy()[kept], y=gap[kept], name=name, line=line)
    figure.layout.height = 280
    return figure.update_yaxes(type="log", exponentformat="power", minorloglabels="none")
