"""Which buildings take part in each shared or market unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.errors import InputError, Warn, suggest
from districtsim.scenarios.schema.storage import Storage

MOST_FOR_NUCLEOLUS = 12


@dataclass(frozen=True)
class SharedUnit:
    """A unit that is not private, and its members. `unit` and `members` are rows of agents."""

    settings: Storage
    unit: int
    members: Ints
    shares: Floats


def find_shared_units(
    units: tuple[Storage, ...],
    buildings: list[str],
    groups: dict[str, range],
    label: str,
    warn: Warn,
) -> tuple[SharedUnit, ...]:
    """The shared units, in the order of their units, whose rows follow those of the buildings."""
    if all(unit.ownership == "private" for unit in units):
        return ()
    known = groups | {name: range(row, row + 1) for row, name in enumerate(buildings)}
    shared_units = []
    pool_of = np.full(len(buildings), -1)
    for index, unit in enumerate(units):
        if unit.ownership == "private":
            continue
        place = f"{label}: storage[{index}]"
        members, shares = _members(unit, buildings, known, place)
        if shares.sum() < 1 - 1e-9:
            warn(f"{place}.slices leave {100 * (1 - shares.sum()):.3g} % of the unit unused.")
        if unit.model == "pooled":
            if len(taken := members[pool_of[members] >= 0]):
                raise InputError(
                    f"{place}.members holds {buildings[taken[0]]!r}, which is also in the pool of "
                    f"storage[{pool_of[taken[0]]}]. A building has one bill: list it once."
                )
            pool_of[members] = index
            if unit.cost_sharing == "nucleolus" and len(members) > MOST_FOR_NUCLEOLUS:
                raise InputError(
                    f'{place}.cost_sharing is "nucleolus", which takes at most '
                    f"{MOST_FOR_NUCLEOLUS} members, and the pool has {len(members):,}. "
                    'Set it to "shapley" or "marginal_price".'
                )
        shared_units.append(SharedUnit(unit, len(buildings) + index, members, shares))
    return tuple(_admit_renters(shared_units, pool_of >= 0, buildings, label, warn))


def _admit_renters(
    shared_units: list[SharedUnit], pooled: Bools, buildings: list[str], label: str, warn: Warn
) -> Iterator[SharedUnit]:
    """The shared units, with only those buildings left in each market that have their own bill."""
    courted = np.zeros(len(buildings), bool)
    for shared in shared_units:
        if shared.settings.model != "market":
            yield shared
            continue
        place, members = f"{label}: storage[{shared.unit - len(buildings)}]", shared.members
        free = ~pooled[members]
        if not free.any():
            raise InputError(
                f"{place} has nobody to rent to: a building in a pool has no bill of its own, and "
                "all its members are in one. Give the pool and the market different members."
            )
        if not free.all():
            warn(
                f"{place}.members holds buildings in a pool, such as "
                f"{buildings[members[~free][0]]!r}. Having no own bill, they rent nothing."
            )
        if courted[members[free]].any():
            warn(
                f"{place} shares members with an earlier operator. Operators do not compete: each "
                "in turn sets its rent for the demand that those before it have left."
            )
        courted[members[free]] = True
        yield replace(shared, members=members[free], shares=shared.shares[free])


def _members(
    unit: Storage, buildings: list[str], known: dict[str, range], place: str
) -> tuple[Ints, Floats]:
    if unit.members == "all":
        members = np.arange(len(buildings))
    else:
        members = named_rows(unit.members, buildings, known, f"{place}.members")
    if unit.slices is not None:
        holders = named_rows(list(unit.slices), buildings, known, f"{place}.slices")
        if len(outside := np.setdiff1d(holders, members)):
            name = buildings[outside[0]]
            raise InputError(
                f"{place}.slices names {name!r}, which is no member; add it to members."
            )
        if unit.members != "all" and len(without := np.setdiff1d(members, holders)):
            name = buildings[without[0]]
            raise InputError(f"{place}.slices leaves out the member {name!r}; give it a share.")
        shares = np.zeros(len(buildings))
        for name, share in unit.slices.items():
            shares[known[name]] = share / len(known[name])
        # A pool's member that owns none of the unit still shares the bill.
        rows = members if unit.model == "pooled" else holders
        return rows, shares[rows]
    if not len(members):
        raise InputError(f"{place} has no members; add buildings, or make it private.")
    return members, np.full(len(members), 1 / len(members))


def named_rows(names: list[str], buildings: list[str], known: dict[str, range], place: str) -> Ints:
    """The sorted rows of the agents and groups that these names stand for."""
    for name in names:
        if name not in known:
            raise InputError(
                f"{place} names {name!r}, which is no building. {suggest(name, known)}"
            )
    listed = np.array([row for name in names for row in known[name]], np.int64)
    rows, times = np.unique(listed, return_counts=True)
    if (times > 1).any():
        raise InputError(f"{place} names {buildings[rows[times > 1][0]]!r} twice; name it once.")
    return rows
