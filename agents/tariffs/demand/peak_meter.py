"""What one charge has measured and billed so far."""

from copy import copy
from typing import Self

import numpy as np

from districtsim.agents.tariffs.demand.charge import Charge, firsts
from districtsim.core.arrays import Bools, Floats, Ints


class PeakMeter:
    """It has a row for each of its `agents`, which are sorted. Steps must come in order.

    An account pays `factor` times the charge's curve, on at least its `own_floor_kw`.
    """

    def __init__(
        self, charge: Charge, agents: Ints, factor: Floats, own_floor_kw: Floats | float = 0.0
    ) -> None:
        count = len(agents)
        self.charge, self.agents, self.factor = charge, agents, factor
        self.own_floor_kw = np.zeros(count) + own_floor_kw
        self.peak_kw = np.zeros((count, len(charge.is_billed)))
        self.next_step = 0
        self._closed_kw = np.zeros((count, charge.highest_days.max()))
        """The highest peaks of this period's days before today, in falling order."""
        self._today_kw = np.zeros(count)
        self.open_kw, self.open_steps = np.zeros(count), 0
        """The summed import and the steps so far of a window that has not ended."""

    def of(self, rows: Ints | Bools) -> Self:
        """A copy for some rows, which goes on by itself."""
        meter = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(meter, name, value[rows])
        return meter

    def days_kw(self) -> tuple[Floats, Floats]:
        """In the next step's period: the highest peaks of earlier days, and that of its own."""
        return self._closed_kw, self._today_kw

    def floor_kw(self, period: int) -> Floats:
        """The least that each account is billed on in a period, as far as is known."""
        return np.maximum(self.charge.floor_kw(self.peak_kw, period), self.own_floor_kw)

    def billed_kw(self, period: int) -> Floats:
        """The power that each account is billed on in a period, as far as is known."""
        return np.maximum(self.peak_kw[:, period], self.floor_kw(period))

    def cost(self, period: int) -> Floats:
        """What that costs, before `factor`."""
        charge = self.charge
        return np.asarray(charge.curve.cost(self.billed_kw(period)) * charge.is_billed[period])

    def add(self, start: int, drawn_kw: Floats) -> Floats:
        """Measure the import [row, step] from `start` on, and return what it adds to the costs."""
        added = np.zeros(len(self.agents))
        for period, first, stop in self.charge.spans(start, start + drawn_kw.shape[1]):
            if self.next_step and self.charge.period[self.next_step - 1] == period:
                added -= self.cost(period)
            self._measure(period, first, drawn_kw[:, first - start : stop - start])
            added += self.cost(period)
        return added

    def after(self, start: int, drawn_kw: Floats) -> tuple[Self, Floats]:
        """The meter as it would be after this import, and what that would add to the bills."""
        meter = self.of(np.arange(len(self.agents)))
        return meter, self.factor * meter.add(start, drawn_kw)

    def window_means(self, start: int, drawn_kw: Floats) -> Floats:
        """Each window's mean, in each of its steps, for import that follows what was measured."""
        if not self.charge.averages:
            return drawn_kw
        begins = firsts(self.charge.window[start : start + drawn_kw.shape[1]])
        sums_kw, steps = (
            np.add.reduceat(drawn_kw, begins, axis=1),
            np.diff(begins, append=drawn_kw.shape[1]),
        )
        sums_kw[:, 0] += self.open_kw
        return np.repeat(sums_kw / (steps + self.open_steps * (begins == 0)), steps, axis=1)

    def _measure(self, period: int, start: int, drawn_kw: Floats) -> None:
        charge, stop = self.charge, start + drawn_kw.shape[1]
        goes_on = stop < len(charge.window)
        mean_kw, counts = self.window_means(start, drawn_kw), charge.counts[start:stop]
        if goes_on and charge.window[stop] == charge.window[stop - 1]:
            is_open = charge.window[start:stop] == charge.window[stop]
            counts = counts & ~is_open
            self.open_kw = self.open_kw * is_open[0] + drawn_kw[:, is_open].sum(axis=1)
            self.open_steps = self.open_steps * int(is_open[0]) + int(is_open.sum())
        else:
            self.open_kw, self.open_steps = np.zeros(len(drawn_kw)), 0
        mean_kw = mean_kw if counts.all() else mean_kw * counts
        daily_kw = np.maximum.reduceat(mean_kw, firsts(charge.day[start:stop]), axis=1)
        daily_kw[:, 0] = np.maximum(daily_kw[:, 0], self._today_kw)
        days_kw, kept = np.hstack([self._closed_kw, daily_kw]), self._closed_kw.shape[1]
        self.peak_kw[:, period] = highest(days_kw, charge.highest_days[period]).mean(axis=1)
        day_goes_on = goes_on and charge.day[stop] == charge.day[stop - 1]
        self._today_kw = daily_kw[:, -1] * day_goes_on
        self._closed_kw = highest(days_kw[:, :-1] if day_goes_on else days_kw, kept)
        self._closed_kw *= goes_on and charge.period[stop] == period
        self.next_step = stop


def highest(values: Floats, count: int) -> Floats:
    """The highest values of each row, in falling order."""
    return -np.sort(-values, axis=1)[:, :count]
