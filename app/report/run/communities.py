"""What the energy communities share, and who gains by it."""

from collections.abc import Iterator

import pandas as pd
import plotly.graph_objects as go

from districtsim.report.charts.ranking import ranking
from districtsim.report.charts.style import BLUE, GREEN
from districtsim.report.content import Headline, PageSection, PageTable
from districtsim.report.words import HALF_CENT, counted, listed, money, number, percent, quantity
from districtsim.scenarios.schema.communities import Community
from districtsim.simulation.results.result import Result

_MOST_ROWS, _MOST_DESCRIBED = 60, 3


def sharing_point(result: Result, span: str) -> str:
    """What sharing saves, and whether all members gain; nothing for a run without communities."""
    if not (found := result.summary.get("communities")):
        return ""
    amount, members = money(abs(found["gain"]), result.summary["currency"]), found["members"]
    effect = f"saves the {members:,} members {amount}"
    if found["gain"] <= -HALF_CENT:
        effect = f"costs the {members:,} members an extra {amount}"
    losers = "None of them pays more than alone."
    if found["worse_off"]:
        losers = f"{counted(found['worse_off'], 'of them pays', 'of them pay')} more than alone."
    return f"Sharing {quantity(found['shared_kwh'], 'kWh')} {effect} over {span}. {losers}"


def sharing_alone_point(result: Result, without: str) -> str:
    """The savings of sharing and of storage overlap, so neither may be added to the other."""
    summary = result.summary
    if "pools" in result.tables:
        return f"The cost without {without} has sharing too."
    gain = result.table("savings")["without_storage"].sum() - summary["cost"]["without_storage"]
    return (
        f"Without {without}, sharing would save {money(gain, summary['currency'])}, and the saving "
        f"by {without} comes on top of that."
    )


def sharing_headlines(result: Result) -> Iterator[Headline]:
    """The gain, where there are communities."""
    if found := result.summary.get("communities"):
        yield Headline(
            "Gained by sharing",
            money(found["gain"], result.summary["currency"]),
            f"{found['worse_off']:,} of {counted(found['members'], 'member')} worse off",
            found["gain"] <= -HALF_CENT,
        )


def community_section(result: Result) -> PageSection:
    """Each member's gain and trade, and each community's totals."""
    if "community_members" not in result.tables:
        return PageSection("Sharing energy", {})
    currency, scenario = result.summary["currency"], result.scenario
    members = result.table("community_members").set_index("agent")
    homes = members.drop(index=[unit.name for unit in scenario.storage], errors="ignore")
    figures: dict[str, go.Figure] = {
        "community_gains": ranking(
            homes["gain"],
            "What each member gains by the community",
            f"Gain ({currency})",
            "Against the same equipment without sharing. Anyone below zero has a reason to leave. "
            "The cost of setting up and running the community is not counted.",
            "Members",
        ),
        "community_energy": ranking(
            members["bought_kwh"] - members["sold_kwh"],
            "Who takes energy from the community, and who gives",
            "Taken less given (kWh)",
            "Above zero, a member takes more than it gives.",
            "Members",
            (BLUE, GREEN),
        ),
    }
    described = scenario.communities if len(scenario.communities) <= _MOST_DESCRIBED else ()
    text = " ".join(_charges(community, result) for community in described)
    return PageSection(
        "Sharing energy", figures, text, [_totals(result.table("communities"), currency)]
    )


def _charges(community: Community, result: Result) -> str:
    """What shared energy is spared decides the gain, and is easily set too generously."""
    name = f"In “{community.name}”"
    if not community.netting:
        return f"{name}, members still buy from and sell to their suppliers in full."
    due = [
        f"{percent(1 - reduction)} of the {label}"
        for column, label, reduction in (
            ("network_fee", "network fee", community.network_fee_reduction),
            ("levies", "levies", community.levy_reduction),
        )
        if column in result.accounts
    ]
    if fee := community.sharing_fee_per_kwh:
        due.append(f"a fee of {number(fee)}\u00a0{result.summary['currency']}/kWh")
    if due:
        return f"{name}, shared energy is spared the supplier's price, and pays {listed(due)}."
    return (
        f"{name}, shared energy is spared the whole import price, and pays no network fee or "
        "levies. Few countries allow that, so the real gain may be much smaller."
    )


def _totals(table: pd.DataFrame, currency: str) -> PageTable:
    headings = ["Community", "Members", "Shared", "Of the surplus", "Load met within", "Gain"]
    rows = [
        [
            row.community,
            f"{row.members:,}",
            quantity(row.shared_kwh, "kWh"),
            percent(min(row.shared_kwh / row.surplus_kwh, 1)) if row.surplus_kwh else "",
            "" if pd.isna(row.self_sufficiency) else percent(row.self_sufficiency),
            money(row.gain, currency),
        ]
        for row in table.iloc[:_MOST_ROWS].itertuples()
    ]
    is_number = [False, *[True] * (len(headings) - 1)]
    return PageTable("The communities", headings, rows, is_number, len(table) - len(rows))
