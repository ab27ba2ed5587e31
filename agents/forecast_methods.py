"""Ways to forecast one kind of series for many agents at once."""

import hashlib
from datetime import timedelta
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from districtsim.scenarios.arrays import Floats
from districtsim.scenarios.clock import Clock
from districtsim.scenarios.profiles import Profiles


class Series(NamedTuple):
    """The true values over the whole run, with a name for each row."""

    kind: Literal["load", "pv", "price"]
    values: Profiles
    names: list[str]


class Method(Protocol):
    """Its forecast for a row must not depend on which other rows there are."""

    def predict(self, series: Series, start: int, stop: int) -> Floats:
        """The values [row, step] from `start` up to `stop`, as expected at `start`."""


class Persistence:
    """Loads repeat last week, and PV and prices repeat yesterday.

    Until there is a week of history, loads repeat yesterday too. Until there is a day of it, the
    latest reading stands in.
    """

    def __init__(self, clock: Clock) -> None:
        self._day = max(round(timedelta(days=1) / clock.step), 1)
        self._week = max(round(timedelta(days=7) / clock.step), 1)

    def predict(self, series: Series, start: int, stop: int) -> Floats:
        """The latest known value at the same point of the week or day."""
        ahead = np.arange(stop - start)
        source = start - self._day + ahead % self._day
        if series.kind == "load":
            weekly = start - self._week + ahead % self._week
            source = np.where(weekly >= 0, weekly, source)
        source = np.where(source >= 0, source, max(start - 1, 0))
        first = int(source.min())
        history = series.values.window(first, int(source.max()) + 1)
        return np.ascontiguousarray(history[:, source - first])


class Noisy:
    """The truth plus a Gaussian random walk, as in IEA ES TCP Task 37, Subtask A, Eq. 4.

    After h hours, the error's standard deviation is `noise`·√h times the series' mean size. Each
    load has its own walk. All PV shares one, as do all prices. No power changes its sign.
    """

    def __init__(self, clock: Clock, seed: int, noise: float) -> None:
        self._seed, self._stride = seed, noise * np.sqrt(clock.hours)
        self._sizes: dict[tuple[str, ...], Floats] = {}

    def predict(self, series: Series, start: int, stop: int) -> Floats:
        """A new walk for each start."""
        profiles, key = series.values, (series.kind, *series.names[:1])
        if key not in self._sizes:
            self._sizes[key] = np.abs(profiles.shapes).mean(axis=1)[profiles.row] * np.abs(
                profiles.scale
            )
        walkers = series.names if series.kind == "load" else [""]
        walk = self._normal([f"{series.kind} {start} {name}" for name in walkers], stop - start)
        truth = profiles.window(start, stop)
        forecast = truth + self._stride * self._sizes[key][:, None] * walk.cumsum(axis=1)
        return forecast if series.kind == "price" else np.where(forecast * truth > 0, forecast, 0)

    def _normal(self, streams: list[str], count: int) -> Floats:
        """Standard normal draws [stream, count], which depend on the seed and the name alone."""
        texts = (f"{self._seed} {name}".encode() for name in streams)
        bits = np.frombuffer(b"".join(hashlib.shake_128(t).digest(4 * count) for t in texts), "<u4")
        return np.asarray(ndtri((bits + 0.5) / 2**32).reshape(-1, count))
