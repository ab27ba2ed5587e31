"""The buildings of one `[[buildings]]` entry, before variety is drawn."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.schema.battery import SIZES
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.generation import PvArray, Turbine
from districtsim.scenarios.schema.series import LibraryProfile


class Computed(NamedTuple):
    """A series in kW that is made on demand, once for each key."""

    key: Hashable
    make: Callable[[], Floats]


Series = float | SeriesSource | LibraryProfile | PvArray | Turbine | Computed


class Powers(NamedTuple):
    """Which of a group's buildings follow which series, and the factor of each building."""

    series: list[tuple[Ints, Series]]
    scale: Floats | float = 1.0


@dataclass
class Roster:
    """`battery` holds the keys that differ by building. A bus of None is the entry's own."""

    names: list[str]
    load: Powers
    pv: Powers
    kvar_per_kw: Floats | float
    battery: dict[str, Floats] = field(default_factory=dict)
    buses: list[int | str | None] | None = None
    pv_angles: dict[str, Floats] = field(default_factory=dict)
    """The tilts and azimuths that differ by building; NaN where the entry's holds."""
    caps_kw: dict[str, Floats] = field(default_factory=dict)
    """The caps of connections that a table gives; NaN where the entry's holds."""
    wind: Powers | None = None
    contracted_kw: Floats | None = None
    phases: list[str | None] | None = None
    """Each building's phase, where a table gives it."""


def numbered(name: str, count: int) -> list[str]:
    """The names of a group's buildings."""
    return [f"{name}-{number + 1}" for number in range(count)]


def like_buildings(building: Building) -> Roster:
    """One building, or `count` of the same."""
    everyone = np.arange(building.count)
    return Roster(
        numbered(building.name, building.count) if building.count > 1 else [building.name],
        Powers([(everyone, building.load)]),
        Powers([(everyone, building.pv)]),
        float(np.tan(np.arccos(building.power_factor))),
    )


def listed_sizes(
    building: Building, names: list[str], battery: dict[str, Any], place: str
) -> dict[str, Floats]:
    """The sizes that `variety.battery_kwh` gives, in the proportions of each building's battery."""
    if (listed := building.variety.battery_kwh) is None:
        return {}
    for name in sorted(listed.keys() - names):
        raise InputError(
            f"{place}.variety.battery_kwh names {name!r}, which is none of its buildings. "
            + suggest(name, names)
        )
    # A table's row with no battery has no proportions of its own.
    has_own = np.asarray(battery["capacity_kwh"]) > 0
    sizes = {
        key: np.where(has_own, battery[key], getattr(building.battery, key)).astype(float)
        for key in SIZES
    }
    capacity_kwh = np.array([listed.get(name, 0.0) for name in names])
    return {key: capacity_kwh * (size / sizes["capacity_kwh"]) for key, size in sizes.items()}
