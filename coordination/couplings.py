"""Couplings: costs on sums of schedules, each known by its proximal step."""

from typing import Literal, Protocol

import numpy as np

from districtsim.agents.bill_price import bill_prices
from districtsim.agents.problem import Bills, Problem
from districtsim.coordination.limit_rows import LimitRows
from districtsim.scenarios.arrays import Bools, Floats, Ints, kernel

Level = Literal["nodes", "pools", "district"]
_MAX_SWEEPS = 200


class Coupling(Protocol):
    """A convex cost on what plans add to each node, to each pool, or to the whole district."""

    level: Level

    def scope(self) -> tuple[Ints, Bools]:
        """Each group's block of groups that move together, and where [block, step] it has a say."""

    def price(self, wanted_kw: Floats, softness: Floats) -> Floats:
        """The marginal cost at the sums Z that minimise cost + (Z − wanted)²/(2·softness)."""


class BillCoupling:
    """A bill on each pool's joint net power, or on the district's."""

    def __init__(self, level: Level, bills: Bills, problem: Problem) -> None:
        self.level, self._bills, self._problem = level, bills, problem

    def scope(self) -> tuple[Ints, Bools]:
        """Each bill stands alone, and covers every step."""
        return np.arange(len(self._bills.buy)), np.ones(self._bills.buy.shape, bool)

    def price(self, wanted_kw: Floats, softness: Floats) -> Floats:
        """Each bill's marginal price."""
        problem = self._problem
        return bill_prices(self._bills, problem.month, problem.hours, wanted_kw, softness)


def slope_couplings(problem: Problem, curvature: float) -> list[Coupling]:
    """The cost `curvature·L²/2` on the district's net power L, if there is any."""
    if not curvature:
        return []
    net_kw = problem.meters.net_kw.sum(axis=0, keepdims=True)
    free, nothing = np.zeros_like(net_kw), np.zeros(1)
    bills = Bills(net_kw, free, free, np.array([curvature]), nothing, nothing)
    return [BillCoupling("district", bills, problem)]


class LimitCoupling:
    """The feeder's limits and the district's caps."""

    level: Level = "nodes"

    def __init__(self, rows: LimitRows, steps: int) -> None:
        self._rows, self._steps = rows, steps

    def scope(self) -> tuple[Ints, Bools]:
        """Each independent part of the feeder is a block, with a say in steps that have rows."""
        node_section, row_section = self._rows.sections()
        sections, block = np.unique(node_section, return_inverse=True)
        step, local = self._rows.step, np.isin(row_section, sections)
        active = np.zeros((len(sections), self._steps), bool)
        active[np.searchsorted(sections, row_section[local]), step[local]] = True
        active[:, step[row_section < 0]] = True
        return block, active

    def price(self, wanted_kw: Floats, softness: Floats) -> Floats:
        """The congestion price at each node."""
        rows, matrix = self._rows, self._rows.matrix
        return _project(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
            rows.step,
            rows.bound_kw,
            rows.penalty,
            rows.price,
            np.ascontiguousarray(wanted_kw.T),
            np.ascontiguousarray(softness.T),
        ).T


@kernel()
def _project(
    first: Ints,
    node: Ints,
    effect: Floats,
    step: Ints,
    bound_kw: Floats,
    penalty: float,
    multiplier: Floats,
    wanted_kw: Floats,
    softness: Floats,
) -> Floats:
    """Project each step's node powers on its rows, by dual coordinate ascent; arrays [step, node].

    Each multiplier in turn takes the value, from 0 to the penalty, that just meets its row.
    """
    price = np.zeros(wanted_kw.shape)
    give = np.full(len(step), 1e-300)
    for row in range(len(step)):
        for j in range(first[row], first[row + 1]):
            price[step[row], node[j]] += multiplier[row] * effect[j]
            give[row] += effect[j] ** 2 * softness[step[row], node[j]]
    begin = 0
    while begin < len(step):
        t, end = step[begin], begin
        while end < len(step) and step[end] == t:
            end += 1
        for _ in range(_MAX_SWEEPS):
            largest = 0.0
            for row in range(begin, end):
                beyond_kw = -bound_kw[row]
                for j in range(first[row], first[row + 1]):
                    at = node[j]
                    beyond_kw += effect[j] * (wanted_kw[t, at] - softness[t, at] * price[t, at])
                new = min(max(multiplier[row] + beyond_kw / give[row], 0.0), penalty)
                change = new - multiplier[row]
                if change != 0:
                    multiplier[row], largest = new, max(largest, abs(change))
                    for j in range(first[row], first[row + 1]):
                        price[t, node[j]] += change * effect[j]
            if largest < 1e-9 * penalty:
                break
        begin = end
    return price
