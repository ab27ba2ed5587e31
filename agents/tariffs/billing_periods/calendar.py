"""Billing periods: local days, calendar months and billing years."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from districtsim.core.arrays import Floats, Ints
from districtsim.core.clock import Clock


class BillingPeriods(NamedTuple):
    """The periods that a run touches, counted from its first. A step lies where it starts."""

    of_step: Ints
    edges: Ints
    """Each period's first step, and then the run's number of steps."""
    days: Floats
    """How many of each period's days the run covers. Those of 23 and 25 hours count as one."""
    share: Floats
    """The same as a share of the period."""
    ends_whole: bool
    """Whether the run ends with its last period."""

    def spans(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """Each period that these steps touch, with its first step among them and its end."""
        periods = range(self.of_step[start], self.of_step[stop - 1] + 1)
        return [(p, max(self.edges[p], start), min(self.edges[p + 1], stop)) for p in periods]


def billing_periods(clock: Clock, length: str, last_month: int = 12) -> BillingPeriods:
    """The run's periods of a "day", a "month" or a "year" that ends with `last_month`."""
    start, end = pd.DatetimeIndex([clock.start, clock.end]).tz_convert(clock.zone).tz_localize(None)
    first = start.normalize()
    if length == "day":
        of_step, frequency = clock.day, "D"
    elif length == "month":
        of_step, frequency, first = clock.month, "MS", first.replace(day=1)
    else:
        past = (first.month - 1 - last_month) % 12
        of_step, frequency = (clock.month + past) // 12, "12MS"
        first = first.replace(day=1) - pd.DateOffset(months=past)
    day = pd.Timedelta(days=1)
    starts = (
        (pd.date_range(first, periods=of_step[-1] + 2, freq=frequency) - start) / day
    ).to_numpy()
    days = np.diff(np.append(starts[:-1].clip(0), (end - start) / day))
    edges = np.searchsorted(of_step, np.arange(len(starts)))
    return BillingPeriods(
        of_step, edges, days, days / np.diff(starts), bool(starts[-1] <= (end - start) / day)
    )
