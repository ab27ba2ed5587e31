"""A district's cars, heat pumps, tanks and users' own devices, as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from districtsim.core.arrays import Floats, Ints, Records
from districtsim.core.clock import Clock
from districtsim.core.errors import InputError, Warn
from districtsim.core.seeds import random_stream
from districtsim.scenarios.build.phases import PhaseDealer
from districtsim.scenarios.build.profiles import Profiles
from districtsim.scenarios.build.stays import STAY, draw_stays, lanes, read_stays
from districtsim.scenarios.build.weather.weather import Weather
from districtsim.scenarios.readers.series import SeriesReader
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.schema.devices import ElectricVehicle, HeatPump, StayPattern, Tank
from districtsim.scenarios.schema.scenario import Scenario, origin

if TYPE_CHECKING:
    from districtsim.scenarios.own_devices.checked import CheckedDevice

# `settings` counts the scenario's devices of that kind, and `size` is the device's part of them.
DEVICE = np.dtype(
    [("agent", np.int64), ("settings", np.int64), ("size", np.float64), ("phase", np.int64)]
)
# Hour, width in hours and share of each peak of a synthetic day's hot water. The rest is even.
_PEAKS = (7.25, 1.0, 0.35), (13.0, 2.5, 0.15), (20.0, 1.75, 0.45)
_MOST_SHIFT = timedelta(minutes=90)


@dataclass(frozen=True)
class Equipment:
    """The devices of all agents. A row of `cars` holds one car at a time, and is a stay's place."""

    cars: Records
    stays: Records
    heat_pumps: Records
    tanks: Records
    heat_demand: Profiles
    own: Records
    own_entries: "tuple[CheckedDevice, ...]"
    """What the `settings` of `own` count."""

    def of(self, agents: Ints) -> "Equipment":
        """Those of some agents, given as sorted rows."""
        kinds = self.cars, self.heat_pumps, self.tanks, self.own
        kept = [np.flatnonzero(np.isin(devices["agent"], agents)) for devices in kinds]
        cars, heat_pumps, tanks, own = (kind[rows] for kind, rows in zip(kinds, kept, strict=True))
        for devices in (cars, heat_pumps, tanks, own):
            devices["agent"] = np.searchsorted(agents, devices["agent"])
        stays = self.stays[np.isin(self.stays["place"], kept[0])]
        stays["place"] = np.searchsorted(kept[0], stays["place"])
        demand = self.heat_demand.of(kept[2])
        return Equipment(cars, stays, heat_pumps, tanks, demand, own, self.own_entries)


def settings_of(scenario: Scenario, key: str) -> list[tuple[int, str, Any]]:
    """Each device under a key of `[[buildings]]`, with its building's entry and its dotted key."""
    found: list[tuple[int, str, Any]] = []
    for entry, building in enumerate(scenario.buildings):
        given, place = getattr(building, key), f"buildings[{entry}].{key}"
        if isinstance(given, tuple):
            found += [(entry, f"{place}[{number}]", item) for number, item in enumerate(given)]
        elif given is not None:
            found.append((entry, place, given))
    return found


def read_equipment(
    scenario: Scenario,
    clock: Clock,
    agents: Records,
    weather: Weather,
    reader: SeriesReader,
    warn: Warn,
) -> Equipment:
    """The scenario's devices."""
    builder = _EquipmentBuilder(scenario, clock, agents["entry"], weather, warn)
    cars, stays = builder.cars()
    heat = builder.heat_pumps(), *builder.tanks(reader)
    return Equipment(cars, stays, *heat, *builder.own(reader))


class _EquipmentBuilder:
    def __init__(
        self, scenario: Scenario, clock: Clock, entry: Ints, weather: Weather, warn: Warn
    ) -> None:
        self._scenario, self._clock, self._entry = scenario, clock, entry
        self._weather, self._warn, self._dealer = weather, warn, PhaseDealer()

    def _groups(self, key: str) -> Iterator[tuple[Records, Any, str, str]]:
        """Each group's devices, their settings, their place in messages and their seeds' name."""
        scenario = self._scenario
        for number, (entry, place, settings) in enumerate(settings_of(scenario, key)):
            agents = np.arange(*np.searchsorted(self._entry, [entry, entry + 1]))
            purpose = scenario.buildings[entry].name + place.partition("]")[2]
            rank, size = random_stream(scenario.seed, purpose).random((len(agents), 2)).T
            owns = (rank.argsort().argsort() + 0.5) / len(agents) < settings.share
            devices = np.zeros(len(agents), DEVICE)
            devices["agent"], devices["settings"] = agents, number
            devices["size"] = 1 + settings.variety * (2 * size - 1)
            devices["phase"][owns] = self._dealer.deal(key, [settings.phase] * int(owns.sum()))
            yield devices[owns], settings, f"{origin(scenario).label}: {place}", purpose

    def cars(self) -> tuple[Records, Records]:
        rows, found = [np.zeros(0, DEVICE)], [np.zeros(0, STAY)]
        for owners, car, place, purpose in self._groups("ev"):
            if not len(owners):
                continue
            stays = self._stays(owners["size"], car, place, purpose)
            # A car that came before the run has been charging since.
            early_h = np.maximum(-stays["arrival"], 0) * self._clock.hours
            stays["energy_kwh"] = np.maximum(stays["energy_kwh"] - car.power_kw * early_h, 0)
            stays["arrival"] = np.maximum(stays["arrival"], 0)
            lane = lanes(stays)
            counts = np.ones(len(owners), np.int64)
            np.maximum.at(counts, stays["place"], lane + 1)
            stays["place"] = sum(map(len, rows)) + (counts.cumsum() - counts)[stays["place"]] + lane
            rows.append(np.repeat(owners, counts))
            if car.phase == "rotate" and car.chargers > 1:
                rows[-1]["phase"] = self._dealer.deal("charger", [car.phase] * len(rows[-1]))
            found.append(stays)
        stays = np.concatenate(found)
        return np.concatenate(rows), stays[np.argsort(stays["arrival"], kind="stable")]

    def _stays(self, sizes: Floats, car: ElectricVehicle, place: str, purpose: str) -> Records:
        """A group's stays, each placed at its building."""
        scenario, clock = self._scenario, self._clock
        if car.stays is None:
            pattern, each = car.pattern or StayPattern(), np.repeat(sizes, car.chargers)
            stays = draw_stays(pattern, each, clock, scenario.seed, purpose)
            stays["place"] //= car.chargers
            return stays
        folder = origin(scenario).folder
        stays, chargers = read_stays(car.stays, clock, folder, f"{place}.stays", self._warn)
        copies = -(-len(sizes) // chargers)
        if copies > 1:
            self._warn(
                f"{place}.stays has fewer chargers ({chargers}) than the group has buildings "
                f"({len(sizes)}), so some buildings have the same stays at the same times."
            )
        dealt = np.tile(stays, copies)
        dealt["place"] += chargers * np.repeat(np.arange(copies), len(stays))
        dealt = dealt[dealt["place"] < max(chargers, len(sizes))]
        dealt["place"] %= len(sizes)
        dealt["energy_kwh"] *= sizes[dealt["place"]]
        return np.asarray(dealt)

    def heat_pumps(self) -> Records:
        rows = [np.zeros(0, DEVICE)]
        for devices, settings, place, _ in self._groups("heat_pump"):
            self._check_weather(settings, place)
            rows.append(devices)
        return np.concatenate(rows)

    def _check_weather(self, device: HeatPump | Tank, place: str) -> None:
        if self._weather.temperature_c is None:
            raise InputError(
                f"{place} needs the outdoor temperature. Add a [weather] table, with a `file` or a "
                "`temperature`."
            )
        sunny = isinstance(device, HeatPump) and device.solar_aperture_m2
        if sunny and self._weather.irradiance_w_m2 is None:
            raise InputError(
                f"{place}.solar_aperture_m2 needs the sun. Add `irradiance` to [weather], or "
                "leave it out."
            )

    def tanks(self, reader: SeriesReader) -> tuple[Records, Profiles]:
        rows, shapes, shifts = [np.zeros(0, DEVICE)], [], [np.zeros(0, np.int64)]
        for devices, tank, place, purpose in self._groups("tanks"):
            if tank.cop == "weather":
                self._check_weather(tank, f"{place}.cop")
            shapes.append(self._demand_kw(tank, reader, place))
            reach = _MOST_SHIFT // self._clock.step * (tank.demand is None and len(devices) > 1)
            random = random_stream(self._scenario.seed, purpose, "shift")
            shifts.append(random.integers(-reach, reach + 1, len(devices)))
            rows.append(devices)
        tanks, shape = np.concatenate(rows), np.array(shapes).reshape(-1, self._clock.steps)
        return tanks, Profiles(shape, tanks["settings"], tanks["size"], np.concatenate(shifts))

    def own(self, reader: SeriesReader) -> "tuple[Records, tuple[CheckedDevice, ...]]":
        rows = np.concatenate([np.zeros(0, DEVICE), *(g[0] for g in self._groups("devices"))])
        if not (entries := settings_of(self._scenario, "devices")):
            return rows, ()
        from districtsim.scenarios.own_devices.reading import read_own_devices

        inputs = self._clock, self._weather, reader, self._warn
        return rows, read_own_devices(self._scenario, entries, *inputs)

    def _demand_kw(self, tank: Tank, reader: SeriesReader, place: str) -> Floats:
        if tank.daily_kwh is not None:
            return tank.daily_kwh * _hot_water(self._clock)
        if isinstance(tank.demand, SeriesSource):
            demand_kw = reader.read(tank.demand, "power", f"{place}.demand")
        else:
            demand_kw = np.full(self._clock.steps, tank.demand)
        if demand_kw.min() < 0:
            when = self._clock.local[int(demand_kw.argmin())]
            raise InputError(
                f"{place}.demand is {demand_kw.min():g} kW on {when:%Y-%m-%d %H:%M}; it must not "
                "be below 0."
            )
        return demand_kw


def _hot_water(clock: Clock) -> Floats:
    """The share of a day's hot water that is drawn in an hour, as each step's mean."""
    hour = np.arange(1441) / 60
    middle = hour[1:] - 1 / 120
    rate = (1 - sum(share for *_, share in _PEAKS)) / 24 + sum(
        share * np.exp(-(((middle - at) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        for at, width, share in _PEAKS
    )
    drawn = np.append(0, np.cumsum(rate) / np.sum(rate))
    begins = np.asarray(clock.local.hour + clock.local.minute / 60 + clock.local.second / 3600)
    before, after = (
        at // 24 + np.interp(at % 24, hour, drawn) for at in (begins, begins + clock.hours)
    )
    return np.asarray((after - before) / clock.hours)
