"""The search by trials, for any scheme: up a ladder from no uptake, and then by bisection.

A level is a number of adopters in a group. A limit that breaks between two rungs, and holds again
at the next, is not seen. So the search tells of any zone that holds above a level that broke it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.studies.hosting.trials import Trial
from districtsim.studies.hosting.zones import BROKEN, NO_LIMIT, Zones

# Zones that share a group each need their own trials, so there the search ends at this share.
_RESOLUTION = 0.01


class Placement:
    """One order of uptake. Each group takes its own candidates in that order."""

    def __init__(self, order: Ints, zones: Zones) -> None:
        self._zones, self.rank = zones, np.argsort(order)
        group = zones.candidate_group
        self.by_group: Ints = order[np.argsort(group[order], kind="stable")]
        self.first: Ints = np.append(0, np.cumsum(zones.sizes))
        """Where each group begins in `by_group`."""
        self._turn = np.argsort(self.by_group) - self.first[group]

    def adopts(self, levels: Ints) -> Bools:
        """The candidates that have adopted when each group is at its level."""
        return np.asarray(self._turn < levels[self._zones.candidate_group])

    def overall(self, fits: Ints) -> Ints:
        """For each zone, the most adopters in the whole district that keep it at this level."""
        group = self._zones.group
        following = self.by_group.take(self.first[group] + fits, mode="clip")
        most = np.where(fits < self._zones.sizes[group], self.rank[following], len(self.rank))
        return np.where(fits < 0, -1, most)

    def levels(self, overall: int) -> Ints:
        """Each group's level, when so many have adopted in the whole district."""
        groups = self._zones.candidate_group[self.rank < overall]
        return np.bincount(groups, minlength=self._zones.groups)


class Capacity(NamedTuple):
    """For each zone, the level up to which it holds (−1 for none), and what breaks it then."""

    fits: Ints
    excess: Floats
    limit: Ints
    step: Ints
    amounts: Callable[[int, int], Floats]
    """Takes a zone, or −1 for the district, and its overall capacity; gives [amount, agent]."""
    converged: Bools
    """Whether the plans did, in the trials on either side of the capacity."""
    holds_again: Bools
    """Whether it was seen to hold at a higher level than one that broke it."""


def bracket(
    attempt: Callable[[Bools], Trial], zones: Zones, placement: Placement, rungs: int, whole: bool
) -> Capacity:
    """With `whole`, the ladder is climbed to its top even after every zone has broken."""
    search = _Search(attempt, zones, placement)
    for rung in range(rungs + 1):
        is_open = np.bincount(zones.group, search.bounds()[1] > search.top, zones.groups) > 0
        if not (whole or is_open[zones.sizes > 0].any()):
            break
        search.attempt(-(-zones.sizes * rung // rungs) * (is_open | whole))
    # The last trial has the district's own capacity, and may itself show a limit to break sooner.
    while (levels := search.next_levels()).tobytes() not in search.trials:
        search.attempt(levels)
    return search.capacity()


class _Search:
    def __init__(self, attempt: Callable[[Bools], Trial], zones: Zones, order: Placement) -> None:
        self._attempt, self._zones, self._placement = attempt, zones, order
        self.top = zones.sizes[zones.group]
        shared = np.bincount(zones.group)[zones.group] > 1
        self._resolution = np.maximum(_RESOLUTION * self.top * shared, 1)
        self.trials: dict[bytes, Trial] = {}
        self._levels = np.zeros((0, zones.count), np.int64)
        self._broke = np.zeros((0, zones.count), bool)

    def attempt(self, levels: Ints) -> None:
        if (key := levels.tobytes()) not in self.trials:
            self.trials[key] = trial = self._attempt(self._placement.adopts(levels))
            self._levels = np.vstack([self._levels, levels[self._zones.group]])
            self._broke = np.vstack([self._broke, trial.excess > BROKEN])

    def bounds(self) -> tuple[Ints, Ints]:
        """The lowest level that broke each zone, and before it the highest below that."""
        high = np.vstack([np.where(self._broke, self._levels, self.top + 1), self.top + 1]).min(0)
        return np.where(self._levels < high, self._levels, -1).max(axis=0, initial=-1), high

    def next_levels(self) -> Ints:
        """The middle of each group's lowest open bracket, or else the district's capacity."""
        low, high = self.bounds()
        if not (is_open := high - low > self._resolution).any():
            return self._placement.levels(self._placement.overall(low).min())
        levels = self._zones.sizes + 1
        np.minimum.at(levels, self._zones.group[is_open], (low + high)[is_open] // 2)
        return np.where(levels > self._zones.sizes, 0, levels)

    def capacity(self) -> Capacity:
        (low, high), trials = self.bounds(), list(self.trials.values())
        held = [trials[i] for i in (self._levels == low.clip(0)).argmax(axis=0)]
        failing = (self._levels == high) & self._broke
        broke = [trials[i] for i in failing.argmax(axis=0)]
        excess, limit, step = (
            np.array([getattr(trial, name)[zone] for zone, trial in enumerate(broke)])
            for name in ("excess", "limit", "step")
        )
        held.append(self.trials[self.next_levels().tobytes()])
        breaks = failing.any(axis=0)
        converged = np.array([trial.converged for trial in held[:-1]])
        return Capacity(
            low,
            excess,
            np.where(breaks, limit, NO_LIMIT),
            step,
            lambda zone, _: held[zone].amounts,
            converged & (~breaks | [trial.converged for trial in broke]),
            np.asarray(((self._levels >= high) & ~self._broke).any(axis=0)),
        )
