"""The limits of connections as plans see them."""

from dataclasses import replace

import numpy as np

from districtsim.agents.planning.problem import BAND, Plan, Problem
from districtsim.coordination.operator.contracts import Allowance
from districtsim.core.arrays import Bools, Floats
from districtsim.core.sums import sum_rows
from districtsim.scenarios.build.district import District

# Above the penalty on the feeder's limits, since a connection's limit is enforced in any case.
_PRICE_IN_LEVELS = 100
# A device that falls short can pay its penalty in several steps for the same kWh.
_PRICE_IN_PENALTIES = 10


def within(problem: Problem, allowed: Allowance, pv_kw: Floats, is_unit: Bools) -> Problem:
    """The problem with these limits on its meters.

    A unit has nothing else behind its meter, so its limits become its store's ratings. They then
    also hold where a pool or a community is planned as one meter.
    """
    limited = np.isfinite(allowed.import_kw) | np.isfinite(allowed.export_kw)
    meter = problem.wiring.store_meter
    if (of_unit := (limited.any(axis=1) & is_unit)[meter]).any():
        steps = np.broadcast_to(problem.steps, (len(meter), len(problem.month))).copy()
        for key, most_kw in zip(("max_charge_kw", "max_discharge_kw"), allowed, strict=True):
            steps[key][of_unit] = np.minimum(steps[key][of_unit], most_kw[meter[of_unit]])
        problem = replace(problem, steps=steps)
    bands = np.empty(problem.meters.net_kw.shape, BAND)
    bands["least_kw"], bands["most_kw"] = -allowed.export_kw, allowed.import_kw
    bands["price"] = _price(problem)[:, None] * (limited & ~is_unit[:, None])
    # PV that plans may not turn down is curtailed all the same, by what does not fit.
    surplus_kw = (bands["least_kw"] - problem.meters.net_kw).clip(0, np.maximum(pv_kw, 0))
    return replace(
        problem,
        meters=problem.meters._replace(bands=bands),
        pools=problem.pools._replace(bands=np.zeros(problem.pools.net_kw.shape, BAND)),
        curtailable_kw=np.maximum(problem.curtailable_kw, surplus_kw),
    )


def within_caps(problem: Problem, district: District, pv_kw: Floats) -> Problem:
    """The problem with the fixed caps alone, for use before a period's envelopes are known."""
    agents = district.agents
    caps_kw = (agents[key][:, None] for key in ("max_import_kw", "max_export_kw"))
    allowed = Allowance._make(np.broadcast_to(cap_kw, pv_kw.shape) for cap_kw in caps_kw)
    return within(problem, allowed, pv_kw, agents["is_unit"])


def as_enforced(problem: Problem, plan: Plan) -> Plan:
    """What the connections' limits would leave of a plan that was made without them.

    Each step is cut by itself, so a store that catches up later is not foreseen.
    """
    if not (bands := problem.meters.bands).size:
        return plan
    meter, net_kw = problem.wiring.store_meter, problem.meters.net_kw + problem.at_meters(plan)
    beyond_kw = net_kw - net_kw.clip(bands["least_kw"], bands["most_kw"])
    adding_kw = plan.power_kw * (plan.power_kw * beyond_kw[meter] > 0)
    total_kw = sum_rows(adding_kw, meter, len(net_kw))
    share = np.minimum(beyond_kw / np.where(total_kw == 0, np.inf, total_kw), 1)
    surplus_kw = (share * total_kw - beyond_kw).clip(0)
    return plan._replace(
        power_kw=plan.power_kw - share[meter] * adding_kw,
        curtailed_kw=plan.curtailed_kw + np.minimum(surplus_kw, problem.curtailable_kw),
    )


def _price(problem: Problem) -> Floats:
    """For each meter, more than a kWh beyond its limit could earn or save."""
    wiring, penalty = problem.wiring, np.zeros(len(problem.meters.buy))
    np.maximum.at(penalty, wiring.store_meter, problem.steps["penalty_per_kwh"].max(axis=1))
    charge = problem.meters.peak_charge + np.append(0, problem.pools.peak_charge)[wiring.meter_pool]
    price = _PRICE_IN_LEVELS * problem.price_scale + _PRICE_IN_PENALTIES * penalty
    return np.asarray(price + 2 * charge / problem.hours)
