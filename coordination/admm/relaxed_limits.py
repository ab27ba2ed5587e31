"""Limits that the supply itself breaks, moved to a level that a plan can hold.

The penalty on a broken limit is many times the price of energy. Where it never ends, it pays
stores to waste energy by cycling, for next to no relief.
"""

from dataclasses import replace

import numpy as np

from districtsim.agents.devices.stores import follow
from districtsim.agents.planning.problem import Plan, Problem
from districtsim.core.arrays import Floats
from districtsim.core.grid_state import GridState
from districtsim.grid.limits import Limits

# Plans hardly affect an overload if they can remove less than this share of it.
_LEAST_SHARE = 0.1


def relax_limits(
    problem: Problem, limits: Limits, idle_kw: Floats, idle_kvar: Floats
) -> Limits | None:
    """The limits to plan within, if they differ from the scenario's.

    A limit that is broken at no load, and on the horizon's mean whatever the plan, moves to the
    worst level that it has at no load, or with idle stores and PV curtailed where that helps.
    """
    comm = problem.comm

    def excess_in(state: GridState) -> Floats:
        return limits.excess(
            replace(state, import_kw=comm.over_nodes(state.import_kw, "import at the extremes"))
        )

    def excess_of(plan: Plan, averaged: bool = False) -> Floats:
        power = np.concatenate([idle_kw, idle_kvar + problem.load_kvar(plan)])
        power[: problem.columns] += problem.at_nodes(plan)
        power = comm.at_nodes(
            power.mean(axis=1, keepdims=True) if averaged else power, "node power at the extremes"
        )
        flow = limits.power_flow.timeless() if averaged else limits.power_flow
        return excess_in(flow.solve(*np.split(power, 2)))

    no_load = excess_in(limits.no_load)[:, 0]
    if not comm.any((no_load > 0).any(), "broken at no load"):
        return None
    curtailed = problem.idle()._replace(curtailed_kw=problem.curtailable_kw)
    idle = np.fmax.reduce(np.fmin(excess_of(problem.idle()), excess_of(curtailed)), axis=1)
    broken = np.flatnonzero((no_load > 0) & (idle > 0))
    drawing, feeding = (excess_of(_extreme(problem, way), True)[broken, 0] for way in (1, -1))
    best, voltage = np.minimum(drawing, feeding), limits.is_voltage(broken)
    # Flattening the load wastes nothing, so it goes on wherever it eases an overload noticeably.
    eased = ~voltage & (feeding < drawing) & (best < (1 - _LEAST_SHARE) * idle[broken])
    lost = (best > 0) & ~eased
    # A street's far end must not be held at any price while its busbar is beyond the limit.
    group = limits.section(broken) * limits.count + limits.kind(broken)
    moved = broken[lost | (voltage & np.isin(group, group[lost]))]
    allowance = np.zeros(limits.count)
    allowance[moved] = np.maximum(no_load, idle)[moved]
    return limits.relaxed(allowance) if len(moved) else None


def _extreme(problem: Problem, way: int) -> Plan:
    """The plan that draws the most (1) or the least (−1) over the horizon, without cycling."""
    request_kw = np.full((len(problem.steps), len(problem.month)), way * np.inf)
    power_kw = follow(problem.steps, problem.stored_kwh, request_kw, problem.hours)[0]
    kvar = way * problem.reactive.max_kvar if problem.reactive else None
    return Plan(power_kw, problem.curtailable_kw * (way > 0), kvar)
