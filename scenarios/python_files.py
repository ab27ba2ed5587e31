"""The user's Python files, classes and installed plug-ins that a scenario runs."""

from collections.abc import Iterator
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

from districtsim.core.entry_points import installed
from districtsim.core.registry import is_registered
from districtsim.scenarios.loading import as_table
from districtsim.scenarios.readers.paths import resolve
from districtsim.scenarios.schema.forecasts import BUILT_IN_METHODS, KINDS, ForecasterFile
from districtsim.scenarios.schema.scenario import Scenario, origin

CLASS_KEYS = frozenset(
    {"agent", "allocation", "bidder", "clearing", "device", "scheme", "schemes", "strategy"}
)
"""The keys whose value may be "file.py:ClassName"."""
USERS_KEYS = frozenset({"columns", "slices", "where"})
"""The tables whose keys are the user's own words."""
_GROUPS = {
    "agent": "agents",
    "bidder": "bidders",
    "clearing": "clearing_rules",
    "device": "devices",
    "scheme": "schemes",
    "schemes": "schemes",
    "strategy": "strategies",
    **dict.fromkeys(("forecast", *(f"forecast_{kind}" for kind in KINDS)), "forecasters"),
}
"""The group of entry points in which each key's names are looked up."""
_BUILT_IN = {"strategies": ("rule", "published strategy"), "schemes": ("scheme",)}
"""The registries whose names come before those of a group."""


def names_class_file(keys: tuple[str, ...], value: object) -> bool:
    """Whether the value under these keys is "file.py:ClassName". A sweep's keys are dotted."""
    is_class_key = keys[-1].rpartition(".")[2] in CLASS_KEYS and not USERS_KEYS.intersection(keys)
    return is_class_key and isinstance(value, str) and ":" in value


def python_files(scenario: Scenario) -> dict[Path, list[str]]:
    """Each of the user's files that is run, with the keys that name it."""
    files = [
        (place, value.rpartition(":")[0])
        for place, keys, value in _values(as_table(scenario, given_only=True))
        if names_class_file(keys, value)
    ]
    for kind in KINDS:
        if isinstance(method := scenario.coordination.method(kind), ForecasterFile):
            files.append((f"coordination.{scenario.coordination.method_key(kind)}", method.file))
    found: dict[Path, list[str]] = {}
    for place, file in dict.fromkeys(files):
        found.setdefault(resolve(file, origin(scenario).folder), []).append(place)
    return found


def installed_plugins(scenario: Scenario) -> dict[EntryPoint, list[str]]:
    """Each installed plug-in that is run, with the keys that name it. None is imported."""
    offered = {group: installed(group) for group in set(_GROUPS.values())}
    found: dict[EntryPoint, list[str]] = {}
    for place, keys, name in _values(as_table(scenario, given_only=True)):
        group = _GROUPS.get(keys[-1].rpartition(".")[2])
        if group is None or not isinstance(name, str) or USERS_KEYS.intersection(keys):
            continue
        is_built_in = any(is_registered(contract, name) for contract in _BUILT_IN.get(group, ()))
        if not (is_built_in or (group == "forecasters" and name in BUILT_IN_METHODS)):
            for point in offered[group].get(name, [])[:1]:
                found.setdefault(point, []).append(place)
    return found


def given_classes(scenario: Scenario) -> list[type]:
    """The classes that were given themselves, from Python."""
    values = _values(as_table(scenario, given_only=True))
    return [value for _, _, value in values if isinstance(value, type)]


def _values(
    value: Any, place: str = "", keys: tuple[str, ...] = ()
) -> Iterator[tuple[str, tuple[str, ...], Any]]:
    if type(value) is dict:
        for key, item in value.items():
            yield from _values(item, f"{place}.{key}" if place else key, (*keys, key))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _values(item, f"{place}[{index}]", keys)
    else:
        yield place, keys, value
