"""ADMM between neighbours, with no coordinator.

In each iteration every agent plans for itself, and adds its part to a few sums that travel over
the graph. From those sums alone, each works out the same new prices and the same residuals, and so
all stop together. The network operator checks the schedules by AC power flow now and then, and
announces the limits that they come near; it sets no price and makes no plan.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from districtsim.agents.problem import Plan, Problem
from districtsim.agents.response import EXACT_ENOUGH, Channels, Responder
from districtsim.coordination.communication.devices import Devices
from districtsim.coordination.communication.row_prices import RowPrices
from districtsim.coordination.communication.tree_sum import OutOfTime, TreeSum
from districtsim.coordination.couplings import BillCoupling, Coupling
from districtsim.coordination.limit_rows import ACCURACY, LimitRows
from districtsim.coordination.link import Link
from districtsim.coordination.scheme import Agreement, Residuals
from districtsim.scenarios.arrays import Floats

_RELAXATION = 1.3
_TOLERANCE = Residuals(primal=3e-4, dual=1e-3)
_ADAPT_EVERY, _CHECK_EVERY, _FIX_EVERY = 3, 10, 50
_NO_NODES = np.zeros((2, 0, 0))


class Talks:
    """One group's negotiation. The problem's other agents must be idle."""

    def __init__(
        self, problem: Problem, couplings: list[Coupling], rows: LimitRows | None, tree: TreeSum
    ) -> None:
        self._problem, self._tree, self._rows = problem, tree, rows
        self._fleet, self._devices = Responder(problem), Devices(problem)
        self._weight = np.maximum(self._devices.weights(), 1e-12)
        pools = [BillCoupling("pools", problem.pools, problem)] if problem.wiring.pools else []
        self._couplings: list[Coupling] = [*couplings, *pools]
        self._limits: RowPrices | None = None
        self._effect, self._step = np.zeros((len(self._weight), 0)), np.zeros(0, np.int64)
        self._history: list[Residuals] = []

    def agree(self, max_iterations: int, accept: Callable[[Plan], bool] | None = None) -> Agreement:
        """The group's plan; or, if time runs out, the last that each agent made.

        A plan that `accept` turns down is refined further, for a while.
        """
        fleet, rows, converged = self._fleet, self._rows, False
        # This is also what agents fall back on if they never hear anything.
        fleet.settle(self._opening_prices())
        with suppress(OutOfTime):
            if self._couplings or self._operator_objects():
                converged = self._iterate(max_iterations, accept)
            else:
                converged, self._history = fleet.settled, [Residuals(0.0, 0.0)]
        price = None if rows is None else rows.node_price()
        return Agreement(fleet.plan, converged, len(self._history), 0, self._history, price)

    def _opening_prices(self) -> Channels:
        """A pool's members begin from the tariff at which their pool would stand idle."""
        signal, pools = self._fleet.silence(), self._problem.pools
        signal.pools[0, 1:] = np.where(pools.net_kw > 0, pools.buy, pools.sell)
        return signal

    def _iterate(self, max_iterations: int, accept: Callable[[Plan], bool] | None) -> bool:
        fleet, devices, problem = self._fleet, self._devices, self._problem
        self._tree.meet()
        pool_kw, self._weight_kw, idle_kw = self._tree.total(
            devices.by_pool(self._weight),
            devices.by_agent(self._weight),
            np.abs(problem.meters.net_kw).sum(axis=1),
        )
        self._idle_kw = float(idle_kw)
        weights = Channels(_NO_NODES, pool_kw[None])
        self._links = [Link(coupling, weights, problem) for coupling in self._couplings]
        self._announce()
        fleet.free_directions()
        moved, relaxation, care = np.zeros_like(self._weight), 1.0, 1e-2
        ask_from, last_try = 2, max_iterations
        for turn in range(1, max_iterations + 1):
            distance = self._listen(moved**2 / self._weight, relaxation, turn)
            near = turn >= ask_from and distance <= 1 and care <= 3 * EXACT_ENOUGH
            near = near and self._holds()
            if not self._amend(turn, near) and near:
                if accept is None or turn >= last_try or accept(fleet.plan):
                    return True
                ask_from, last_try = turn + 3 + turn // 10, min(last_try, 5 * turn + 200)
            if turn == max_iterations:
                break
            signal = fleet.silence()
            for link in self._links:
                link.send(signal)
            if self._limits is not None:
                self._limits.send(signal)
            relaxation, care = _RELAXATION, min(care, EXACT_ENOUGH * max(distance, 1))
            anchor = devices.stack(fleet.anchor)
            fleet.respond(signal, relaxation, care)
            moved = devices.stack(fleet.plan) - anchor
        return False

    def _announce(self) -> None:
        """Tell each agent its own sensitivities, and let them add up how the limits overlap."""
        rows, problem = self._rows, self._problem
        if rows is None or not len(rows):
            return
        self._limits = self._limits or RowPrices(rows, self._weight_kw, problem.price_scale)
        self._effect, self._step = rows.matrix.toarray().T[self._devices.column], rows.step
        one, other = self._limits.pairs()
        overlap = self._effect[:, one] * self._effect[:, other] * self._weight[:, rows.step[one]]
        self._limits.rescope(one, other, *self._tree.total(self._devices.by_agent(overlap)))

    def _listen(self, movement: Floats, relaxation: float, turn: int) -> float:
        """Add up the agents' parts and move the prices. Returns the residuals in tolerances."""
        fleet, devices = self._fleet, self._devices
        power, anchor = devices.stack(fleet.plan), devices.stack(fleet.anchor)
        billed = [devices.by_pool(power), devices.by_pool(movement)] if self._links else []
        planned_kw, anchor_kw, moved, size_kw, *pool_sums = self._tree.total(
            devices.by_agent(self._effect * power[:, self._step]),
            devices.by_agent(self._effect * anchor[:, self._step]),
            devices.by_agent(movement),
            devices.by_agent(np.abs(power).sum(axis=1, keepdims=True))[:, 0],
            *billed,
        )
        adapt, gaps = turn % (_ADAPT_EVERY + turn // 50) == 0, np.zeros(3)
        for link in self._links:
            gaps += link.receive(Channels(_NO_NODES, np.array(pool_sums)), relaxation, adapt)
        if self._limits is not None:
            gaps += self._limits.receive(planned_kw, anchor_kw, moved, relaxation, adapt)
        weight_kw = max(float(self._weight_kw.sum()), 1e-9)
        level = max(gaps[2] / weight_kw, 1.0)
        primal = gaps[0] / max(self._idle_kw + float(size_kw), 1e-3 * weight_kw) / level
        dual = np.sqrt(gaps[1] / weight_kw) / level
        self._history.append(Residuals(float(primal), float(dual)))
        return float(max(primal / _TOLERANCE.primal, dual / _TOLERANCE.dual))

    def _holds(self) -> bool:
        """Whether no agent objects to stopping, and the operator finds the rows met."""
        rows, fleet = self._rows, self._fleet
        if rows is not None:
            excess = rows.excess(self._problem.at_nodes(fleet.plan))
            if (excess[rows.price < rows.penalty] > ACCURACY).any():
                return False
        return fleet.settled

    def _amend(self, turn: int, near: bool) -> bool:
        """Now and then, stop stores from burning energy and hear the operator's check."""
        fixed = (near or turn % _FIX_EVERY == 0) and self._fleet.fix_directions()
        if near:
            # Objections to stopping must reach everyone, which takes one more pass.
            self._tree.total(np.full((self._devices.agents, 1), float(fixed)))
        if not (near or turn % _CHECK_EVERY == 0) or not self._operator_objects():
            return fixed
        self._announce()
        return True

    def _operator_objects(self) -> bool:
        """Whether the AC power flow of the present schedules calls for other rows."""
        if self._rows is None:
            return False
        self._tree.medium.traffic.checks += 1
        return self._rows.revise(self._fleet.plan)
