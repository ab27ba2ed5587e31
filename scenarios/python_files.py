"""The user's Python files and classes that a scenario runs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from districtsim.scenarios.loading import as_table
from districtsim.scenarios.readers.paths import resolve
from districtsim.scenarios.schema.forecasts import KINDS, ForecasterFile
from districtsim.scenarios.schema.scenario import Scenario, origin

CLASS_KEYS = frozenset(
    {"agent", "allocation", "bidder", "clearing", "device", "scheme", "schemes", "strategy"}
)
"""The keys whose value may be "file.py:ClassName"."""
USERS_KEYS = frozenset({"columns", "slices", "where"})
"""The tables whose keys are the user's own words."""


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
