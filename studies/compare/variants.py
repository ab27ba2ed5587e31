"""The scenario of each option, at any size."""

from functools import cached_property

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.scenarios.loading import as_table, load
from districtsim.scenarios.schema.battery import SIZES
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.studies import Compare
from districtsim.simulation.economics.pv import buying_entries
from districtsim.simulation.prepare import Prepared, prepare
from districtsim.studies.compare.options import TODAY, Option, appraisal_keys
from districtsim.studies.compare.recast import (
    BATTERY_VARIETY,
    OwnershipCases,
    Table,
    without,
    without_battery,
)
from districtsim.studies.size.target import without_duties

# What a building gets, in proportion, where the scenario has no storage to go by.
_TWO_HOURS = {"capacity_kwh": 1, "power_kw": 0.5}
_OWN_CONTROL = "strategy", "scheme", "scheme_share", "other_scheme", "agent", "agent_options"
_STUDIES = dict.fromkeys(("compare", "sweep", "size", "event"))


class Variants:
    """Every scenario here has `[economics]`, so that one appraisal values all options."""

    def __init__(self, prepared: Prepared, cases: OwnershipCases | None) -> None:
        self._district, self._cases = prepared.district, cases
        self._scenario = prepared.district.scenario
        self._settings = self._scenario.compare or Compare()

    @cached_property
    def cases(self) -> OwnershipCases:
        """The scenario's storage, or else a battery for each building, under each ownership."""
        if self._cases is not None:
            return self._cases
        buildings = self._with_batteries(np.ones(len(self._district.names)), _TWO_HOURS)
        keys = {"buildings": buildings, "economics.capital_cost_per_kwh": 0}
        return OwnershipCases(prepare(load(self._scenario, keys)))

    def today(self) -> Scenario:
        """Each building alone, with no storage and no new PV, and its devices on their rules."""
        buyers, buildings = buying_entries(self._scenario), []
        for index, entry in enumerate(self._tables("buildings")):
            entry = without(without_battery(entry), *_OWN_CONTROL)
            entry["variety"] |= {"pv_share": 0} if index in buyers else {}
            buildings.append(entry)
        keys = without_duties(self._scenario) | {"buildings": buildings, "storage": []}
        keys |= {"services": [], "control.strategy": None, "control.secondary": None}
        return self._appraised(self._scenario, TODAY, "rule", keys | {"communication": None})

    def as_given(self, option: Option, scheme: str | type) -> Scenario:
        """An option with the scenario's storage, or with none."""
        if option.ownership is not None:
            return self._appraised(self._recast(option, scheme), option, scheme, {})
        buildings = [without_battery(entry) for entry in self._tables("buildings")]
        keys = without_duties(self._scenario) | {"buildings": buildings, "storage": []}
        return self._appraised(self._scenario, option, scheme, keys)

    def sized(self, option: Option, scheme: str | type, capacity_kwh: Floats) -> Scenario:
        """An option with this capacity for each building. A unit gets that of its members."""
        base = self._recast(option, scheme)
        if option.ownership == "private":
            buildings = self._with_batteries(capacity_kwh, self.cases.mean_battery)
            return self._appraised(base, option, scheme, {"buildings": buildings, "storage": []})
        wanted_kwh = self._unit_kwh(option, capacity_kwh)
        units: list[Table] = as_table(base.storage, given_only=True)
        for unit, table in zip(base.storage, units, strict=True):
            if unit.name in wanted_kwh:
                factor = wanted_kwh[unit.name] / unit.capacity_kwh
                sizes = {key: getattr(unit, key) for key in SIZES}
                table |= {key: float(f"{factor * v:.13g}") for key, v in sizes.items() if v}
        return self._appraised(base, option, scheme, {"storage": units})

    def is_given(self, option: Option, capacity_kwh: Floats) -> bool:
        """Whether these capacities are the scenario's own."""
        if option.ownership == "private":
            return bool(np.allclose(capacity_kwh, self.cases.held_kwh))
        given = {unit.name: unit.capacity_kwh for unit in self._recast(option, "rule").storage}
        wanted = self._unit_kwh(option, capacity_kwh)
        return all(np.isclose(kwh, given[name]) for name, kwh in wanted.items())

    def trial(self, option: Option, scheme: str | type, capacity_kwh: Floats) -> Scenario:
        """The same, with only its totals kept. A pool's total is the same by any split."""
        keys: Table = {"output.detail": "summary"}
        if not self._scenario.coordination.is_perfect:
            keys["coordination.forecast_cost"] = False
        if option.ownership == "pooled":
            keys["storage.cost_sharing"] = "proportional"
        return load(self.sized(option, scheme, capacity_kwh), keys)

    @property
    def fee(self) -> float:
        """The sharing fee of the community that stands in where the scenario has none."""
        if self._settings.sharing_fee_per_kwh is not None:
            return self._settings.sharing_fee_per_kwh
        largest = max(self._scenario.storage, key=lambda unit: unit.capacity_kwh, default=None)
        return largest.sharing_fee_per_kwh if largest else 0.0

    def _communities(self, keeps_units: bool) -> list[Table]:
        """The scenario's communities, or else one of all buildings."""
        found, units = self._tables("communities"), {unit.name for unit in self._scenario.storage}
        for table in found:
            if not keeps_units and table.get("members", "all") != "all":
                table["members"] = [name for name in table["members"] if name not in units]
        return found or [{"name": "community", "sharing_fee_per_kwh": self.fee}]

    def _unit_kwh(self, option: Option, capacity_kwh: Floats) -> dict[str, float]:
        members = {unit.keys["name"]: unit.members for unit in self.cases.units}
        if option.ownership == "community":
            members = {u.settings.name: u.members for u in self._district.units("community")}
        return {name: float(capacity_kwh[rows].sum()) for name, rows in members.items()}

    def _recast(self, option: Option, scheme: str | type) -> Scenario:
        if option.ownership == "community":
            return self._scenario
        return self.cases.scenario(str(option.ownership), scheme)

    def _appraised(
        self, base: Scenario, option: Option, scheme: str | type, keys: Table
    ) -> Scenario:
        communities = self._communities(option.ownership == "community") if option.shares else []
        own: Table = {"communities": communities, "coordination.scheme": scheme}
        own |= {"economics": appraisal_keys(self._scenario, option)}
        return load(base, keys | own | _STUDIES)

    def _with_batteries(self, capacity_kwh: Floats, usual: Table) -> list[Table]:
        """The buildings with these capacities. An entry without a battery gets the usual kind."""
        buildings, district = self._tables("buildings"), self._district
        for index, entry in enumerate(buildings):
            rows = np.flatnonzero(district.agents["entry"] == index)
            sizes = {district.names[row]: float(capacity_kwh[row]) for row in rows}
            entry.setdefault("battery", usual)
            variety = without(entry.get("variety", {}), *BATTERY_VARIETY)
            entry["variety"] = variety | {"battery_kwh": sizes}
        return buildings

    def _tables(self, key: str) -> list[Table]:
        return list(as_table(getattr(self._scenario, key), given_only=True))
