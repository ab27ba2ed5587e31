"""A long plan: each account's best peaks over whole billing periods, and its stores' energies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.stores import follow
from districtsim.agents.planning.by_account import by_account
from districtsim.agents.planning.meter_sides import with_convex_bills
from districtsim.agents.planning.problem import Plan, Problem
from districtsim.agents.planning.response import Responder
from districtsim.core.arrays import Floats
from districtsim.core.sums import sum_rows

# Several stores behind a meter are planned by ADMM. The rolling plans correct its error.
_TOLERANCE = 3e-4
# A peak is given with this share of room, so that rounding does not put it out of reach.
_ROOM = 1e-7

Solve = Callable[[Problem], Plan]


class LongPlan(NamedTuple):
    """`peak_kw` is [account, period], in the order of `Problem.account_costs`."""

    peak_kw: Floats
    stored_kwh: Floats
    power_kw: Floats


class Others(NamedTuple):
    """The whole district, whose stores each account expects to act as its own do, kW for kW.

    With the district's net power L and its own n, an account feels the price `slope·L + own·n`.
    """

    idle_kw: Floats
    rating_kw: float
    slope: float
    own: float
    reacts: bool
    """Whether it expects L to move at all."""
    cap_kw: float = np.inf


def plan_long(
    problem: Problem, open_ended: bool, others: Others | None, for_pools: Solve
) -> LongPlan:
    """Each account's own best plan, with no regard for the feeder.

    If it is `open_ended`, its last period is only the first days of one. Those are free up to the
    peak of the load and the devices, so that the plan neither favours nor exploits them.
    `for_pools` plans a pool whose sharing fee falls on its members' own stores, and which therefore
    cannot be taken for one meter.
    """
    # `others` stands for the price slope, which ties the accounts to each other.
    problem = replace(problem, price_slope=0.0)
    accounts, month = by_account(problem), problem.month
    accounts = accounts if others is None else _beside(accounts, others)
    bills = accounts.meters
    paid_kw = bills.paid_kw(month)
    if open_ended:
        needs = (accounts.steps["drain_kwh"] != 0).any(axis=1) * accounts.rating_kw
        paid_kw[:, -1] = bills.peaks_kw(bills.net_kw, month)[:, -1]
        paid_kw[:, -1] += np.bincount(accounts.wiring.store_meter, needs, len(paid_kw))
    bills = bills._replace(peak_kw=paid_kw)
    accounts = replace(accounts, meters=bills)
    meters = problem.meters
    solve: Solve = _by_meter
    pays_fee = (problem.wiring.meter_pool > 0) & (meters.buy[:, 0] > 0) & meters.net_kw.any(axis=1)
    if pays_fee[problem.wiring.store_meter].any():
        solve = partial(_by_pool, problem, for_pools)
    if (bills.sell > bills.buy).any() and not accounts.is_forecast:
        return _plan_with_concave_steps(accounts, solve)
    return _plan(accounts, with_convex_bills(accounts), solve)[0]


def _by_meter(accounts: Problem) -> Plan:
    fleet = Responder(accounts)
    fleet.respond(fleet.zero_signals(), tolerance=_TOLERANCE)
    return fleet.plan


def _by_pool(problem: Problem, solve: Solve, accounts: Problem) -> Plan:
    """The plan of the real pools, on the bills and the ratings that their accounts were given."""
    plan = solve(_on_terms_of(problem, accounts))
    pool = problem.wiring.meter_pool
    joint_kw = sum_rows(plan.curtailed_kw, pool, problem.wiring.pools + 1)[1:]
    return Plan(plan.power_kw, np.concatenate([np.zeros_like(plan.curtailed_kw), joint_kw]))


def _on_terms_of(problem: Problem, accounts: Problem) -> Problem:
    count = len(problem.meters.buy)
    steps = np.broadcast_to(problem.steps, accounts.steps.shape).copy()
    steps["max_charge_kw"] = accounts.steps["max_charge_kw"]
    return replace(problem, pools=accounts.meters.of(slice(count, None)), steps=steps)


def beside_others(problem: Problem, others: Others | None) -> Problem:
    """One account's problem, with `others` in place of the price slope and the district's cap."""
    problem = replace(problem, price_slope=0.0)
    if others is None:
        return problem
    accounts = _beside(by_account(problem), others)
    return _on_terms_of(problem, accounts) if problem.wiring.pools else accounts


def _beside(accounts: Problem, others: Others) -> Problem:
    """The accounts with the price slope as each would feel it, and each store's part of a cap."""
    bills, steps = accounts.meters, accounts.steps
    own_kw = np.bincount(accounts.wiring.store_meter, accounts.rating_kw, len(bills.buy))
    multiple = others.reacts * others.rating_kw / np.where(own_kw > 0, own_kw, np.inf)
    price = others.slope * (others.idle_kw - multiple[:, None] * bills.net_kw)
    if others.cap_kw < np.inf:
        room = np.maximum(others.cap_kw - others.idle_kw, 0) / others.rating_kw
        steps = np.broadcast_to(steps, (len(steps), len(room))).copy()
        steps["max_charge_kw"] = np.minimum(
            steps["max_charge_kw"], accounts.rating_kw[:, None] * room
        )
    bills = bills.plus(price, others.slope * multiple + others.own)
    return replace(accounts, meters=bills, steps=steps)


def _plan(accounts: Problem, convex: Problem, solve: Solve) -> tuple[LongPlan, Floats]:
    """The plan for the convex bills, and what each account pays for it on the true ones."""
    plan = solve(convex)
    net_kw = accounts.meters.net_kw + accounts.at_meters(plan)
    peak_kw = accounts.meters.peaks_kw(net_kw, accounts.month) * (1 + _ROOM)
    stored_kwh = follow(accounts.steps, accounts.stored_kwh, plan.power_kw, accounts.hours)[1]
    return LongPlan(peak_kw, stored_kwh, plan.power_kw), accounts.account_costs(plan)


def _plan_with_concave_steps(accounts: Problem, solve: Solve) -> LongPlan:
    """The meter's best sides depend on the peak, and the peak on the sides, so both are iterated.

    One try starts from no cap at all, which is what a battery that trades may well want.
    """
    bills, meter = accounts.meters, accounts.wiring.store_meter

    def under(peak_kw: Floats) -> tuple[LongPlan, Floats]:
        sides = with_convex_bills(replace(accounts, meters=bills._replace(peak_kw=peak_kw))).meters
        return _plan(
            accounts, replace(accounts, meters=sides._replace(peak_kw=bills.peak_kw)), solve
        )

    best, least = under(bills.peak_kw)
    for free in (True, False):
        found, cost = under(best.peak_kw + (1e9 if free else 0.0))
        better = cost < least
        best.peak_kw[better] = found.peak_kw[better]
        best.stored_kwh[better[meter]] = found.stored_kwh[better[meter]]
        best.power_kw[better[meter]] = found.power_kw[better[meter]]
        least = np.minimum(cost, least)
    return best
