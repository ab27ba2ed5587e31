"""The district of each year.

It is built once with every device that could come, and each year leaves out those yet to come. So
a car keeps its stays and its phase from year to year, and years differ by their growth alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from districtsim.core.arrays import Floats, Ints, Records
from districtsim.core.errors import InputError
from districtsim.core.phases import UNSET
from districtsim.core.seeds import random_stream
from districtsim.scenarios.build.district import District, build_district
from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.remedies import DistrictGrowth
from districtsim.scenarios.schema.scenario import Scenario, origin

_HOW_TO_DESCRIBE = {
    "pv": "`pv`, with variety.pv_share",
    "ev": "`ev`, with its share",
    "heat_pump": "`heat_pump`, with its share",
}


@dataclass(frozen=True)
class Uptake:
    """The growth of loads, and the year in which each agent gets each kind of device that grows."""

    load_per_year: float
    arrivals: dict[str, Floats]

    def load_factor(self, year: int) -> float:
        """Each building's load in a year, over today's."""
        return (1 + self.load_per_year) ** year

    def district_in(self, year: int, full: District) -> District:
        """The district of a year, from that in which everyone has every device."""
        agents, pv, equipment = full.agents.copy(), full.pv, full.equipment
        if "pv" in self.arrivals:
            # The operator's batteries come after the agents that the arrivals know.
            has = np.isin(np.arange(len(agents)), np.flatnonzero(self.arrivals["pv"] <= year))
            pv, agents["pv_phase"][~has] = replace(pv, scale=pv.scale * has), UNSET
        if "ev" in self.arrivals:
            kept = self._present("ev", equipment.cars, year)
            stays = equipment.stays[np.isin(equipment.stays["place"], kept)]
            stays["place"] = np.searchsorted(kept, stays["place"])
            equipment = replace(equipment, cars=equipment.cars[kept], stays=stays)
        if "heat_pump" in self.arrivals:
            kept = self._present("heat_pump", equipment.heat_pumps, year)
            equipment = replace(equipment, heat_pumps=equipment.heat_pumps[kept])
        grown = replace(full.load, scale=full.load.scale * self.load_factor(year))
        return replace(full, agents=agents, load=grown, pv=pv, equipment=equipment)

    def _present(self, kind: str, devices: Records, year: int) -> Ints:
        return np.flatnonzero(self.arrivals[kind][devices["agent"]] <= year)


def plan_uptake(today: District, keys: DistrictGrowth, years: int) -> tuple[Scenario, Uptake]:
    """The scenario with every device that could come, and when each does. The seed orders them."""
    scenario, label = today.scenario, origin(today.scenario).label
    shares = {
        k: share for k in _HOW_TO_DESCRIBE if (share := getattr(keys, f"{k}_share")) is not None
    }
    settings: dict[str, Any] = {}
    for index, entry in enumerate(scenario.buildings):
        if "pv" in shares and entry.wind is not None:
            raise InputError(
                f"{label}: remedies.growth.pv_share cannot tell PV from buildings[{index}].wind. "
                "Leave one of them out."
            )
        for kind in shares:
            if kind == "pv" or getattr(entry, kind) is not None:
                key = "variety.pv_share" if kind == "pv" else f"{kind}.share"
                settings[f"buildings[{index}].{key}"] = 1.0
    saturated = load(scenario, settings)
    full = build_district(saturated, lambda _: None) if shares else today
    arrivals = {}
    for kind, share in shares.items():
        place, could, have = (
            f"{label}: remedies.growth.{kind}_share",
            *(_owners(district, kind) for district in (full, today)),
        )
        if not len(could):
            raise InputError(
                f"{place} has nothing to grow. Give some buildings {_HOW_TO_DESCRIBE[kind]} at "
                "today's value, which may be 0."
            )
        # The scenario's own share is rounded to whole buildings, perhaps upwards.
        if (wanted := share * len(could)) < len(have) - 1:
            raise InputError(
                f"{place} is {share:g}, but {len(have):,} of {len(could):,} buildings have one "
                "today. Raise it, or lower today's share."
            )
        order = random_stream(scenario.seed, "uptake", kind).permutation(np.setdiff1d(could, have))
        newcomers = order[: max(round(wanted) - len(have), 0)]
        arrivals[kind] = np.full(len(full.agents), np.inf)
        arrivals[kind][have] = 0
        progress = (np.arange(len(newcomers)) + 0.5) / max(len(newcomers), 1)
        arrivals[kind][newcomers] = np.maximum(np.ceil(progress * (years - 1)), 1)
    return saturated, Uptake(keys.load_per_year, arrivals)


def _owners(district: District, kind: str) -> Ints:
    if kind == "pv":
        return np.flatnonzero(district.pv.scale)
    devices = district.equipment.cars if kind == "ev" else district.equipment.heat_pumps
    return np.unique(devices["agent"])
