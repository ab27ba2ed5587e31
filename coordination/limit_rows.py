"""The feeder's limits as linear rows on the nodes' planned power, checked by AC power flow."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse

from districtsim.agents.problem import Plan, Problem
from districtsim.grid.copper_plate import CopperPlate
from districtsim.grid.limits import Limits
from districtsim.grid.state import GridState
from districtsim.scenarios.arrays import Bools, Floats, Ints

# Excesses count in the limits' tolerances: 1 is 0.001 pu, or half a point of loading.
ACCURACY = 0.2
_NEAR = -5.0
_FREE_REVISIONS = 3
_ANOTHER_SLOPE = 20.0
_RETREATS = 6
_PENALTY_IN_PRICE_LEVELS = 50


class LimitRows:
    """Row r says `matrix[r] @ power_kw[:, step[r]] ≤ bound_kw[r]`, softly, at `penalty` per kWh.

    `power_kw` is what a plan adds at the nodes. Rows are sorted by step, and scaled to kW at the
    node that affects them most. `price` holds each row's multiplier, and survives a revision.
    A row keeps its `serial` number for as long as it keeps its slope.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        idle_kw: Floats,
        idle_kvar: Floats,
        real_power: Callable[[Floats], Floats],
    ) -> None:
        """`real_power` gives what stores physically draw when they are asked for some power."""
        self._problem, self._limits, self._real_power = problem, limits, real_power
        self._idle_kw, self._idle_kvar = idle_kw, idle_kvar
        charges = np.concatenate([problem.meters.demand_charge, problem.pools.demand_charge])
        peak_price = 2 * charges.max(initial=0) / problem.hours
        self.penalty = float(_PENALTY_IN_PRICE_LEVELS * problem.price_scale + peak_price)
        self.key = self.limit = self.step = self.serial = np.zeros(0, np.int64)
        self._revisions = 0
        self.bound_kw = self.price = self._excess_per_kw = np.zeros(0)
        self.matrix = _no_rows(problem.wiring.nodes)

    def __len__(self) -> int:
        return len(self.key)

    def sections(self) -> tuple[Ints, Ints]:
        """The independent part of the feeder that each node and each row is in; −1 is all parts."""
        flow = self._limits.power_flow
        nodes = flow.buses if isinstance(flow, CopperPlate) else flow.feeder.section(flow.buses)
        return nodes, self._limits.section(self.limit)

    def excess(self, power_kw: Floats) -> Floats:
        """Each row's excess, as the linear model predicts it."""
        beyond_kw = _row_sums(self.matrix, self.step, power_kw) - self.bound_kw
        return np.asarray(beyond_kw * self._excess_per_kw)

    def node_price(self) -> Floats:
        """The congestion price per kWh drawn, as [node, step]."""
        return self._spread(self.matrix, self.step, self.price)

    def price_by(self, limits: Limits) -> Floats:
        """The congestion price at the buses of another power flow on the same feeder."""
        binds = self.price > 0
        matrix, _ = limits.gradient(self._state, self.limit[binds], self.step[binds])
        return self._spread(matrix, self.step[binds], (self.price / self._excess_per_kw)[binds])

    def _spread(self, matrix: sparse.csr_array, step: Ints, price: Floats) -> Floats:
        counts, shape = np.diff(matrix.indptr), (matrix.shape[1], len(self._problem.month))
        cell = matrix.indices.astype(np.int64) * shape[1] + np.repeat(step, counts)
        total = np.bincount(cell, matrix.data * np.repeat(price, counts), shape[0] * shape[1])
        return total.astype(float, copy=False).reshape(shape)

    def revise(self, plan: Plan) -> bool:
        """Check a plan by AC power flow, and linearise about it if the rows misjudge it."""
        problem, limits = self._problem, self._limits
        real = Plan(self._real_power(plan.power_kw), plan.curtailed_kw)
        state, retreat_kw = self._solve(self._idle_kw + problem.at_nodes(real))
        self._state = state
        if not len(self) and not retreat_kw.any() and not len(limits.worst(state, ACCURACY)[0]):
            return False

        retreated = np.asarray(retreat_kw.any(axis=0))
        point_kw = problem.at_nodes(plan) - retreat_kw
        watched = np.union1d(self.key // 2, self._candidates(state, retreated))
        step, limit = np.divmod(watched, limits.count)
        actual = limits.excess_at(state, limit, step)
        predicted = np.full(len(watched), -np.inf)
        pair, own = np.searchsorted(watched, self.key // 2), self.excess(point_kw)
        np.maximum.at(predicted, pair, own)
        # A row's error matters only where it hides a violation, or holds the plan back.
        error = np.abs(np.maximum(actual, 0) - np.maximum(predicted, 0))
        holds_back = (predicted > -ACCURACY) & (actual < predicted - ACCURACY)
        unseen = retreated[step] & np.isinf(predicted) & np.isfinite(actual)
        off = (error > ACCURACY) | holds_back | unseen
        if not off.any():
            return False
        # Plans that cost the same would chase ever new slopes for good. So after a few revisions
        # a row keeps its slope, and is only moved to meet the power flow.
        self._revisions += 1
        fresh = (off | (actual > _NEAR)) & np.isfinite(actual)
        if self._revisions > _FREE_REVISIONS:
            moved = fresh & (np.abs(actual - predicted) < _ANOTHER_SLOPE)
            mine = moved[pair] & (own == predicted[pair])
            self.bound_kw[mine] -= (actual[pair] - own)[mine] / self._excess_per_kw[mine]
            fresh &= ~moved
        if fresh.any():
            self._linearise(state, point_kw, limit[fresh], step[fresh], actual[fresh])
        return True

    def _solve(self, total_kw: Floats) -> tuple[GridState, Floats]:
        """The grid's state, with the power of any step that diverges cut until it converges."""
        flow, share = self._limits.power_flow, np.ones(total_kw.shape[1])
        state = flow.solve(total_kw, self._idle_kvar)
        for _ in range(_RETREATS):
            if state.converged.all():
                break
            share[~state.converged] /= 2
            state = flow.solve(total_kw * share, self._idle_kvar * share)
        return state, total_kw * (1 - share)

    def _candidates(self, state: GridState, retreated: Bools) -> Ints:
        """The limits that are near their bound, and all the worst of a step that diverged."""
        limit, step = self._limits.worst(state, -np.inf if retreated.any() else _NEAR)
        kept = retreated[step] | (self._limits.excess_at(state, limit, step) > _NEAR)
        return np.asarray(step[kept] * self._limits.count + limit[kept])

    def _linearise(
        self, state: GridState, point_kw: Floats, limit: Ints, step: Ints, excess: Floats
    ) -> None:
        matrix, _ = self._limits.gradient(state, limit, step)
        rows = np.repeat(np.arange(len(limit)), np.diff(matrix.indptr))
        per_kw = np.zeros(len(limit))
        np.maximum.at(per_kw, rows, np.abs(matrix.data))
        # No agent can move a limit with an empty row, so any scale serves it.
        per_kw[per_kw < 1e-12] = 1.0
        matrix.data /= per_kw[rows]
        bound_kw = _row_sums(matrix, step, point_kw) - excess / per_kw
        # A branch can be overloaded in either direction, and needs a row for each.
        key = 2 * (step * self._limits.count + limit) + (matrix.sum(axis=1) > 0)
        self.key, order = np.unique(np.concatenate([key, old := self.key]), return_index=True)
        price, self.price = self.price, np.zeros(len(order))
        self.price[np.searchsorted(self.key, old)] = price
        self.step, self.limit = np.divmod(self.key // 2, self._limits.count)
        self.matrix = sparse.vstack([matrix, self.matrix], format="csr")[order]
        serial = self.serial.max(initial=-1) + 1 + np.arange(len(key))
        self.serial = np.concatenate([serial, self.serial])[order]
        self.bound_kw = np.concatenate([bound_kw, self.bound_kw])[order]
        self._excess_per_kw = np.concatenate([per_kw, self._excess_per_kw])[order]


@cache
def _no_rows(nodes: int) -> sparse.csr_array:
    return sparse.csr_array((0, nodes))


def _row_sums(matrix: sparse.csr_array, step: Ints, power_kw: Floats) -> Floats:
    rows = np.repeat(np.arange(len(step)), np.diff(matrix.indptr))
    terms = matrix.data * power_kw[matrix.indices, step[rows]]
    return np.asarray(np.bincount(rows, terms, len(step)), float)
