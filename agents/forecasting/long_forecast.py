"""Forecasts of the coming weeks, for the long plans that choose a billing period's peak."""

from datetime import timedelta

import numpy as np

from districtsim.agents.fleet import Conditions
from districtsim.agents.forecasting.methods import Series, steps_in
from districtsim.agents.forecasting.series import forecast_prices
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.forecasts import Kind

_MOST_WEEKS = 4


class LongForecast:
    """Each of the `unknown` series repeats its last weeks. All others are known.

    A forecaster is not asked, since it is made and scored for a day or two ahead.
    """

    def __init__(self, district: District, unknown: dict[Kind, Series]) -> None:
        self._district, self._unknown = district, unknown
        self._day, self._week = (steps_in(timedelta(days=days), district.clock) for days in (1, 7))
        self.is_perfect = not unknown

    def history(self, start: int) -> int:
        """The steps that a forecast from `start` repeats: whole weeks, or else whole days."""
        known = min((start - series.first for series in self._unknown.values()), default=0)
        if known < self._week:
            return known - known % self._day
        return min(known // self._week, _MOST_WEEKS) * self._week

    def __call__(self, agents: Ints, start: int, stop: int) -> Conditions:
        district, unknown = self._district, self._unknown

        def repeated(series: Series) -> Floats:
            past = series.window(start - self.history(start), start)
            return np.ascontiguousarray(past[:, np.arange(stop - start) % past.shape[1]])

        def power_kw(kind: Kind) -> Floats:
            if kind in unknown:
                return repeated(unknown[kind].of(agents))
            return (district.load if kind == "load" else district.pv).of(agents).window(start, stop)

        found: dict[Kind, Floats] = {
            kind: repeated(unknown[kind]) for kind in unknown if kind in ("price", "carbon")
        }
        prices = forecast_prices(district, start, stop, found)
        return Conditions(start, power_kw("load"), power_kw("pv"), prices)
