"""The import that each step may reach without raising any charge, and the price of going beyond.

Each charge turns the power that a period pays for into a level for each day, and that into one for
each step of a window. A step's level is the lowest of its charges', and its price is their sum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.planning.problem import LEVEL, Bills, Problem
from districtsim.agents.tariffs.demand.charge import firsts
from districtsim.agents.tariffs.demand.peak_meter import PeakMeter, highest
from districtsim.core.arrays import Floats, Ints

# A level is given with this share of room, so that rounding does not put it out of reach.
_ROOM = 1e-6
# A step's whole rise is spread over this share of its bound. It is steep where the level is known
# to hold. Elsewhere a plan must not give up more, such as comfort, than the step is worth.
_SURE_RAMP, _UNSURE_RAMP = 0.02, 0.25
# Errors keep setting records, and a small one can cost a whole step.
_STEP_CLEARANCE = 2.0
_MOST_CHARGES = 40


class Aim(NamedTuple):
    """What the accounts of a meter mean to be billed on, and the import that they expect."""

    billed_kw: Floats
    """[row, period]. It is infinite for a period of which nothing is known."""
    drawn_kw: Floats
    """[row, step] from the horizon's first. A sure one goes on to the end of the last period."""
    error_kw: Floats | None = None
    """How far the import may turn out higher. With None, it is sure to keep to `billed_kw`."""


class Levels:
    """Gathers the charges of a problem's accounts: its meters, and then its pools."""

    def __init__(self, accounts: int, start: int, steps: int) -> None:
        self._start, self._steps = start, steps
        self._level_kw, self._price = (
            np.full((accounts, steps), np.inf),
            np.zeros((accounts, steps)),
        )
        self._charges, self._time = np.zeros((2, accounts, steps), np.int64)
        self._count = np.zeros(accounts, np.int64)

    def add(self, accounts: Ints, meter: PeakMeter, aim: Aim) -> None:
        """Add a charge, whose meter has a row for each of these accounts."""
        charge, start = meter.charge, self._start
        level_kw, price = (part[:, : self._steps] for part in _by_step(meter, aim, start))
        counts = np.isfinite(level_kw) & (price > 0)
        self._level_kw[accounts] = np.minimum(
            self._level_kw[accounts], np.where(counts, level_kw, np.inf)
        )
        self._price[accounts] += price * counts
        self._charges[accounts] |= counts << (self._count[accounts, None] % _MOST_CHARGES)
        self._count[accounts] += 1
        # Steps share a peak if the same charges count them, in the same period or on the same day.
        shared = charge.day if charge.highest_days.max() > 1 else charge.period
        since = np.searchsorted(shared, shared[start : start + self._steps]).clip(start) - start
        self._time[accounts] = np.maximum(self._time[accounts], since * counts)

    def put_into(self, problem: Problem, weight: float = 1.0) -> Problem:
        """The problem with these levels in place of its own peaks, and their prices weighted."""
        counts, charge = self._price > 0, self._price.max(axis=1)
        levels = np.zeros(counts.shape, LEVEL)
        levels["group"] = _ranks(self._time << _MOST_CHARGES | self._charges) - ~counts.all(
            axis=1, keepdims=True
        )
        levels["kw"][counts] = self._level_kw[counts] * (1 + _ROOM)
        levels["weight"] = self._price / np.where(charge > 0, charge, 1)[:, None]

        def with_levels(bills: Bills, rows: slice) -> Bills:
            return bills._replace(
                peak_charge=weight * charge[rows],
                peak_kw=np.zeros_like(bills.peak_kw),
                levels=levels[rows],
            )

        count = len(problem.meters.buy)
        return replace(
            problem,
            meters=with_levels(problem.meters, slice(count)),
            pools=with_levels(problem.pools, slice(count, None)),
        )


def _ranks(codes: Ints) -> Ints:
    """Each code's place among the distinct ones of its row."""
    order, ranks = np.argsort(codes, axis=1), np.zeros_like(codes)
    rises = np.diff(np.take_along_axis(codes, order, axis=1), axis=1) > 0
    np.put_along_axis(ranks, order[:, 1:], rises.cumsum(axis=1), axis=1)
    return ranks


def _by_step(meter: PeakMeter, aim: Aim, start: int) -> tuple[Floats, Floats]:
    """One charge's level and price [row, step]. The level is infinite where it sets none."""
    charge, stop = meter.charge, start + aim.drawn_kw.shape[1]
    mean_kw, counts = meter.window_means(start, aim.drawn_kw), charge.counts[start:stop]
    level_kw, price = np.zeros((2, *mean_kw.shape))
    for period, first, end in charge.spans(start, stop):
        own = slice(first - start, end - start)
        peak_kw, per_kw = _paid_peak(meter, aim, period)
        sure_kw = mean_kw[:, own] * counts[own] * (aim.error_kw is None)
        level_kw[:, own] = _by_day(meter, peak_kw, first, sure_kw, first == start)
        price[:, own] = per_kw[:, None]
        if aim.error_kw is not None:
            # A plan that fills what is paid for raises it by each error, and then fills that. So
            # stores stay clear of it, though they need not shave the load any lower.
            if charge.curve.has_steps:
                clear_kw = level_kw[:, own] - _STEP_CLEARANCE * aim.error_kw[:, own]
            else:
                clear_kw = level_kw[:, own] - aim.error_kw[:, own]
                clear_kw = np.maximum(clear_kw, _known(aim.billed_kw[:, period, None]))
            level_kw[:, own] = np.minimum(np.maximum(mean_kw[:, own], clear_kw), level_kw[:, own])
    counted = counts & np.isfinite(level_kw)
    if charge.averages:
        level_kw = _within_windows(meter, start, aim.drawn_kw, np.where(counted, level_kw, 0))
    return np.where(counted, level_kw, np.inf), price


def _known(billed_kw: Floats) -> Floats:
    return np.where(np.isinf(billed_kw), 0.0, billed_kw)


def _paid_peak(meter: PeakMeter, aim: Aim, period: int) -> tuple[Floats, Floats]:
    """The highest peak that raises no period's bill, and the price of a kW more on one day."""
    charge, curve = meter.charge, meter.charge.curve
    shares = charge.ratchet[:, period].copy()
    shares[period] = charge.is_billed[period]
    billed_kw = aim.billed_kw.copy()
    billed_kw[:, period] = np.maximum(_known(billed_kw[:, period]), meter.billed_kw(period))
    billed_kw, shares = billed_kw[:, shares > 0], shares[shares > 0]
    piece = curve.piece(billed_kw)
    if curve.has_steps:
        ramp_kw = (_SURE_RAMP if aim.error_kw is None else _UNSURE_RAMP) * curve.to_kw
        price = (np.append(np.diff(curve.fee), 0) / ramp_kw)[piece]
        billed_kw = np.maximum(billed_kw, curve.to_kw[piece])
    else:
        price = np.maximum.accumulate(curve.slope[::-1])[::-1][piece] / charge.highest_days[period]
    peak_kw = (billed_kw / shares).min(axis=1, initial=np.inf)
    price = meter.factor * ((price * np.isfinite(billed_kw)) @ shares)
    return np.maximum(peak_kw, meter.peak_kw[:, period]), price


def _by_day(
    meter: PeakMeter, peak_kw: Floats, first: int, sure_kw: Floats, goes_on: bool
) -> Floats:
    """Each step's level, so that the mean of the highest daily peaks stays at `peak_kw`.

    Days keep the peaks that they have, or are sure to get. All others rise to one level.
    """
    charge, period = meter.charge, meter.charge.period[first]
    if (count := charge.highest_days[period]) == 1:
        return peak_kw[:, None]
    begins = firsts(charge.day[first : first + sure_kw.shape[1]])
    closed_kw, today_kw = (known_kw * goes_on for known_kw in meter.days_kw())
    daily_kw = np.maximum.reduceat(sure_kw, begins, axis=1)
    daily_kw[:, 0] = np.maximum(daily_kw[:, 0], today_kw)
    top_kw = highest(np.hstack([closed_kw, daily_kw]), count)
    rest = slice(first, np.searchsorted(charge.period, period, side="right"))
    raised = np.arange(1, min(count, len(np.unique(charge.day[rest][charge.counts[rest]]))) + 1)
    kept_kw = (top_kw.cumsum(axis=1) - top_kw)[:, count - raised]
    level_kw = ((count * peak_kw[:, None] - kept_kw) / raised).min(axis=1, initial=np.inf)
    daily_kw = np.maximum(daily_kw, np.maximum(level_kw, top_kw[:, -1])[:, None])
    return np.repeat(daily_kw, np.diff(begins, append=sure_kw.shape[1]), axis=1)


def _within_windows(meter: PeakMeter, start: int, drawn_kw: Floats, mean_kw: Floats) -> Floats:
    """Levels that keep each window to its mean. They lie evenly above or below `drawn_kw`."""
    begins = firsts(meter.charge.window[start : start + drawn_kw.shape[1]])
    steps = np.diff(begins, append=drawn_kw.shape[1])

    def total(kw: Floats) -> Floats:
        return np.repeat(np.add.reduceat(kw, begins, axis=1), steps, axis=1)

    allowed_kw = total(mean_kw)
    allowed_kw[:, : steps[0]] += (meter.open_steps * mean_kw[:, 0] - meter.open_kw)[:, None]
    allowed_kw = np.maximum(allowed_kw, 0)
    level_kw = np.maximum(drawn_kw + (allowed_kw - total(drawn_kw)) / np.repeat(steps, steps), 0)
    return np.asarray(level_kw * allowed_kw / np.maximum(total(level_kw), 1e-300))
