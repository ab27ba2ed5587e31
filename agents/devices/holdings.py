"""Who holds which store, and what the batteries that host them physically do.

Every stationary store is a share of one agent's battery, its host, counted at one meter. A private
battery is the whole of its host, at the host's own meter. A slice is a part, at its holder's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from districtsim.agents.devices.ratings import battery_steps
from districtsim.core.arrays import Floats, Ints, Records
from districtsim.core.sums import sum_rows
from districtsim.scenarios.build.district import District


@dataclass(frozen=True)
class Holdings:
    """One entry for each store."""

    district: District
    meter: Ints
    host: Ints
    share: Floats
    health: Floats | None = None
    """The share of its capacity that each agent's battery has left, if any has faded."""

    @classmethod
    def at_start(cls, district: District) -> "Holdings":
        """The stores as the scenario gives them. An operator holds all of a market unit."""
        hosts = np.flatnonzero(district.agents["capacity_kwh"] > 0)
        holdings = cls(district, hosts, hosts, np.ones(len(hosts)))
        for shared in district.shared_units:
            if shared.settings.model == "sliced":
                holdings = holdings.resliced(shared.unit, shared.members, shared.shares)
        return holdings

    def resliced(self, host: int, meters: Ints, shares: Floats) -> "Holdings":
        """These holdings, with one host divided anew. Its stores come last."""
        kept, held = self.host != host, shares > 0
        return Holdings(
            self.district,
            np.concatenate([self.meter[kept], meters[held]]),
            np.concatenate([self.host[kept], np.full(held.sum(), host)]),
            np.concatenate([self.share[kept], shares[held]]),
            self.health,
        )

    def of(self, stores: Ints) -> "Holdings":
        """Some of the stores."""
        return replace(
            self, meter=self.meter[stores], host=self.host[stores], share=self.share[stores]
        )

    @cached_property
    def battery(self) -> Records:
        """Each store's host's keys."""
        return self.district.agents[self.host]

    @cached_property
    def capacity_kwh(self) -> Floats:
        """Each store's size."""
        health = 1.0 if self.health is None else self.health[self.host]
        return np.asarray(self.share * self.battery["capacity_kwh"] * health)

    @cached_property
    def inverter_kva(self) -> Floats:
        """Each store's part of its host's inverter."""
        return np.asarray(self.share * self.battery["inverter_kva"])

    @cached_property
    def initial_kwh(self) -> Floats:
        """What each store holds at its initial state of charge."""
        return np.asarray(self.capacity_kwh * self.battery["initial_soc"])

    @cached_property
    def final_kwh(self) -> Floats:
        """The least that a plan leaves in each store."""
        if self.district.scenario.coordination.end_of_plan == "free":
            return np.zeros(len(self.host))
        return self.initial_kwh

    @cached_property
    def fee_per_kwh(self) -> Floats:
        """The sharing fee on what each store discharges."""
        fee = np.zeros(len(self.district.agents))
        for shared in self.district.shared_units:
            fee[shared.unit] = shared.settings.sharing_fee_per_kwh
        return np.where(self.meter != self.host, fee[self.host], 0.0)

    @cached_property
    def steps(self) -> Records:
        """The stores as `STEP` records, [store, 1]."""
        battery, days = self.battery, self.district.clock.hours / 24
        return battery_steps(
            battery,
            self.capacity_kwh,
            self.share * battery["power_kw"],
            retention=(1 - battery["self_discharge_per_day"]) ** days,
            charge_cost_per_kwh=battery["wear_cost_per_kwh"],
            discharge_cost_per_kwh=battery["wear_cost_per_kwh"] + self.fee_per_kwh,
        ).reshape(-1, 1)

    @cached_property
    def _sliced(self) -> tuple[Ints, Ints, int]:
        """The stores that share a host, that host's number among such hosts, and their count."""
        stores = np.flatnonzero(np.bincount(self.host)[self.host] > 1)
        hosts, unit = np.unique(self.host[stores], return_inverse=True)
        return stores, unit, len(hosts)

    def real_power(self, power_kw: Floats) -> Floats:
        """Each store's part of its host's real power."""
        return self.netted(power_kw)[0] if self._sliced[2] else power_kw

    def at_hosts(self, power_kw: Floats) -> Floats:
        """What each agent's battery physically draws when the stores draw this, by step."""
        return self.sum_at_hosts(self.real_power(power_kw))

    def sum_at_hosts(self, values: Floats) -> Floats:
        """The stores' values [store, step], summed for each agent that hosts them."""
        return sum_rows(values, self.host, len(self.district.agents))

    def netted(self, power_kw: Floats) -> tuple[Floats, Floats]:
        """Each store's part of its host's real power, and of the host's throughput.

        A unit runs so that its energy changes by its slices' summed change. Where some charge
        while others discharge, that takes less power than their sum. The slices share the saving,
        and the wear, in proportion to the power that each moves.
        """
        stores, unit, units = self._sliced
        moved_kw = np.abs(power_kw)
        if not units:
            return power_kw, moved_kw
        asked_kw, battery = power_kw[stores], self.battery[stores, None]
        inward, outward = battery["charge_efficiency"], battery["discharge_efficiency"]
        gain_kw = np.where(asked_kw > 0, asked_kw * inward, asked_kw / outward)
        gain_kw = sum_rows(gain_kw, unit, units)[unit]
        real_kw = np.where(gain_kw > 0, gain_kw / inward, gain_kw * outward)
        saved_kw = sum_rows(asked_kw, unit, units)[unit] - real_kw
        part = moved_kw[stores] / np.maximum(sum_rows(moved_kw[stores], unit, units)[unit], 1e-300)
        credited_kw = power_kw.copy()
        credited_kw[stores] -= part * saved_kw
        moved_kw[stores] = part * np.abs(real_kw)
        return credited_kw, moved_kw
