"""What the published strategies share: each plans at local midnight, and then follows its plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from districtsim.agents.strategies.rules import Situation
from districtsim.core.arrays import Bools, Floats, Ints, Records
from districtsim.core.clock import Clock
from districtsim.scenarios.build.district import District

ROUNDING_KW = 1e-9


class Prospect(NamedTuple):
    """Some stores at the step `start`, from which they plan. The prices span the whole run."""

    start: int
    meters: Ints
    share: Floats
    """Of the battery that hosts each."""
    steps: Records
    """One `STEP` record for each store."""
    stored_kwh: Floats
    initial_kwh: Floats
    import_price: Floats
    export_price: Floats
    foresee_kw: Callable[[int], Floats]
    """The true net power of each one's account without it, from `start` up to a given step."""
    foresee_bare_kw: Callable[[int], Floats]
    """The same without any store."""


class PublishedStrategy(ABC):
    """A strategy that plans. One instance serves all stores that follow it.

    What it decides for a store lives in that store's plan, a record with the fields in `fields`.
    """

    fields: list[tuple[Any, ...]]

    def __init__(self, district: District, meters: Ints) -> None:
        """`meters` are all agents that follow it, whether or not they hold a store yet."""
        self.district, self.clock = district, district.clock

    def blank_plans(self, stores: int) -> Records:
        """Plans that are due to be made. `day` is the last day on which one was."""
        plans = np.zeros(stores, [("day", np.int64), *self.fields])
        plans["day"] = -1
        return plans

    def outdated(self, plans: Records, day: int, max_kwh: Floats) -> Bools:
        """Which plans are due, for stores that now hold up to `max_kwh`."""
        return np.asarray(plans["day"] != day)

    @abstractmethod
    def plan(self, plans: Records, ahead: Prospect) -> None:
        """Fill in plans that are due: at a day's first step, or when a store has changed."""

    @abstractmethod
    def request_kw(self, plans: Records, now: Situation) -> Floats:
        """The power to ask of the stores, for steps that lie within one day."""

    def remember(self, start: int, load_kw: Floats, pv_kw: Floats) -> None:  # noqa: B027
        """Take note of what each agent's account has just consumed and produced."""

    def fork(self) -> Self:
        """An instance that can run ahead without changing what this one remembers."""
        return self


def day_span(clock: Clock, step: int, days: int = 1) -> tuple[int, int]:
    """The first step of this step's local day, and the step after so many days from there."""
    first, stop = np.searchsorted(clock.day, [clock.day[step], clock.day[step] + days])
    return int(first), int(stop)


def longest_day(clock: Clock) -> int:
    """The most steps that any local day has."""
    return int(np.bincount(clock.day).max())
