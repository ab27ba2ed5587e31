"""A pool over a whole run, as its coalitions see it in hindsight."""

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.planning.building import price_level
from districtsim.agents.planning.problem import Bills
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.coordination.ownership.price_takers import PriceTakers, TrialStores, same_bills
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.shared_units import SharedUnit


class Pool:
    """Members are counted from 0. Their series are read when needed, so a large pool stays small.

    `slope_price` is what the district's real net power added to every price. `device_kw` is what
    the members' flexible loads really drew, which they would draw in any coalition.
    """

    def __init__(
        self,
        district: District,
        shared: SharedUnit,
        slope_price: Floats,
        device_kw: Floats | None = None,
    ) -> None:
        self._device_kw = device_kw
        self.district, self.shared, self.size = district, shared, len(shared.members)
        clock, prices = district.clock, district.prices
        self.steps, self.fee = clock.steps, shared.settings.sharing_fee_per_kwh
        tariff = district.agents["tariff"][shared.unit]
        self.imports: Floats = prices.imports_by_tariff[tariff] + slope_price
        self.exports: Floats = prices.exports_by_tariff[tariff] + slope_price
        ledger = Ledger(district)
        period, paid_kw = ledger.peak_part.period, ledger.peak_part.paid_kw(0)
        self.peak_charge = float(ledger.peak_part.per_kw[shared.unit])
        self.charges = ledger.peak_meters_of(shared.unit)
        """The `demand_charges` and the capacity fee, which each coalition pays on its own peaks."""
        self.contracted_kw, self.contract_fee_per_kw = np.zeros(self.size), 0.0
        """Each member's part of the pool's contract, which it takes into any coalition."""
        if ledger.contracts is not None and (whole_kw := paid_kw[shared.unit]):
            agents = district.agents["contracted_kw"]
            own = np.isnan(agents[shared.unit])
            self.contracted_kw = agents[shared.members] if own else whole_kw * shared.shares
            self.contract_fee_per_kw = float(ledger.contracts.fee_per_kw[shared.unit])
        self.takers = PriceTakers(clock.hours, period, price_level(prices, slope_price))
        self.curtails = bool((np.minimum(self.imports - self.fee, self.exports) < 0).any())
        self.own_stores = _stores(Holdings.at_start(district)).behind(shared.members)

    def series(self, members: Ints) -> tuple[Floats, Floats]:
        """Some members' net power with their stores idle, and the PV that they might curtail."""
        district, rows = self.district, self.shared.members[members]
        pv_kw = district.pv.of(rows).window(0, self.steps)
        net_kw = district.load.of(rows).window(0, self.steps) - pv_kw
        if self._device_kw is not None:
            net_kw += self._device_kw[members]
        may = district.agents["curtailable"][rows, None] & self.curtails
        return net_kw, np.maximum(pv_kw, 0) * may

    def consumption(self) -> Floats:
        """Each member's load, summed over the steps."""
        load = self.district.load.of(self.shared.members)
        devices = 0.0 if self._device_kw is None else self._device_kw.sum(axis=1)
        return np.asarray(load.shapes.sum(axis=1)[load.row] * load.scale + devices)

    def unit_parts(self, shares: Floats) -> TrialStores:
        """Parts of the unit, each behind a meter of its own."""
        host = np.full(len(shares), self.shared.unit)
        parts = _stores(Holdings(self.district, host, host, shares))
        return parts._replace(meter=np.arange(len(shares)))

    def joint_bills(self, net_kw: Floats, contracted_kw: Floats) -> Bills:
        """Bills on joint net power. The fees on each meter's draw and the contract come on top."""
        buy = self.imports - self.fee
        return same_bills(net_kw, buy, self.exports, self.peak_charge, contracted_kw)

    def costs(self, bills: Bills, pv_kw: Floats, stores: TrialStores) -> Floats:
        """The least costs of accounts that each pay all the pool's charges on peaks."""
        charges = [self.charges] * len(pv_kw)
        return self.takers.costs_with_charges(bills, pv_kw, stores, 0, charges)

    def costs_apart(self, members: Ints, buy: Floats, sell: Floats, on_peaks: bool) -> Floats:
        """What some members pay at these prices, each with its own stores and no others."""
        costs, peak_charge = np.zeros(len(members)), self.peak_charge * on_peaks
        least = self.costs if on_peaks else self.takers.costs
        for batch in self.takers.batches(len(members)):
            net_kw, pv_kw = self.series(members[batch])
            bills = same_bills(net_kw, buy, sell, peak_charge, self.contracted_kw[members[batch]])
            costs[batch] = least(bills, pv_kw, self.own_stores.behind(members[batch]))
        return costs

    def costs_in_full(self, masks: Floats) -> Floats:
        """The costs of coalitions [coalition, member], with every store planned by itself."""
        net_kw, pv_kw = self.series(np.arange(self.size))
        fee, costs = np.full(self.steps, self.fee), np.zeros(len(masks))
        for batch in self.takers.batches(len(masks), self.size + 1):
            coalition, member = np.nonzero(masks[batch])
            parts = self.unit_parts(masks[batch] @ self.shared.shares)
            idle_kw = np.zeros((len(parts.meter), self.steps))
            joint = self.joint_bills(masks[batch] @ net_kw, masks[batch] @ self.contracted_kw)
            costs[batch] = self.takers.costs(
                same_bills(np.vstack([net_kw[member], idle_kw]), fee, 0 * fee),
                np.vstack([pv_kw[member], idle_kw]),
                self.own_stores.behind(member).plus(
                    parts._replace(meter=parts.meter + len(member))
                ),
                (np.append(coalition, parts.meter), joint),
            )
        return np.asarray(costs + self.contract_fee_per_kw * masks @ self.contracted_kw)


def _stores(holdings: Holdings) -> TrialStores:
    return TrialStores(holdings.meter, holdings.steps, holdings.initial_kwh, holdings.final_kwh)
