"""What trades are truly worth to a community's members, and what falling short of them costs."""

import numpy as np

from districtsim.coordination.communities.allocation import fraction
from districtsim.coordination.communities.terms import SharingTerms
from districtsim.coordination.markets.clearing import Orders, match
from districtsim.core.arrays import Floats


class Values:
    """Reservation prices per kWh before VAT, as [member, step].

    At such a price, a trade that the meter bears out leaves a member's bill as it would have been.
    """

    def __init__(self, terms: SharingTerms, incentive_to_sellers: float) -> None:
        self._terms, self._to_sellers = terms, incentive_to_sellers
        self._benefit = terms.spared_fees + (1 - incentive_to_sellers) * terms.incentive
        self.buy: Floats = terms.buy_price + self._benefit / (1 + terms.vat_on_price)
        self.sell: Floats = terms.export_price - incentive_to_sellers * terms.incentive.max(axis=0)

    def of(self, energy_kwh: Floats) -> Floats:
        """The reservation price on the side that each energy is on."""
        return np.where(energy_kwh > 0, self.buy, self.sell)

    def welfare(self, traded_kwh: Floats, imbalance_cost: Floats | None = None) -> Floats:
        """The buyers' values less the sellers' costs in each step, less any cost of imbalance."""
        welfare = np.einsum("ms,ms->s", traded_kwh, self.of(traded_kwh))
        if imbalance_cost is not None:
            with_vat = 1 + self._terms.vat_on_price * (traded_kwh > 0)
            welfare -= (imbalance_cost / with_vat).sum(axis=0)
        return np.asarray(welfare)

    def greatest_welfare(self, net_kwh: Floats) -> Floats:
        """The most that any trades within these meters could reach in each step."""
        orders = Orders(net_kwh.T, self.of(net_kwh).T)
        return np.asarray(np.einsum("sm,sm->s", match(orders)[0], orders.price))

    def imbalance(self, traded_kwh: Floats, net_kwh: Floats) -> tuple[Floats, Floats]:
        """The energy that each member traded beyond its meter, and what that cost it.

        A buyer sells the excess to its supplier, and a seller buys the shortfall there. Energy
        that was not really shared also loses its reduced fees and its incentive.
        """
        terms = self._terms
        borne_kwh = np.clip(traded_kwh, np.minimum(net_kwh, 0), np.maximum(net_kwh, 0))
        beyond_kwh = np.abs(traded_kwh - borne_kwh)
        cost = beyond_kwh * (terms.supply_price - terms.export_price)
        if self._benefit.any() or terms.incentive.any():
            taken_kwh, sold_kwh = np.maximum(borne_kwh, 0), np.maximum(-traded_kwh, 0)
            taken_kwh *= fraction(np.maximum(-net_kwh, 0).sum(axis=0), taken_kwh.sum(axis=0))
            unshared_kwh = np.maximum(traded_kwh, 0) - taken_kwh
            sellers_loss = self._to_sellers * (terms.incentive * unshared_kwh).sum(axis=0)
            cost += self._benefit * unshared_kwh
            cost += sellers_loss * fraction(sold_kwh, sold_kwh.sum(axis=0))
        return beyond_kwh, cost
