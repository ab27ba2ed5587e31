"""Control by rule: each store follows its holder's strategy, on what the meter shows now."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from districtsim.agents.accounts import Accounts
from districtsim.agents.fleet import Conditions, Fleet, Requests
from districtsim.agents.holdings import Holdings
from districtsim.agents.members import DistrictAgent
from districtsim.agents.rules import Rule, Situation
from districtsim.agents.stores import follow
from districtsim.agents.strategy import Observation, Strategy, ask
from districtsim.scenarios.arrays import Floats, Ints


class _Batch(NamedTuple):
    """Stores on different meters that decide together. Without a rule, each is its user's."""

    stores: Ints
    rule: Rule | None
    trades: bool
    for_pool: bool


class LocalControl:
    """Asks each store in turn: a building's battery, then its slices, then any pool's unit."""

    def __init__(self, fleet: Fleet, accounts: Accounts, agents: list[DistrictAgent]) -> None:
        self._fleet, self._accounts, self._agents = fleet, accounts, agents
        self._holdings: Holdings | None = None
        self._batches: list[_Batch] = []
        self.stepwise = any(isinstance(agent.strategy, Strategy) for agent in agents)

    def requests(self, now: Conditions, voltage_pu: Floats) -> Requests:
        """What the strategies ask for. `voltage_pu` is each agent's in the step before."""
        fleet, district = self._fleet, self._fleet.district
        holdings, clock, prices = fleet.holdings, district.clock, district.prices
        if holdings is not self._holdings:
            self._holdings, self._batches = holdings, self._sort(holdings)
        net_kw = now.load_kw - now.pv_kw
        power_kw = np.zeros((len(holdings.meter), net_kw.shape[1]))
        for stores, rule, trades, for_pool in self._batches:
            meters = holdings.meter[stores]
            seen_kw = (self._accounts.net_kw(net_kw) if for_pool else net_kw)[meters]
            buy, sell = (prices.wholesale,) * 2 if trades else (prices.imports, prices.exports)
            steps, stored_kwh = holdings.steps[stores], fleet.stored_kwh[stores]
            situation = Situation(clock, now.start, steps, stored_kwh, seen_kw, buy, sell)
            wish_kw = rule(situation) if rule else self._ask(situation, meters, now, voltage_pu)
            power_kw[stores], _ = follow(steps, stored_kwh, wish_kw, clock.hours)
            net_kw[meters] += power_kw[stores]
        return Requests(power_kw, now.pv_kw)

    def _sort(self, holdings: Holdings) -> list[_Batch]:
        accounts = self._accounts
        turns: dict[int, int] = defaultdict(int)
        groups: dict[tuple[bool, int, bool, Rule | None], list[int]] = defaultdict(list)
        for store, meter in enumerate(holdings.meter.tolist()):
            strategy = self._agents[meter].strategy
            rule = None if isinstance(strategy, Strategy) else strategy
            for_pool = bool(accounts.pool[meter] and accounts.payer[meter] == meter)
            groups[for_pool, turns[meter], bool(accounts.trades[meter]), rule].append(store)
            turns[meter] += 1
        order = sorted(groups, key=lambda key: key[:2])
        return [_Batch(np.array(groups[key]), key[3], key[2], key[0]) for key in order]

    def _ask(self, seen: Situation, meters: Ints, now: Conditions, voltage_pu: Floats) -> Floats:
        time = seen.clock.local[now.start].to_pydatetime()
        wish_kw = np.empty((len(meters), 1))
        for i, meter in enumerate(meters):
            agent, store = self._agents[meter], seen.steps[i, 0]
            assert isinstance(agent.strategy, Strategy)
            observation = Observation(
                agent=agent.name,
                time=time,
                hours=seen.clock.hours,
                load_kw=float(now.load_kw[meter, 0]),
                pv_kw=float(now.pv_kw[meter, 0]),
                net_kw=float(seen.net_kw[i, 0]),
                stored_kwh=float(seen.stored_kwh[i]),
                min_kwh=float(store["min_kwh"]),
                max_kwh=float(store["max_kwh"]),
                power_kw=float(store["max_charge_kw"]),
                import_price=float(seen.import_price[now.start]),
                export_price=float(seen.export_price[now.start]),
                voltage_pu=float(voltage_pu[meter]),
            )
            wish_kw[i] = ask(agent.strategy, observation)
        return wish_kw
