"""What a run's auctions traded and how well, and what congestion prices collected."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report.charts.style import BLUE, GREEN, ORANGE
from districtsim.report.charts.timeline import BAND, TimeAxis
from districtsim.report.content import Figures, PageSection
from districtsim.report.tables import shown
from districtsim.report.words import HALF_CENT, money, number, percent, quantity
from districtsim.simulation.results.result import Result


def auction_section(result: Result) -> PageSection:
    """Volumes, prices and efficiency."""
    title, summary = "The local auction", result.summary
    if "auction" not in summary:
        return PageSection(title, {})
    auction, currency = summary["auction"], summary["currency"]
    gains = pd.DataFrame(
        [
            (label, auction[f"{as_}welfare"], auction[f"greatest_{as_}welfare"])
            for label, as_ in (("As forecast", ""), ("As metered", "realised_"))
        ],
        columns=["Energy", f"Reached ({currency})", f"Greatest possible ({currency})"],
    )
    shares = pd.Series([auction["efficiency"], auction["realised_efficiency"]], dtype=float)
    gains["Efficiency (%)"] = (100 * shares).round(1)
    text = " ".join([*auction_points(summary), *_details(auction, currency)])
    figures = _figures(result) if "auctions" in result.tables else {}
    return PageSection(title, figures, text, [shown("Gains from trade, before VAT", gains)])


def congestion_section(result: Result) -> PageSection:
    """Who gets the congestion rent."""
    return PageSection("Congestion charges", {}, " ".join(congestion_points(result.summary)))


def auction_points(summary: dict[str, Any]) -> Iterator[str]:
    """What was traded, and what trading ahead cost."""
    if (auction := summary.get("auction")) is None:
        return
    currency = summary["currency"]
    if auction["mean_price"] is None:
        yield "Nothing is traded in the local auction."
        return
    yield (
        f"The local auction trades {quantity(auction['volume_kwh'], 'kWh')}, at a mean price of "
        f"{number(auction['mean_price'])}\u00a0{currency}/kWh."
    )
    if abs(cost := auction["imbalance_cost"]) >= HALF_CENT:
        yield (
            f"Members buy or sell {quantity(auction['imbalance_kwh'], 'kWh')} that their meters do "
            f"not bear out. Settling that with their suppliers {'costs' if cost > 0 else 'earns'} "
            f"them {money(abs(cost), currency)}."
        )
    if auction["realised_welfare"] <= -HALF_CENT:
        yield "These trades leave them worse off than the same meters with no trades."


def congestion_points(summary: dict[str, Any]) -> Iterator[str]:
    """What billed congestion prices come to."""
    if (congestion := summary.get("congestion")) is None:
        return
    rent = money(congestion["rent"], summary["currency"])
    fate = "hands it back in equal shares" if congestion["refunded"] else "keeps it"
    if abs(congestion["rent"]) < HALF_CENT:
        yield "Congestion prices are billed, and come to nothing in all."
    else:
        yield f"Congestion charges come to {rent} after credits. The network operator {fate}."


def _details(auction: dict[str, Any], currency: str) -> Iterator[str]:
    if (share := auction["realised_efficiency"]) is not None and share >= 0:
        yield f"The trades reach {percent(round(share, 6))} of the gain that the meters allow."
    if abs(spread := auction["spread"]) >= HALF_CENT:
        yield (
            f"Buyers pay {money(spread, currency)} more than sellers earn. The market's operator "
            f"keeps {money(auction['operator_income'], currency)} of that. Members get any rest."
        )
    if (moved_kwh := auction.get("redispatched_kwh", 0)) > 0:
        yield (
            f"The grid's limits change the members' plans by {quantity(moved_kwh, 'kWh')} in all. "
            "What that costs comes off their gain by sharing, since alone they would ignore them."
        )


def _figures(result: Result) -> Figures:
    steps, currency = result.table("auctions"), result.summary["currency"]
    steps["turnover"] = steps["price"] * steps["volume_kwh"]
    steps = steps.groupby("time", as_index=False).sum(numeric_only=True)
    axis, hours = TimeAxis.of(result, steps), result.summary["step_hours"]
    week = axis.week_around(steps["volume_kwh"]) if axis.is_daily else axis
    reading = "What is not traded here goes to or comes from the members' suppliers."
    reading += " This is the week around the busiest step." * axis.is_daily
    volumes = week.chart("What members bid for, offer and trade", "Power (kW)", reading)
    week.line(volumes, week.table["volume_kwh"] / hours, "Traded", GREEN, filled=True)
    week.line(volumes, week.table["demand_kwh"] / hours, "Bid for", BLUE)
    week.line(volumes, week.table["supply_kwh"] / hours, "Offered", ORANGE, dash="dash")
    if not steps["volume_kwh"].any():
        return {"auction_volumes": volumes}
    reading = "The mean over each step's trades, before VAT. There is none where nothing is traded."
    prices = axis.chart("The auction's price", f"Price ({currency}/kWh)", reading, BAND)
    price = steps["turnover"] / steps["volume_kwh"].where(steps["volume_kwh"] > 0)
    axis.line(prices, price, "Auction", GREEN)
    # A line cannot show a step or a day that has no trade on either side of it.
    prices.update_traces(
        mode="lines+markers" if axis.is_daily else "markers",
        marker={"size": 3 if axis.is_daily else 6, "color": GREEN},
        selector={"name": "Auction"},
    )
    return {"auction_volumes": volumes, "auction_prices": prices}
