"""Control of the flexible loads: by their rules, or as part of each plan."""

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.devices.load_plan import LoadPlan
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import (
    CAPACITY,
    FLEXIBLE_LOADS,
    HEADROOM,
    HOLDINGS,
    Findings,
    Period,
    Plugin,
    Rows,
)
from districtsim.agents.tariffs.refill_price import refill_price
from districtsim.agents.tariffs.terminal_value import terminal_value
from districtsim.core.arrays import Floats, Ints


class LoadControl(Plugin):
    """It sets `Requests.device_kw`, which secondary control may still correct."""

    follows, provides, in_shards = (CAPACITY, HOLDINGS, HEADROOM), (FLEXIBLE_LOADS,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.fleet.loads is not None
        self._loads = context.fleet.loads
        self._plan: LoadPlan | None = None
        self._targets_kwh: Floats | None = None
        self._period = 0, 0

    def begin_period(self, start: int, stop: int) -> None:
        """Work out the period's weather and stays."""
        self._period = start, stop
        self._loads.prepare(start, stop)

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        """Add the devices to the problem."""
        context, loads = self.context, self._loads
        price = refill_price(context.district, forecast.prices)
        self._plan = loads.plan(forecast.start, forecast.stop, price)
        if problem.price_slope and context.scheme.takes_prices:
            # Those who take prices as given expect everyone's devices to follow their rules.
            rule_kw = loads.by_rule(self._plan.expected).sum(axis=0)
            slope_price = problem.price_slope * context.comm.sum(rule_kw, "loads by rule")
            problem = problem.with_account_terms(slope_price, slope_price)
        return problem.with_stores(self._plan.stores, context.fleet.placement.loads)

    def build_long_problem(self, problem: Problem, forecast: Conditions, agents: Ints) -> Problem:
        """Add these agents' devices to their long plan."""
        price = refill_price(self.context.district, forecast.prices)
        stores = self._loads.stores(agents, forecast.start, forecast.stop, price)
        return problem.with_stores(stores, self.context.fleet.placement.loads)

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        """The power that brings each device to its target, unless a controller has chosen it."""
        if schedule is None and requests.device_kw is not None:
            return requests
        window = self._loads.window(now.start, now.stop)
        level_kwh = window.rule_kwh
        if schedule is not None:
            if self._plan is not None:
                real, plan = self._loads.window(*self._period), schedule.agreement.plan
                self._targets_kwh, self._plan = self._plan.targets_kwh(plan.power_kw, real), None
            assert self._targets_kwh is not None
            first = self._period[0]
            level_kwh = self._targets_kwh[:, now.start - first : now.stop - first]
        return requests._replace(device_kw=self._loads.reach(window, level_kwh).power_kw)

    def record(self, period: Period) -> dict[str, Rows]:
        """Forget the period's plan."""
        self._targets_kwh = None
        return {}

    def report(self) -> Findings:
        """Each building's totals for each device model, and the district's."""
        loads, names = self._loads, np.array(self.context.district.names, object)
        summary: dict[str, dict[str, float]] = {}
        tables = []
        for model, totals in zip(loads.models, loads.totals, strict=True):
            owners, owner = np.unique(model.agent, return_inverse=True)
            sums = {key: np.bincount(owner, v, len(owners)) for key, v in totals.items()}
            tables.append(
                pd.DataFrame({"agent": names[owners], "device": model.name, **sums}, owners)
            )
            figures = np.array([len(owners), *(values.sum() for values in sums.values())], float)
            whole = self.context.comm.sum(figures, "device totals").tolist()
            summary[model.name] = dict(zip(["buildings", *sums], whole, strict=True))
            for warning in model.warnings(summary[model.name]):
                self.context.warn(f"{warning} See devices.csv.")
        entries = {
            "devices": summary
            | {"stored_value": terminal_value(self.context.fleet, self.context.comm).in_devices}
        }
        table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
        return Findings(entries, {"devices": table})
