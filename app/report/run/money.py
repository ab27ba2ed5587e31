"""What a run costs, and who gains and who loses."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from districtsim.report import words
from districtsim.report.charts.ranking import ranking
from districtsim.report.charts.style import BLUE, GREEN, GREY, INK, chart, faint, plain
from districtsim.report.content import PageSection
from districtsim.simulation.results.result import Result

_PARTS = {
    "imports": "Electricity bought",
    "exports": "Electricity sold",
    "demand_charge": "Charges on peaks",
    "capacity_fee": "Capacity fees",
    "fixed_fee": "Fixed fees",
    "network_fee": "Network fees per kWh",
    "network_fixed_fee": "Fixed network fees",
    "levies": "Levies",
    "tiers": "Tier surcharges and discounts",
    "net_metering": "Netted against exports",
    "minimum_bill": "Top-ups to the minimum bill",
    "vat": "VAT",
    "price_slope": "Prices pushed up",
    "wear": "Battery wear",
    "sharing_fee": "Sharing fees",
    "services": "Grid services",
    "contract_fee": "Fees on contracted power",
    "contract_excess": "Exceeding the contract",
}


def _label(part: str, currency: str) -> str:
    if (name := part.removeprefix("demand_charge_")) != part:
        return f"Demand charge: {name}"
    return _PARTS.get(part, words.key_label(part, currency))


def flexibility(summary: dict[str, Any]) -> str:
    """What the run has that its baseline has not, or nothing."""
    has_storage = summary["energy"]["storage_capacity_kwh"]
    # In the baseline, cars and heat follow their rules.
    if "devices" in summary and words.scheme_traits(summary["coordination"]["scheme"]).plans:
        return "storage with smart timing" if has_storage else "smart timing"
    return "storage" if has_storage else ""


def without(summary: dict[str, Any]) -> str:
    """The same, as it follows "without"."""
    return flexibility(summary).replace(" with ", " or ")


def savings(result: Result) -> pd.Series | None:
    """What each bill saves against standing alone with no storage, if the results say."""
    if "savings" not in result.tables or not flexibility(result.summary):
        return None
    table = result.table("savings").set_index("agent")
    return table["saving"][_has_a_bill(result, table[["cost", "without_storage"]])]


def _has_a_bill(result: Result, amounts: pd.DataFrame) -> pd.Series:
    """A shared unit's account is passed on to its members, and ends at nothing."""
    units = [unit.name for unit in result.scenario.storage]
    return (amounts.abs() >= words.HALF_CENT).any(axis=1) | ~amounts.index.isin(units)


def money_section(result: Result) -> PageSection:
    """The district's cost part by part, and each account's."""
    currency, found = result.summary["currency"], {}
    if (saved := savings(result)) is not None and len(saved):
        reading = (
            f"Against a bill of its own without {without(result.summary)}. Above zero is a "
            "gain. The equipment's price and the energy left in store at the end are not counted."
        )
        title = "What each bill saves"
        found["gains"] = ranking(saved, title, f"Saving ({currency})", reading)
    if "cost_sharing" in result.tables and len(pool := result.table("cost_sharing")):
        found["sharing"] = ranking(
            pool.set_index("agent")["saving"],
            "What each member gains by sharing",
            f"Gain ({currency})",
            "Against leaving the community with their own part of the battery. Anyone below zero "
            "has a reason to leave.",
        )
    costs = result.accounts.set_index("agent")[["cost"]]
    if len(costs := costs[_has_a_bill(result, costs)]) and "gains" not in found:
        reading = (
            "Each bill over the whole period, after payments among members. Below zero is income."
        )
        found["costs"] = ranking(
            costs["cost"], "Who pays what", f"Cost ({currency})", reading, colours=(BLUE, GREEN)
        )
    title = "Who gains and who loses" if {"gains", "sharing"} & set(found) else "Costs"
    return PageSection(title, found | {"cost_parts": _parts(result)})


def _parts(result: Result) -> go.Figure:
    cost, currency = result.summary["cost"], result.summary["currency"]
    parts = result.accounts.drop(columns=["agent", "cost", "transfers"], errors="ignore").sum()
    bars = [
        (_label(part, currency), amount, BLUE if amount > 0 else GREEN)
        for part, amount in parts.items()
        if abs(amount) >= words.HALF_CENT
    ]
    bars.append(("Total", cost["total"], INK))
    if flexibility(result.summary):
        bars.append(
            (f"Without {without(result.summary)}", cost["without_storage"], faint(GREY, 0.45))
        )
    reading = "Costs point to the right and income to the left. They add up to the total."
    figure = chart("Where the district's money goes", f"Amount ({currency})", "", reading)
    labels, amounts, colours = zip(*bars, strict=True)
    figure.add_bar(
        y=[
            f"{plain(label)}  <b>{plain(words.money(amount, currency))}</b>"
            for label, amount in zip(labels, amounts, strict=True)
        ],
        x=amounts,
        orientation="h",
        marker_color=colours,
        hoverinfo="y",
    )
    return figure.update_layout(yaxis_autorange="reversed", height=90 + 34 * len(bars))
