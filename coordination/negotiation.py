"""ADMM between a fleet and its couplings. It stops on its own residuals."""

import os

import numpy as np

from districtsim.agents.problem import Problem
from districtsim.agents.response import EXACT_ENOUGH, Channels, Responder
from districtsim.coordination.couplings import BillCoupling, Coupling, LimitCoupling
from districtsim.coordination.limit_rows import ACCURACY, LimitRows
from districtsim.coordination.link import Link
from districtsim.coordination.scheme import Agreement, Residuals
from districtsim.scenarios.arrays import Floats

_RELAXATION = float(os.environ.get("ALPHA", 1.6))
_TOLERANCE = Residuals(
    primal=float(os.environ.get("TP", 5e-4)), dual=float(os.environ.get("TD", 1e-3))
)
_AD = int(os.environ.get("AD", 5))
_CHECK_EVERY = 10
_FIX_EVERY = 50


def negotiate(
    problem: Problem,
    couplings: list[Coupling],
    rows: LimitRows | None,
    max_rounds: int,
    node_price: Floats | None = None,
) -> Agreement:
    """The plan that minimises the meters' and pools' costs and those of the couplings.

    With `rows`, it holds the limits too. `node_price` is a fixed price per kWh at each node.
    """
    fleet, steps = Responder(problem), len(problem.month)
    if problem.wiring.pools:
        couplings = [*couplings, BillCoupling("pools", problem.pools, problem)]
    fixed = fleet.silence()
    if node_price is not None:
        fixed.nodes[0] = node_price
    if not couplings:
        fleet.settle(fixed)
        if rows is None or not rows.revise(fleet.plan):
            return _conclude(fleet, rows, fleet.settled, [Residuals(0.0, 0.0)])
        fleet.free_directions()
    if rows is not None:
        couplings = [*couplings, LimitCoupling(rows, steps)]

    weights = fleet.weights()
    total_weight_kw = max(float(weights.pools[0].sum()), 1e-9)
    idle_kw = float(np.abs(problem.meters.net_kw).sum())
    links = [Link(coupling, weights, problem.price_scale) for coupling in couplings]
    sums = fleet.sums(fleet.plan)
    history: list[Residuals] = []
    converged, relaxation, care = False, 1.0, 1e-2
    for turn in range(1, max_rounds + 1):
        adapt = turn % (_AD + turn // 50) == 0
        worth_kw, unrest = np.sum([link.receive(sums, relaxation, adapt) for link in links], axis=0)
        in_play_kw = max(idle_kw + float(np.abs(sums.pools[0]).sum()), 1e-3 * total_weight_kw)
        residuals = Residuals(worth_kw / in_play_kw, float(np.sqrt(unrest / total_weight_kw)))
        history.append(residuals)
        distance = max(residuals.primal / _TOLERANCE.primal, residuals.dual / _TOLERANCE.dual)
        near = turn > 1 and distance <= 1 and care <= 10 * EXACT_ENOUGH and fleet.settled
        if near and rows is not None:
            near = bool((rows.excess(sums.nodes[0])[rows.price < rows.penalty] < ACCURACY).all())
        moved = (near or turn % _FIX_EVERY == 0) and fleet.fix_directions()
        if rows is not None and (near or turn % _CHECK_EVERY == 0) and rows.revise(fleet.plan):
            links[-1].rescope()
            moved = True
        converged = near and not moved
        if converged or turn == max_rounds:
            break
        signal = Channels(fixed.nodes.copy(), fixed.pools.copy())
        for link in links:
            link.send(signal)
        relaxation, care = _RELAXATION, min(care, max(EXACT_ENOUGH * distance, EXACT_ENOUGH))
        sums = fleet.respond(signal, relaxation, care)
    return _conclude(fleet, rows, converged, history)


def _conclude(
    fleet: Responder, rows: LimitRows | None, converged: bool, history: list[Residuals]
) -> Agreement:
    """Every party hears a price and sends a schedule in each round. Others plan in silence."""
    pooled = fleet.problem.wiring.meter_pool > 0
    parties = int((fleet.problem.flexible & (pooled | (rows is not None))).sum())
    price = None if rows is None else rows.node_price()
    return Agreement(
        fleet.plan, converged, len(history), 2 * parties * len(history), history, price
    )
