"""The map, the options' costs, what each buys, and the prices."""

import textwrap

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
    faint,
    mark_limit,
    plain,
)
from districtsim.report.content import Figures, PageSection, PageTable
from districtsim.report.feeder.map import FeederMap
from districtsim.report.feeder.state import StoredFeeder
from districtsim.report.remedies.prices import price_words
from districtsim.report.tables import shown
from districtsim.scenarios.schema.feeder import FeederSettings
from districtsim.simulation.results.result import Result

_MOST_BARS = 14
_PARTS = {
    "losses": ("Operator: losses", PALE),
    "capital": ("Operator: purchases", BLUE),
    "operation": ("Operator: operation", SKY),
    "curtailment": ("Households: curtailed energy", ORANGE),
    "bills": ("Households: bills", RED),
}
_MARKS = {
    "transformer": ("Larger transformer", "square-open", BLUE, 28),
    "tap_changer": ("Tap changer", "diamond-open", PURPLE, 28),
    "phases": ("Moved to other phases", "triangle-up", ORANGE, 15),
    "storage": ("Storage", "star", GREEN, 20),
}


def sections(study: Result) -> list[PageSection]:
    """The grid comes first."""
    limits, options = study.scenario.feeder, study.table("options")
    assert limits is not None
    ranked = options.dropna(subset="rank").sort_values("rank")
    grid = {"map": _map(study, limits, ranked), **_strain(study, limits)}
    found = [PageSection("Where and when the feeder runs out", grid)]
    if study.summary["needed_in"] is None:
        return found
    currency = study.summary["currency"]
    costs = {"costs": _costs(ranked[:_MOST_BARS], currency)} if len(ranked) else {}
    found.append(PageSection("What each option costs", costs, tables=_options(options, currency)))
    if len(ranked):
        found.append(PageSection("What to buy, and when", {}, tables=_purchases(study, ranked)))
        text = "Each price is changed alone, with every option's works and years as they are."
        found.append(
            PageSection("The prices, and where they flip it", {}, text, [_prices(study, options)])
        )
    return found


def _map(study: Result, limits: FeederSettings, ranked: pd.DataFrame) -> go.Figure:
    drawn = FeederMap(StoredFeeder(study), limits, None)
    figure, purchases = drawn.figure(), study.table("purchases")
    # The best of each kind shows its own measure, and the best of all also the works that follow.
    firsts = ranked.drop_duplicates("option")["number"]
    for kind in ("cables", *_MARKS):
        having = purchases[purchases["kind"] == kind]
        number = next((number for number in firsts if number in having["number"].array), None)
        if number is None:
            continue
        own = having[having["number"] == number]
        rank, indices = ranked["rank"][number], own["index"].to_numpy(np.int64)
        if kind == "cables":
            x, y = drawn.lines(indices).T
            name, line = f"New cable (option {rank:.0f})", {"color": faint(BLUE, 0.45), "width": 9}
            figure.add_scatter(x=x, y=y, mode="lines", name=name, line=line, hoverinfo="name")
        else:
            name, symbol, colour, size = _MARKS[kind]
            x, y = drawn.spots(own["element"].iloc[0], indices).T
            marker = {
                "symbol": symbol,
                "color": colour,
                "size": size,
                "line": {"width": 2, "color": colour},
            }
            name += f" (option {rank:.0f})"
            figure.add_scatter(x=x, y=y, mode="markers", name=name, marker=marker, hoverinfo="name")
    title, reading = "The feeder", figure.layout.meta["reading"]
    if study.summary["needed_in"] is not None:
        title = "Where limits break if nothing is done, and where the remedies go"
        reading += " Each kind of remedy is drawn for the cheapest option that has it, by its rank."
    return figure.update_layout(title_text=title, meta={"reading": reading})


def _strain(study: Result, limits: FeederSettings) -> Figures:
    runs = study.table("runs")
    bare = runs[runs["measures"] == "doing nothing"].sort_values("year")
    if len(bare) < 2:
        return {}
    reading = "Each dot is a year that was run."
    loading = chart(
        "The highest loading if nothing is done", "Year", "Loading (% of rating)", reading
    )
    loading.add_scatter(
        x=bare["year"], y=bare["grid.max_loading_percent"], name="Loading", line_color=PURPLE
    )
    mark_limit(loading, limits.max_loading_percent, "Limit")
    voltage = chart("The voltage if nothing is done", "Year", "Voltage (% of nominal)", reading)
    for end, name, colour in (("max", "Highest", ORANGE), ("min", "Lowest", BLUE)):
        percent = 100 * bare[f"grid.{end}_voltage_pu"]
        voltage.add_scatter(x=bare["year"], y=percent, name=name, line_color=colour)
        mark_limit(voltage, 100 * getattr(limits, f"{end}_voltage_pu"), "Limit")
    for figure in (loading, voltage):
        figure.update_traces(mode="lines+markers")
        figure.update_layout(height=260, xaxis={"tickformat": "d", "separatethousands": False})
    return {"loading": loading, "voltage": voltage}


def _costs(ranked: pd.DataFrame, currency: str) -> go.Figure:
    figure = chart(
        "Net present cost, and whose it is",
        f"Present value ({currency})",
        "",
        "Only options that hold the limits in every year are shown. A part left of zero is a gain.",
    )
    at = np.arange(len(ranked))
    for part, (name, colour) in _PARTS.items():
        if (ranked[part].abs() >= 0.5).any():
            hover = f"{name}: %{{x:,.0f}}<extra></extra>"
            figure.add_bar(
                x=ranked[part],
                y=at,
                orientation="h",
                name=name,
                marker_color=colour,
                hovertemplate=hover,
            )
    marker = {"symbol": "diamond", "color": GREY, "size": 10}
    figure.add_scatter(x=ranked["npc"], y=at, mode="markers", name="Total", marker=marker)
    labels = [
        "<br>".join(map(plain, textwrap.wrap(f"{rank:.0f}. {words.sentence_case(text)}", 44)))
        for rank, text in zip(ranked["rank"], ranked["description"], strict=True)
    ]
    axis = {"tickvals": at, "ticktext": labels, "autorange": "reversed", "showgrid": False}
    return figure.update_layout(barmode="relative", yaxis=axis, height=130 + 54 * len(ranked))


def _years(years: "pd.Series[float]") -> list[str]:
    return ["" if pd.isna(year) else f"{year:.0f}" for year in years]


def _options(options: pd.DataFrame, currency: str) -> list[PageTable]:
    options = options.sort_values("rank", kind="stable")
    options["description"] = options["description"].map(words.sentence_case)
    held, failed = options[options["rank"].notna()], options[options["rank"].isna()]
    table = {
        "Rank": held["rank"],
        "Option": held["description"],
        f"Net present cost ({currency})": held["npc"].round(),
        f"Operator ({currency})": held["operator"].round(),
        f"Households ({currency})": held["households"].round(),
        "Reinforced in": _years(held["reinforced_in"]),
        "Deferred (years)": held["deferred_years"],
        f"Works saved ({currency})": held["deferral_value"].round(),
    }
    ruled_out = pd.DataFrame({"Option": failed["description"], "Why": failed["reason"]})
    tables = [shown("The options, in order", pd.DataFrame(table)), shown("Ruled out", ruled_out)]
    return [table for table in tables if table.rows]


def _purchases(study: Result, ranked: pd.DataFrame) -> list[PageTable]:
    purchases, currency, tables = study.table("purchases"), study.summary["currency"], []
    for option in ranked[:2].to_dict("records"):
        own = purchases[purchases["number"] == option["number"]]
        places = own["element"].replace("trafo", "transformer") + " " + own["index"].astype(str)
        table = {
            "Year": _years(own["year"]),
            "What": own["kind"].str.replace("_", " ").str.capitalize(),
            "Where": places.where(own["element"] != "district", "everywhere"),
            "Details": own["description"],
            f"Price ({currency})": own["price"].round(),
            f"Present cost ({currency})": own["present_cost"].round(),
            "Given up in": _years(own["given_up_in"]),
        }
        title = f"{option['rank']:.0f}. {words.sentence_case(option['description'])}"
        tables.append(shown(title, pd.DataFrame(table)))
    return tables


def _prices(study: Result, options: pd.DataFrame) -> PageTable:
    currency, rows = study.summary["currency"], []
    for row in study.table("prices").to_dict("records"):
        flips = [
            f"Option {options['rank'][int(row[f'best_{side}'])]:.0f} wins {side} "
            + words.money(row[f"flips_{side}"], currency)
            for side in ("below", "above")
            if pd.notna(row[f"flips_{side}"])
        ]
        what = words.sentence_case(price_words(row["key"]))
        source = "Placeholder" if row["is_placeholder"] else "The scenario"
        rows.append(
            [
                what,
                row["key"],
                words.money(row["price"], currency),
                source,
                "; ".join(flips) or "Never",
            ]
        )
    headings = ["What", "Key", "Price", "From", "The ranking flips"]
    return PageTable("Prices", headings, rows, [False, False, True, False, False])
