"""The fleet: all agents' numbers as arrays, and what their devices really do."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.batteries import Batteries
from districtsim.agents.devices.flexible_loads import FlexibleLoads
from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.registry import DEVICES
from districtsim.agents.placement import Placement
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.phases import ALL_PHASES, CONNECTIONS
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
    each_load_kw: Floats | None = None
    """The same as [flexible load, step], where it is bound for the power flow."""

    @property
    def base_kw(self) -> Floats:
        """The load without flexible loads."""
        return self.load_kw if self.device_kw is None else self.load_kw - self.device_kw

    def plus(self, device_kw: Floats, each_load_kw: Floats | None = None) -> "Conditions":
        """These conditions, with what each agent's flexible loads draw."""
        load_kw = self.base_kw + device_kw
        return self._replace(load_kw=load_kw, device_kw=device_kw, each_load_kw=each_load_kw)

    @property
    def stop(self) -> int:
        """The step after the last."""
        return self.start + len(self.prices.wholesale)

    def window(self, first: int, stop: int) -> "Conditions":
        """Some of these steps, counted from the first."""
        load_kw, pv_kw = self.load_kw[:, first:stop], self.pv_kw[:, first:stop]
        prices, device_kw = self.prices.window(first, stop), _cut(self.device_kw, first, stop)
        each_load_kw = _cut(self.each_load_kw, first, stop)
        return Conditions(self.start + first, load_kw, pv_kw, prices, device_kw, each_load_kw)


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
    each_load_kw: Floats | None = None
    """`device_kw` as [flexible load, step]."""
    inverter_kvar: Floats | None = None
    """The part of `q_kvar` that inverters drew, if any did."""
    pv_kvar: Floats | None = None
    """The part of that which PV inverters drew."""

    @property
    def without_storage_kw(self) -> Floats:
        """The net power with no stationary storage, devices by rule, and all PV that fits."""
        load_kw = self.load_kw if self.rule_load_kw is None else self.rule_load_kw
        net_kw = load_kw - (self.pv_kw + self.curtailed_kw)
        if self.max_export_kw is None:
            return net_kw
        return np.maximum(net_kw, np.minimum(-self.max_export_kw, load_kw))


class Fleet:
    """The state of every device. `node` gives the terminal of each agent's own load.

    On three phases, `on_phase[agent, phase]` gives its other terminals, which devices may be on.
    """

    def __init__(
        self, district: District, node: Ints, nodes: int, on_phase: Ints | None = None
    ) -> None:
        self.district, self.node, self.nodes, self.on_phase = district, node, nodes, on_phase
        models = DEVICES.wanted_by(district.scenario).values()
        self.loads = FlexibleLoads(district, list(models)) if models else None
        self.batteries = Batteries(district, len(self.loads.agent) if self.loads else 0)
        self.placement = self._place(nodes, node, on_phase)
        """The terminal of each building and of each device."""
        self.off: Bools = np.zeros(len(node), bool)
        """The agents that are switched off, which no scheme plans for."""
        self.complies: Bools = np.zeros(len(node), bool)
        """The agents whose own code is passed over, in the run that prices their deviations."""
        self.steered_at: Ints = np.full(len(node), -1)
        """The last step in which a user's code overrode each agent's scheme."""

    def _place(self, count: int, building: Ints, on_phase: Ints | None) -> Placement:
        agents, none = self.district.agents, np.zeros(0, np.int64)
        loads = (self.loads.agent, self.loads.phase) if self.loads else (none, none)
        own = agents["pv_phase"], agents["battery_phase"]
        return Placement(
            count, building, on_phase, *own, *loads, self.loads.kvar_per_kw if self.loads else None
        )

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
        return self.with_load_power(ahead, loads.by_rule(window))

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
        return self.with_load_power(now, loads.follow(now.start, requests.device_kw).power_kw)

    def with_load_power(self, now: Conditions, power_kw: Floats) -> Conditions:
        """The conditions in which the flexible loads draw `power_kw[device, step]`."""
        assert self.loads is not None
        return now.plus(self.loads.at_agents(power_kw), power_kw)

    def reactive_kvar(self, load_kw: Floats) -> Floats:
        """What each agent draws at its load's power factor."""
        return np.asarray(load_kw * self.district.agents["kvar_per_kw"][:, None])

    def load_kvar(self, now: Conditions) -> Floats:
        """What each agent draws for its load and its flexible loads, each at its own factor."""
        kvar, loads = self.reactive_kvar(now.base_kw), self.loads
        if loads is None or loads.kvar_per_kw is None or now.each_load_kw is None:
            return kvar
        return kvar + loads.at_agents(loads.kvar_per_kw[:, None] * now.each_load_kw)

    def at_nodes(self, values: Floats) -> Floats:
        """The agents' values [agent, step], summed at the terminals of their own loads.

        Power that includes PV, batteries or flexible loads goes through `placement.sum` instead.
        """
        return self.placement.sum(values)

    def idle_at_nodes(self, net_kw: Floats, forecast: Conditions) -> tuple[Floats, Floats]:
        """The kW and kvar at each terminal, given the meters' power with every store idle."""
        idle_kvar = self.at_nodes(self.reactive_kvar(forecast.load_kw))
        return self.placement.sum(net_kw, forecast.pv_kw), idle_kvar

    def drawn(self, outcome: Outcome, by: Placement | None = None) -> tuple[Floats, Floats]:
        """The kW and kvar that an outcome drew at each terminal."""
        by, parts = by or self.placement, (outcome.pv_kw, outcome.storage_kw, outcome.each_load_kw)
        kvar = by.sum_kvar(
            outcome.q_kvar, outcome.inverter_kvar, outcome.pv_kvar, outcome.each_load_kw
        )
        return by.sum(outcome.net_kw, *parts), kvar

    def by_phase(self, outcome: Outcome) -> list[Floats]:
        """The kW and the kvar that an outcome drew, each as [phase, agent, step]."""
        assert self.on_phase is not None
        rows = np.arange(self.on_phase.size).reshape(len(CONNECTIONS), -1).T
        apart = self._place(rows.size, rows[self.on_phase == self.node[:, None]], rows)
        sums = (power.reshape(*rows.T.shape, -1) for power in self.drawn(outcome, apart))
        return [power[:ALL_PHASES] + power[ALL_PHASES] / 3 for power in sums]

    def keep(
        self,
        now: Conditions,
        motion: Motion,
        pv_kw: Floats,
        inverter_kvar: Floats | None = None,
        pv_kvar: Floats | None = None,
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
            q_kvar=self.load_kvar(now) + (0 if inverter_kvar is None else inverter_kvar),
            billed_kw=now.load_kw - pv_kw + columns["metered_kw"],
            wear_per_hour=columns["wear_per_hour"],
            slice_fee_per_hour=columns["slice_fee_per_hour"],
            service_kw=columns.get("service_kw"),
            device_kw=now.device_kw,
            each_load_kw=now.each_load_kw,
            inverter_kvar=inverter_kvar,
            pv_kvar=pv_kvar,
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
