"""Which measures each option tries, from what doing nothing runs into."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from districtsim.scenarios.schema.remedies import Option, Remedies
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.studies.remedies.bottlenecks import Branch
from districtsim.studies.remedies.measures import NOTHING, Measures, Move, Store, Trial
from districtsim.studies.remedies.trial import FOUND
from districtsim.studies.remedies.years import Runs
from districtsim.studies.runner.jobs import Row

# Over the need that sensitivities give, for the battery's losses and the error of a tangent.
_MARGIN = 1.2
_SHORT_YEARS = 3
_CAP_SHARES = 0.7, 0.5, 0.3


class NotTriedError(Exception):
    """Why an option has no candidate."""


@dataclass(frozen=True)
class Candidates:
    """`buses` are the listed sites, and `proposed` the file's own units."""

    scenario: Scenario
    keys: Remedies
    scheme: str | type
    buses: tuple[int, ...]
    proposed: tuple[Store, ...]
    has_devices: bool

    def of(self, option: Option, runs: Runs, need: int) -> dict[Measures, int | None]:
        """Each candidate, with the last year that it was sized for, if any."""
        if option == "storage":
            return dict(self._storage(runs, need))
        first, last = (_found(runs, year) for year in (need, runs.years - 1))
        if option == "tap_changer":
            return {self._tap_changers(first, last, runs.row(NOTHING, runs.years - 1)): None}
        if option == "phases":
            return {self._moves(runs, need, first, last): None}
        if option == "curtailment":
            return dict.fromkeys(self._curtailment(first, last))
        if option == "coordination" and not self.has_devices:
            raise NotTriedError("no building has PV or a device that a scheme could steer")
        return {Measures(scheme=self.scheme) if option == "coordination" else NOTHING: None}

    def _tap_changers(self, first: Row, last: Row, figures: Row) -> Measures:
        assert self.scenario.feeder is not None
        if self.scenario.feeder.tap_control is not None:
            raise NotTriedError("the feeder has feeder.tap_control already")
        if not (gaps := [*first.get("voltage_gaps", ()), *last.get("voltage_gaps", ())]):
            raise NotTriedError("no voltage leaves its limits")
        paths = [[Branch(*branch) for branch, _ in drops] for _, drops in gaps]
        feeding = [[b.element_index for b in path if b.element == "trafo"][:1] for path in paths]
        if not (trafos := {trafo for nearest in feeding for trafo in nearest}):
            raise NotTriedError("no two-winding transformer feeds the voltages beyond the limits")
        target_pu = self.keys.tap_changer.target_pu or self._target_pu(figures)
        return Measures(tap_changers=tuple(sorted(trafos)), tap_target_pu=target_pu)

    def _target_pu(self, figures: Row) -> float:
        """Centre the last year's voltages, with the busbar a step and a half inside the band."""
        limits = self.scenario.feeder
        assert limits is not None
        middle_pu = (limits.min_voltage_pu + limits.max_voltage_pu) / 2
        seen_pu = sum(figures.get(f"grid.{end}_voltage_pu") or middle_pu for end in ("min", "max"))
        room_pu = max(
            limits.max_voltage_pu - middle_pu - 0.015 * self.keys.tap_changer.step_percent, 0
        )
        return round(middle_pu + min(max(middle_pu - seen_pu / 2, -room_pu), room_pu), 3)

    def _moves(self, runs: Runs, need: int, first: Row, last: Row) -> Measures:
        assert self.scenario.feeder is not None
        if self.scenario.feeder.phases == 1:
            raise NotTriedError("the run is balanced; set feeder.phases = 3")
        designs = [tuple(Move(*move) for move in found.get("moves", ())) for found in (last, first)]
        if not (tried := [Measures(moves=moves) for moves in designs if moves]):
            raise NotTriedError("no move would lessen the violations")
        return next((measures for measures in tried if not runs.fault(measures, need)), tried[0])

    def _storage(self, runs: Runs, need: int) -> Iterator[tuple[Measures, int | None]]:
        keys, last = self.keys.storage, runs.years - 1
        years = {min(need + _SHORT_YEARS - 1, last), last}
        years |= {(need + last) // 2} if last - need >= 4 * _SHORT_YEARS else set()
        years = {last} if keys.capacity_kwh else years
        runs.request(*(Trial(NOTHING, year) for year in sorted(years)))
        needs = {year: _found(runs, year).get("stores") for year in sorted(years)}
        if not any(needs.values()):
            needs = {need: _found(runs, need).get("stores")}
        if self.proposed:
            yield Measures(stores=self.proposed), None
        tried = {
            Measures(stores=stores): None if keys.capacity_kwh else year
            for year, needed in needs.items()
            for stores in self._sized([Store(*store) for store in needed or ()])
        }
        yield from tried.items()
        if tried and not (keys.capacity_kwh or keys.power_kw):
            # The rule for sizes can fall short, as when a run starts with its hardest hours.
            runs.request(*(Trial(measures, need) for measures in tried))
            if all(runs.fault(measures, need) for measures in tried):
                doubled = (Store(bus, 2 * kwh, 2 * kw) for bus, kwh, kw in list(tried)[-1].stores)
                yield Measures(stores=tuple(doubled)), None

    def _sized(self, needed: list[Store]) -> Iterator[tuple[Store, ...]]:
        keys = self.keys.storage
        kwh_factor = _MARGIN / keys.design_health
        sized = [
            Store(bus, _plain(kwh_factor * kwh), _plain(_MARGIN * kw)) for bus, kwh, kw in needed
        ]
        if not (self.buses or keys.capacity_kwh or keys.power_kw):
            yield from [tuple(sized)] if sized else []
        elif sized or (self.buses and keys.capacity_kwh):
            buses = self.buses or [max(sized, key=lambda store: store.power_kw).bus]
            capacities = keys.capacity_kwh or [sum(store.capacity_kwh for store in sized)]
            for bus, kwh in product(buses, capacities):
                usual_kw = kwh / 2 if keys.capacity_kwh else sum(store.power_kw for store in sized)
                yield from ((Store(bus, kwh, kw),) for kw in keys.power_kw or [usual_kw])

    def _curtailment(self, first: Row, last: Row) -> list[Measures]:
        keys = self.keys.curtailment
        export_kw = max(found.get("export_kw", 0) for found in (first, last))
        usual = [_plain(share * export_kw) for share in _CAP_SHARES if first.get("export_kw")]
        found = [Measures(max_export_kw=kw) for kw in keys.max_export_kw or usual]
        if self.has_devices:
            found += [Measures(envelopes=allocation) for allocation in keys.envelopes]
        if keys.dimming and any(e.ev or e.heat_pump for e in self.scenario.buildings):
            found.append(Measures(dimming=True))
        if not found:
            raise NotTriedError("no building exports while limits are first broken")
        return found


def _found(runs: Runs, year: int) -> Row:
    return dict(runs.row(NOTHING, year).get(FOUND, {}))


def _plain(value: float) -> float:
    """Rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(max(value, 1e-3))) - 1)
    return float(f"{max(math.ceil(value / unit - 1e-9), 1) * unit:.3g}")
