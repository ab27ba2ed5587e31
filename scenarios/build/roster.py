"""The buildings of one `[[buildings]]` entry, before variety is drawn."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.readers.source import SeriesSource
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
