"""What the energy is worth that an episode leaves in its stores, for rewards and optimum alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.fleet import Fleet
from districtsim.agents.tariffs.refill_price import refill_price
from districtsim.agents.tariffs.terminal_value import value_in_devices
from districtsim.core.arrays import Floats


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
        below = above = np.full(len(holdings.meter), refill_price(district))
        if district.scenario.tariff.stored_energy_price is None:
            selling = np.minimum(district.prices.exports, district.prices.imports).mean()
            above = (selling * holdings.battery["discharge_efficiency"]).clip(0)
        return cls(holdings.initial_kwh, below, above)


def value_left(fleet: Fleet) -> Floats:
    """The value to each building and unit. Renters have sold their energy back to its operator."""
    holdings, value = fleet.batteries.holdings, BatteryValue.of(fleet)
    gained_kwh = fleet.batteries.stored_kwh - value.initial_kwh
    markets = [found.unit for found in fleet.district.units("market")]
    owner = np.where(np.isin(holdings.host, markets), holdings.host, holdings.meter)
    worth = gained_kwh * np.where(gained_kwh < 0, value.below, value.above)
    return np.bincount(owner, worth, len(fleet.node)) + value_in_devices(fleet)
