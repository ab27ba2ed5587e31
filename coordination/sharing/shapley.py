"""The Shapley value: what a member adds to the cost, on average over all orders of joining."""

from typing import NamedTuple

import numpy as np
from scipy.special import comb

from districtsim.coordination.sharing.coalitions import Coalitions, all_masks
from districtsim.coordination.sharing.effort import FEWEST_ORDERS, QUICK, USUAL, plan_work
from districtsim.scenarios.arrays import Floats, Ints

GOAL = 0.01
"""The largest standard error that needs no warning, as a share of the average bill."""
# Sampling aims a little below the goal, and far below it for as long as that is quick.
_AIM, _QUICK_AIM = 0.8 * GOAL, 0.1 * GOAL
# Fewer orders than this give too rough an estimate of the error to stop on.
_TRUSTED_ORDERS = 32


class Sample(NamedTuple):
    """Estimated values; and the orders drawn, with the cost of the members up to each place."""

    values: Floats
    standard_error: Floats
    orders: Ints
    costs: Floats


def exact_shapley(table: Floats) -> Floats:
    """The values, from the cost of every coalition."""
    size = len(table).bit_length() - 1
    masks, values = all_masks(size), np.zeros(size)
    for member in range(size):
        others = np.flatnonzero(masks[:, member] == 0)
        chance = 1 / (size * comb(size - 1, masks[others].sum(axis=1)))
        values[member] = chance @ (table[others + 2**member] - table[others])
    return values


def sampled_shapley(game: Coalitions, random: np.random.Generator) -> Sample:
    """Draw orders until every member's standard error is small, or the effort is spent.

    Each order comes with its reverse, in which a member meets just those that it missed.
    """
    work = game.size * plan_work(game.pool.district)
    most = max(int(USUAL // work), FEWEST_ORDERS) // 2
    orders, costs = np.zeros((0, game.size), np.int64), np.zeros((0, game.size))
    pairs = min(_TRUSTED_ORDERS // 2, most)
    while True:
        drawn = random.permuted(np.tile(np.arange(game.size), (pairs, 1)), axis=1)
        drawn = np.stack([drawn, drawn[:, ::-1]], axis=1).reshape(-1, game.size)
        orders, costs = np.vstack([orders, drawn]), np.vstack([costs, game.along(drawn)])
        values, error = _estimate(game, orders, costs)
        aim = _QUICK_AIM if len(orders) * work < QUICK else _AIM
        pairs = min(len(orders) // 8, most - len(orders) // 2)
        if error.max() <= aim * np.abs(values).mean() or not pairs:
            return Sample(values, error, orders, costs)


def _estimate(game: Coalitions, orders: Ints, costs: Floats) -> tuple[Floats, Floats]:
    """The mean over the pairs of orders, and its standard error.

    Much of the scatter comes from a member's place: early on, it adds nearly its cost alone. A
    guess at that effect, whose mean over the places is zero, is taken off as a control variate.
    """
    place = orders.argsort(axis=1)
    added = np.take_along_axis(np.diff(costs, axis=1, prepend=0), place, axis=1)
    early = 1 / np.arange(1, game.size + 1)
    early = (early - early.mean()) / (early[0] - early[-1])
    added -= early[place] * (game.alone - game.last)
    pairs = (added[::2] + added[1::2]) / 2
    return pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / np.sqrt(len(pairs))
