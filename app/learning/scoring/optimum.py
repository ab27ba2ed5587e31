"""The optimum of an episode: one plan that knows the future, and moves only what agents can."""

from dataclasses import replace
from typing import Any

import numpy as np

from districtsim.agents.devices.stores import make_steps
from districtsim.agents.fleet import Conditions, Fleet, Requests
from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import Plugin
from districtsim.core.arrays import Floats, Ints
from districtsim.core.sums import sum_rows
from districtsim.learning.playing import with_keys
from districtsim.learning.rewards.costs import joint_accounts
from districtsim.learning.rewards.energy_left import BatteryValue
from districtsim.scenarios.schema.forecasts import KINDS
from districtsim.scenarios.schema.scenario import has_limits
from districtsim.simulation.parallel.memory_estimate import Size
from districtsim.simulation.prepare import Prepared

# In stores times steps. One program is exact, but ADMM is far quicker on a large problem.
_MOST_IN_ONE_PROGRAM = 5000
_MOST_IN_ONE_PLAN = {True: 200_000, False: 2_000_000}


def with_foresight(prepared: Prepared, jointly: bool) -> Prepared:
    """The run under plans that know the future: one for the whole time, unless that is too large.

    Only accounts that plan `jointly` hold the limits.
    """
    scenario, clock = prepared.district.scenario, prepared.district.clock
    size = Size.of(prepared.district).stores * clock.steps
    keys: dict[str, Any] = {"forecast": "perfect", "end_of_plan": "initial_soc"}
    keys |= {f"forecast_{kind}": None for kind in KINDS}
    jointly |= size <= _MOST_IN_ONE_PROGRAM and not has_limits(scenario)
    joint = "centralized" if size <= _MOST_IN_ONE_PROGRAM else "distributed"
    keys["scheme"] = joint if jointly else "decentralized"
    if size <= _MOST_IN_ONE_PLAN[jointly]:
        keys["horizon"] = keys["replan"] = clock.end - clock.start
    coordination = scenario.coordination.model_copy(update=keys)
    return with_keys(prepared, coordination=coordination, communication=None, objective=None)


def others_batteries(fleet: Fleet, rows: Ints) -> Ints:
    """The batteries and slices that count on no account of these agents, and are never re-let."""
    holdings, payer = fleet.batteries.holdings, joint_accounts(fleet.district, rows)
    markets = [found.unit for found in fleet.district.units("market")]
    own = np.isin(payer[holdings.meter], payer[rows])
    return np.flatnonzero(~own & ~np.isin(holdings.host, markets))


class RuleRecorder(Plugin):
    """Notes what the rules ask of other accounts' batteries, for the optimum to do the same."""

    def __init__(self, fleet: Fleet, rows: Ints) -> None:
        self._fleet, self._rows = fleet, rows
        self.power_kw = np.zeros((len(others_batteries(fleet, rows)), fleet.district.clock.steps))

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        others = others_batteries(self._fleet, self._rows)
        self.power_kw[:, now.start : now.stop] = requests.power_kw[others]
        return requests


class AgentsTerms(Plugin):
    """Puts a plan on the agents' terms.

    It curtails no PV, leaves other accounts' batteries to their rules, and values the energy at the
    episode's end as the rewards do.
    """

    def __init__(self, fleet: Fleet, rows: Ints, others_kw: Floats) -> None:
        self._fleet, self._rows, self._others_kw = fleet, rows, others_kw

    def begin_period(self, start: int, stop: int) -> None:
        district, loads = self._fleet.district, self._fleet.loads
        ahead = district.scenario.coordination.horizon // district.clock.step
        if loads is not None and start + ahead >= district.clock.steps:
            loads.final_kwh = np.full(len(loads.agent), -np.inf)

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        fleet, others = self._fleet, others_batteries(self._fleet, self._rows)
        steps = np.broadcast_to(problem.steps, (len(problem.steps), len(problem.month))).copy()
        terminal, final_kwh = problem.terminal.copy(), problem.final_kwh.copy()
        if forecast.stop == fleet.district.clock.steps:
            # The value has two slopes, so it takes the terminal price and a soft bound together.
            value, count = BatteryValue.of(fleet), len(fleet.batteries.stored_kwh)
            terminal["target_kwh"][:count] = value.initial_kwh
            terminal["price"][:count] = (value.below - value.above).clip(0)
            final_kwh[:count], last = 0, steps[:count, -1]
            last["soft_min_kwh"] = np.where(value.above > 0, last["max_kwh"], -np.inf)
            last["penalty_per_kwh"] = value.above.clip(0)
        steps[others] = make_steps((len(others), 1), max_kwh=problem.stored_kwh[others, None] + 1)
        terminal[others], final_kwh[others] = 0, 0
        others_kw = self._others_kw[:, forecast.start : forecast.stop]
        host, wiring = fleet.batteries.holdings.host[others], problem.wiring
        added_kw = sum_rows(np.ascontiguousarray(others_kw), host, len(wiring.meter_pool))
        pooled_kw = sum_rows(added_kw, wiring.meter_pool, wiring.pools + 1)[1:]
        return replace(
            problem,
            steps=steps,
            terminal=terminal,
            final_kwh=final_kwh,
            meters=problem.meters._replace(net_kw=problem.meters.net_kw + added_kw),
            pools=problem.pools._replace(net_kw=problem.pools.net_kw + pooled_kw),
            curtailable_kw=np.zeros_like(problem.curtailable_kw),
        )

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        power_kw, others = requests.power_kw.copy(), others_batteries(self._fleet, self._rows)
        power_kw[others] = self._others_kw[:, now.start : now.stop]
        return requests._replace(power_kw=power_kw)
