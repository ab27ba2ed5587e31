"""One account's cheapest plan over whole billing periods, under all its charges on peaks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.planning.meter_sides import with_convex_bills
from districtsim.agents.planning.problem import Bills, Plan, Problem
from districtsim.agents.tariffs.demand.peak_meter import PeakMeter
from districtsim.coordination.peaks.charge_rows import ChargeRows
from districtsim.coordination.peaks.levels import Aim, Levels
from districtsim.coordination.schemes.centralized.district_program import DistrictProgram
from districtsim.core.arrays import Bools, Floats, Ints

# A price slope makes the bill quadratic. Chords between these shares of all ratings stand for it.
_CHORDS = np.array([0, 0.04, 0.1, 0.2, 0.35, 0.6, 1])
_MOST_FIXES = 3


class AccountPlan(NamedTuple):
    """A plan, the import that it leads to, and its true cost."""

    plan: Plan
    drawn_kw: Floats
    billed_kw: list[Floats]
    """For each meter, the power that each period pays for; infinite outside the plan's."""
    cost: float


def plan_account(
    problem: Problem, start: int, meters: list[PeakMeter], open_ended: bool = False
) -> AccountPlan | None:
    """The plan for a problem of one meter or one pool, or None if the solver fails.

    `meters` have one row each, and come on top of the problem's own bills. If the plan is
    `open_ended`, its last period is free up to the peak of the load and the devices.
    """
    bills = _own_bills(problem)
    if not (bills.sell > bills.buy).any():
        return _solve(problem, problem, start, meters, open_ended)

    def under(drawn_kw: Floats | None) -> AccountPlan | None:
        """The meter's best sides depend on the peaks, and the peaks on the sides."""
        capped = problem if drawn_kw is None else _capped(problem, start, meters, drawn_kw)
        sides = with_convex_bills(capped)
        convex = replace(
            problem,
            meters=problem.meters._replace(buy=sides.meters.buy, sell=sides.meters.sell),
            pools=problem.pools._replace(buy=sides.pools.buy, sell=sides.pools.sell),
        )
        return _solve(problem, convex, start, meters, open_ended)

    best = under(np.maximum(bills.net_kw, 0))
    for free in () if problem.is_forecast else (True, False):
        found = best and under(None if free else best.drawn_kw[None])
        if best and found and found.cost < best.cost:
            best = found
    return best


def true_plan(problem: Problem, start: int, meters: list[PeakMeter], plan: Plan) -> AccountPlan:
    """What a plan comes to on the account's real bill."""
    added_kw = problem.at_pools(plan)[1:] if problem.wiring.pools else problem.at_meters(plan)
    drawn_kw = np.maximum(_own_bills(problem).net_kw + added_kw, 0)
    cost, billed_kw = float(problem.account_costs(plan).sum()), []
    for meter in meters:
        after, added = meter.after(start, drawn_kw)
        cost += float(added[0])
        billed_kw.append(np.full(len(meter.charge.is_billed), np.inf))
        for period, _, _ in meter.charge.spans(start, start + drawn_kw.shape[1]):
            billed_kw[-1][period] = after.billed_kw(period)[0]
    return AccountPlan(plan, drawn_kw[0], billed_kw, cost)


def _own_bills(problem: Problem) -> Bills:
    return problem.pools if problem.wiring.pools else problem.meters


def _capped(problem: Problem, start: int, meters: list[PeakMeter], drawn_kw: Floats) -> Problem:
    """The problem in which the peaks of this import are paid for."""
    count = len(problem.meters.buy)
    levels = Levels(count + problem.wiring.pools, start, drawn_kw.shape[1])
    for meter in meters:
        after = meter.after(start, drawn_kw)[0]
        billed_kw = np.column_stack([after.billed_kw(p) for p in range(after.peak_kw.shape[1])])
        levels.add(np.array([-1]), meter, Aim(billed_kw, drawn_kw))
    return levels.put_into(problem)


def _solve(
    problem: Problem, convex: Problem, start: int, meters: list[PeakMeter], open_ended: bool
) -> AccountPlan | None:
    program = _AccountProgram(convex)
    rows, end = ChargeRows(program, program.drawn, start), start + len(problem.month)
    needs_kw = (problem.steps["drain_kwh"] != 0).any(axis=1) @ problem.rating_kw
    for meter in meters:
        free_kw = 0.0
        if open_ended:
            loaded = meter.after(start, np.maximum(_own_bills(problem).net_kw + needs_kw, 0))[0]
            free_kw = float(loaded.peak_kw[0, meter.charge.period[end - 1]])
        rows.add(meter, 1 / (problem.price_scale * problem.hours), free_kw)
    optimum = rows.solve()
    for _ in range(_MOST_FIXES):
        if optimum is None or not program.fix_directions(optimum.values):
            break
        optimum = rows.solve() or optimum
    return optimum and true_plan(problem, start, meters, program.plan(optimum.values))


class _AccountProgram(DistrictProgram):
    """The program of one account, which has a variable for its import in every step."""

    @property
    def drawn(self) -> Ints:
        """Those variables."""
        return np.asarray(self._bought[-1])

    def _tells_imports(self, bills: Bills) -> Bools:
        return super()._tells_imports(bills) | (bills is _own_bills(self._problem))

    def _add_district(self) -> None:
        """The rest of the district is in the account's curvature, if anywhere."""
        problem = self._problem
        bills, meter_group = self._sides()[problem.wiring.pools]
        if not (curvature := bills.curvature[0] / problem.price_scale):
            return
        reach_kw = problem.rating_kw.sum() + problem.curtailable_kw.sum(axis=0).max()
        edges_kw = reach_kw * _CHORDS[:, None]
        rows = self.rows(bills.net_kw.shape, 0, 0)
        self._put_power(rows, meter_group)
        for sign in (1, -1):
            cost = curvature * (sign * bills.net_kw + (edges_kw[1:] + edges_kw[:-1]) / 2)
            self.put(rows, self.variables(cost.shape, 0, np.diff(edges_kw, axis=0), cost), -sign)
