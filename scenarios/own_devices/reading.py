"""From the entries of the buildings' `devices` to instances of their classes."""

import inspect
import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.core.clock import Clock
from districtsim.core.errors import InputError, Warn, suggest
from districtsim.core.users_code import users_code
from districtsim.scenarios.build.weather.weather import Weather
from districtsim.scenarios.own_devices.checked import CheckedDevice
from districtsim.scenarios.own_devices.device import IRRADIANCE, TEMPERATURE, Device
from districtsim.scenarios.python_files import USERS_KEYS, names_class_file
from districtsim.scenarios.readers.series import SeriesReader
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.readers.units import Quantity
from districtsim.scenarios.schema.own_device import WORD, OwnDevice
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.users_classes import find_class

# A device's columns join those of the tables of agents and of the district, and their sums.
TAKEN_COLUMNS = frozenset(
    {
        *("time", "agent", "bus", "step", "converged", "import_price", "export_price"),
        *("load_kw", "pv_kw", "curtailed_kw", "storage_kw", "stored_kwh", "net_kw", "billed_kw"),
        *("import_kw", "loss_kw", "charged_kw", "discharged_kw", "rule_kw", "wear_per_hour"),
        *("rule_wear_per_hour", "q_kvar", "congestion_price", "max_loading_percent"),
        *("voltage_pu", "min_voltage_pu", "max_voltage_pu", "supply_voltage_pu"),
        *(f"net_{phase}_kw" for phase in "abc"),
        *(f"q_{phase}_kvar" for phase in "abc"),
        *("ev_kw", "ev_due_kwh", "heat_pump_kw", "indoor_c", "tank_kw", "tank_kwh"),
    }
)
# What a series holds, by the end of its name. The first that fits counts.
_QUANTITIES: dict[str, Quantity] = {
    "_kw": "power",
    "_c": "temperature",
    "_per_kwh": "price",
    "": "number",
}


def read_own_devices(
    scenario: Scenario,
    entries: Sequence[tuple[int, str, OwnDevice]],
    clock: Clock,
    weather: Weather,
    reader: SeriesReader,
    warn: Warn,
) -> tuple[CheckedDevice, ...]:
    """A device for each entry, which comes with its building's number and its dotted key."""
    label, folder = origin(scenario)
    outdoors = {TEMPERATURE: weather.temperature_c, IRRADIANCE: weather.irradiance_w_m2}
    known = {name: values for name, values in outdoors.items() if values is not None}
    classes: dict[object, type[Device]] = {}
    found: dict[str, CheckedDevice] = {}
    for building, key, entry in entries:
        place = f"{label}: {key}"
        if entry.device not in classes:
            reference = entry.device, folder, f"{place}.device"
            classes[entry.device] = find_class(Device, *reference, "devices")
        instance = _instance(classes[entry.device], entry.parameters, place)
        series = known | dict(_read_series(entry, clock, reader, place))
        owner = scenario.buildings[building].name
        found[place] = device = CheckedDevice(instance, entry.label, owner, clock, series)
        for name in sorted(entry.series.keys() - device.series_read):
            warn(f"{key}.series.{name} has no effect, since the device's class never reads it.")
    _refuse_clashes(found)
    return tuple(found.values())


def _instance(kind: type[Device], given: dict[str, Any], place: str) -> Device:
    name, parameters = kind.__name__, inspect.signature(kind).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"{place}.device: {name} has no method {missing}; add it.")
    if taken := named.keys() & OwnDevice.model_fields.keys():
        raise InputError(
            f"{place}.device: {name} has the parameter {min(taken)!r}, which is a key of every "
            "device's entry. Rename the parameter."
        )
    for key, value in given.items():
        if key not in named and not takes_any:
            hint = suggest(key, [*named, *OwnDevice.model_fields])
            raise InputError(f"{place}.{key} is no parameter of {name}. {hint}")
        if key in ("file", "network") or names_class_file((key,), value):
            raise InputError(
                f"{place}.{key} would be taken for a path. Rename the parameter, and give any "
                "file under `series`."
            )
        wants_number = key in named and named[key].annotation in (int, float, "int", "float")
        if wants_number and type(value) not in (int, float):
            raise InputError(f"{place}.{key} is {repr(value)[:60]}; it must be a number.")
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in given:
            raise InputError(f"{place}.{key} is missing; add it, since {name} needs it.")
    with users_code(f"{place}: {name}()"):
        return kind(**deepcopy(given))


def _read_series(
    entry: OwnDevice, clock: Clock, reader: SeriesReader, place: str
) -> Iterator[tuple[str, Floats]]:
    for name, given in entry.series.items():
        if name in USERS_KEYS:
            raise InputError(f"{place}.series.{name} has the name of a scenario's key; rename it.")
        if isinstance(given, SeriesSource):
            quantity = next(q for end, q in _QUANTITIES.items() if name.endswith(end))
            yield name, reader.read(given, quantity, f"{place}.series.{name}")
        else:
            yield name, np.broadcast_to(float(given), clock.steps)


def _refuse_clashes(devices: dict[str, CheckedDevice]) -> None:
    """Devices of one name share their columns, and no two names share any."""
    firsts: dict[str, CheckedDevice] = {}
    owners = dict.fromkeys(TAKEN_COLUMNS, "districtsim itself")
    for place, device in devices.items():
        name, kind = device.name, type(device.device)
        if (first := firsts.setdefault(name, device)) is not device:
            if _identity(first) != _identity(device):
                raise InputError(
                    f"{place} is called {name!r}, as is an earlier device of another class or "
                    "with other columns. Give it a `name` of its own."
                )
            continue
        usual = f"{name}_kw", f"{name}_kwh"
        for number, column in enumerate((*usual, *device.column_names)):
            fix = f"Rename it in {kind.__name__}.columns."
            if number < len(usual):
                fix = "Give the device another `name`."
            if not re.fullmatch(WORD, column):
                problem = "is no word of small letters, digits and underscores"
                raise InputError(f"{place}: the column {column!r} {problem}. {fix}")
            if column in owners:
                problem = f"is one that {owners[column]} writes already"
                raise InputError(f"{place}: the column {column!r} {problem}. {fix}")
            owners[column] = f"the device {name!r}"
        averaged = kind.averaged
        if not isinstance(averaged, tuple | list) or not set(averaged) <= set(device.column_names):
            raise InputError(
                f"{place}: {kind.__name__}.averaged is {averaged!r}; it must be a tuple of some of "
                f"its own columns, which are {device.column_names}."
            )


def _identity(device: CheckedDevice) -> tuple[str, str, set[str]]:
    """A file that is named in two ways is run twice, and gives two classes for one."""
    kind = type(device.device)
    return kind.__module__, kind.__qualname__, set(device.column_names)
