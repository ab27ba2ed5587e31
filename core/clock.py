"""The steps of a run: UTC inside, local time for tariffs and months."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, TypeVar, cast
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from districtsim.core.arrays import Floats, Ints

_LAST_YEAR_OF_PYTZ = 2037

Read = TypeVar("Read")


def pandas_zone(timezone: str, last: datetime) -> str | ZoneInfo:
    """The zone to give pandas for times up to `last`.

    Given a name, pandas 2 uses pytz, which is much faster but has no summer time after 2037.
    """
    is_offset = timezone.startswith(("+", "-"))
    return ZoneInfo(timezone) if last.year > _LAST_YEAR_OF_PYTZ and not is_offset else timezone


def to_utc(moment: datetime, timezone: str) -> datetime:
    """A local time in UTC. A repeated time means its first pass; a skipped one is refused."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    zone = ZoneInfo(timezone)
    utc = moment.replace(tzinfo=zone).astimezone(UTC)
    if utc.astimezone(zone).replace(tzinfo=None) != moment:
        raise ValueError(f"the clocks in {timezone} skip {moment}, so choose another time")
    return utc


@dataclass(frozen=True)
class Clock:
    """Equal steps from a start in UTC. A stamp is the start of its step."""

    start: datetime
    step: timedelta
    steps: int
    timezone: str
    whole: "Clock | None" = None
    """For a window of a run, the run's clock. Data is laid on that, and then cut to the window."""

    def window(self, start: int, stop: int) -> "Clock":
        """The clock of these steps alone."""
        return Clock(self.start + start * self.step, self.step, stop - start, self.timezone, self)

    @property
    def offset(self) -> int:
        """How many steps of the whole run lie before this clock's first."""
        return 0 if self.whole is None else (self.start - self.whole.start) // self.step

    def once(self, key: Hashable, read: Callable[[], Read]) -> Read:
        """What `read` gives. All windows of a run share the first answer; a run keeps nothing."""
        if self.whole is None:
            return read()
        kept = self.whole._kept
        if key not in kept:
            kept[key] = read()
        return cast("Read", kept[key])

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    @property
    def hours(self) -> float:
        """The length of one step."""
        return self.step.total_seconds() / 3600

    @property
    def end(self) -> datetime:
        """The end of the last step, in UTC."""
        return self.start + self.steps * self.step

    @property
    def zone(self) -> str | ZoneInfo:
        """The run's time zone, as pandas must be given it."""
        return pandas_zone(self.timezone, self.end)

    @cached_property
    def local(self) -> pd.DatetimeIndex:
        """Each step's stamp in the run's time zone."""
        stamps = pd.date_range(self.start, periods=self.steps, freq=self.step, name="time")
        return stamps.tz_convert(self.zone)

    @cached_property
    def day(self) -> Ints:
        """Each step's local calendar day, counted from the run's first."""
        days = self.local.tz_localize(None).to_numpy("datetime64[D]").astype(np.int64)
        return np.asarray(np.maximum.accumulate(days - days[0]))

    @cached_property
    def month(self) -> Ints:
        """Each step's local calendar month, counted from the run's first."""
        months = np.asarray(self.local.year * 12 + self.local.month, dtype=np.int64)
        return np.asarray(months - months[0])

    @cached_property
    def month_share(self) -> Floats:
        """The share of each calendar month that the run covers."""
        first = self.local[0].tz_localize(None).normalize().replace(day=1)
        edges = pd.date_range(first, periods=self.month[-1] + 2, freq="MS")
        edges = edges.tz_localize(
            self.zone, ambiguous=np.ones(len(edges), bool), nonexistent="shift_forward"
        )
        hours = (edges[1:] - edges[:-1]).total_seconds().to_numpy() / 3600
        return np.asarray(np.bincount(self.month) * self.hours / hours)
