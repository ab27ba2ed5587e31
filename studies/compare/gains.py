"""What each member gains in a run, against being alone with no storage."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from districtsim.agents.devices.flexible_loads import FlexibleLoads
from districtsim.agents.devices.registry import DEVICES
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.core.arrays import Floats
from districtsim.scenarios.build.district import District
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.results.result import Result
from districtsim.studies.compare.recast import OwnershipCases
from districtsim.studies.runner.jobs import Row

_WINDOW_VALUES = 2_000_000


def costs_alone(district: District) -> "pd.Series[float]":
    """Each building's bill on its own meter, with no storage, and its devices on their rules."""
    ledger = Ledger(replace(district, shared_units=()))
    for start, net_kw, wear_per_hour in _by_rule(district):
        ledger.add_power(start, net_kw)
        ledger.add_rule_wear(wear_per_hour)
    return pd.Series(ledger.bills(), district.names)[~district.agents["is_unit"]]


def _by_rule(district: District) -> Iterator[tuple[int, Floats, Floats | None]]:
    """A few steps at a time: the first, each agent's net power with no storage, and its wear."""
    steps, length = district.clock.steps, max(_WINDOW_VALUES // len(district.agents), 1)
    devices = None
    if models := list(DEVICES.wanted_by(district.scenario).values()):
        # A device's step takes a dozen numbers to describe.
        devices, length = FlexibleLoads(district, models), max(length // 16, 1)
    for start in range(0, steps, length):
        span = start, min(start + length, steps)
        net_kw = district.load.window(*span) - district.pv.window(*span)
        wear_per_hour = None
        if devices is not None:
            window = devices.window(*span)
            moved = devices.reach(window, window.rule_kwh)
            devices.stored_kwh = moved.stored_kwh[:, -1].copy()
            net_kw += devices.at_agents(moved.power_kw)
            wear_per_hour = devices.wear_per_hour(window, moved.power_kw)
        yield start, net_kw, wear_per_hour


def member_gains(
    result: Result, alone: "pd.Series[float]", cases: OwnershipCases, model: str
) -> pd.DataFrame:
    """One row for each building, and each operator. The gains add up to the run's saving."""
    savings = result.table("savings").set_index("agent")
    cost = savings["cost"]
    operators = [unit.keys["name"] for unit in cases.units if model == "market"]
    table = pd.DataFrame({"agent": [*alone.index, *operators]})
    table["role"] = ["member"] * len(alone) + ["operator"] * len(operators)
    table["storage_kwh"] = _held_kwh(cases, model)
    table["cost_alone"] = np.append(alone, np.zeros(len(operators)))
    table["cost"] = cost[table["agent"]].to_numpy()
    # What a community's own account is left with falls to its members.
    for name, members, parts in units_of_buildings(cases, model):
        table.loc[members, "cost"] += parts * cost.get(name, 0.0)
    table["stored_energy_value"] = savings["stored_energy_value"][table["agent"]].to_numpy()
    table["gain"] = table["cost_alone"] - table["cost"] + table["stored_energy_value"]
    return table


def spread(gains: pd.DataFrame) -> Row:
    """How evenly the members gain, and what is left for operators."""
    is_member = gains["role"] == "member"
    gain = gains.loc[is_member, "gain"]
    return {
        "gain.min": gain.min(),
        "gain.median": gain.median(),
        "gain.mean": gain.mean(),
        "gain.max": gain.max(),
        "gain.std": gain.std(ddof=0),
        "gain.members_worse_off": int((gain < -HALF_CENT).sum()),
        "gain.operators": gains.loc[~is_member, "gain"].sum(min_count=1),
    }


def _held_kwh(cases: OwnershipCases, model: str) -> Floats:
    if model != "market":
        return cases.held_kwh
    sizes = [unit.keys["capacity_kwh"] for unit in cases.units]
    return np.append(np.zeros_like(cases.held_kwh), sizes)


def units_of_buildings(cases: OwnershipCases, model: str) -> list[tuple[str, list[int], Floats]]:
    """Each unit that belongs to buildings, with their rows and their parts of it."""
    if model == "market":
        return []
    if model == "private":
        rows = {name: row for row, name in enumerate(cases.names)}
        return [(u.name, [rows[u.members[0]]], np.ones(1)) for u in cases.stand_ins]
    return [
        (unit.keys["name"], unit.members.tolist(), unit.held_kwh / unit.held_kwh.sum())
        for unit in cases.units
    ]
