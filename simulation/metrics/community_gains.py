"""What each community and member gains by sharing, against the same equipment without it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.agents.tariffs.terminal_value import value_by_agent
from districtsim.coordination.communities.settlement import COMMUNITIES
from districtsim.coordination.markets.wanted import clears_within_limits
from districtsim.core.arrays import Floats
from districtsim.core.errors import counted
from districtsim.scenarios.build.communities import EnergyCommunity
from districtsim.scenarios.build.district import District
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.metrics.counterfactual import ANOTHER_MODEL, CounterfactualRun

_SUMS = "members", "shared_kwh", "surplus_kwh", "cost", "cost_alone", "gain", "worse_off"
_MOST_NAMED = 3
_LIMITS_COST = " The losses include what within_limits costs, which nobody pays alone."


class CommunityGains(Plugin):
    """Whatever is steered would run otherwise alone, which takes a counterfactual run."""

    needs, in_shards = (COMMUNITIES, ANOTHER_MODEL), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        district, self._books = context.district, context.get(COMMUNITIES).books
        is_steered = context.comm.any(_is_steered(context), "communities have something to steer")
        self._alone = None if is_steered else Ledger(district, context.comm)
        self._load_kwh = np.zeros(len(district.agents))

    def record(self, period: Period) -> dict[str, Rows]:
        """Add up what each agent consumes."""
        self._load_kwh += self.context.district.clock.hours * period.outcome.load_kw.sum(axis=1)
        if self._alone is not None:
            self._alone.add(period.outcome)
        return {}

    def report(self) -> Findings:
        context, district = self.context, self.context.district
        cost, energy = context.ledger.table()["cost"].to_numpy(), self._books.energy_kwh
        alone = self._costs_alone()
        agents = pd.DataFrame(
            {
                "agent": district.names,
                "community": "",
                "bought_kwh": energy["bought_kwh"],
                "sold_kwh": energy["sold_kwh"],
                "self_sufficiency": _covered(self._from_outside_kwh, self._load_kwh),
                "cost": cost,
                "cost_alone": alone,
                "gain": alone - cost,
            }
        )
        communities = sorted(district.energy_communities, key=lambda found: found.settings.name)
        rows = [self._row(community, agents) for community in communities]
        for community in communities:
            agents.loc[community.members, "community"] = community.settings.name
            self._warn_of_losers(community, agents)
        members = agents[agents["community"] != ""]
        sums = [sum(row[key] for row in rows) for key in _SUMS]
        energies = (kwh[members.index].sum() for kwh in (self._from_outside_kwh, self._load_kwh))
        totals = context.comm.sum(np.array([*sums, *energies], float), "communities' totals")
        summary: dict[str, Any] = dict(zip(_SUMS, totals.tolist(), strict=False))
        summary |= {key: round(summary[key]) for key in ("members", "worse_off")}
        summary["self_sufficiency"] = float(_covered(*totals[-2:])) if totals[-1] > 0 else None
        tables = {"communities": pd.DataFrame(rows), "community_members": members}
        return Findings({"communities": summary}, tables if rows else {})

    @property
    def _from_outside_kwh(self) -> Floats:
        return self._books.energy_kwh["drawn_kwh"] - self._books.energy_kwh["bought_kwh"]

    def _costs_alone(self) -> Floats:
        """Each agent's cost without sharing, for the same energy in store at the end."""
        context = self.context
        if self._alone is not None:
            return self._alone.bills()
        counterfactual = CounterfactualRun(context, _without_communities)
        for _ in counterfactual.periods(context.district.clock.steps):
            pass
        if not counterfactual.converged():
            context.warn(
                "Planning without the communities did not converge in some periods, so their "
                "gains are approximate. Try a higher coordination.max_rounds."
            )
        costs = counterfactual.run.ledger.bills()
        for unit in context.district.units("community"):
            costs[unit.members] += unit.shares * costs[unit.unit]
            costs[unit.unit] = 0
        fleets = counterfactual.run.fleet, context.fleet
        left_alone, left = (value_by_agent(fleet, context.comm) for fleet in fleets)
        return costs - left_alone + left

    def _row(self, community: EnergyCommunity, agents: pd.DataFrame) -> dict[str, Any]:
        members, energy = community.members, self._books.energy_kwh
        homes = agents.iloc[members[: community.buildings]]
        shared_kwh = energy["bought_kwh"][members].sum()
        paid = self.context.ledger.parts["community_purchases"][members].sum()
        outside_kwh, load_kwh = self._from_outside_kwh[members], self._load_kwh[members]
        return {
            "community": community.settings.name,
            "members": community.buildings,
            "shared_kwh": shared_kwh,
            "surplus_kwh": energy["fed_kwh"][members].sum(),
            "self_sufficiency": float(_covered(outside_kwh.sum(), load_kwh.sum())),
            "mean_price": paid / (energy["paid_for_kwh"][members].sum() or np.nan),
            **homes[["cost", "cost_alone", "gain"]].sum(),
            "worse_off": int((homes["gain"] <= -HALF_CENT).sum()),
        }

    def _warn_of_losers(self, community: EnergyCommunity, agents: pd.DataFrame) -> None:
        homes = agents.iloc[community.members[: community.buildings]]
        losers = homes[homes["gain"] <= -HALF_CENT].sort_values("gain", kind="stable")
        if len(losers):
            currency = self.context.district.scenario.tariff.currency
            worst = losers.iloc[:_MOST_NAMED]
            named = ", ".join(f"{row.agent!r} {-row.gain:,.2f}" for row in worst.itertuples())
            self.context.warn(
                f"In the community {community.settings.name!r}, {counted(len(losers), 'member')} "
                f"would pay less alone. The largest losses, in {currency}: {named}. See "
                "community_members.csv, and try another price, fee or key."
                + _LIMITS_COST
                * clears_within_limits(self.context.district.scenario)
            )


def _is_steered(context: Context) -> bool:
    """Whether the meters, or anything billed on them, might differ without the communities."""
    district, scenario = context.district, context.district.scenario
    # Limits curtail PV, and their price is billed, with or without anything else to steer.
    if scenario.coordination.congestion_billing != "off" or clears_within_limits(scenario):
        return True
    has_stores = context.fleet.loads is not None or district.agents["capacity_kwh"].any()
    curtails = context.scheme.plans and district.prices.exports_by_tariff.min() < 0
    return bool(has_stores or curtails) and not _only_trades(context)


def _only_trades(context: Context) -> bool:
    """Whether members bid the plans that they would have alone, and pay only for their meters."""
    scenario = context.district.scenario
    earns = scenario.storage or scenario.services or scenario.control.follows_frequency
    plain = not (earns or context.ledger.contracts or context.scheme.finds_optimum)
    return plain and all(community.rule == "auction" for community in scenario.communities)


def _covered(outside_kwh: Floats, load_kwh: Floats) -> Floats:
    """The share of the load that is not met from outside the community; NaN without load."""
    return np.asarray(np.maximum(1 - outside_kwh / np.where(load_kwh > 0, load_kwh, np.nan), 0))


def _without_communities(district: District) -> District:
    scenario = district.scenario.model_copy(update={"communities": ()})
    return replace(district, scenario=scenario, energy_communities=())
