"""Charges on peaks as rows of a linear program, and the search among pieces that are not convex.

A period's peak is at least each window's mean import. The mean of the k highest daily peaks dⱼ is
the least `θ + Σ max(dⱼ − θ, 0)/k` over θ, which is linear too.
"""

from typing import NamedTuple

import highspy
import numpy as np

from districtsim.agents.tariffs.demand.peak_meter import PeakMeter
from districtsim.agents.tariffs.demand.price_curve import PriceCurve
from districtsim.coordination.schemes.centralized.program import Program
from districtsim.coordination.schemes.centralized.solvers import TIME_LIMIT_S, linear_model
from districtsim.core.arrays import Floats, Ints


class Optimum(NamedTuple):
    """The variables, and the rows' multipliers."""

    values: Floats
    multipliers: Floats


class _Choice(NamedTuple):
    """A variable of billed power, at least `least_kw`, that must lie in one piece of its curve."""

    variable: int
    curve: PriceCurve
    least_kw: float
    weight: float


class ChargeRows:
    """Adds one account's charges to a program, whose variables `drawn` are its import."""

    def __init__(self, program: Program, drawn: Ints, start: int) -> None:
        self._program, self._drawn, self._start = program, drawn, start
        self._choices: list[_Choice] = []

    def add(self, meter: PeakMeter, weight: float, free_kw: float = 0.0) -> None:
        """Add a meter of one row.

        `weight` turns money into the program's unit. The last period is free up to `free_kw`.
        """
        program, charge = self._program, meter.charge
        spans = charge.spans(self._start, self._start + len(self._drawn))
        peak = {span[0]: self._add_peak(meter, *span) for span in spans}
        for period in (period for period in peak if charge.is_billed[period]):
            least_kw = max(float(meter.billed_kw(period)[0]), free_kw * (period == spans[-1][0]))
            billed = self._add_price(charge.curve, least_kw, weight * meter.factor[0])
            for earlier, variable in peak.items():
                if share := 1.0 if earlier == period else charge.ratchet[period, earlier]:
                    row = program.rows((1,), upper=0)
                    program.put(row, np.array([variable, billed]), [share, -1])

    def _add_peak(self, meter: PeakMeter, period: int, first: int, stop: int) -> int:
        program, charge, goes_on = self._program, meter.charge, first == self._start
        steps = first + np.flatnonzero(charge.counts[first:stop])
        _, begins, window = np.unique(charge.window[steps], return_index=True, return_inverse=True)
        is_open = steps[begins] == self._start
        rows = program.rows(begins.shape, upper=-meter.open_kw * is_open)
        length = np.bincount(window) + meter.open_steps * is_open
        program.put(rows[window], self._drawn[steps - self._start], 1)
        peak, count = program.variables((1,)), charge.highest_days[period]
        if count == 1:
            program.put(rows, peak, -length)
            return int(peak[0])
        closed_kw, today_kw = meter.days_kw()
        known_kw = np.append(closed_kw, today_kw) * goes_on
        day = charge.day[steps[begins]] - charge.day[first] + closed_kw.size
        threshold = program.variables((1,))
        above = program.variables((day.max(initial=closed_kw.size) + 1,))
        known = program.rows(known_kw.shape, lower=known_kw)
        for variables in (threshold, above[day]):
            program.put(rows, variables, -length)
        for variables in (threshold, above[: len(known)]):
            program.put(known, variables, 1)
        mean = program.rows((1,), upper=0)
        for variables, factor in ((threshold, 1), (above, 1 / count), (peak, -1)):
            program.put(mean, variables, factor)
        return int(peak[0])

    def _add_price(self, curve: PriceCurve, least_kw: float, weight: float) -> int:
        program = self._program
        billed = program.variables((1,), lower=least_kw)
        if curve.is_convex:
            widths_kw = curve.to_kw - curve.from_kw
            tiers = program.variables(widths_kw.shape, upper=widths_kw, cost=weight * curve.slope)
            row = program.rows((1,), 0, 0)
            program.put(row, billed, 1)
            program.put(row, tiers, -1)
        else:
            self._choices.append(_Choice(int(billed[0]), curve, least_kw, weight))
        return int(billed[0])

    def solve(self) -> Optimum | None:
        """The optimum, or None if the solver found none.

        Steps and falling tiers are settled one period after another, by trying every piece from
        the highest down. Periods share little but the energy at their ends, so little is lost.
        """
        highs = linear_model(self._program)
        for choice in self._choices:
            _choose(highs, choice, len(choice.curve.fee) - 1)
        for choice in self._choices:
            costs, lowest = {}, int(choice.curve.piece(np.array(choice.least_kw)))
            for piece in range(len(choice.curve.fee) - 1, lowest - 1, -1):
                fixed = _choose(highs, choice, piece)
                if not _run(highs):
                    break
                costs[piece] = fixed + highs.getObjectiveValue()
            if not costs:
                return None
            _choose(highs, choice, min(costs, key=costs.__getitem__))
        if not _run(highs):
            return None
        solution = highs.getSolution()
        return Optimum(np.array(solution.col_value), np.array(solution.row_dual))


def _choose(highs: highspy.Highs, choice: _Choice, piece: int) -> float:
    """Keep the billed power in one piece, and return the part of its cost that is then fixed."""
    curve, weight = choice.curve, choice.weight
    bounds_kw = np.maximum([curve.from_kw[piece], curve.to_kw[piece]], choice.least_kw)
    highs.changeColBounds(choice.variable, *bounds_kw)
    highs.changeColCost(choice.variable, weight * curve.slope[piece])
    return float(weight * (curve.fee[piece] - curve.slope[piece] * curve.from_kw[piece]))


def _run(highs: highspy.Highs) -> bool:
    # The limit counts the time of all solves of one model.
    highs.setOptionValue("time_limit", highs.getRunTime() + TIME_LIMIT_S)
    highs.run()
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
