"""Outer bounds on what the agents can draw, on the mean over a window of steps."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, Ints, Records
from districtsim.core.phases import UNSET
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

    def __init__(
        self, district: District, node: Ints, nodes: int, on_phase: Ints | None = None
    ) -> None:
        self._district, self._node, self._nodes, self._on_phase = district, node, nodes, on_phase
        scenario, equipment = district.scenario, district.equipment
        self._curtailable = district.agents["curtailable"] | (scenario.control.volt_watt != "off")
        pv_kvar, battery_kvar = _spare_kvar(district)
        self._spare_kvar = self._at_nodes(pv_kvar, district.agents, "pv_phase")
        self._spare_kvar += self._at_nodes(battery_kvar, district.agents, "battery_phase")

        def each(devices: Records, kind: str, key: str) -> Floats:
            values = [getattr(settings, key) for *_, settings in settings_of(scenario, kind)]
            return np.asarray(np.array(values, float)[devices["settings"]])

        self._heat_kw = np.zeros(nodes)
        for devices, kind in ((equipment.heat_pumps, "heat_pump"), (equipment.tanks, "tanks")):
            rating_kw = devices["size"] * each(devices, kind, "power_kw")
            self._heat_kw += self._at_nodes(rating_kw, devices)
        cars, stays = equipment.cars, equipment.stays
        self._car_kw, self._v2g_kw = (
            self._at_nodes(each(cars, "ev", key), cars) for key in ("power_kw", "v2g_kw")
        )
        self._car_kwh = self._at_nodes(stays["energy_kwh"], cars[stays["place"]])

    def _at_nodes(self, values: Floats, devices: Records, key: str = "phase") -> Floats:
        """The sums at each terminal, of some devices' values or of one for each agent."""
        is_agents = devices is self._district.agents
        agent = np.arange(len(devices)) if is_agents else devices["agent"]
        node = self._node[agent]
        if self._on_phase is not None:
            node = np.where(devices[key] == UNSET, node, self._on_phase[agent, devices[key]])
        return np.asarray(np.bincount(node, values, self._nodes), float)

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
        idle_kw = self._at_nodes(load_kw, agents) - self._at_nodes(pv_kw, agents, "pv_phase")
        out_kw = self._at_nodes(np.minimum(power_kw, usable_kw), agents, "battery_phase")
        in_kw = self._at_nodes(charge_kw, agents, "battery_phase")
        in_kw += self._at_nodes(curtailed_kw, agents, "pv_phase")
        return PowerRange(
            idle_kw - out_kw - self._v2g_kw - own_out_kw,
            idle_kw + in_kw + car_kw + self._heat_kw + own_in_kw,
            self._at_nodes(load_kw * agents["kvar_per_kw"], agents),
            self._spare_kvar,
        )

    def _own_kw(self, rating: str, window: range) -> Floats:
        """Each terminal's mean rating of the devices that users describe."""
        own, entries = self._district.equipment.own, self._district.equipment.own_entries
        means = np.array([entry.truth[rating][np.array(window)].mean() for entry in entries])
        rating_kw = own["size"] * means[own["settings"]]
        return self._at_nodes(rating_kw, own)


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


def _spare_kvar(district: District) -> tuple[Floats, Floats]:
    """The ratings of each agent's PV and storage inverters, if they may give reactive power."""
    scenario = district.scenario
    supports = any(isinstance(service, VoltageSupport) for service in scenario.services)
    spare_kvar: Floats = district.agents["inverter_kva"] * supports
    if scenario.control.volt_var == "off":
        return 0 * spare_kvar, spare_kvar
    from districtsim.coordination.control.primary.voltage_droop import rate_inverters

    pv_kva, storage_kva = rate_inverters(district, lambda _: None)
    return pv_kva, np.maximum(storage_kva, spare_kvar)
