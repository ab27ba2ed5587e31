"""The charts of an appraisal: for a run, a comparison or a sweep."""

from itertools import islice

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from districtsim.report import words
from districtsim.report.charts.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    SKY,
    chart,
    plain,
)
from districtsim.report.content import Figures, PageSection
from districtsim.report.investment import appraised_runs, run_investment
from districtsim.report.studies.sweep_points import along_axis
from districtsim.simulation.results.result import Result
from districtsim.studies.sweep.risk import NPV

_PRICE, _BREAK_EVEN = "economics.capital_cost_per_kwh", "economics.break_even_cost_per_kwh"
_MOST_NAMED, _MOST_POINTS, _MOST_SERIES, _MOST_KEYS, _BINS = 40, 2000, 6, 15, 40
_DASHED = {"color": GREY, "width": 1, "dash": "dash"}
_PARTS = {"saving": GREEN, "purchases": BLUE, "upkeep": ORANGE, "tax": PURPLE, "salvage": SKY}
_PARTS |= {"grant": PALE, "loan": RED}
_MEANING = "Net present value is all savings less all costs, in today's money."
_PAYS = f"{_MEANING} An investment pays where it is above zero."


def investment_section(result: Result) -> PageSection:
    """The appraisal's charts. There are none if there is no appraisal."""
    return PageSection("Does it pay?", _figures(result))


def _figures(result: Result) -> Figures:
    summary, currency = result.summary, result.summary["currency"]
    if "cash_flow" in result.tables:
        name = run_investment(summary) or "storage"
        found = {"cash_flow": _cash_flow(result.table("cash_flow"), name, currency)}
        if len(owners := result.table("economics")) > 1:
            found["npv_by_owner"] = _by_owner(owners, name, currency)
        price, appraisal = result.scenario.economics, summary["economics"]
        even = appraisal["break_even_cost_per_kwh"]
        # A grant's cap bends the line.
        if price and price.grant is None and even is not None:
            npv = appraisal.get("storage_npv", appraisal["npv"])
            found["npv_by_price"] = _price_line(price.capital_cost_per_kwh, npv, even, currency)
        return found
    if (runs := appraised_runs(result)).empty:
        return {}
    if summary["kind"] == "compare":
        return {"npv": _by_ownership(runs, currency)}
    keys, found = list(summary["grid"]), {}
    if "risk" in result.tables:
        found["npv_distribution"] = _distribution(runs, keys, currency)
    if "sensitivity" in result.tables:
        found["tornado"] = _tornado(result.table("sensitivity"), keys, currency)
    if _PRICE in runs:
        found["npv_by_price"] = _by_key(runs, _PRICE, keys, currency)
    elif keys:
        found["npv"] = _by_key(runs, keys[0], keys, currency)
    return found


def _series(table: pd.DataFrame, keys: list[str], currency: str) -> list[tuple[str, pd.DataFrame]]:
    """The rows of the first few points of the grid, each with its name."""
    groups = table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]
    return [
        (plain(words.sentence_case(", ".join(words.settings(rows[keys].iloc[0], currency)))), rows)
        for _, rows in islice(groups, _MOST_SERIES)
    ]


def _titled(title: str, table: pd.DataFrame, keys: list[str]) -> str:
    cut = keys and len(table[keys].drop_duplicates()) > _MOST_SERIES
    return f"{title} (the first {_MOST_SERIES} points of the grid)" if cut else title


def _value(currency: str) -> str:
    return f"Net present value ({currency})"


def _cash_flow(years: pd.DataFrame, name: str, currency: str) -> go.Figure:
    reading = (
        "Bars above zero bring money in, and those below cost it. It has paid for itself where the "
        "line crosses zero"
    )
    reading += " for good, with the loan paid off." if "loan" in years else "."
    figure = chart(f"What the {name} costs and brings", "Year", f"Cash flow ({currency})", reading)
    for part, colour in _PARTS.items():
        if part in years and years[part].any():
            figure.add_bar(
                x=years["year"], y=years[part], name=part.capitalize(), marker_color=colour
            )
    so_far = years["present_value"].cumsum()
    figure.add_scatter(x=years["year"], y=so_far, name="Present value so far", line_color=GREY)
    return figure.update_layout(barmode="relative")


def _by_owner(owners: pd.DataFrame, name: str, currency: str) -> go.Figure:
    owners, named = owners.sort_values("npv", ascending=False), len(owners) <= _MOST_NAMED
    rank = np.unique(np.linspace(0, len(owners) - 1, _MOST_POINTS).round().astype(int))
    shown, x_title = owners.iloc[rank], "Owner" if named else "Owners, by rank (number)"
    reading = f"{_MEANING} Those above zero gain."
    figure = chart(f"Who gains from the {name}", x_title, _value(currency), reading)
    if named:
        colours = np.where(shown["npv"] >= 0, GREEN, RED)
        figure.add_bar(x=shown["agent"].map(plain), y=shown["npv"], marker_color=colours)
        return figure.update_xaxes(type="category")
    line = {"color": BLUE, "shape": "hvh"}
    names = shown["agent"].map(plain)
    return figure.add_scatter(x=rank + 1, y=shown["npv"], text=names, fill="tozeroy", line=line)


def _price_chart(title: str, currency: str) -> go.Figure:
    return chart(title, f"Price of the cells ({currency}/kWh)", _value(currency), _PAYS)


def _price_line(price: float, npv: float, even: float, currency: str) -> go.Figure:
    """The value is linear in the price, so two points give the line."""
    figure = _price_chart("The value against the battery's price", currency)
    x = np.array([0, 1.25 * max(price, even, 1)])
    y = npv * (even - x) / (even - price) if even != price else np.full(2, np.nan)
    figure.add_scatter(x=x, y=y, mode="lines", line_color=BLUE, showlegend=False)
    for name, at, colour in (("As given", (price, npv), ORANGE), ("Breaks even", (even, 0), GREEN)):
        if at[0] >= 0:
            marker = {"color": colour, "size": 11}
            figure.add_scatter(x=at[:1], y=at[1:], name=name, mode="markers", marker=marker)
    return figure.add_hline(0, line=_DASHED)


def _by_ownership(runs: pd.DataFrame, currency: str) -> go.Figure:
    title = "What the storage is worth, without the gain from netting"
    figure = chart(title, "Ownership", _value(currency), _PAYS)
    for scheme, rows in runs.groupby("scheme", sort=False):
        hatched = ["" if status == "ok" else "/" for status in rows["status"]]
        x, name = [words.OWNERSHIPS[key][0] for key in rows["ownership"]], words.scheme_name(scheme)
        y = rows.get("economics.storage_npv", rows[NPV])
        figure.add_bar(x=x, y=y, name=name, marker_pattern_shape=hatched)
    return figure


def _distribution(runs: pd.DataFrame, keys: list[str], currency: str) -> go.Figure:
    title = _titled("The spread of the net present value", runs, keys)
    reading = f"{_MEANING} Draws to the left of zero are a loss."
    figure = chart(title, _value(currency), "Draws (number)", reading)
    edges = np.histogram_bin_edges(runs[NPV], min(_BINS, int(2 * len(runs) ** 0.5)))
    for name, rows in _series(runs, keys, currency):
        x, y = (edges[1:] + edges[:-1]) / 2, np.histogram(rows[NPV], edges)[0]
        figure.add_bar(x=x, y=y, name=name, opacity=0.6 if keys else 1)
    return figure.update_layout(barmode="overlay", bargap=0.03).add_vline(0, line=_DASHED)


def _tornado(found: pd.DataFrame, keys: list[str], currency: str) -> go.Figure:
    title = _titled("What the net present value goes with", found, keys)
    reading = (
        "The longer a bar, the more that input decides the value. One that points to the left "
        "lowers it."
    )
    figure = chart(title, "Pearson coefficient (95 % interval)", "Drawn at random", reading)
    order = found["pearson"].abs().groupby(found["key"]).max().nlargest(_MOST_KEYS).index
    for name, rows in _series(found[found["key"].isin(order)], keys, currency):
        x = rows["pearson"]
        error = {"array": rows["high"] - x, "arrayminus": x - rows["low"], "color": GREY}
        colours = None if keys else np.where(x > 0, GREEN, RED)
        y = rows["key"].map(plain)
        figure.add_bar(x=x, y=y, name=name, orientation="h", error_x=error, marker_color=colours)
    # Bars stay apart by key, since two keys can come to the same words.
    labels = {plain(key): plain(words.key_label(key, currency)) for key in order[::-1]}
    figure.update_yaxes(categoryarray=list(labels), labelalias=labels)
    return figure.update_xaxes(range=[-1, 1])


def _by_key(runs: pd.DataFrame, key: str, keys: list[str], currency: str) -> go.Figure:
    others = [other for other in keys if other != key]
    if key == _PRICE:
        figure = _price_chart(
            _titled("The value against the battery's price", runs, others), currency
        )
    else:
        title = _titled(f"The value against {words.key_words(key, currency)[0]}", runs, others)
        figure = chart(title, words.key_label(key, currency), _value(currency), _PAYS)
    for name, rows in _series(runs, others, currency):
        shown = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
        x = along_axis(shown[key], key)
        marker = {"size": 9} if len(shown) < 50 else {"size": 5, "opacity": 0.6}
        figure.add_scatter(x=x, y=shown[NPV], name=name, mode="markers", marker=marker)
    is_one_line = not others and "economics.pv_npv" not in runs
    if key == _PRICE and is_one_line and (even := runs[_BREAK_EVEN].median()) > 0:
        figure.add_vline(even, line=_DASHED, annotation_text=f"median break-even: {even:,.0f}")
    return figure.add_hline(0, line=_DASHED)
