"""Plans for a community's rule: for its joint cost, or for each member's own bill.

The margins of sharing are taken where the members' meters would be if each planned alone. Taken
with all stores idle, they would send every store after the same surplus.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.fleet import Conditions
from districtsim.agents.forecasting.long_forecast import LongForecast
from districtsim.agents.planning.meter_sides import with_convex_bills
from districtsim.agents.planning.problem import Bills, Problem
from districtsim.agents.planning.response import ROUGH, Responder
from districtsim.agents.plugin import FLEXIBLE_LOADS, HEADROOM, OBJECTIVE, PEAKS, Plugin
from districtsim.coordination.communities.internal_prices import KeyedRule, MidMarket
from districtsim.coordination.communities.planning.margins import Margins, Outlook, Reach
from districtsim.coordination.communities.settlement import COMMUNITIES
from districtsim.coordination.communities.terms import sharing_terms
from districtsim.core.arrays import Floats, Ints
from districtsim.core.sums import sum_rows
from districtsim.scenarios.build.communities import EnergyCommunity

_BATCH_VALUES = 250_000


class _Balance(NamedTuple):
    """Meters that plan for their community's net power, and pay for pushing it across zero."""

    meters: Ints
    idle_kw: Floats
    """The community's net power while their stores are idle."""
    buy: Floats
    sell: Floats


class CommunityPlanning(Plugin):
    """It builds on the problem last, since the others take each of its pools for one account."""

    needs, follows = (COMMUNITIES,), (HEADROOM, FLEXIBLE_LOADS, OBJECTIVE, PEAKS)
    in_shards = True

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Say what the scheme cannot promise in a community."""
        scenario = inputs.district.scenario
        if inputs.scheme.finds_equilibrium:
            inputs.warn(
                "Members of a community plan on fixed estimates of what sharing earns them. The "
                "equilibrium and its deviation_gain hold for those prices, not for the exact bills."
            )
        jointly = inputs.scheme.finds_optimum or inputs.district.units("community")
        if jointly and scenario.coordination.ties == "earliest":
            inputs.warn(
                'coordination.ties = "earliest" may not hold for stores that plan for a '
                "community's joint cost: they mostly keep the scheme's own plans."
            )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Whatever else a rule does, it matches supply with demand at a price between theirs.
        self._rules = [
            rule if isinstance(rule, KeyedRule) else MidMarket(rule.community, context)
            for rule in context.get(COMMUNITIES).books.rules
        ]
        objective = context.district.scenario.objective
        self._weight = objective.shares()[0] if objective and context.find(OBJECTIVE) else 1.0
        """What money counts for in the problem."""

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        rules = [rule for rule in self._rules if problem.flexible[rule.community.members].any()]
        if not rules:
            return problem
        problem = with_convex_bills(problem)
        alone = Responder(problem)
        alone.respond(alone.zero_signals(), tolerance=ROUGH)
        expected_kw = problem.meters.net_kw + problem.at_meters(alone.plan)
        down_kw, up_kw = (
            sum_rows(problem.steps[key], problem.wiring.store_meter, len(expected_kw))
            for key in ("max_discharge_kw", "max_charge_kw")
        )
        bills = problem.meters._replace(
            buy=problem.meters.buy.copy(), sell=problem.meters.sell.copy()
        )
        balances = []
        for rule in rules:
            community, members = rule.community, rule.community.members
            net_kw, terms = (
                expected_kw[members],
                sharing_terms(community, self.context.district, forecast.start, forecast.prices),
            )
            outlook = Outlook(rule, terms, forecast.start, problem.hours * net_kw)
            ends_kw = net_kw - down_kw[members], net_kw + up_kw[members]
            reach = Reach(*(problem.hours * kw for kw in ends_kw))
            # A community's own storage serves all its members, under every scheme.
            first = 0 if self.context.scheme.finds_optimum else community.buildings
            if first:
                own = Margins(*(part[:first] for part in outlook.own(reach)))
                self._add(bills, members[:first], own, net_kw[:first])
            if first < len(members):
                joint, crossing = outlook.joint(reach, first)
                rest = Margins(*(part[first:] for part in joint))
                self._add(bills, members[first:], rest, net_kw[first:])
                others_kw = net_kw[:first].sum(axis=0)
                buy = self._weight * crossing * outlook.has_surplus
                sell = buy - self._weight * crossing
                balances.append(self._balance(problem, members[first:], others_kw, buy, sell))
        return _with_balances(replace(problem, meters=bills), balances)

    def _add(self, bills: Bills, rows: Ints, margins: Margins, expected_kw: Floats) -> None:
        """Where selling would then pay more than buying, the expected side gives both prices."""
        buy = bills.buy[rows] - self._weight * margins.buying
        sell = bills.sell[rows] + self._weight * margins.selling
        line = np.where(expected_kw > 0, buy, sell)
        bills.buy[rows], bills.sell[rows] = np.where(buy < sell, line, [buy, sell])

    def _balance(
        self, problem: Problem, meters: Ints, others_kw: Floats, buy: Floats, sell: Floats
    ) -> _Balance:
        # A game takes a pool's whole net power for that of one player, who moves the price by it.
        not_own = self.context.scheme.finds_equilibrium * problem.price_slope * others_kw
        idle_kw = others_kw + problem.meters.net_kw[meters].sum(axis=0)
        return _Balance(meters, idle_kw, buy - not_own, sell - not_own)

    def build_long_problem(self, problem: Problem, forecast: Conditions, agents: Ints) -> Problem:
        """A community's storage takes its surplus and covers its deficit. Buildings plan alone."""
        for community in (rule.community for rule in self._rules):
            units = np.intersect1d(community.members[community.buildings :], agents)
            for unit in units.tolist():
                row = int(np.searchsorted(agents, unit))
                problem = self._serving(problem, forecast, community, unit, row)
        return problem

    def _serving(
        self,
        problem: Problem,
        forecast: Conditions,
        community: EnergyCommunity,
        unit: int,
        row: int,
    ) -> Problem:
        district, start = self.context.district, forecast.start
        homes = community.members[: community.buildings]
        ahead = LongForecast(district, self.context.forecaster.series)
        net_kw = np.zeros(forecast.stop - start)
        for batch in np.array_split(homes, 1 + len(homes) * len(net_kw) // _BATCH_VALUES):
            seen = ahead(batch, start, forecast.stop)
            net_kw += (seen.load_kw - seen.pv_kw).sum(axis=0)
        # The first building's tariff stands for all.
        pair = replace(community, members=np.array([homes[0], unit]))
        terms = sharing_terms(pair, district, start, forecast.prices)
        home_gain, own_gain = terms.worth - terms.export_price[::-1]
        margins = Margins(own_gain[None] * (net_kw < 0), home_gain[None] * (net_kw > 0))
        bills = problem.meters._replace(
            buy=problem.meters.buy.copy(), sell=problem.meters.sell.copy()
        )
        self._add(bills, np.array([row]), margins, -net_kw[None])
        steps = np.broadcast_to(problem.steps, (len(problem.steps), len(net_kw))).copy()
        own = problem.wiring.store_meter == row
        for key, room_kw in (("max_charge_kw", -net_kw), ("max_discharge_kw", net_kw)):
            steps[key][own] = np.minimum(steps[key][own], np.where(room_kw > 0, room_kw, np.inf))
        return replace(problem, meters=bills, steps=steps)


def _with_balances(problem: Problem, balances: list[_Balance]) -> Problem:
    """The problem with a pool for each. Its meters keep their own bills and peaks."""
    if not balances:
        return problem
    wiring, count = problem.wiring, len(balances)
    meter_pool = wiring.meter_pool.copy()
    for number, balance in enumerate(balances, start=wiring.pools + 1):
        meter_pool[balance.meters] = number
    pools = Bills._make(
        np.concatenate([part, np.zeros((count, *part.shape[1:]), part.dtype)])
        for part in problem.pools
    )
    _, pools.net_kw[-count:], pools.buy[-count:], pools.sell[-count:] = zip(*balances, strict=True)
    return replace(
        problem,
        wiring=wiring._replace(meter_pool=meter_pool, pools=wiring.pools + count),
        pools=pools,
    )
