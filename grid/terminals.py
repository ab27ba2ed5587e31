"""The terminals of a three-phase feeder: which phase each building and each device is on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Ints
from districtsim.core.errors import InputError, Warn
from districtsim.core.phases import ALL_PHASES, CONNECTIONS, PHASES, UNSET
from districtsim.grid.network.feeder import Feeder
from districtsim.scenarios.build.devices import settings_of
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.scenario import origin

_DEVICE_KEYS = {"cars": "ev", "heat_pumps": "heat_pump", "tanks": "tanks", "own": "devices"}


class Terminals(NamedTuple):
    """Each terminal's bus and phase, sorted; and each agent's terminals."""

    bus: Ints
    phase: Ints
    node: Ints
    """The terminal of each agent's own load."""
    on_phase: Ints
    """[agent, phase]: the terminal of each of its connections, or −1 where it has none."""


def _device_phases(district: District) -> Iterator[tuple[str, Ints, Ints]]:
    """Each kind's key, and the agents and phases of the devices that have one of their own."""
    agents, everyone = district.agents, np.arange(len(district.agents))
    kinds = [("pv_phase", everyone, agents["pv_phase"])]
    kinds.append(("battery.phase", everyone, agents["battery_phase"]))
    for name, key in _DEVICE_KEYS.items():
        devices = getattr(district.equipment, name)
        kinds.append((f"{key}.phase", devices["agent"], devices["phase"]))
    for key, agent, phase in kinds:
        yield key, agent[phase != UNSET], phase[phase != UNSET]


def find_terminals(district: District, bus: Ints, phase: Ints) -> Terminals:
    """The terminals that are in use, given each agent's bus and its own phase."""
    everyone, each = np.arange(len(bus)), len(CONNECTIONS)
    used = np.zeros((len(bus), each), bool)
    used[everyone, phase] = True
    for _, agent, own in _device_phases(district):
        used[agent, own] = True
    on_phase = np.full(used.shape, -1)
    codes = each * bus[:, None] + np.arange(each)
    codes, on_phase[used] = np.unique(codes[used], return_inverse=True)
    return Terminals(codes // each, codes % each, on_phase[everyone, phase], on_phase)


def choose_phases(district: District, feeder: Feeder, bus: Ints, in_turn: Ints, warn: Warn) -> Ints:
    """Each agent's own phase. Those `in_turn` were placed on the net's load buses one by one."""
    agents, has = district.agents, feeder.has_phase[feeder.rows(bus)]
    usual = np.where(has.sum(axis=1) == 1, has.argmax(axis=1), ALL_PHASES)
    lowest, highest = np.full((2, len(feeder.buses)), [[ALL_PHASES], [UNSET]])
    np.minimum.at(lowest, feeder.rows(feeder.load_buses), feeder.load_phases)
    np.maximum.at(highest, feeder.rows(feeder.load_buses), feeder.load_phases)
    agreed = np.where(lowest == highest, lowest, ALL_PHASES)[feeder.rows(bus)]
    agreed[in_turn] = np.resize(feeder.load_phases, len(in_turn))
    usual = np.where(agents["is_unit"] | (agreed == ALL_PHASES), usual, agreed)
    phase: Ints = np.where(agents["phase"] == UNSET, usual, agents["phase"])

    offered = np.column_stack([has, has.all(axis=1)])
    for key, agent, own in [("phase", np.arange(len(bus)), phase), *_device_phases(district)]:
        if len(lacking := np.flatnonzero(~offered[agent, own])):
            row, wanted = agent[lacking[0]], CONNECTIONS[own[lacking[0]]]
            present = [name for name, there in zip(PHASES, has[row], strict=True) if there]
            raise InputError(
                f"{district.entries()[agents['entry'][row]][0]}.{key}: {district.names[row]!r} "
                f'would be on "{wanted}", but its bus {bus[row]} has only phase '
                f"{' and '.join(present)}. Choose a phase that it has, or another bus."
            )
    is_chosen = (agents["phase"] != UNSET).any() or any(len(d[1]) for d in _device_phases(district))
    if (phase == ALL_PHASES).all() and not is_chosen and not feeder.net.asymmetric_load.size:
        warn(
            f"{origin(district.scenario).label}: feeder.phases is 3, but the net has no "
            "single-phase loads and nothing is given a phase, so all power is balanced. Give the "
            'buildings or their devices a `phase`, such as "rotate".'
        )
    return phase


def _keys_given(district: District) -> Iterator[str]:
    """The place of each key that sets a phase."""
    for place, entry in district.entries():
        if entry.phase:
            yield f"{place}.phase"
        if isinstance(entry, Building):
            if entry.pv_phase:
                yield f"{place}.pv_phase"
            if entry.battery and entry.battery.phase:
                yield f"{place}.battery.phase"
            if entry.table is not None and "phase" in entry.table.columns:
                yield f"{place}.table.columns.phase"
    for key in _DEVICE_KEYS.values():
        for _, place, device in settings_of(district.scenario, key):
            if device.phase:
                yield f"{origin(district.scenario).label}: {place}.phase"


def check_balanced(district: District, feeder: Feeder | None, warn: Warn) -> None:
    """Say what a run without phases leaves out. Refuse phases that were surely meant to count."""
    settings, key = district.scenario.feeder, next(_keys_given(district), None)
    if feeder is None or settings is None:
        if key:
            warn(f"{key} plays no part, since the scenario has no [feeder].")
        return
    if key and "phases" not in settings.model_fields_set:
        raise InputError(
            f"{key} needs feeder.phases = 3. Add that, or write feeder.phases = 1 for a balanced "
            "run that ignores all phases."
        )
    hidden = (
        "The worst phase's voltage and loading can be far worse than the results show. Set "
        "feeder.phases = 3."
    )
    if key:
        warn(f"{key} plays no part, since the run is balanced. {hidden}")
    elif single := int((feeder.load_phases != ALL_PHASES).sum()):
        warn(
            f"{origin(district.scenario).label}: feeder.network: {single} of the net's "
            f"{len(feeder.load_phases)} loads are on one phase, but the run is balanced. {hidden}"
        )
