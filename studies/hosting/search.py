"""The search under one scheme: the choice of method, and a record for each area and placement."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.hosting import Hosting
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.prepare import Warnings, prepare
from districtsim.studies.hosting.bracketing import Capacity, Placement, bracket
from districtsim.studies.hosting.independence import buildings_act_alone, sections_act_alone
from districtsim.studies.hosting.screening import ScreenedSearch, is_monotone
from districtsim.studies.hosting.trials import AMOUNTS, Superposition, Trial, full_run
from districtsim.studies.hosting.uptake import Uptake
from districtsim.studies.hosting.zones import (
    BROKEN,
    CURTAILMENT,
    NO_LIMIT,
    NO_SOLUTION,
    Area,
    Zones,
)

EXACT, POWER_FLOWS, FULL_RUNS = "exact", "power_flows", "full_runs"
RUNGS = {POWER_FLOWS: 20, FULL_RUNS: 5}
_NOT_LIMITS = {NO_LIMIT: "none", NO_SOLUTION: "no_solution", CURTAILMENT: "curtailment"}
Record = dict[str, Any]


class HostingSearch:
    """A scenario, made ready once for any number of placements."""

    def __init__(self, scenario: Scenario, shortcuts: bool = True) -> None:
        self._keys = keys = scenario.hosting or Hosting()

        def complete(district: District, warn: Warnings) -> District:
            self.uptake = Uptake(district, keys, warn)
            return self.uptake.complete

        district, self.site, self.warn = prepare(scenario, workers=0, recast=complete)
        self._adds_up = shortcuts and buildings_act_alone(district.scenario)
        is_coupled = not (self._adds_up or sections_act_alone(district.scenario))
        self.zones = Zones(self.site, self.uptake.candidates, is_coupled)
        everyone = np.arange(len(district.agents)), np.arange(len(self.uptake.candidates))
        self.areas = [Area("district", -1, "", -1, None, *everyone), *self.zones.areas]
        self._ends: dict[bool, Trial] = {}

    @cached_property
    def _powers(self) -> Superposition | None:
        if not self._adds_up:
            return None
        powers = Superposition(self.uptake, self.site, self.zones, self.warn)
        if not powers.holds:
            self.zones = Zones(self.site, self.uptake.candidates, is_coupled=True)
        return powers if powers.holds else None

    @cached_property
    def method(self) -> str:
        """The quickest way that is right for this scenario."""
        if self._powers is None:
            return FULL_RUNS
        curtails = self._powers.amounts(np.ones(len(self.uptake.candidates), bool))[1].any()
        if self.site.flow.varies or (curtails and self._keys.max_curtailed_share is not None):
            return POWER_FLOWS
        # Each zone of a group would have to solve every level of the whole group.
        return EXACT if self.zones.are_independent or is_monotone(self.site) else POWER_FLOWS

    @cached_property
    def _screened(self) -> ScreenedSearch:
        assert self._powers is not None
        return ScreenedSearch(self._powers, self.site, self.zones)

    def search(self, numbers: range) -> list[Record]:
        """The records of these placements. Each has the district's first, and then the areas'."""
        method = self.method
        placements = {n: Placement(self.uptake.order(n), self.zones) for n in numbers}
        if method == EXACT:
            found = self._screened.search(list(placements.values()))
        else:
            found = [
                bracket(self.attempt, self.zones, placement, RUNGS[method], whole=number == 0)
                for number, placement in placements.items()
            ]
        return [
            {"placement": number} | record
            for (number, placement), capacity in zip(placements.items(), found, strict=True)
            for record in self._records(placement, capacity)
        ]

    def attempt(self, adopts: Bools) -> Trial:
        """Try one uptake. None and all are the same in every placement, and are tried once."""
        is_end = bool(adopts.all() or not adopts.any())
        if is_end and bool(adopts[0]) in self._ends:
            return self._ends[bool(adopts[0])]
        run = partial(full_run, self.uptake, self.site, self.zones, self.warn)
        trial = run(adopts) if self._powers is None else self._powers.trial(adopts)
        if (most := self._keys.max_curtailed_share) is not None:
            for zone, area in enumerate(self.zones.areas):
                pv_kwh, curtailed_kwh = trial.amounts[:2, area.agents].sum(axis=1)
                if trial.excess[zone] <= BROKEN and curtailed_kwh > (most + 1e-6) * pv_kwh:
                    trial.excess[zone] = BROKEN + curtailed_kwh / pv_kwh
                    trial.limit[zone] = CURTAILMENT
        if is_end:
            self._ends[bool(adopts[0])] = trial
        return trial

    def _records(self, placement: Placement, capacity: Capacity) -> Iterator[Record]:
        overall = placement.overall(capacity.fits)
        first = int(np.lexsort((-capacity.excess, overall))[0])
        for number, area in enumerate(self.areas):
            zone = number - 1 if number else first
            adopters = area.candidates[placement.rank[area.candidates] < overall[zone]]
            amounts = capacity.amounts(number - 1, int(overall[zone])).take(area.agents, 1).sum(1)
            yield {
                "area": number,
                "count": len(adopters),
                "share": len(adopters) / len(area.candidates),
                "kw": float(self.uptake.rating_kw[adopters].sum()),
                "breaks_with_none": bool(overall[zone] < 0),
                **self._limit(capacity.limit[zone], capacity.excess[zone], capacity.step[zone]),
                **_losses(amounts),
                "converged": bool(capacity.converged[zone]),
                "holds_again": bool(capacity.holds_again[zone]),
            }

    def _limit(self, number: Ints, excess: Floats, step: Ints) -> Record:
        time = self._times[int(step)] if number >= 0 or number == NO_SOLUTION else None
        if number < 0:
            value = float(excess - BROKEN) if number == CURTAILMENT else None
            return {"limit": _NOT_LIMITS[int(number)], "limit_value": value, "time": time}
        limit = self.site.limits.describe(int(number))
        return {
            "limit": limit.kind,
            "limit_element": limit.element,
            "limit_index": limit.element_index,
            "limit_name": limit.name,
            "limit_phase": limit.phase,
            "limit_value": self.site.limits.value_of(int(number), float(excess)),
            "time": time,
        }

    @cached_property
    def _times(self) -> list[str]:
        return [time.isoformat() for time in self.uptake.complete.clock.local]


def _losses(amounts: Floats) -> Record:
    found = dict(zip(AMOUNTS, amounts.round(6).tolist(), strict=True))
    pv_kwh = found.pop("pv_kwh")
    return {"curtailed_share": found["curtailed_kwh"] / pv_kwh if pv_kwh else 0.0} | found
