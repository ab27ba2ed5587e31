"""A tariff's bill as a function of each billing period's totals, and that function's gradient.

With the billed energy b in each band c, their sum E, and tiers k of threshold T and rise r,

    tiers = Σ_c b_c/E · Σ_k r_ck·max(E − T_ck, 0)

Without net metering b is what was drawn. With it, b = max(drawn − fed − credit, 0), and what
falls below zero is the next period's credit.
"""

from typing import NamedTuple, cast

import numpy as np

from districtsim.agents.tariffs.billing_periods.bands import find_bands
from districtsim.agents.tariffs.billing_periods.calendar import billing_periods
from districtsim.core.arrays import Floats, Ints
from districtsim.core.clock import Clock
from districtsim.scenarios.schema.tariff import Tariff

BOUGHT, SOLD = -2, -1


class Standing(NamedTuple):
    """Some accounts' books within a billing period. Amounts are before VAT."""

    period: int
    totals: Floats
    """[account, total]: the kWh drawn in each band, then those fed; money `BOUGHT` and `SOLD`."""
    peak_kw: Floats
    """The highest import, if a tier depends on it."""
    credit_kwh: Floats
    """[account, band], from the periods before."""
    on_bill: Floats
    """What else is on this period's bill so far: earlier days, and charges on peaks."""
    in_year: Floats
    """What the billing year's earlier bills came to."""

    def of(self, rows: Ints) -> "Standing":
        """The books of some of the accounts."""
        return Standing(self.period, *(values[rows] for values in self[1:]))


class PeriodRate:
    """Arrays are [..., period, total] or [..., period, band], from some `first` period on.

    A period is what tiers and netting count over. A bill is what the monthly minimum holds for: a
    month, unless the period is a year.
    """

    def __init__(self, tariff: Tariff, clock: Clock) -> None:
        self.tariff, self.hours, self.bands = tariff, clock.hours, find_bands(tariff, clock)
        self.day = clock.day
        self.nets, length = tariff.net_metering != "off", tariff.billing_period
        self.periods = billing_periods(clock, length, tariff.settlement_month)
        self.years = billing_periods(clock, "year", tariff.settlement_month)
        months = billing_periods(clock, "month")
        self.bills = self.years if length == "year" else months
        self.outlook = self.years if self.nets or tariff.minimum_bill_per_year else self.bills
        """The spans beyond whose end nothing that is done within them changes a bill."""
        count = len(self.bands.price)
        self.drawn, self.fed = slice(count), slice(count, 2 * count)
        self.surplus_price = cast("float", tariff.export_price) if self.nets else 0.0

        firsts = self.periods.edges[:-1]
        self.bill_of, self.year_of = (
            self.bills.of_step[firsts],
            self.years.of_step[self.bills.edges[:-1]],
        )
        self._month = (clock.month[firsts] + clock.local[0].month - 1) % 12
        self._settles = np.diff(self.years.of_step[firsts], append=-1) != 0
        per_day = tariff.fixed_fee_per_day + tariff.network_fee_per_day
        per_month = tariff.fixed_fee_per_month + tariff.network_fee_per_month
        fees = per_day * months.days + per_month * months.share
        self.fixed_fees = np.bincount(self.bills.of_step[months.edges[:-1]], fees)
        """Those of each bill."""
        least = tariff.minimum_bill_per_day * self.bills.days
        least += tariff.minimum_bill_per_month * self.bills.share
        self.bill_minimum = np.where(least > 0, least, -np.inf)
        least = tariff.minimum_bill_per_year * self.years.share
        self.year_minimum = np.where(least > 0, least, -np.inf)

    def opening(self, accounts: int) -> Standing:
        """The books before the run's first step."""
        count = len(self.bands.price)
        totals, credit_kwh = np.zeros((accounts, 2 * count + 2)), np.zeros((accounts, count))
        return Standing(0, totals, np.zeros(accounts), credit_kwh, *np.zeros((2, accounts)))

    def totals(
        self, start: int, net_kw: Floats, drawn_kw: Floats, buy: Floats, sell: Floats
    ) -> Floats:
        """The totals [account, total] of some steps, at these prices before VAT."""
        weights = self.hours * np.column_stack([self.bands.share[start:][: len(buy)], buy, sell])
        drawn = drawn_kw @ weights
        fed = drawn - net_kw @ weights
        return np.column_stack([drawn[:, :-2], fed[:, :-2], drawn[:, BOUGHT], fed[:, SOLD]])

    def net_kwh(self, first: int, totals: Floats, credit_kwh: Floats) -> Floats:
        """The energy left to bill, which is negative where there is credit."""
        if not self.nets:
            return totals[..., self.drawn]
        net_kwh = totals[..., self.drawn] - totals[..., self.fed]
        for number in range(net_kwh.shape[-2]):
            net_kwh[..., number, :] -= credit_kwh
            credit_kwh = self.carried_kwh(first + number, net_kwh[..., number, :])
        return net_kwh

    def carried_kwh(self, period: int, net_kwh: Floats) -> Floats:
        """The credit [..., band] that a period leaves to the next."""
        heirs = np.eye(net_kwh.shape[-1])[self.bands.heir[self._month[period]]]
        return np.asarray(np.maximum(-net_kwh, 0) @ heirs * (not self._settles[period]))

    def tiers(self, first: int, billed_kwh: Floats, peak_kw: Floats) -> tuple[Floats, Floats]:
        """What the tiers add in each period, and what they add for one more kWh in each band."""
        periods = slice(first, first + billed_kwh.shape[-2])
        share, days = (x[periods, None, None] for x in (self.periods.share, self.periods.days))
        whole, per_day, per_kw = self.bands.threshold
        threshold_kwh = share * (whole + per_kw * peak_kw[..., None, None]) + days * per_day
        all_kwh = np.maximum(billed_kwh.sum(axis=-1, keepdims=True), 1e-12)
        above_kwh = np.maximum(all_kwh[..., None] - threshold_kwh, 0)
        mean = (self.bands.rise * above_kwh).sum(axis=-1) / all_kwh
        marginal = (self.bands.rise * (above_kwh > 0)).sum(axis=-1)
        by_others = (billed_kwh / all_kwh * (marginal - mean)).sum(axis=-1, keepdims=True)
        return (billed_kwh * mean).sum(axis=-1), mean + by_others

    def energy_charge(self, totals: Floats, billed_kwh: Floats) -> Floats:
        """What each period's energy puts on its bill, before the tiers."""
        if self.nets:
            return np.asarray(billed_kwh @ self.bands.price)
        # Exports bear no VAT, so they lower the bill by that much less before it.
        return np.asarray(totals[..., BOUGHT] - totals[..., SOLD] / (1 + self.tariff.vat))

    def cost(self, now: Standing, totals: Floats, peak_kw: Floats) -> tuple[Floats, Floats]:
        """What accounts would pay in all, with VAT, and its gradient by the totals.

        The totals include those of `now`, and reach to the end of a span of `outlook`.
        """
        first, with_vat = now.period, 1 + self.tariff.vat
        net_kwh = self.net_kwh(first, totals, now.credit_kwh)
        billed_kwh = np.maximum(net_kwh, 0)
        tiers, tier_price = self.tiers(first, billed_kwh, peak_kw)
        paid, counts = self._with_minimums(now, self.energy_charge(totals, billed_kwh) + tiers)
        gradient = np.zeros(totals.shape)
        price = with_vat * counts[..., None] * (self.bands.price + tier_price)
        if not self.nets:
            gradient[..., self.drawn], gradient[..., BOUGHT] = price, with_vat * counts
            gradient[..., SOLD] = -counts
            return with_vat * paid, gradient
        count = totals.shape[-2]
        settles = self._settles[first : first + count]
        for number in reversed(range(count)):
            heirs = self.bands.heir[self._month[first + number]]
            later = self.surplus_price if settles[number] else price[..., number + 1, heirs]
            price[..., number, :] = np.where(
                net_kwh[..., number, :] < 0, later, price[..., number, :]
            )
        gradient[..., self.drawn], gradient[..., self.fed] = price, -price
        surplus_kwh = (billed_kwh - net_kwh).sum(axis=-1) @ settles
        return with_vat * paid - self.surplus_price * surplus_kwh, gradient

    def _with_minimums(self, now: Standing, charges: Floats) -> tuple[Floats, Floats]:
        """The sum of the bills, and for each period 1 if a further charge would raise it, or 0."""
        bill = self.bill_of[now.period : now.period + charges.shape[-1]]
        bills = slice(bill[0], bill[-1] + 1)
        year = self.year_of[bills]
        of_bill = (
            charges @ (bill[:, None] == np.arange(bill[0], bill[-1] + 1)) + self.fixed_fees[bills]
        )
        of_bill[..., 0] += now.on_bill
        of_year = np.maximum(of_bill, self.bill_minimum[bills]) @ (year[:, None] == np.unique(year))
        of_year[..., 0] += now.in_year
        least = self.year_minimum[year[0] : year[-1] + 1]
        counts = (of_bill >= self.bill_minimum[bills]) & (of_year >= least)[..., year - year[0]]
        return np.maximum(of_year, least).sum(axis=-1), counts[..., bill - bill[0]].astype(float)

    def step_prices(
        self, first: int, gradient: Floats, start: int, buy: Floats, sell: Floats
    ) -> tuple[Floats, Floats]:
        """The prices [account, step] that a gradient makes of the listed ones before VAT.

        Its last period's hold for any steps beyond it.
        """
        both = np.empty((2, len(gradient), len(buy)))
        for period, begins, ends in self.periods.spans(start, start + len(buy)):
            own = gradient[:, min(period - first, gradient.shape[1] - 1)]
            share, steps = self.bands.share[begins:ends].T, slice(begins - start, ends - start)
            both[0, :, steps] = own[:, self.drawn] @ share + own[:, BOUGHT, None] * buy[steps]
            both[1, :, steps] = -own[:, self.fed] @ share - own[:, SOLD, None] * sell[steps]
        return both[0], both[1]
