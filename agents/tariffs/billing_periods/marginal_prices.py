"""Tiers, net metering and minimum bills in rolling plans.

What a kWh costs depends on totals that reach beyond a plan's horizon. So a long plan first finds
the totals to expect for the rest of the month or year. Each rolling plan then gets the prices at
which what is billed so far, that plan and the expected rest together cost least.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.fleet import Conditions
from districtsim.agents.forecasting.long_forecast import LongForecast
from districtsim.agents.forecasting.methods import steps_in
from districtsim.agents.planning.building import build_problem_for
from districtsim.agents.planning.problem import Problem
from districtsim.agents.plugin import CAPACITY, MARGINAL_PRICES, Plugin
from districtsim.agents.tariffs.billing_periods.part import PeriodBooks, period_charges
from districtsim.agents.tariffs.billing_periods.price_search import PriceSearch
from districtsim.agents.tariffs.refill_price import refill_price
from districtsim.core.arrays import Floats, Ints

_BATCH_VALUES = 250_000
# What a deviation by the stores' whole rating adds to the price of a kWh, in price levels.
_PULL = 2
# A long plan on history serves for this long, or for this share of its length if that is more.
_LEAST_LIFE, _LIFE_SHARE = timedelta(days=7), 1 / 8


class _Outlook(NamedTuple):
    """What a long plan expects of one tariff's accounts, from step `start` up to `end`."""

    start: int
    end: int
    daily: Floats
    """[account, day, total]."""
    peak_kw: Floats
    """[account, period from that of `start`]."""


class _SeasonalForecast(LongForecast):
    """Credit lasts from summer to winter, so last year's weeks stand in where they are known."""

    def history(self, start: int) -> int:
        year = steps_in(timedelta(weeks=52), self._district.clock)
        known = min((start - series.first for series in self._unknown.values()), default=0)
        return year if known >= year else super().history(start)


class MarginalPrices(Plugin):
    """The long plans' prices go to the ledger, where rentals and plans for peaks find them."""

    follows, provides, in_shards = (CAPACITY,), (MARGINAL_PRICES,), True

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Say where a rent rests on a stand-in."""
        district = inputs.district
        depends = district.tariff_values("depends_on_totals")
        if any(depends[market.members].any() for market in district.units("market")):
            inputs.warn(
                "Renters with tiers, net metering or a minimum bill value a slice at the marginal "
                "prices that they expect without it. They may rent more than pays; compare "
                "`surplus` with `expected_surplus` in market_rentals.csv."
            )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._books = period_charges(context.ledger.tariff).books
        self._forecast = _SeasonalForecast(context.district, context.forecaster.series)
        self._outlooks: dict[int, _Outlook] = {}

    def begin_period(self, start: int, stop: int) -> None:
        """Make the long plans that are due."""
        clock, settings = self.context.district.clock, self.context.district.scenario.coordination
        last = min(start + settings.horizon // clock.step, clock.steps) - 1
        if not self._forecast.is_perfect and not self._forecast.history(start):
            return
        for books in self._books:
            end = _end_of_outlook(books, last)
            if self._is_due(self._outlooks.get(books.number), start, end):
                self._outlooks[books.number] = self._plan_long(books, start, end)

    def _is_due(self, outlook: _Outlook | None, start: int, end: int) -> bool:
        if outlook is None or end > outlook.end:
            return True
        history, step = self._forecast.history, self.context.district.clock.step
        life = max(_LEAST_LIFE // step, _LIFE_SHARE * (outlook.end - outlook.start))
        is_stale = start - outlook.start >= life or history(start) >= 2 * history(outlook.start)
        return is_stale and not self._forecast.is_perfect

    def _plan_long(self, books: PeriodBooks, start: int, end: int) -> _Outlook:
        totals, peak_kw = _so_far(books, end)
        found = []
        for rows in _batches(len(books.agents), end - start):
            ahead = self._forecast(books.agents[rows], start, end)
            search = self._search(books, rows, ahead, totals, peak_kw)
            daily = search.expect_totals()
            found.append((search.gradient, daily, search.peak_kw))
        gradient, daily, peak_kw = map(np.concatenate, zip(*found, strict=True))
        books.marginal = books.now.period, gradient
        return _Outlook(start, end, daily, peak_kw)

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        """Put this window's own marginal prices in the place of the long plan's.

        Where the best total lies on a threshold, any price leads to too much or too little. A
        proximal term then draws the account's net power towards the best mix of its plans.
        """
        bills, start, prices = problem.meters, forecast.start, forecast.prices
        buy, sell, curvature = bills.buy.copy(), bills.sell.copy(), bills.curvature.copy()
        for books in self._books:
            totals, peak_kw = self._outside(books, forecast.stop)
            for rows in _batches(len(books.agents), forecast.stop - start):
                agents = books.agents[rows]
                own = Conditions(start, forecast.load_kw[agents], forecast.pv_kw[agents], prices)
                search = self._search(books, rows, own, totals, peak_kw)
                found = search.plan_window()
                # The search knows nothing of peaks, so its plans are no guide where those count.
                guided = (
                    found.needs_mix & (search.rating_kw > 0) & (not books.rate.tariff.charges_peaks)
                )
                gradient = np.where(guided[:, None, None], search.gradient, found.best)
                new = books.step_prices(books.now.period, gradient, start, prices)
                old = books.expected_prices(rows, start, prices)
                rho = _PULL * problem.price_scale / np.where(guided, search.rating_kw, np.inf)
                buy[agents] += new[0] - old[0] - rho[:, None] * found.net_kw
                sell[agents] += new[1] - old[1] - rho[:, None] * found.net_kw
                curvature[agents] += rho
        return replace(problem, meters=bills._replace(buy=buy, sell=sell, curvature=curvature))

    def _outside(self, books: PeriodBooks, stop: int) -> tuple[Floats, Floats]:
        """Each period's totals and peak: those so far, and those expected from `stop` on."""
        rate, end = books.rate, _end_of_outlook(books, stop - 1)
        totals, peak_kw = _so_far(books, end)
        if (outlook := self._outlooks.get(books.number)) is None:
            return totals, peak_kw
        steps = slice(outlook.start, outlook.end)
        firsts = np.unique(rate.day[steps], return_index=True)[1]
        # A day that the window ends in counts with the hours of each band that it has left.
        bands = rate.bands.share[steps]
        hours = np.column_stack([bands, bands, np.ones((len(bands), 2))])
        later = hours * (np.arange(outlook.start, outlook.end) >= stop)[:, None]
        left = np.add.reduceat(later, firsts) / np.maximum(np.add.reduceat(hours, firsts), 1e-300)
        period = rate.periods.of_step[steps][firsts] - books.now.period
        for number in np.unique(period[left.any(axis=1)]):
            days = period == number
            totals[:, number] += (outlook.daily[:, days] * left[days]).sum(axis=1)
        past = books.now.period - rate.periods.of_step[outlook.start]
        return totals, np.maximum(peak_kw, outlook.peak_kw[:, past:])

    def _search(
        self, books: PeriodBooks, rows: Ints, ahead: Conditions, totals: Floats, peak_kw: Floats
    ) -> PriceSearch:
        context, agents = self.context, books.agents[rows]
        fleet, prices = context.fleet, ahead.prices
        problem = build_problem_for(agents, fleet, context.ledger, ahead, np.zeros(1))
        if fleet.loads is not None:
            price = refill_price(context.district, prices)
            stores = fleet.loads.stores(agents, ahead.start, ahead.stop, price)
            problem = problem.with_stores(stores, fleet.node)
        return PriceSearch(books, problem, prices, books.now.of(rows), totals[rows], peak_kw[rows])


def _end_of_outlook(books: PeriodBooks, step: int) -> int:
    spans = books.rate.outlook
    return int(spans.edges[spans.of_step[step] + 1])


def _so_far(books: PeriodBooks, end: int) -> tuple[Floats, Floats]:
    """The totals and peaks of the periods from the present one up to a step, as billed so far."""
    now = books.now
    later = books.rate.periods.of_step[end - 1] - now.period
    totals = np.pad(now.totals[:, None], ((0, 0), (0, later), (0, 0)))
    return totals, np.pad(now.peak_kw[:, None], ((0, 0), (0, later)))


def _batches(accounts: int, steps: int) -> Iterator[Ints]:
    size = max(_BATCH_VALUES // steps, 1)
    return (np.arange(first, min(first + size, accounts)) for first in range(0, accounts, size))
