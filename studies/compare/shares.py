"""A district's storage as amounts that add up, and the part that falls to each building."""

from typing import Any

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.ageing import Ageing
from districtsim.scenarios.schema.battery import BATTERY_NUMBERS, SIZES
from districtsim.scenarios.schema.storage import Storage

QUALITIES = tuple(key for key in BATTERY_NUMBERS if key not in SIZES)


def amounts(district: District) -> Floats:
    """Each agent's battery [agent, key]: its sizes, then each quality times its capacity.

    Rows can be added and scaled. The qualities of a sum are then means weighted by capacity, which
    keeps the usable and the initial energy exactly.
    """
    agents = district.agents
    weighted = [agents[key] * agents["capacity_kwh"] for key in QUALITIES]
    return np.column_stack([*(agents[key] for key in SIZES), *weighted])


def battery_keys(amount: Floats) -> dict[str, Any]:
    """The battery that one row of amounts describes."""
    values = *amount[: len(SIZES)], *(amount[len(SIZES) :] / amount[0])
    # Rounding undoes the sums' own, so that a mean of ones is 1 and 57 × 13.5 is 769.5.
    return {key: float(f"{v:.13g}") for key, v in zip(SIZES + QUALITIES, values, strict=True)}


def unit_shares(district: District) -> tuple[Floats, np.ndarray[Any, np.dtype[np.bool_]]]:
    """Each building's part of the stand-alone units, as amounts, and whether it is in any.

    A unit falls to its members by their slices, or else equally; a private one to all buildings.
    """
    held, is_unit = amounts(district), district.agents["is_unit"]
    buildings = int((~is_unit).sum())
    parts, belongs = np.zeros_like(held[:buildings]), np.zeros(buildings, bool)
    known = {community.unit: community for community in district.shared_units}
    for unit in np.flatnonzero(is_unit).tolist():
        members = known[unit].members if unit in known else np.arange(buildings)
        shares = known[unit].shares if unit in known else np.ones(buildings)
        shares = shares if shares.any() else np.ones(len(members))
        parts[members] += np.outer(shares / shares.sum(), held[unit])
        belongs[members] = True
    return parts, belongs


def ageings(district: District) -> tuple[list[Ageing | None], Ints]:
    """The ways in which the stores age, and the number of the one that each building's part has.

    That is its own battery's, or else that of the largest unit of which it has a part.
    """
    agents, entries = district.agents, [entry for _, entry in district.entries()]
    capacity_kwh, is_unit = agents["capacity_kwh"], agents["is_unit"]
    ways: list[Ageing | None] = []
    way_of_entry = np.zeros(len(entries), np.int64)
    for index in np.unique(agents["entry"][capacity_kwh > 0]):
        battery = entry if isinstance(entry := entries[index], Storage) else entry.battery
        if (way := battery.ageing if battery else None) not in ways:
            ways.append(way)
        way_of_entry[index] = ways.index(way)
    own, units = way_of_entry[agents["entry"]], np.flatnonzero(is_unit)
    members, shared = {found.unit: found.members for found in district.shared_units}, own.copy()
    for unit in units[np.argsort(capacity_kwh[units])]:
        shared[members.get(unit, slice(None))] = own[unit]
    return ways, np.where(capacity_kwh > 0, own, shared)[~is_unit]
