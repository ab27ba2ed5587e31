"""The fleet: all agents' numbers as arrays, and what their devices really do."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.batteries import Batteries
from districtsim.agents.devices.flexible_loads import FlexibleLoads
from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.registry import DEVICES
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.sums import sum_rows
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.prices import Prices


class Conditions(NamedTuple):
    """Loads, available PV and prices from step `start` on: the true ones, or a forecast."""

    start: int
    load_kw: Floats
    pv_kw: Floats
    prices: Prices
    device_kw: Floats | None = None
    """The part of `load_kw` that is flexible loads, once they have been added."""

    @property
    def base_kw(self) -> Floats:
        """The load without flexible loads, which draw no reactive power."""
        return self.load_kw if self.device_kw is None else self.load_kw - self.device_kw

    def plus(self, device_kw: Floats) -> "Conditions":
        """These conditions, with what each agent's flexible loads draw."""
        return self._replace(load_kw=self.base_kw + device_kw, device_kw=device_kw)

    @property
    def stop(self) -> int:
        """The step after the last."""
        return self.start + len(self.prices.wholesale)

    def window(self, first: int, stop: int) -> "Conditions":
        """Some of these steps, counted from the first."""
        load_kw, pv_kw = self.load_kw[:, first:stop], self.pv_kw[:, first:stop]
        prices, device_kw = self.prices.window(first, stop), _cut(self.device_kw, first, stop)
        return Conditions(self.start + first, load_kw, pv_kw, prices, device_kw)


class Requests(NamedTuple):
    """The power asked of each store, and the most PV that each agent may produce, by step."""

    power_kw: Floats
    max_pv_kw: Floats
    relief_kw: Floats | None = None
    """The part of `power_kw` that secondary control added to hold the limits."""
    device_kw: Floats | None = None
    """The power asked of each flexible load."""
    max_export_kw: Floats | None = None
    """The export limit that each connection has been held to, if any has one."""

    def window(self, first: int, stop: int) -> "Requests":
        """Some of these steps, counted from the first."""
        return Requests._make(_cut(values, first, stop) for values in self)


def _cut(values: Floats | None, first: int, stop: int) -> Floats | None:
    return None if values is None else values[:, first:stop]


@dataclass(frozen=True)
class Outcome:
    """What happened from step `start` on, as [agent, step].

    All is physical and at the agent's own bus, except the billed power, the wear and the fee, which
    count slices at their holders' meters.
    """

    start: int
    load_kw: Floats
    pv_kw: Floats
    curtailed_kw: Floats
    storage_kw: Floats
    stored_kwh: Floats
    net_kw: Floats
    q_kvar: Floats
    billed_kw: Floats
    wear_per_hour: Floats
    slice_fee_per_hour: Floats
    service_kw: Floats | None = None
    """The part of `storage_kw` that services and frequency droop added, if the run has any."""
    device_kw: Floats | None = None
    """The part of `load_kw` that is flexible loads, if the run has any."""
    max_export_kw: Floats | None = None
    """Each connection's export limit, if any has one."""
    device_columns: dict[str, Floats] = field(default_factory=dict)
    """Their models' own result columns."""
    averaged: tuple[str, ...] = ()
    """Those of the columns that the district averages."""
    rule_load_kw: Floats | None = None
    """What `load_kw` would have been with any flexible loads on their rules."""
    rule_wear_per_hour: Floats | None = None
    """The wear that they would then have had."""

    @property
    def without_storage_kw(self) -> Floats:
        """The net power with no stationary storage, devices by rule, and all PV that fits."""
        load_kw = self.load_kw if self.rule_load_kw is None else self.rule_load_kw
        net_kw = load_kw - (self.pv_kw + self.curtailed_kw)
        if self.max_export_kw is None:
            return net_kw
        return np.maximum(net_kw, np.minimum(-self.max_export_kw, load_kw))


class Fleet:
    """The state of every device. `node` gives each agent's row in the power flow."""

    def __init__(self, district: District, node: Ints, nodes: int) -> None:
        self.district, self.node, self.nodes = district, node, nodes
        models = DEVICES.wanted_by(district.scenario).values()
        self.loads = FlexibleLoads(district, list(models)) if models else None
        self.batteries = Batteries(district, len(self.loads.agent) if self.loads else 0)
        self.off: Bools = np.zeros(len(node), bool)
        """The agents that are switched off, which no scheme plans for."""
        self.steered_at: Ints = np.full(len(node), -1)
        """The last step in which a user's code overrode each agent's scheme."""

    @property
    def store_meter(self) -> Ints:
        """The meter of each store, by its key."""
        meters = self.batteries.holdings.meter
        return meters if self.loads is None else np.append(self.loads.agent, meters)

    def conditions(self, start: int, stop: int) -> Conditions:
        """The true conditions, without flexible loads."""
        district = self.district
        load_kw, pv_kw = district.load.window(start, stop), district.pv.window(start, stop)
        return Conditions(start, load_kw, pv_kw, district.prices.window(start, stop))

    def with_loads_by_rule(self, ahead: Conditions, expected: bool = False) -> Conditions:
        """Conditions from the present step on, with what flexible loads would draw by rule.

        For a forecast, `expected` keeps them from knowing more of the future than it does.
        """
        if (loads := self.loads) is None:
            return ahead
        window = (loads.expect if expected else loads.window)(ahead.start, ahead.stop)
        return ahead.plus(loads.at_agents(loads.by_rule(window)))

    def with_rules_for_loads(self, now: Conditions, requests: Requests, agents: Bools) -> Requests:
        """The requests, with these agents' flexible loads on their rules."""
        if (loads := self.loads) is None:
            return requests
        assert requests.device_kw is not None
        rule_kw = loads.by_rule(loads.window(now.start, now.stop))
        device_kw = np.where(agents[loads.agent, None], rule_kw, requests.device_kw)
        return requests._replace(device_kw=device_kw)

    def with_flexible_loads(self, now: Conditions, requests: Requests) -> Conditions:
        """The conditions with what flexible loads would draw on these requests."""
        if (loads := self.loads) is None:
            return now
        assert requests.device_kw is not None
        return now.plus(loads.at_agents(loads.follow(now.start, requests.device_kw).power_kw))

    def reactive_kvar(self, load_kw: Floats) -> Floats:
        """What each agent draws at its load's power factor."""
        return np.asarray(load_kw * self.district.agents["kvar_per_kw"][:, None])

    def at_nodes(self, values: Floats) -> Floats:
        """The agents' values [agent, step], summed for each node."""
        return sum_rows(values, self.node, self.nodes)

    def keep(
        self, now: Conditions, motion: Motion, pv_kw: Floats, inverter_kvar: Floats | float = 0.0
    ) -> Outcome:
        """Take a motion of the batteries, and this output of the PV, as what happened."""
        columns = self.batteries.keep(now.start, motion)
        return Outcome(
            start=now.start,
            load_kw=now.load_kw,
            pv_kw=pv_kw,
            curtailed_kw=now.pv_kw - pv_kw,
            storage_kw=columns["storage_kw"],
            stored_kwh=columns["stored_kwh"],
            net_kw=now.load_kw - pv_kw + columns["storage_kw"],
            q_kvar=self.reactive_kvar(now.base_kw) + inverter_kvar,
            billed_kw=now.load_kw - pv_kw + columns["metered_kw"],
            wear_per_hour=columns["wear_per_hour"],
            slice_fee_per_hour=columns["slice_fee_per_hour"],
            service_kw=columns.get("service_kw"),
            device_kw=now.device_kw,
        )

    def keep_loads(self, outcome: Outcome, base_kw: Floats, motion: Motion) -> Outcome:
        """The outcome with the motion of the flexible loads, beside the other loads' `base_kw`."""
        assert self.loads is not None
        columns = self.loads.keep(outcome.start, motion)
        wear = columns.pop("wear_per_hour") + outcome.wear_per_hour
        rule_kw = columns.pop("rule_kw") + base_kw
        rule_wear = columns.pop("rule_wear_per_hour")
        averaged = tuple(name for model in self.loads.models for name in model.averaged)
        return replace(
            outcome,
            wear_per_hour=wear,
            rule_load_kw=rule_kw,
            rule_wear_per_hour=rule_wear,
            device_columns=columns,
            averaged=averaged,
        )
