"""Where the agents stand: the feeder, its power flow and limits, and each agent's bus."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from districtsim.grid.copper_plate import CopperPlate
from districtsim.grid.feeder import Feeder
from districtsim.grid.files import load_network
from districtsim.grid.limits import Limits
from districtsim.grid.power_flow import PowerFlow
from districtsim.scenarios.arrays import Ints
from districtsim.scenarios.district import District
from districtsim.scenarios.errors import InputError, Warn
from districtsim.scenarios.schema.scenario import Scenario, origin


@dataclass(frozen=True)
class Site:
    """`bus` is each agent's pandapower index, and `node` its row in `flow`."""

    scenario: Scenario
    feeder: Feeder | None
    flow: PowerFlow | CopperPlate
    bus: Ints
    node: Ints

    @cached_property
    def voltage_row(self) -> Ints:
        """Each agent's row in a grid state's voltages."""
        return self.feeder.rows(self.bus) if self.feeder else self.node

    @cached_property
    def limits(self) -> Limits:
        """The limits, as power at the agents' buses moves them."""
        return self._limits_of(self.flow)

    @cached_property
    def limits_everywhere(self) -> Limits:
        """The same limits, as power at any bus would move them."""
        return self._limits_of(
            PowerFlow(self.feeder, self.feeder.buses) if self.feeder else self.flow
        )

    def _limits_of(self, flow: PowerFlow | CopperPlate) -> Limits:
        feeder, caps = self.scenario.feeder, self.scenario.coordination
        bounds = (0.0, 0.0, 0.0)
        if feeder is not None:
            bounds = feeder.min_voltage_pu, feeder.max_voltage_pu, feeder.max_loading_percent
        return Limits(flow, *bounds, caps.max_import_kw, caps.max_export_kw)


def build_site(
    district: District, warn: Warn, check_size: Callable[[int], None] = lambda buses: None
) -> Site:
    """Load the scenario's feeder, and put each agent on it. `check_size` may refuse it first."""
    scenario = district.scenario
    if scenario.feeder is None:
        together = np.zeros(len(district.agents), np.int64)
        return Site(scenario, None, CopperPlate(), together, together)
    label, folder = origin(scenario)
    place = f"{label}: feeder.network"
    net = load_network(scenario.feeder.network, folder, scenario.seed, place, warn)
    check_size(len(net.bus))
    feeder = Feeder(net, scenario.feeder.keep_loads, place, warn)
    bus = _place_agents(district, feeder)
    buses, node = np.unique(bus, return_inverse=True)
    return Site(scenario, feeder, PowerFlow(feeder, buses), bus, node)


def _place_agents(district: District, feeder: Feeder) -> Ints:
    entries, agents = district.entries(), district.agents
    named = [-1 if e.bus is None else feeder.find_bus(e.bus, f"{at}.bus") for at, e in entries]
    bus: Ints = np.array(named, np.int64)[agents["entry"]]
    homeless = np.flatnonzero((bus < 0) & ~agents["is_unit"])
    if len(homeless) and not len(feeder.load_buses):
        place = entries[agents["entry"][homeless[0]]][0]
        raise InputError(f"{place}.bus is missing; give it, since the feeder has no load buses.")
    bus[homeless] = np.resize(feeder.load_buses, len(homeless))

    members = {community.unit: community.members for community in district.communities}
    for unit in np.flatnonzero(bus < 0).tolist():
        served = bus[members.get(unit, np.flatnonzero(~agents["is_unit"]))]
        supplies = np.unique(feeder.supply_bus(served if len(served) else feeder.load_buses))
        if len(supplies) != 1:
            raise InputError(
                f"{entries[agents['entry'][unit]][0]}.bus is missing; give it, since no single "
                f"transformer feeds its buildings (busbars: {supplies[:12].tolist()})."
            )
        bus[unit] = supplies[0]
    return bus
