"""Splitting a pool's real bill, and testing whether the split is in the core.

Coalitions are valued at their ideal cost. The real bill differs from the whole pool's by a gap,
which comes from the scheme, the forecasts, the feeder and the energy left in store. Every member
bears an equal part of that gap, in the pool or out of it, so that like is compared with like.
"""

from typing import NamedTuple

import numpy as np

from districtsim.coordination.ownership.pools.coalitions import Coalitions, all_masks
from districtsim.coordination.ownership.pools.effort import QUICK, USUAL, affords_table, plan_work
from districtsim.coordination.ownership.pools.marginal import marginal_shares
from districtsim.coordination.ownership.pools.nucleolus import nucleolus
from districtsim.coordination.ownership.pools.shapley import (
    ShapleySample,
    exact_shapley,
    sampled_shapley,
)
from districtsim.core.arrays import Bools, Floats

# A gain below this share of the average bill is within the accuracy of the plans: of exact ones,
# and of those found by ADMM, for several stores or a demand charge.
_NEGLIGIBLE, _NEGLIGIBLE_BY_AGREEMENT = 1e-5, 3e-3


class Split(NamedTuple):
    """Each member's share and its cost alone; and the coalition that gains most by leaving.

    `exhaustive` says that every coalition was tried, and `approximate` that unlike stores were
    merged to value them.
    """

    shares: Floats
    standard_error: Floats
    alone: Floats
    ideal_bill: float
    leaving_gain: float
    leavers: Bools
    tolerance: float
    orders: int
    exhaustive: bool
    approximate: bool


def split_bill(game: Coalitions, method: str, bill: float, random: np.random.Generator) -> Split:
    """Shares that add up to `bill`."""
    size, work = game.size, USUAL / 10 if method == "shapley" else 2 * QUICK
    table, exact, sample = None, game.exact, None
    if method == "nucleolus" or affords_table(game.pool.district, size, work):
        table, exact = game.table()
    if method == "proportional":
        used = np.maximum(game.pool.consumption(), 0)
        shares = bill * used / used.sum() if used.any() else np.zeros(size)
    elif method == "marginal_price":
        shares, exact = marginal_shares(game), game.exact
    elif table is None:
        sample = sampled_shapley(game, random)
        shares = sample.values
    else:
        shares = nucleolus(table) if method == "nucleolus" else exact_shapley(table)
    shares = shares + (bill - shares.sum()) / size

    ideal_bill = game.together if table is None else float(table[-1])
    alone = game.alone if table is None else table[2 ** np.arange(size)]
    gap = (bill - ideal_bill) / size
    if table is None:
        gain, leavers = _search(game, shares - gap, sample)
    else:
        gains = all_masks(size) @ (shares - gap) - table
        gain, leavers = float(gains.max()), all_masks(size)[gains.argmax()] > 0
    agreed = game.pool.peak_charge or game.pool.charges or not game.exact
    accuracy = _NEGLIGIBLE_BY_AGREEMENT if agreed else _NEGLIGIBLE
    tolerance = accuracy * float(np.abs(alone).mean()) + 1e-9
    return Split(
        shares=shares,
        standard_error=np.zeros(size) if sample is None else sample.standard_error,
        alone=alone + gap,
        ideal_bill=ideal_bill,
        leaving_gain=gain if gain > tolerance else 0.0,
        leavers=leavers & (gain > tolerance),
        tolerance=tolerance,
        orders=0 if sample is None else len(sample.orders),
        exhaustive=table is not None,
        approximate=not exact,
    )


def _search(game: Coalitions, shares: Floats, sample: ShapleySample | None) -> tuple[float, Bools]:
    """The best of some likely coalitions: single members, those sampled, and the most overcharged.

    Members are lined up by how far their share exceeds their cost alone, and what they add to the
    pool; every front part of those lines is tried.
    """
    over = shares - game.alone
    gain, members = float(over.max()), np.array([over.argmax()])
    lines = [] if sample is None else [(sample.orders, sample.costs)]
    if sample is not None or game.size * plan_work(game.pool.district) <= USUAL / 10:
        orders = np.argsort([-over, game.last - shares], axis=1, kind="stable")
        lines.append((orders, game.along(orders)))
    for orders, costs in lines:
        gains = shares[orders].cumsum(axis=1) - costs
        order, place = np.unravel_index(gains.argmax(), gains.shape)
        if gains[order, place] > gain:
            gain, members = float(gains[order, place]), orders[order, : place + 1]
    return gain, np.isin(np.arange(game.size), members)
