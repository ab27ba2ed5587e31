"""What the energy is worth that a run leaves in its stores, beyond what they began with."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.fleet import Fleet
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.agents.tariffs.refill_price import refill_price, refill_price_by_tariff
from districtsim.core.arrays import Floats
from districtsim.core.communicator import Communicator


class TerminalValue(NamedTuple):
    """The whole district's, in every shard."""

    gained_kwh: float
    price: float
    """Of a kWh in a stationary store: the mean of `prices`, by the capacity on each tariff."""
    prices: Floats
    in_stores: float
    in_devices: float

    @property
    def value(self) -> float:
        """What `cost.adjusted` takes off `cost.total`."""
        return self.in_stores + self.in_devices


def terminal_value(fleet: Fleet, comm: Communicator) -> TerminalValue:
    """At its holder's tariff, missing energy must be bought, but a surplus may only be sold.

    Valued at the import price, a surplus would rank a rule that hoards PV above the optimum.
    """
    district, first, now = fleet.district, Holdings.at_start(fleet.district), fleet.batteries
    capacity_kwh = first.share * district.agents["capacity_kwh"][first.host]
    own = (
        _held_kwh(now.holdings, now.stored_kwh) - _held_kwh(first, first.initial_kwh),
        _held_kwh(first, capacity_kwh),
        _held_kwh(first, capacity_kwh * district.agents["discharge_efficiency"][first.host]),
        _value_in_devices(fleet),
    )
    by_tariff = [np.bincount(district.agents["tariff"], x, len(district.tariffs)) for x in own]
    gained_kwh, all_kwh, given_kwh, in_devices = comm.sum(np.array(by_tariff), "terminal value")
    price, prices = refill_price_by_tariff(district), district.prices
    if district.scenario.tariff.stored_energy_price is None:
        selling = np.minimum(prices.exports_by_tariff, prices.imports_by_tariff).mean(axis=1)
        selling *= given_kwh / np.maximum(all_kwh, 1e-300)
        price = np.where(gained_kwh > 1e-6 * all_kwh, np.maximum(selling, 0), price)
    mean = price @ (all_kwh / all_kwh.sum()) if all_kwh.any() else price[0]
    in_stores = float(price @ gained_kwh)
    return TerminalValue(
        float(gained_kwh.sum()), float(mean), price, in_stores, float(in_devices.sum())
    )


def adjusted_cost(fleet: Fleet, ledger: Ledger) -> float:
    """The whole district's `cost.adjusted`."""
    (total,) = ledger.comm.sum(ledger.bills().sum(keepdims=True), "total cost").tolist()
    return float(total - terminal_value(fleet, ledger.comm).value)


def value_by_agent(fleet: Fleet, comm: Communicator) -> Floats:
    """Each agent's part of the value. A pool's members have theirs as they bear its bill."""
    district, first = fleet.district, Holdings.at_start(fleet.district)
    gained_kwh = _held_kwh(fleet.batteries.holdings, fleet.batteries.stored_kwh) - _held_kwh(
        first, first.initial_kwh
    )
    for pool in district.units("pooled"):
        load = district.load.of(pool.members)
        parts = np.maximum(load.shapes.sum(axis=1)[load.row] * load.scale, 0)
        if pool.settings.cost_sharing != "proportional" or not parts.any():
            parts = np.ones(len(parts))
        joint_kwh = gained_kwh[pool.members].sum() + gained_kwh[pool.unit]
        gained_kwh[pool.members], gained_kwh[pool.unit] = joint_kwh * parts / parts.sum(), 0
    price = terminal_value(fleet, comm).prices[district.agents["tariff"]]
    return np.asarray(price * gained_kwh + _value_in_devices(fleet))


def _held_kwh(holdings: Holdings, stored_kwh: Floats) -> Floats:
    """A slice's energy counts for its holder, except that renters have sold theirs back."""
    district = holdings.district
    markets = [found.unit for found in district.units("market")]
    holder = np.where(np.isin(holdings.host, markets), holdings.host, holdings.meter)
    return np.asarray(np.bincount(holder, stored_kwh, len(district.agents)), float)


def _value_in_devices(fleet: Fleet) -> Floats:
    """What it would cost each agent to bring its devices from their rules' end to their own.

    A plan that leaves the last vehicles uncharged, or the tanks low, must not look cheap.
    """
    district, loads = fleet.district, fleet.loads
    if loads is None:
        return np.zeros(len(district.agents))
    last = loads.window(district.clock.steps - 1, district.clock.steps)
    own_kwh, rule_kwh = np.minimum([loads.stored_kwh, loads.by_rule_kwh], last.rule_kwh[:, 0])
    ahead = (own_kwh - rule_kwh) * last.worth_per_kwh(refill_price(district)[loads.agent])
    return loads.at_agents(ahead[:, None])[:, 0]
