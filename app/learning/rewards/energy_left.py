"""What the energy is worth that an episode leaves in its stores, for rewards and optimum alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.fleet import Fleet
from districtsim.agents.tariffs.refill_price import refill_price
from districtsim.agents.tariffs.terminal_value import value_in_devices
from districtsim.core.arrays import Floats, Ints


class BatteryValue(NamedTuple):
    """What a kWh is worth in each battery and slice, below and above what it began with."""

    initial_kwh: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, fleet: Fleet) -> "BatteryValue":
        """The prices of `cost.adjusted`: what is missing is bought, and a surplus is sold.

        Here each store has its own balance. On the district's, an agent could empty its battery
        at the export price whenever a neighbour had hoarded as much.
        """
        district, holdings = fleet.district, replace(fleet.batteries.holdings, health=None)
        owner, prices = _owners(holdings), district.prices
        below = above = refill_price(district)[owner]
        if district.scenario.tariff.stored_energy_price is None:
            by_tariff = np.minimum(prices.exports_by_tariff, prices.imports_by_tariff).mean(axis=1)
            selling = by_tariff[district.agents["tariff"][owner]]
            above = (selling * holdings.battery["discharge_efficiency"]).clip(0)
        return cls(holdings.initial_kwh, below, above)


def value_left(fleet: Fleet) -> Floats:
    """The value to each building and unit. That in a community's storage is its owners'."""
    value = BatteryValue.of(fleet)
    gained_kwh = fleet.batteries.stored_kwh - value.initial_kwh
    by_store = gained_kwh * np.where(gained_kwh < 0, value.below, value.above)
    worth = value_in_devices(fleet)
    np.add.at(worth, _owners(fleet.batteries.holdings), by_store)
    for owned in fleet.district.units("community"):
        worth[owned.members] += owned.shares * worth[owned.unit]
        worth[owned.unit] = 0
    return worth


def _owners(holdings: Holdings) -> Ints:
    """At the end, renters have sold their energy back to its operator."""
    markets = [found.unit for found in holdings.district.units("market")]
    return np.where(np.isin(holdings.host, markets), holdings.host, holdings.meter)
