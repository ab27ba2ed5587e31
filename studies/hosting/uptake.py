"""Who may take up PV, a charger or a heat pump, and the district in which some of them have."""

from dataclasses import replace
from typing import Any

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.errors import InputError, Warn, suggest
from districtsim.core.seeds import random_stream
from districtsim.scenarios.build.devices import Equipment, settings_of
from districtsim.scenarios.build.district import District, build_district
from districtsim.scenarios.build.profiles import Profiles
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.devices import ElectricVehicle, HeatPump
from districtsim.scenarios.schema.hosting import Hosting
from districtsim.scenarios.schema.scenario import origin
from districtsim.scenarios.schema.series import LibraryProfile

_DEFAULTS = {
    "pv": LibraryProfile(profile="pv", peak_kw=10),
    "ev": ElectricVehicle(),
    "heat_pump": HeatPump(),
}
_FIELDS = {"ev": "cars", "heat_pump": "heat_pumps"}


class Uptake:
    """A candidate is a building that may adopt. Its device is the same in every placement."""

    def __init__(self, given: District, keys: Hosting, warn: Warn) -> None:
        self.of, self._keys, self._given = keys.of, keys, given
        self._place = f"{origin(given.scenario).label}: hosting"
        entries = self._choose_entries(warn)
        takes_part = np.isin(given.agents["entry"], entries)
        self.has_one: Bools = takes_part & self._owners()
        """The agents among those that take part which have one in the scenario itself."""
        self.candidates: Ints = np.flatnonzero(takes_part & ~(self.has_one & keys.keep_existing))
        if not len(self.candidates):
            raise InputError(
                f"{self._place}.keep_existing leaves no building to add to, since each has its "
                f"`{keys.of}` already. Lower their share, or leave keep_existing out."
            )
        self.assumes_device = False
        """Whether any candidate gets the default device, for want of one in the scenario."""
        devices = {entry: self._device_of(entry) for entry in entries}
        offered = self._read_devices(devices, warn)
        add = self._with_pv if keys.of == "pv" else self._with_loads
        self.complete, rating_kw = add(offered, devices)
        """The district in which every candidate has adopted."""
        self.rating_kw: Floats = rating_kw[self.candidates]

    def order(self, placement: int) -> Ints:
        """The candidates, by their positions, in the order in which they adopt."""
        random = random_stream(self.complete.scenario.seed, "hosting", str(placement))
        return random.permutation(len(self.candidates))

    def district(self, adopts: Bools) -> District:
        """The district in which these candidates have adopted."""
        complete, bare = self.complete, self.candidates[~adopts]
        if self.of == "pv":
            scale = complete.pv.scale.copy()
            scale[bare] = 0
            return replace(complete, pv=replace(complete.pv, scale=scale))
        return replace(complete, equipment=self._without(complete.equipment, bare))

    def _choose_entries(self, warn: Warn) -> list[int]:
        buildings = self._given.scenario.buildings
        names = [building.name for building in buildings]
        for name in self._keys.buildings or ():
            if name not in names:
                raise InputError(
                    f"{self._place}.buildings names {name!r}, which is no entry of [[buildings]]. "
                    + suggest(name, names)
                )
        entries = [i for i, name in enumerate(names) if name in (self._keys.buildings or names)]
        # Wind and PV share one series, so neither can be taken away alone.
        if windy := [i for i in entries if self.of == "pv" and buildings[i].wind is not None]:
            warn(
                f"{self._place}: {names[windy[0]]!r}{' and others' * (len(windy) > 1)} will keep "
                "the generation that the scenario gives, since an entry with `wind` gets no PV."
            )
        if not (entries := [entry for entry in entries if entry not in windy]):
            raise InputError(f"{self._place} has no building to add to; add [[buildings]].")
        return entries

    def _owners(self) -> Bools:
        if self.of == "pv":
            return _rating_kw(self._given) > 0
        owners = getattr(self._given.equipment, _FIELDS[self.of])["agent"]
        return np.isin(np.arange(len(self._given.agents)), owners)

    def _device_of(self, entry: int) -> Any:
        building, asked = self._given.scenario.buildings[entry], getattr(self._keys, self.of)
        own, is_in = getattr(building, self.of), self._given.agents["entry"] == entry
        if asked is None:
            if own and not (self.of == "pv" and _is_listed(building)):
                return own
            self.assumes_device |= not self.has_one[is_in].all()
            return _DEFAULTS[self.of]
        if self.of != "pv" and self._keys.keep_existing and self.has_one[is_in].any():
            raise InputError(
                f"{self._place}.{self.of} cannot go with keep_existing, since {building.name!r} "
                f"has a `{self.of}` of its own, and an entry has one kind. Leave one key out."
            )
        return asked

    def _read_devices(self, devices: dict[int, Any], warn: Warn) -> District:
        """The same buildings with nothing but these devices, under the same names and seeds."""
        scenario, bare = self._given.scenario, []
        counts = np.bincount(self._given.agents["entry"]).tolist()
        for entry, building in enumerate(scenario.buildings):
            keys: dict[str, Any] = {"name": building.name, "count": counts[entry]}
            if entry in devices and self.of == "pv":
                variety = building.variety.model_copy(update={"pv_share": 1.0})
                keys |= {"pv": devices[entry], "pv_phase": building.pv_phase, "variety": variety}
            elif entry in devices:
                keys[self.of] = devices[entry].model_copy(update={"share": 1.0})
            bare.append(Building.model_construct(**keys))
        changes = {"buildings": tuple(bare), "storage": (), "communities": ()}
        try:
            return build_district(scenario.model_copy(update=changes), warn)
        except InputError as error:
            raise InputError(f"{self._place}.{self.of} cannot be added. {error}") from None

    def _with_entries(self, devices: dict[int, Any]) -> District:
        scenario = self._given.scenario
        buildings = tuple(
            building.model_copy(update={self.of: devices[entry]}) if entry in devices else building
            for entry, building in enumerate(scenario.buildings)
        )
        return replace(self._given, scenario=scenario.model_copy(update={"buildings": buildings}))

    def _with_pv(self, offered: District, devices: dict[int, Any]) -> tuple[District, Floats]:
        given, new, rating_kw = self._given, self.candidates, _rating_kw(self._given)
        if self._keys.pv is None:
            new = new[~self.has_one[new]]
        rating_kw[new] = _rating_kw(offered)[new]
        if not rating_kw[self.candidates].any():
            raise InputError(f"{self._place}.pv gives no power in this run; correct it.")
        old, added = given.pv, offered.pv
        # A new array's scale is its rating, whatever the form of its entry's own series.
        shapes, row, scale = added.shapes.copy(), old.row.copy(), old.scale.copy()
        factor = np.divide(added.scale[new], rating_kw[new].clip(1e-12))
        shapes[added.row[new]] = added.shapes[added.row[new]] * factor[:, None]
        row[new], scale[new] = len(old.shapes) + added.row[new], rating_kw[new]
        agents = given.agents.copy()
        agents["pv_phase"][self.candidates] = offered.agents["pv_phase"][self.candidates]
        stays_own = np.setdiff1d(np.flatnonzero(self.has_one), new)
        renewed = {e: pv for e, pv in devices.items() if e not in agents["entry"][stays_own]}
        pv = Profiles(np.vstack([old.shapes, shapes]), row, scale, old.shift)
        return replace(self._with_entries(renewed), agents=agents, pv=pv), rating_kw

    def _with_loads(self, offered: District, devices: dict[int, Any]) -> tuple[District, Floats]:
        district, field = self._with_entries(devices), _FIELDS[self.of]
        others = np.setdiff1d(np.arange(len(district.agents)), self.candidates)
        kept = self._without(district.equipment, self.candidates)
        new = self._without(offered.equipment, others)
        rows = np.concatenate([getattr(kept, field), getattr(new, field)])
        entries, _, settings = zip(*settings_of(district.scenario, self.of), strict=True)
        rows["settings"] = np.searchsorted(entries, district.agents["entry"][rows["agent"]])
        each_kw = np.array([s.power_kw * getattr(s, "chargers", 1) for s in settings])
        rating_kw = np.zeros(len(district.agents))
        rating_kw[rows["agent"]] = each_kw[rows["settings"]]
        if self.of == "heat_pump":
            rating_kw[rows["agent"]] *= rows["size"]
            return replace(district, equipment=replace(kept, heat_pumps=rows)), rating_kw
        new.stays["place"] += len(kept.cars)
        stays = np.concatenate([kept.stays, new.stays])
        stays = stays[np.argsort(stays["arrival"], kind="stable")]
        return replace(district, equipment=replace(kept, cars=rows, stays=stays)), rating_kw

    def _without(self, equipment: Equipment, agents: Ints) -> Equipment:
        rows = getattr(equipment, _FIELDS[self.of])
        kept = np.flatnonzero(~np.isin(rows["agent"], agents))
        if self.of == "heat_pump":
            return replace(equipment, heat_pumps=rows[kept])
        stays = equipment.stays[np.isin(equipment.stays["place"], kept)]
        stays["place"] = np.searchsorted(kept, stays["place"])
        return replace(equipment, cars=rows[kept], stays=stays)


def _is_listed(building: Building) -> bool:
    """Whether each of the entry's buildings may have PV of its own kind."""
    return building.table is not None or building.from_simbench


def _rating_kw(district: District) -> Floats:
    """Each agent's PV inverter, or the run's highest output where a series names no rating."""
    pv, scenario = district.pv, district.scenario
    is_rated = [b.generation_is_rated for b in scenario.buildings] + [True] * len(scenario.storage)
    peak = np.where(np.array(is_rated)[district.agents["entry"]], 1, pv.shapes.max(axis=1)[pv.row])
    return np.asarray(pv.scale * peak)
