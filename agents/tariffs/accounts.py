"""Which bill covers each meter."""

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.core.sums import sum_rows
from districtsim.scenarios.build.district import District


class Accounts:
    """Each agent's account, and on what terms. A pool's bill is its unit's."""

    def __init__(self, district: District) -> None:
        agents = len(district.agents)
        pools = [c for c in district.shared_units if c.settings.model == "pooled"]
        self.pool_units: Ints = np.array([pool.unit for pool in pools], np.int64)
        self.pool: Ints = np.zeros(agents, np.int64)
        self.payer: Ints = np.arange(agents)
        for number, pool in enumerate(pools, start=1):
            meters = np.append(pool.members, pool.unit)
            self.pool[meters], self.payer[meters] = number, pool.unit
        self.trades = district.agents["is_unit"] & (self.pool == 0)
        """The accounts that buy and sell at the wholesale price."""
        self.trades[[found.unit for found in district.units("community")]] = False
        self.billed = (self.payer == np.arange(agents)) & ~self.trades
        """The accounts that pay the retail tariff."""
        fees = [0.0, *(pool.settings.sharing_fee_per_kwh for pool in pools)]
        self.fee_per_kwh: Floats = np.array(fees)[self.pool]
        self._communities = district.energy_communities
        self.serves: Ints = np.zeros(agents, np.int64)
        """For a unit that serves a pool or a community, its place among that one's, from 1 up."""
        self.serves[self.pool_units] = 1
        for community in self._communities:
            units = community.members[community.buildings :]
            self.serves[units] = 1 + np.arange(len(units))

    def served_kw(self, power_kw: Floats) -> Floats:
        """Each agent's own power, but a whole pool's or community's in the rows of its units."""
        if not self.serves.any():
            return power_kw
        served_kw = power_kw.copy()
        served_kw[self.pool_units] = self.net_kw(power_kw)[self.pool_units]
        for community in self._communities:
            units = community.members[community.buildings :]
            served_kw[units] = power_kw[community.members].sum(axis=0)
        return served_kw

    def net_kw(self, billed_kw: Floats) -> Floats:
        """The net power on each agent's own bill."""
        return sum_rows(billed_kw, self.payer, len(self.payer)) if self.pool.any() else billed_kw
