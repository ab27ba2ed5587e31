"""The fleet: all agents' numbers as arrays, and what their devices really do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from districtsim.agents.holdings import Holdings
from districtsim.agents.stores import follow
from districtsim.agents.sums import sum_rows
from districtsim.scenarios.arrays import Floats, Ints
from districtsim.scenarios.district import District
from districtsim.scenarios.prices import Prices


class Conditions(NamedTuple):
    """Loads, available PV and prices from step `start` on: the true ones, or a forecast."""

    start: int
    load_kw: Floats
    pv_kw: Floats
    prices: Prices

    @property
    def stop(self) -> int:
        """The step after the last."""
        return self.start + len(self.prices.imports)


class Requests(NamedTuple):
    """The power asked of each store, and the most PV that each agent may produce, by step."""

    power_kw: Floats
    max_pv_kw: Floats


@dataclass(frozen=True)
class Outcome:
    """What happened from step `start` on, as [agent, step].

    All is physical and at the agent's own bus, except the last three, which count slices at their
    holders' meters.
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


class Fleet:
    """The state of every device. `node` gives each agent's row in the power flow."""

    def __init__(self, district: District, node: Ints, nodes: int) -> None:
        self.district, self.node, self.nodes = district, node, nodes
        self.holdings = Holdings.at_start(district)
        self.stored_kwh = self.holdings.initial_kwh.copy()

    def conditions(self, start: int, stop: int) -> Conditions:
        """The true conditions."""
        district = self.district
        load_kw, pv_kw = district.load.window(start, stop), district.pv.window(start, stop)
        return Conditions(start, load_kw, pv_kw, district.prices.window(start, stop))

    def reactive_kvar(self, load_kw: Floats) -> Floats:
        """What each agent draws at its load's power factor."""
        return np.asarray(load_kw * self.district.agents["kvar_per_kw"][:, None])

    def at_nodes(self, values: Floats) -> Floats:
        """The agents' values [agent, step], summed for each node."""
        return sum_rows(values, self.node, self.nodes)

    def act(self, now: Conditions, requests: Requests) -> Outcome:
        """Follow the requests as far as the devices can, and keep the energy that results."""
        holdings, agents = self.holdings, len(self.node)
        power_kw, stored_kwh = follow(
            holdings.steps,
            self.stored_kwh,
            np.ascontiguousarray(requests.power_kw),
            self.district.clock.hours,
        )
        self.stored_kwh = stored_kwh[:, -1].copy()
        credited_kw, moved_kw = holdings.netted(power_kw)
        pv_kw = np.minimum(now.pv_kw, requests.max_pv_kw)
        storage_kw = sum_rows(credited_kw, holdings.host, agents)
        wear = moved_kw * holdings.battery["wear_cost_per_kwh"][:, None]
        fee = np.maximum(-power_kw, 0) * holdings.fee_per_kwh[:, None]
        return Outcome(
            start=now.start,
            load_kw=now.load_kw,
            pv_kw=pv_kw,
            curtailed_kw=now.pv_kw - pv_kw,
            storage_kw=storage_kw,
            stored_kwh=sum_rows(stored_kwh, holdings.host, agents),
            net_kw=now.load_kw - pv_kw + storage_kw,
            q_kvar=self.reactive_kvar(now.load_kw),
            billed_kw=now.load_kw - pv_kw + sum_rows(credited_kw, holdings.meter, agents),
            wear_per_hour=sum_rows(wear, holdings.meter, agents),
            slice_fee_per_hour=sum_rows(fee, holdings.meter, agents),
        )

    def reslice(self, host: int, meters: Ints, shares: Floats) -> Floats:
        """Divide a unit anew, and return the energy that each agent gains by it.

        A slice that shrinks keeps its state of charge. What it gives up is mixed, and fills the
        slices that grow.
        """
        old, agents = self.holdings, len(self.node)
        mine = old.host == host
        before = np.bincount(old.meter[mine], old.share[mine], agents)
        held_kwh = np.bincount(old.meter[mine], self.stored_kwh[mine], agents)
        after = np.bincount(meters, shares, agents)
        given_kwh = held_kwh * np.maximum(before - after, 0) / np.maximum(before, 1e-300)
        grown = np.maximum(after - before, 0)
        gained_kwh = given_kwh.sum() * grown / max(grown.sum(), 1e-300) - given_kwh
        self.holdings = new = old.resliced(host, meters, shares)
        now_kwh = (held_kwh + gained_kwh)[new.meter[new.host == host]]
        self.stored_kwh = np.concatenate([self.stored_kwh[~mine], now_kwh])
        return np.asarray(gained_kwh)
