"""Each option as a pathway: what is in place in each year, each part from when it is needed."""

from collections.abc import Mapping
from typing import NamedTuple

from districtsim.studies.remedies.catalogue import Catalogue
from districtsim.studies.remedies.measures import NOTHING, Measures, Work
from districtsim.studies.remedies.trial import FOUND
from districtsim.studies.remedies.works import stronger
from districtsim.studies.remedies.years import Runs, Span, span

_MOST_DESIGNS = 8


class Pathway(NamedTuple):
    """An option, named by its own `measures`. With a `fault`, its spans end in the year of that."""

    option: str
    measures: Measures
    spans: tuple[Span, ...]
    fault: str = ""

    @property
    def stop(self) -> int:
        """The year after the last that it holds."""
        return self.spans[-1].stop if self.spans else 0

    @property
    def reinforced_in(self) -> int | None:
        """The year of its first work on the network, other than its own measures."""
        later = (part for part in self.spans if part.measures not in (NOTHING, self.measures))
        return next((part.first for part in later), None)


class Planner:
    """Finds the pathways. `need` is the first year in which doing nothing fails."""

    def __init__(self, runs: Runs, catalogue: Catalogue, prices: Mapping[str, float]) -> None:
        self._runs, self._catalogue, self._prices = runs, catalogue, prices
        self.need = runs.first_failure(NOTHING, 0)
        self._before = (span(NOTHING, 0, self.need),) if self.need else ()

    def nothing(self) -> Pathway:
        """Doing nothing."""
        fault = self._runs.fault(NOTHING, self.need) if self.need < self._runs.years else ""
        return Pathway("nothing", NOTHING, self._before, fault)

    def lasting(self, option: str, own: Measures) -> Pathway:
        """Measures that stay, with whatever reinforcement they still need.

        The works are sized for the last year, so that no street is dug up twice. Each package is
        built in the year in which the limits call for it.
        """
        runs, spans, now, year = self._runs, list(self._before), NOTHING, self.need
        final = self._design(own, runs.years - 1)
        while year < runs.years:
            if (more := self._next(now, own, final, year)) == now:
                return Pathway(option, own, tuple(spans), runs.fault(now, year))
            now = more
            if (stop := runs.first_failure(now, year)) > year:
                spans.append(span(now, year, stop))
            year = stop
        return Pathway(option, own, tuple(spans))

    def _stronger(self, measures: Measures, year: int) -> Measures:
        if (found := self._runs.row(measures, year).get(FOUND)) is None:
            return measures
        works = stronger(measures.works, found, self._catalogue, self._prices)
        return measures._replace(works=works)

    def _design(self, measures: Measures, year: int) -> tuple[Work, ...]:
        for _ in range(_MOST_DESIGNS):
            if (more := self._stronger(measures, year)) == measures:
                break
            measures = more
        return measures.works

    def _next(self, now: Measures, own: Measures, final: tuple[Work, ...], year: int) -> Measures:
        """What to add in a year in which `now` fails."""
        if now._replace(works=()) != own:
            gaps = self._runs.row(now, year).get(FOUND, {}).get("voltage_gaps")
            if gaps or not own.tap_changers:
                return own._replace(works=now.works)
        wanted, built = self._stronger(now, year), {work.package for work in now.works}
        called = {work.package for work in set(wanted.works) - set(now.works)}
        left = {work.package for work in final} - built
        due = (called & left) or left
        if not due:
            return wanted
        works = (*now.works, *(work for work in final if work.package in due))
        return now._replace(works=tuple(sorted(works)))

    def deferring(self, option: str, own: Measures, guess: int | None = None) -> Pathway:
        """Measures that act on the agents, for as long as they hold alone."""
        stop = self._runs.first_failure(own, self.need, guess)
        spans = (*self._before, span(own, self.need, stop)) if stop > self.need else self._before
        return Pathway(
            option, own, spans, self._runs.fault(own, stop) if stop < self._runs.years else ""
        )


def followed_by(pathway: Pathway, deferred: Pathway) -> Pathway:
    """Once the option fails it is given up, and the deferred pathway catches up at once."""
    stop = pathway.stop
    later = [
        part._replace(first=max(part.first, stop)) for part in deferred.spans if part.stop > stop
    ]
    return pathway._replace(spans=(*pathway.spans, *later), fault="")
