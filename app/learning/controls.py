"""What the agents control: who acts, and which device each entry of an action drives."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from districtsim.agents.fleet import Fleet
from districtsim.coordination.services.commitments import agents_named
from districtsim.core.arrays import Bools, Ints
from districtsim.core.errors import InputError, suggest
from districtsim.learning.holders import find_holders
from districtsim.scenarios.schema.scenario import origin

BATTERY = "battery"
Names = str | Iterable[str]


class Slot(NamedTuple):
    """One entry of every action, such as "each agent's second tank". Not all agents fill it."""

    name: str
    model: int
    devices: Ints
    """The rows of the fleet's flexible loads."""
    agents: Ints
    """Their agents' positions among those who act."""


class Controls:
    """All agents share one layout of actions: their batteries as one, and then the `slots`."""

    def __init__(self, fleet: Fleet, devices: Names, agents: Names | None) -> None:
        district, loads = fleet.district, fleet.loads
        label, holders = origin(district.scenario).label, find_holders(district)
        models = loads.models if loads else []
        owners = {BATTERY: holders} | {model.name: model.agent for model in models}
        kinds = _kinds(devices, [kind for kind, rows in owners.items() if len(rows)], label)
        self.rows: Ints = np.unique(np.concatenate([owners[kind] for kind in kinds]))
        """The district's rows of those who act."""
        if agents is not None:
            self.rows = _chosen(fleet, self.rows, _listed(agents, "agents"), kinds)
        holds = np.isin(self.rows, holders) & (BATTERY in kinds)
        self.has_battery = bool(holds.any())
        self.has_all_batteries = bool(holds.sum() == len(holders))
        if self.has_battery:
            _refuse_blind_units(fleet, self.rows)
        self.slots = [
            slot
            for number, model in enumerate(models)
            if model.name in kinds
            for slot in _slots(fleet, number, self.rows)
        ]
        self.names = (*[BATTERY] * self.has_battery, *(slot.name for slot in self.slots))
        self.controlled: Bools = np.zeros(len(loads.agent) if loads else 0, bool)
        """Which flexible loads the agents drive."""
        self.filled: Bools = np.zeros((len(self.rows), len(self.names)), bool)
        """Which entries of each agent's action drive anything."""
        self.filled[:, 0] = holds
        self.cell: Ints = np.zeros(len(self.controlled), np.int64)
        """Each driven load's place in the flattened actions [agent, entry]."""
        for column, slot in enumerate(self.slots, start=self.has_battery):
            self.controlled[slot.devices] = self.filled[slot.agents, column] = True
            self.cell[slot.devices] = slot.agents * len(self.names) + column


def _listed(names: Names, key: str) -> list[str]:
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not found or not all(isinstance(name, str) for name in found):
        raise InputError(f"{key} is {names!r}; it must be a name or a list of names.")
    return found


def _kinds(devices: Names, present: list[str], label: str) -> list[str]:
    asked = _listed(devices, "devices")
    if not present or (asked == [BATTERY] and BATTERY not in present):
        fix = f'control its {" and ".join(present)} with devices="all"' if present else ""
        raise InputError(
            f"{label} has no storage, so nobody can act. Give a building a battery, or "
            f"{fix or 'add [[storage]]'}."
        )
    if asked == ["all"]:
        return present
    for kind in asked:
        if kind not in present:
            raise InputError(f"devices: {label} has no {kind!r}. {suggest(kind, present)}")
    return asked


def _chosen(fleet: Fleet, able: Ints, names: list[str], kinds: list[str]) -> Ints:
    """A group stands for those of its buildings that have something to control."""
    chosen = np.zeros(len(able), bool)
    for name in names:
        if not (named := agents_named(fleet.district, [name], "agents")[able]).any():
            hint = suggest(name, (fleet.district.names[row] for row in able))
            raise InputError(f"agents: {name!r} has no {' or '.join(kinds)} to control. {hint}")
        chosen |= named
    return able[chosen]


def _refuse_blind_units(fleet: Fleet, rows: Ints) -> None:
    """A unit on a rule would answer what its members' rules ask, and not their actions."""
    district, holders = fleet.district, fleet.batteries.holdings.meter
    acting, by_rule = np.intersect1d(holders, rows), np.setdiff1d(holders, rows)
    served = [(pool.unit, pool.members) for pool in district.units("pooled")]
    for community in district.energy_communities:
        served += [(unit, community.members) for unit in community.members[community.buildings :]]
    for row, members in served:
        if row in by_rule and len(driven := np.intersect1d(members, acting)):
            member, unit = district.names[driven[0]], district.names[row]
            raise InputError(
                f"agents: {member!r} has a battery, and is served by {unit!r}, whose rule cannot "
                f"follow that battery's actions. Add {unit!r} to agents."
            )


def _slots(fleet: Fleet, number: int, rows: Ints) -> list[Slot]:
    assert fleet.loads is not None
    model, first = fleet.loads.models[number], fleet.loads.rows[number].start
    own = np.flatnonzero(np.isin(model.agent, rows))
    own = own[np.argsort(model.agent[own], kind="stable")]
    agent = np.searchsorted(rows, model.agent[own])
    turn = np.arange(len(own)) - np.searchsorted(agent, agent)
    return [
        Slot(
            model.name + (f"_{n + 1}" if n else ""),
            number,
            first + own[turn == n],
            agent[turn == n],
        )
        for n in range(turn.max(initial=-1) + 1)
    ]
