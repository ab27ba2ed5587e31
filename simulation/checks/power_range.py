"""Outer bounds on what the agents can draw, on the mean over a window of steps."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, Ints, Records
from districtsim.scenarios.build.devices import settings_of
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.profiles import Profiles
from districtsim.scenarios.schema.services import VoltageSupport

_WAYS = "charge", "discharge"


class PowerRange(NamedTuple):
    """Any plan or control draws from `least_kw` to `most_kw`, and `kvar` ± `spare_kvar`."""

    least_kw: Floats
    most_kw: Floats
    kvar: Floats
    spare_kvar: Floats

    @property
    def mildest_kw(self) -> Floats:
        """The power in the range that is nearest to zero."""
        return np.asarray(np.clip(0.0, self.least_kw, self.most_kw))


class Flexibility:
    """A district's series and ratings. Where it is in doubt, it overstates what devices can do."""

    def __init__(self, district: District, node: Ints, nodes: int) -> None:
        self._district, self._node, self._nodes = district, node, nodes
        scenario, equipment, count = district.scenario, district.equipment, len(district.agents)
        self._curtailable = district.agents["curtailable"] | (scenario.control.volt_watt != "off")
        self._spare_kvar = _spare_kvar(district)

        def each(devices: Records, kind: str, key: str) -> Floats:
            values = [getattr(settings, key) for *_, settings in settings_of(scenario, kind)]
            return np.asarray(np.array(values, float)[devices["settings"]])

        self._heat_kw = np.zeros(count)
        for devices, kind in ((equipment.heat_pumps, "heat_pump"), (equipment.tanks, "tanks")):
            rating_kw = devices["size"] * each(devices, kind, "power_kw")
            self._heat_kw += np.bincount(devices["agent"], rating_kw, count)
        cars, stays = equipment.cars, equipment.stays
        self._car_kw, self._v2g_kw = (
            np.bincount(cars["agent"], each(cars, "ev", key), count)
            for key in ("power_kw", "v2g_kw")
        )
        self._car_kwh = np.bincount(cars["agent"][stays["place"]], stays["energy_kwh"], count)

    def totals_kw(self) -> tuple[Floats, Floats]:
        """The district's net power in each step: with all its PV, and with all that must run."""
        district, everyone = self._district, np.ones(len(self._node))
        load_kw = _total(district.load, everyone)
        firm_kw = _total(district.pv, everyone * ~self._curtailable)
        return load_kw - _total(district.pv, everyone), load_kw - firm_kw

    def within(self, window: range) -> PowerRange:
        """The range of each node's mean power in a window."""
        district, agents = self._district, self._district.agents
        load_kw, pv_kw = mean_kw(district.load, window), mean_kw(district.pv, window)
        hours, power_kw = len(window) * district.clock.hours, agents["power_kw"]
        usable_kw = agents["capacity_kwh"] * (agents["max_soc"] - agents["min_soc"]) / hours
        # A full battery goes on drawing what it leaks, and what it loses by cycling.
        leak_kw = -np.log1p(-agents["self_discharge_per_day"]) * agents["capacity_kwh"] / 24
        kept = agents["charge_efficiency"] * agents["discharge_efficiency"]
        fill_kw = (usable_kw + leak_kw) / np.maximum(agents["charge_efficiency"], 1e-9)
        charge_kw = np.minimum(power_kw, fill_kw + power_kw * (1 - kept) / (1 + kept))
        car_kw = np.minimum(self._car_kw, np.where(self._v2g_kw > 0, np.inf, self._car_kwh / hours))
        curtailed_kw = self._curtailable * np.maximum(pv_kw, 0)
        own_in_kw, own_out_kw = (self._own_kw(f"max_{way}_kw", window) for way in _WAYS)
        by_agent = (
            load_kw - pv_kw - np.minimum(power_kw, usable_kw) - self._v2g_kw - own_out_kw,
            load_kw - pv_kw + curtailed_kw + charge_kw + car_kw + self._heat_kw + own_in_kw,
            load_kw * agents["kvar_per_kw"],
            self._spare_kvar,
        )
        return PowerRange._make(np.bincount(self._node, part, self._nodes) for part in by_agent)

    def _own_kw(self, rating: str, window: range) -> Floats:
        """Each agent's mean rating of the devices that users describe."""
        own, entries = self._district.equipment.own, self._district.equipment.own_entries
        means = np.array([entry.truth[rating][np.array(window)].mean() for entry in entries])
        rating_kw = own["size"] * means[own["settings"]]
        return np.asarray(np.bincount(own["agent"], rating_kw, len(self._node)), float)


def mean_kw(profiles: Profiles, window: range) -> Floats:
    """Each agent's mean over a window."""
    means, steps = np.zeros(len(profiles.row)), profiles.shapes.shape[1]
    for shift in np.unique(profiles.shift):
        weight, mine = np.zeros(steps), profiles.shift == shift
        weight[(np.array(window) - shift) % steps] = 1 / len(window)
        means[mine] = (profiles.shapes @ weight)[profiles.row[mine]]
    return np.asarray(means * profiles.scale)


def _total(profiles: Profiles, weight: Floats) -> Floats:
    """The weighted sum over the agents in each step, without an array [agent, step]."""
    total = np.zeros(profiles.shapes.shape[1])
    for shift in np.unique(profiles.shift):
        scale = profiles.scale * weight * (profiles.shift == shift)
        sizes = np.bincount(profiles.row, scale, len(profiles.shapes))
        total += np.roll(sizes @ profiles.shapes, shift)
    return total


def _spare_kvar(district: District) -> Floats:
    """The rating of each agent's inverters that may be asked for reactive power."""
    scenario = district.scenario
    supports = any(isinstance(service, VoltageSupport) for service in scenario.services)
    spare_kvar: Floats = district.agents["inverter_kva"] * supports
    if scenario.control.volt_var == "off":
        return spare_kvar
    from districtsim.coordination.control.primary.voltage_droop import rate_inverters

    pv_kva, storage_kva = rate_inverters(district, lambda _: None)
    return np.asarray(pv_kva + np.maximum(storage_kva, spare_kvar))
