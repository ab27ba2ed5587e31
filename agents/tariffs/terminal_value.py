"""What the energy is worth that a run leaves in its stores, beyond what they began with."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.fleet import Fleet
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.agents.tariffs.refill_price import refill_price
from districtsim.core.arrays import Floats
from districtsim.core.communicator import Communicator


class TerminalValue(NamedTuple):
    """The whole district's, in every shard. `price` is that of a kWh in a stationary store."""

    gained_kwh: float
    price: float
    in_devices: float

    @property
    def value(self) -> float:
        """What `cost.adjusted` takes off `cost.total`."""
        return self.price * self.gained_kwh + self.in_devices


def terminal_value(fleet: Fleet, comm: Communicator) -> TerminalValue:
    """Energy that is missing must be bought, but a surplus may only be sold.

    Valued at the import price, a surplus would rank a rule that hoards PV above the optimum.
    """
    district, capacity_kwh = fleet.district, fleet.district.agents["capacity_kwh"]
    own = (
        fleet.batteries.stored_kwh.sum() - Holdings.at_start(district).initial_kwh.sum(),
        capacity_kwh.sum(),
        capacity_kwh @ district.agents["discharge_efficiency"],
        value_in_devices(fleet).sum(),
    )
    gained_kwh, all_kwh, given_kwh, in_devices = comm.sum(np.array(own), "terminal value").tolist()
    price, prices = refill_price(district), district.prices
    if district.scenario.tariff.stored_energy_price is None and gained_kwh > 1e-6 * all_kwh:
        selling = float(np.minimum(prices.exports, prices.imports).mean())
        price = max(given_kwh / all_kwh * selling, 0.0)
    return TerminalValue(gained_kwh, price, in_devices)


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
    return terminal_value(fleet, comm).price * gained_kwh + value_in_devices(fleet)


def _held_kwh(holdings: Holdings, stored_kwh: Floats) -> Floats:
    """A slice's energy counts for its holder, except that renters have sold theirs back."""
    district = holdings.district
    markets = [found.unit for found in district.units("market")]
    holder = np.where(np.isin(holdings.host, markets), holdings.host, holdings.meter)
    return np.asarray(np.bincount(holder, stored_kwh, len(district.agents)), float)


def value_in_devices(fleet: Fleet) -> Floats:
    """What it would cost each agent to bring its devices from their rules' end to their own.

    A plan that leaves the last vehicles uncharged, or the tanks low, must not look cheap.
    """
    district, loads = fleet.district, fleet.loads
    if loads is None:
        return np.zeros(len(district.agents))
    last = loads.window(district.clock.steps - 1, district.clock.steps)
    own_kwh, rule_kwh = np.minimum([loads.stored_kwh, loads.by_rule_kwh], last.rule_kwh[:, 0])
    ahead = (own_kwh - rule_kwh) * last.worth_per_kwh(refill_price(district))
    return loads.at_agents(ahead[:, None])[:, 0]
