"""ADMM between a fleet and its couplings. It stops on its own residuals."""

from collections.abc import Callable

import numpy as np

from districtsim.agents.problem import Plan, Problem
from districtsim.agents.response import EXACT_ENOUGH, Channels, Responder
from districtsim.coordination.couplings import BillCoupling, Coupling
from districtsim.coordination.limit_couplings import CapCoupling, FeederCoupling
from districtsim.coordination.limit_rows import ACCURACY, LimitRows
from districtsim.coordination.link import Link
from districtsim.coordination.scheme import Agreement, Residuals
from districtsim.scenarios.arrays import Floats

_RELAXATION = 1.3
_TOLERANCE = Residuals(primal=3e-4, dual=1e-3)
_ADAPT_EVERY = 3
_CHECK_EVERY = 10
_FIX_EVERY = 50


def negotiate(
    problem: Problem,
    couplings: list[Coupling],
    rows: LimitRows | None,
    max_rounds: int,
    node_price: Floats | None = None,
    accept: Callable[[Plan], bool] | None = None,
) -> Agreement:
    """The plan that minimises the meters' and pools' costs and those of the couplings.

    With `rows`, it holds the limits too. `node_price` is a fixed price per kWh at each node.
    A plan that `accept` turns down is refined further, for a while.
    """
    fleet, steps = Responder(problem), len(problem.month)
    everyone_talks = rows is not None or bool(couplings)
    if problem.wiring.pools:
        couplings = [*couplings, BillCoupling("pools", problem.pools, problem)]
    fixed = fleet.silence()
    if node_price is not None:
        fixed.nodes[0, : len(node_price)] = node_price
    if not couplings:
        fleet.settle(fixed)
    if not couplings and (rows is None or not rows.revise(fleet.plan)):
        converged, history = not problem.team.any(not fleet.settled), [Residuals(0.0, 0.0)]
    else:
        fleet.free_directions()
        if rows is not None:
            caps = [CapCoupling(rows, steps)] if rows.capped else []
            couplings = [*couplings, FeederCoupling(rows, steps), *caps]
        talks = _Talks(fleet, couplings, rows, fixed)
        converged, history = talks.run(max_rounds, accept), talks.history

    # Each party hears a price and sends a schedule in every round.
    parties = problem.flexible & ((problem.wiring.meter_pool > 0) | everyone_talks)
    messages = 2 * len(history) * int(problem.team.sum(parties.sum(dtype=float, keepdims=True))[0])
    price = None if rows is None else rows.node_price()
    return Agreement(fleet.plan, converged, len(history), messages, history, price)


class _Talks:
    """The rounds of one negotiation, starting from the fleet's present plan."""

    def __init__(
        self, fleet: Responder, couplings: list[Coupling], rows: LimitRows | None, fixed: Channels
    ) -> None:
        self._fleet, self._rows, self._fixed, self._team = fleet, rows, fixed, fleet.problem.team
        weights = self._gather(fleet.weights())
        self._links = [Link(coupling, weights, fleet.problem) for coupling in couplings]
        reactive = self._team.over_nodes(weights.nodes[0, fleet.problem.wiring.nodes :].sum(axis=0))
        self._weight_kw = max(float(weights.pools[0].sum() + reactive.sum()), 1e-9)
        idle_kw = np.abs(fleet.problem.meters.net_kw).sum(axis=0)
        self._idle_kw = float(self._team.sum(idle_kw).sum())
        self.history: list[Residuals] = []

    def _gather(self, sums: Channels) -> Channels:
        nodes = sums.nodes if self._rows is None else self._team.at_nodes(sums.nodes)
        return Channels(nodes, self._team.sum(sums.pools))

    def run(self, max_rounds: int, accept: Callable[[Plan], bool] | None) -> bool:
        """Go on until the plan is agreed, and say whether it was."""
        fleet = self._fleet
        sums, relaxation, care = self._gather(fleet.sums(fleet.plan)), 1.0, 1e-2
        ask_from, last_try = 2, max_rounds
        for turn in range(1, max_rounds + 1):
            distance = self._listen(sums, relaxation, turn)
            near = turn >= ask_from and distance <= 1 and care <= 3 * EXACT_ENOUGH
            near = near and self._holds(sums)
            if not self._amend(turn, near) and near:
                if accept is None or accept(fleet.plan) or turn >= last_try:
                    return True
                ask_from, last_try = turn + 3 + turn // 10, min(last_try, 5 * turn + 200)
            if turn == max_rounds:
                break
            signal = Channels(self._fixed.nodes.copy(), self._fixed.pools.copy())
            for link in self._links:
                link.send(signal)
            # Meters that plan by agreement need be no more exact than the prices they hear.
            relaxation, care = _RELAXATION, min(care, EXACT_ENOUGH * max(distance, 1))
            sums = self._gather(fleet.respond(signal, relaxation, care))
        return False

    def _listen(self, sums: Channels, relaxation: float, turn: int) -> float:
        """Let the couplings move their prices. Returns the residuals in tolerances."""
        # Adapting ever more rarely lets ADMM's convergence for a fixed stiffness take over.
        adapt = turn % (_ADAPT_EVERY + turn // 50) == 0
        at_nodes, elsewhere = np.zeros(3), np.zeros(3)
        for link in self._links:
            total = at_nodes if link.coupling.level == "nodes" else elsewhere
            total += link.receive(sums, relaxation, adapt)
        mismatch_kw, unrest_kw, pressure_kw = self._team.over_nodes(at_nodes) + elsewhere
        in_play_kw = max(self._idle_kw + float(np.abs(sums.pools[0]).sum()), 1e-3 * self._weight_kw)
        # Limits that cannot be met raise the prices far above the tariff's.
        level = max(pressure_kw / self._weight_kw, 1.0)
        primal, dual = mismatch_kw / in_play_kw, np.sqrt(unrest_kw / self._weight_kw)
        self.history.append(Residuals(float(primal / level), float(dual / level)))
        return float(max(primal / _TOLERANCE.primal, dual / _TOLERANCE.dual) / level)

    def _holds(self, sums: Channels) -> bool:
        """Whether the meters have settled, and every row that is worth meeting is met."""
        rows, broken = self._rows, not self._fleet.settled
        if rows is not None:
            broken |= bool((rows.excess(sums.nodes[0])[rows.price < rows.penalty] > ACCURACY).any())
        return not self._team.any(broken)

    def _amend(self, turn: int, near: bool) -> bool:
        """Now and then, stop stores from burning energy and check the AC power flow."""
        fixed = (near or turn % _FIX_EVERY == 0) and self._fleet.fix_directions()
        due = near or turn % _CHECK_EVERY == 0
        if self._rows is None or not due or not self._rows.revise(self._fleet.plan):
            return fixed
        for link in self._links:
            link.rescope()
        return True
