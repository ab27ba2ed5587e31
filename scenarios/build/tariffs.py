"""The distinct tariffs of a district, and which of them each agent pays."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Records
from districtsim.core.errors import InputError
from districtsim.scenarios.build.shared_units import SharedUnit
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.tariff import Tariff, identity, merged


class Tariffs(NamedTuple):
    """The first is `[tariff]` itself, whether or not any building pays it."""

    distinct: tuple[Tariff, ...]
    names: tuple[str, ...]
    """The name of the first entry that has each."""
    places: tuple[str, ...]
    """Where each is first written, such as `buildings[2].tariff`."""
    of_entry: list[int]
    """The tariff of each of the scenario's buildings, and then of its units."""


def find_tariffs(scenario: Scenario) -> Tariffs:
    """Entries whose keys come to the same share one tariff."""
    distinct, names, places, of_entry = [scenario.tariff], [""], ["tariff"], []
    known = {identity(scenario.tariff): 0}
    for index, building in enumerate(scenario.buildings):
        tariff = merged(scenario.tariff, building.tariff)
        number = 0 if building.tariff is None else known.setdefault(identity(tariff), len(known))
        if number == len(distinct):
            distinct.append(tariff)
            names.append(building.name)
            places.append(f"buildings[{index}].tariff")
        of_entry.append(number)
    of_entry += [0] * len(scenario.storage)
    return Tariffs(tuple(distinct), tuple(names), tuple(places), of_entry)


def give_pools_their_tariffs(
    agents: Records, names: list[str], shared_units: tuple[SharedUnit, ...], label: str
) -> None:
    """A pool has one bill, which is its unit's, at the tariff that all its members have."""
    for pool in (found for found in shared_units if found.settings.model == "pooled"):
        tariffs = agents["tariff"][pool.members]
        for other in pool.members[np.flatnonzero(tariffs != tariffs[0])[:1]]:
            raise InputError(
                f"{label}: the pool {pool.settings.name!r} has one bill, but its members "
                f"{names[pool.members[0]]!r} and {names[other]!r} have different tariffs. Give "
                'them the same, or set sharing = "sliced", under which each keeps its own bill.'
            )
        agents["tariff"][pool.unit] = tariffs[0]
