"""Control by rule: each store follows its holder's strategy."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.devices.stores import follow
from districtsim.agents.fleet import Conditions, Fleet, Requests
from districtsim.agents.strategies.batches import Batch, carry_plans, same_stores, sort_stores
from districtsim.agents.strategies.published.program import (
    Prospect,
    PublishedStrategy,
    day_span,
)
from districtsim.agents.strategies.registry import PUBLISHED, RULES, strategies_by_agent
from districtsim.agents.strategies.rules import Situation
from districtsim.agents.strategies.user import Observation, Strategy, ask
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.ordering import Key


@dataclass
class _Walk:
    """A pass through time: the real one, or a rehearsal that shows a store what others will do.

    A rehearsal has no voltages, and leaves the stores of users' strategies idle.
    """

    batches: list[Batch]
    programs: dict[str, PublishedStrategy]
    stored_kwh: Floats
    foresee: Callable[[int, int], Conditions]
    voltage_pu: Floats | None


class LocalControl:
    """Asks each store in turn: a building's battery, then its slices, then any pool's unit."""

    def __init__(self, fleet: Fleet, accounts: Accounts, followers: Bools) -> None:
        """`followers` are the agents whose stores may have to follow their strategies."""
        self._fleet, self._accounts, self.followers = fleet, accounts, followers
        self._strategies = strategies = strategies_by_agent(fleet.district, followers)
        self._holdings: Holdings | None = None
        self._batches: list[Batch] = []
        self.by_users_strategy = np.array([isinstance(s, Strategy) for s in strategies], bool)
        self.stepwise = bool(self.by_users_strategy.any())
        self.voltage_pu: Floats = np.full(len(strategies), np.nan)
        """Each agent's voltage in the step before, which only users' strategies are told."""
        by_program = defaultdict(list)
        for row, strategy in enumerate(strategies):
            if isinstance(strategy, str):
                by_program[strategy].append(row)
        self._programs = {
            name: PUBLISHED[name](fleet.district, np.array(rows))
            for name, rows in by_program.items()
        }

    def requests(self, now: Conditions) -> Requests:
        """What the strategies ask for."""
        return Requests(self._go(self._walk(now), now)[0], now.pv_kw)

    def rehearse(self, ahead: Conditions) -> Floats:
        """What the stores would draw on a forecast from the present step on. Nothing changes.

        A user's strategy may keep state, so self-consumption stands in for it.
        """
        real, usual = self._walk(ahead), RULES["self_consumption"]
        batches = [b._replace(plans=b.plans.copy(), rule=b.rule or usual) for b in real.batches]
        programs = {name: program.fork() for name, program in real.programs.items()}
        return self._go(replace(real, batches=batches, programs=programs), ahead)[0]

    def _walk(self, now: Conditions) -> _Walk:
        fleet = self._fleet
        old, new = self._holdings, fleet.batteries.holdings
        if old is None or not (old is new or same_stores(old, new)):
            batches = sort_stores(new, self._accounts, self._strategies, self._programs)
            if old is not None:
                carry_plans(old, self._batches, new, batches)
            self._batches = batches
        self._holdings = new

        def foresee(start: int, stop: int) -> Conditions:
            ahead = fleet.with_loads_by_rule(fleet.conditions(now.start, stop))
            return ahead.window(start - now.start, stop - now.start)

        return _Walk(
            self._batches, self._programs, fleet.batteries.stored_kwh, foresee, self.voltage_pu
        )

    def _go(self, walk: _Walk, now: Conditions) -> tuple[Floats, Floats]:
        """Each store's power, and each meter's net power with it."""
        if not walk.programs:
            return self._within_day(walk, now)
        days, start = [], now.start
        while start < now.stop:
            stop = min(day_span(self._fleet.district.clock, start)[1], now.stop)
            days.append(self._within_day(walk, now.window(start - now.start, stop - now.start)))
            start = stop
        power_kw, net_kw = (np.concatenate(parts, axis=1) for parts in zip(*days, strict=True))
        return power_kw, net_kw

    def _within_day(self, walk: _Walk, now: Conditions) -> tuple[Floats, Floats]:
        holdings, clock = self._fleet.batteries.holdings, self._fleet.district.clock
        for batch in walk.batches:
            if isinstance(batch.rule, str):
                self._plan(walk, batch, walk.programs[batch.rule], now.start)
        net_kw, left_kwh = now.load_kw - now.pv_kw, walk.stored_kwh.copy()
        power_kw = np.zeros((len(holdings.meter), net_kw.shape[1]))
        for batch in walk.batches:
            stores, meters = batch.stores, holdings.meter[batch.stores]
            # Indexing copies records field by field, which is many times slower.
            steps, stored_kwh = holdings.steps.take(stores, axis=0), walk.stored_kwh[stores]
            seen_kw = self._seen_kw(batch, net_kw)[meters]
            seen = Situation(clock, now.start, steps, stored_kwh, seen_kw, *self._prices(batch))
            if isinstance(batch.rule, str):
                wish_kw = walk.programs[batch.rule].request_kw(batch.plans, seen)
            elif batch.rule is not None:
                wish_kw = batch.rule(seen)
            elif walk.voltage_pu is not None:
                wish_kw = self._ask(seen, meters, now, walk.voltage_pu)
            else:
                continue
            power_kw[stores], after_kwh = follow(steps, stored_kwh, wish_kw, clock.hours)
            net_kw[meters] += power_kw[stores]
            left_kwh[stores] = after_kwh[:, -1]
        walk.stored_kwh = left_kwh
        for program in walk.programs.values():
            load_kw, pv_kw = (self._accounts.served_kw(kw) for kw in (now.load_kw, now.pv_kw))
            program.remember(now.start, load_kw, pv_kw)
        return power_kw, net_kw

    def _plan(self, walk: _Walk, batch: Batch, program: PublishedStrategy, start: int) -> None:
        """Make the batch's plans that are due."""
        holdings, day = self._fleet.batteries.holdings, self._fleet.district.clock.day[start]
        max_kwh = holdings.steps["max_kwh"][batch.stores, 0]
        due = np.flatnonzero(program.outdated(batch.plans, day, max_kwh))
        if not len(due):
            return
        stores, plans = batch.stores[due], batch.plans[due]
        meters = holdings.meter[stores]
        prospect = Prospect(
            start,
            meters,
            holdings.share[stores],
            holdings.steps[stores, 0],
            walk.stored_kwh[stores],
            holdings.initial_kwh[stores],
            *self._prices(batch),
            partial(self._rehearse, walk, batch, meters, start),
            partial(self._rehearse, replace(walk, batches=[]), batch, meters, start),
        )
        program.plan(plans, prospect)
        plans["day"] = day
        batch.plans[due] = plans

    def _rehearse(self, walk: _Walk, batch: Batch, meters: Ints, start: int, stop: int) -> Floats:
        """What these meters will show the batch, once the stores that decide first have acted."""
        ahead = walk.foresee(start, stop)
        earlier = [b._replace(plans=b.plans.copy()) for b in walk.batches if b.rank < batch.rank]
        programs = {
            b.rule: walk.programs[b.rule].fork() for b in earlier if isinstance(b.rule, str)
        }
        rehearsal = _Walk(earlier, programs, walk.stored_kwh, walk.foresee, None)
        net_kw = self._go(rehearsal, ahead)[1] if earlier else ahead.load_kw - ahead.pv_kw
        return self._seen_kw(batch, net_kw)[meters]

    def _seen_kw(self, batch: Batch, net_kw: Floats) -> Floats:
        return self._accounts.served_kw(net_kw) if batch.for_pool else net_kw

    def _prices(self, batch: Batch) -> tuple[Floats, Floats]:
        prices = self._fleet.district.prices
        if batch.trades:
            return prices.wholesale, prices.wholesale
        return prices.imports_by_tariff[batch.tariff], prices.exports_by_tariff[batch.tariff]

    def _ask(self, seen: Situation, meters: Ints, now: Conditions, voltage_pu: Floats) -> Floats:
        time = seen.clock.local[now.start].to_pydatetime()
        wish_kw = np.empty((len(meters), 1))
        for i, meter in enumerate(meters):
            strategy, store = self._strategies[meter], seen.steps[i, 0]
            assert isinstance(strategy, Strategy)
            observation = Observation(
                agent=self._fleet.district.names[meter],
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
            wish_kw[i] = ask(strategy, observation)
        return wish_kw


LOCAL_CONTROL = Key[LocalControl]("control by rule")
