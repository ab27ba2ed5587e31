"""The sections of a comparison's page."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from districtsim.report import words
from districtsim.report.charts.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    SKY,
    chart,
    plain,
)
from districtsim.report.charts.thinning import extremes
from districtsim.report.content import Figures, PageSection
from districtsim.report.economics_figures import investment_section
from districtsim.report.studies.compare_answer import ranked
from districtsim.simulation.results.result import Result

_MOST_DOTS = 300
_UNSOUND = {"failed": "failed", "skipped": "not run"}
_LOSS_TO_GAIN = [[0, "#E9A272"], [0.5, "#F7F7F5"], [1, "#6DB3DD"]]
_LOW_TO_HIGH = [[0, "#F7F7F5"], [1, "#DDA0C2"]]


def sections(study: Result, names_the_best: bool = True) -> list[PageSection]:
    """The matrix of ownership and scheme, who gains, and what the grid sees."""
    summary, runs = study.summary, study.table("runs")
    if "saving.total" not in runs:
        return []
    currency, best = summary["currency"], ranked(runs).drop_duplicates("ownership")
    matrix = _matrix(
        runs,
        runs["saving.total"],
        f"What each combination saves ({currency})",
        "Against every building alone with no storage, before the batteries' price, and with any "
        "operator's gain. Bluer is better"
        + (", and the choice named at the top is framed." if names_the_best else "."),
    )
    matrix.update_traces(colorscale=_LOSS_TO_GAIN, zmid=0)
    terms = {words.OWNERSHIPS[key][0]: words.OWNERSHIPS[key][2] for key in summary["ownerships"]}
    terms |= {words.scheme_name(key): words.scheme_description(key) for key in summary["schemes"]}
    found = [PageSection("Ownership and control", {"matrix": matrix}, terms=terms)]
    if len(best) and names_the_best:
        row = summary["ownerships"].index(best["ownership"].iloc[0])
        column = summary["schemes"].index(best["scheme"].iloc[0])
        corners = {"x0": column - 0.49, "x1": column + 0.49, "y0": row - 0.47, "y1": row + 0.47}
        matrix.add_shape(type="rect", **corners, line={"color": INK, "width": 2})
    if len(best):
        best = best.sort_values("run")
        figures = {"sources": _sources(best, currency), "gains": _gains(study, best, currency)}
        text = "Each ownership is shown under its best control, within the limits if any is."
        found.append(PageSection("Where the savings come from, and who gets them", figures, text))
    return [*found, investment_section(study), _grid(runs), _emissions(runs), _convergence(runs)]


def _matrix(
    runs: pd.DataFrame,
    values: pd.Series,
    title: str,
    reading: str,
) -> go.Figure:
    breaks, unsettled = runs["grid.violation_steps"] > 0, runs["status"] == "unconverged"
    places = 2 - int(np.digitize(values.abs().max(), [10, 1000]))
    texts = (values.round(places) + 0.0).map(f"{{:,.{places}f}}".format, na_action="ignore")
    texts = texts.astype(object).replace("-", "−", regex=True)
    texts = texts.fillna(runs["status"].map(_UNSOUND)).fillna("–")
    texts += np.where(breaks, " ▲", "") + np.where(unsettled, " ?", "")
    reading += " ▲ breaks the grid's limits." * bool(breaks.any())
    reading += " ? did not settle." * bool(unsettled.any())
    rows, columns = runs["ownership"].unique(), runs["scheme"].unique()
    figure = chart(title, "", "", reading)
    figure.add_heatmap(
        x=[words.scheme_name(scheme).replace(" ", "<br>") for scheme in columns],
        y=[words.OWNERSHIPS[ownership][0] for ownership in rows],
        z=values.to_numpy(float).reshape(len(rows), -1),
        text=texts.to_numpy().reshape(len(rows), -1).tolist(),
        texttemplate="%{text}",
        textfont={"color": INK},
        hoverinfo="x+y+text",
        colorscale=_LOW_TO_HIGH,
        showscale=False,
        xgap=3,
        ygap=3,
    )
    figure.update_xaxes(side="top", showgrid=False, fixedrange=True, tickangle=0)
    figure.update_yaxes(autorange="reversed", showgrid=False, fixedrange=True)
    return figure.update_layout(height=70 + 46 * len(rows), margin={"b": 8})


def _labels(best: pd.DataFrame) -> list[str]:
    return [
        f"<b>{words.OWNERSHIPS[ownership][0]}</b><br>{words.scheme_name(scheme).lower()}"
        for ownership, scheme in zip(best["ownership"], best["scheme"], strict=True)
    ]


def _sources(best: pd.DataFrame, currency: str) -> go.Figure:
    reading = "Savings point to the right and costs to the left. The diamond is what is left."
    figure = chart("Where the saving comes from", f"Saving ({currency})", "", reading)
    nothing = pd.Series(0.0, best.index)
    capital = -best.get("capital.over_run", nothing).fillna(0)
    for amounts, name, colour in (
        (best["saving.storage"], "The batteries", BLUE),
        (best["saving.netting"], "The joint bill", SKY),
        (best.get("saving.control", nothing), "Steering flexible loads and PV", PURPLE),
        (capital, "This period's share of the batteries' price", ORANGE),
    ):
        if amounts.abs().max() >= words.HALF_CENT:
            figure.add_bar(x=amounts, name=name, orientation="h", marker_color=colour)
    marker = {"color": INK, "symbol": "diamond", "size": 12, "line": {"color": "white", "width": 1}}
    figure.add_scatter(
        x=best["saving.total"] + capital, name="In all", mode="markers", marker=marker
    )
    figure.update_traces(y=_labels(best), xhoverformat=",.2f")
    figure.layout.update(barmode="relative", showlegend=True, height=120 + 48 * len(best))
    return figure.update_yaxes(autorange="reversed", showgrid=False)


def _gains(study: Result, best: pd.DataFrame, currency: str) -> go.Figure:
    reading = (
        "Each dot is a building, against standing alone with no storage and before the batteries' "
        "price. Left of zero, it loses."
    )
    gains = study.table("gains")
    rows = dict(
        zip(_labels(best), (gains[gains["run"] == run] for run in best["run"]), strict=True)
    )
    return gain_dots("What each building gains", f"Gain ({currency})", reading, rows)


def gain_dots(title: str, x_title: str, reading: str, gains: dict[str, pd.DataFrame]) -> go.Figure:
    """A row of dots under each label, from its table's `agent`, `role` and `gain`."""
    if max(map(len, gains.values())) > _MOST_DOTS:
        reading += " The dots are an even sample that includes both extremes."
    figure, parts = chart(title, x_title, "", reading), []
    for row, table in enumerate(gains.values()):
        for _, group in table.groupby("role"):
            order = group.sort_values("gain")
            kept = order.iloc[extremes(order["gain"], _MOST_DOTS)]
            # Steps of the golden ratio keep neighbours apart, and the picture repeatable.
            spread = 0.5 * ((np.arange(len(kept)) * 0.618 + 0.5) % 1 - 0.5)
            parts.append(kept.assign(y=row + spread))
    dots = pd.concat(parts)
    is_member, loses = dots["role"] == "member", dots["gain"] <= -words.HALF_CENT
    for chosen, name, colour, symbol in (
        (is_member & ~loses, "Gains, or stays even", BLUE, "circle"),
        (is_member & loses, "Loses", RED, "x"),
        (~is_member, "Operator", GREEN, "diamond"),
    ):
        if len(rows := dots[chosen]):
            figure.add_scatter(
                x=rows["gain"],
                y=rows["y"],
                name=name,
                mode="markers",
                marker={"color": colour, "symbol": symbol, "size": 9, "opacity": 0.8},
                hovertext=[plain(agent) for agent in rows["agent"]],
                hovertemplate="%{hovertext}: %{x:,.2f}<extra></extra>",
            )
    figure.update_yaxes(tickvals=np.arange(len(gains)), ticktext=list(gains), zeroline=False)
    figure.update_yaxes(range=[len(gains) - 0.5, -0.5])
    figure.update_xaxes(rangemode="tozero", zerolinecolor=PALE, zerolinewidth=2)
    return figure.update_layout(showlegend=True, height=120 + 52 * len(gains))


def _grid(runs: pd.DataFrame) -> PageSection:
    reading = "Darker is higher. Batteries that all charge in the same cheap hour raise the peak."
    title = "The highest draw from the wider grid (kW)"
    found = {"peak": _matrix(runs, runs["grid.peak_import_kw"], title, reading)}
    if (hours := runs["grid.violation_steps"] * runs["step_hours"]).any():
        reading = "Any figure above zero would call for a stronger grid or other control."
        found["limits"] = _matrix(runs, hours, "Time beyond the grid's limits (hours)", reading)
    return PageSection("The grid", found)


def _emissions(runs: pd.DataFrame) -> PageSection:
    if "emissions.connection_kg" not in runs:
        return PageSection("Emissions", {})
    reading = "Counted where the district meets the wider grid, so that all ownerships count alike."
    matrix = _matrix(runs, runs["emissions.connection_kg"], "CO₂ over the period (kg)", reading)
    return PageSection("Emissions", {"emissions": matrix})


def _convergence(runs: pd.DataFrame) -> PageSection:
    title, found = "Did the plans settle?", Figures()
    planned = runs[runs["coordination.periods"] > 0]
    if planned.empty:
        return PageSection(title, found)
    text = (
        f"In {int((planned['coordination.failed_periods'] == 0).sum()):,} of "
        f"{words.counted(len(planned), 'combination')} that plan, every plan settled (converged)."
    )
    talks = runs[runs["scheme"].map(words.iterates).astype(bool)]
    if talks["coordination.iterations"].any():
        rounds = talks["coordination.iterations"] / talks["coordination.periods"]
        reading = "More rounds mean more messages between the buildings."
        found["rounds"] = _matrix(talks, rounds, "Rounds of ADMM for each plan", reading)
    return PageSection(title, found, text)
