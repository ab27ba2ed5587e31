"""Which lines and transformers to reinforce, from what a run found beyond its limits.

This is an estimate by proportion, which the next run confirms or corrects.
"""

from collections.abc import Mapping

import numpy as np

from districtsim.studies.remedies.bottlenecks import Branch, Overload, VoltageGap
from districtsim.studies.remedies.catalogue import Catalogue, Rung
from districtsim.studies.remedies.measures import Work
from districtsim.studies.runner.jobs import Row


def stronger(
    works: tuple[Work, ...], found: Row, catalogue: Catalogue, prices: Mapping[str, float]
) -> tuple[Work, ...]:
    """These works and what a run with them still needs; the same works if nothing would help."""
    design = _Design(works, catalogue, prices)
    for branch, share in (Overload(*entry) for entry in found["overloads"]):
        design.relieve(Branch(*branch), share)
    design.close([VoltageGap(*entry) for entry in found["voltage_gaps"]])
    return design.works()


class _Design:
    """The rung of each branch: as it was in the run, and as it is to be."""

    def __init__(
        self, works: tuple[Work, ...], catalogue: Catalogue, prices: Mapping[str, float]
    ) -> None:
        self._catalogue, self._prices = catalogue, prices
        self._ran: dict[Branch, int] = {}
        for element, index, size, package in works:
            branch = Branch(element, index, package)
            self._ran[branch] = [rung.size for rung in self._ladder(branch)].index(size)
        self._level = dict(self._ran)

    def _ladder(self, branch: Branch) -> list[Rung]:
        return self._catalogue.ladder(branch.element, branch.element_index)

    def _cost(self, branch: Branch, level: int) -> float:
        size = self._ladder(branch)[level].size
        quantities = self._catalogue.quantities(branch.element, branch.element_index, size)
        return sum(self._prices[key] * quantity for key, quantity in quantities.items())

    def _share_of_drop(self, branch: Branch, level: int) -> float:
        ladder = self._ladder(branch)
        return ladder[level].impedance / ladder[self._ran.get(branch, 0)].impedance

    def relieve(self, branch: Branch, share: float) -> None:
        """Take the smallest size that carries this share of what the branch was allowed."""
        ladder = self._ladder(branch)
        needed = share * ladder[self._ran.get(branch, 0)].rating
        enough = (level for level, rung in enumerate(ladder) if rung.rating >= needed)
        self._level[branch] = max(next(enough, len(ladder) - 1), self._level.get(branch, 0))

    def close(self, gaps: list[VoltageGap]) -> None:
        """Take the step that gains most voltage for its price, until no gap is left."""
        branches = list(dict.fromkeys(Branch(*b) for gap in gaps for b, _ in gap.drops_pu))
        column = {branch: number for number, branch in enumerate(branches)}
        drops_pu = np.zeros((len(gaps), len(branches)))
        for row, gap in enumerate(gaps):
            for branch, drop_pu in gap.drops_pu:
                drops_pu[row, column[Branch(*branch)]] = drop_pu
        shares = np.array([self._share_of_drop(b, self._level.get(b, 0)) for b in branches])
        left_pu = np.array([gap.gap_pu for gap in gaps]) - drops_pu @ (1 - shares)
        offers, taken = [self._offer(branch) for branch in branches], []
        while offers:
            _, cuts, costs = np.array(offers).T
            useful_pu = np.minimum(drops_pu * cuts, left_pu[:, None])[left_pu > 0].sum(axis=0)
            if useful_pu[best := int((useful_pu / costs).argmax())] <= 1e-9:
                break
            branch, gain_pu = branches[best], drops_pu[:, best] * cuts[best]
            taken.append((branch, self._level.get(branch, 0), offers[best][0], gain_pu))
            self._level[branch], left_pu = offers[best][0], left_pu - gain_pu
            offers[best] = self._offer(branch)
        # A large late step may leave small early ones with nothing to do.
        for branch, before, after, gain_pu in reversed(taken):
            if self._level[branch] == after and (left_pu + gain_pu <= 0).all():
                self._level[branch], left_pu = before, left_pu + gain_pu

    def _offer(self, branch: Branch) -> tuple[int, float, float]:
        """The next rung of lower impedance, the share of the drop that it cuts, and its cost."""
        ladder, now = self._ladder(branch), self._level.get(branch, 0)
        lower = (n for n in range(now, len(ladder)) if ladder[n].impedance < ladder[now].impedance)
        then = next(lower, now)
        cut = self._share_of_drop(branch, now) - self._share_of_drop(branch, then)
        return then, cut, max(self._cost(branch, then) - self._cost(branch, now), 1e-9)

    def works(self) -> tuple[Work, ...]:
        return tuple(
            Work(
                branch.element,
                branch.element_index,
                self._ladder(branch)[level].size,
                branch.package,
            )
            for branch, level in sorted(self._level.items())
            if level
        )
