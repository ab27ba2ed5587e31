"""Who holds batteries and slices, and how one power for each becomes a request for each store."""

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.devices.stores import follow
from districtsim.agents.fleet import Fleet
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District


def find_holders(district: District) -> Ints:
    """The rows of all who hold a store, or may come to rent one."""
    renters = [c.members for c in district.shared_units if c.settings.model == "market"]
    return np.unique(np.concatenate([Holdings.at_start(district).meter, *renters]))


class Holders:
    """Each holder's stores taken as one. It is made anew when they fade or change hands."""

    def __init__(self, rows: Ints, holdings: Holdings) -> None:
        self.holdings, self._count = holdings, len(rows)
        self.stores = held = np.flatnonzero(np.isin(holdings.meter, rows))
        self._holder = holder = np.searchsorted(rows, holdings.meter[held])
        stores = holdings.steps[:, 0]
        self.power_kw = self.total(stores["max_charge_kw"])
        self.min_kwh, self.max_kwh = self.total(stores["min_kwh"]), self.total(stores["max_kwh"])
        order = np.argsort(holder, kind="stable")
        turn = np.arange(len(order)) - np.searchsorted(holder[order], holder[order])
        turns = [order[turn == number] for number in range(turn.max(initial=-1) + 1)]
        self._turns = [(held[mine], holder[mine], holdings.steps[held[mine]]) for mine in turns]

    def total(self, values: Floats) -> Floats:
        """Values of all the fleet's stores, summed for each holder."""
        return np.asarray(np.bincount(self._holder, values[self.stores], self._count), float)

    def requests_kw(self, shares: Floats, fleet: Fleet) -> Floats:
        """Requests [store, 1] for these shares of the holders' ratings. Others' stores get 0.

        As under a rule, a holder's own battery does what it can, and its slices take the rest.
        """
        left_kw, hours = (shares * self.power_kw)[:, None], fleet.district.clock.hours
        power_kw = np.zeros((len(self.holdings.meter), 1))
        for stores, holder, steps in self._turns:
            taken_kw, _ = follow(steps, fleet.batteries.stored_kwh[stores], left_kw[holder], hours)
            power_kw[stores] = taken_kw
            left_kw[holder] -= taken_kw
        return power_kw
