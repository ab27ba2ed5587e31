"""How long some measures hold the limits, from few runs.

A search is plain code that asks for the rows of trials. Where one has yet to be run, it stops with
`PendingError`, and is begun again from the top once the row is there.
"""

import math
from typing import NamedTuple

from districtsim.studies.best_run import falls_short
from districtsim.studies.remedies.measures import NOTHING, Measures, Trial
from districtsim.studies.runner.jobs import OK, Row, has_figures

# Every so many years are run too, which bounds the gaps over which costs are interpolated.
EVERY_YEARS = 7
_MOST_INTERPOLATIONS = 3


class PendingError(Exception):
    """A search needs these trials to go on."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials


class Span(NamedTuple):
    """The years from `first` up to `stop` with the same measures, and those that were run."""

    measures: Measures
    first: int
    stop: int
    run_in: tuple[int, ...]


def span(measures: Measures, first: int, stop: int) -> Span:
    """A span with its ends, and the round years that are not next to them."""
    inner = [year for year in range(first + 2, stop - 2) if year % EVERY_YEARS == 0]
    return Span(measures, first, stop, tuple(sorted({first, *inner, stop - 1})))


class Runs:
    """The rows so far. `alone` are the measures under which each owner plans alone."""

    def __init__(self, rows: dict[Trial, Row], years: int, alone: Measures) -> None:
        self._rows, self.years, self._alone = rows, years, alone

    def request(self, *trials: Trial) -> list[Row]:
        """The rows of trials that can be run side by side."""
        if missing := [trial for trial in trials if trial not in self._rows]:
            raise PendingError(missing)
        return [self._rows[trial] for trial in trials]

    def row(self, measures: Measures, year: int) -> Row:
        """One trial's row."""
        return self.request(Trial(measures, year))[0]

    def reference(self, measures: Measures) -> Measures:
        """What bills and needs are compared with. What planning alone saves is no remedy's gain."""
        return self._alone if measures.scheme else NOTHING

    def fault(self, measures: Measures, year: int) -> str:
        """Why the measures do not serve in a year, or "" if they do."""
        row = self.row(measures, year)
        if not has_figures(row):
            return f"its run failed: {row['reason'].rstrip('.')}"
        if row["grid.diverged_steps"]:
            return "the power flow has no solution"
        if row["grid.violation_steps"]:
            return "limits are broken"
        if measures.acts and row["status"] != OK:
            return "planning did not converge"
        is_short = measures.acts and falls_short(row, {})
        if is_short and falls_short(row, self.row(self.reference(measures), year)):
            return "cars or heating go short"
        return ""

    def first_failure(self, measures: Measures, first: int, guess: int | None = None) -> int:
        """The first year from `first` in which they do not serve, or `years` if there is none.

        Growth is taken to make things worse. A failure that heals again is seen only if it falls
        in a year that is run.
        """
        if self.fault(measures, first):
            return first
        stop = self.years
        if self.fault(measures, stop - 1):
            stop = self._narrow(measures, first, stop - 1, guess)
        while True:
            years = span(measures, first, stop).run_in
            self.request(*(Trial(measures, year) for year in years))
            failed = next((year for year in years if self.fault(measures, year)), None)
            if failed is None:
                return stop
            stop = self._narrow(measures, years[years.index(failed) - 1], failed, None)

    def _narrow(self, measures: Measures, held: int, failed: int, guess: int | None) -> int:
        tries = 0
        while failed - held > 1:
            before, after = (self.row(measures, year).get("excess", 0) for year in (held, failed))
            # A scheme that holds limits stays right at them, so its excess foretells nothing.
            year, foretells = (held + failed) // 2, before < -1 or not measures.acts
            if guess is not None and held <= guess < failed and not tries:
                year = guess
            elif foretells and after > 1 > before and tries < _MOST_INTERPOLATIONS:
                year = held + math.floor((failed - held) * (1 - before) / (after - before))
            year, tries = min(max(year, held + 1), failed - 1), tries + 1
            held, failed = (held, year) if self.fault(measures, year) else (year, failed)
        return failed
