"""The part of the bill that tiers, net metering and minimum bills make up."""

from collections.abc import Mapping, Sequence

import numpy as np

from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.billing_periods.rate import PeriodRate, Standing
from districtsim.agents.tariffs.energy import Energy, FeePerKwh, FixedFee
from districtsim.agents.tariffs.part import CostTerms, Metered, TariffPart
from districtsim.core.arrays import Floats, Ints
from districtsim.core.communicator import Communicator
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.prices import Prices

_COLUMNS = "tiers", "net_metering", "exports", "minimum_bill"
# As a share of the mean import price. A price of nothing would let plans waste energy idly.
_LEAST_PRICE = 5e-3


class PeriodBooks:
    """The accounts of one tariff. Amounts [column, account] stand as if the run ended now."""

    def __init__(self, number: int, rate: PeriodRate, agents: Ints) -> None:
        self.number, self.rate, self.agents = number, rate, agents
        self.now = rate.opening(len(agents))
        self.ahead = np.zeros(len(agents))
        """Each account's charges that were booked for the whole run when it began."""
        self.closed = np.zeros((len(_COLUMNS), len(agents)))
        self.amounts = self.closed.copy()
        self.unused_kwh = np.zeros(len(agents))
        """The credit as it stood after the last step, before any settlement."""
        self.marginal: tuple[int, Floats] | None = None
        """A period, and the gradient of the bills that is expected from it on."""

    def listed(self, prices: Prices) -> tuple[Floats, Floats]:
        """The tariff's import and export prices, before VAT."""
        buy = prices.imports_by_tariff[self.number] / (1 + self.rate.tariff.vat)
        return buy, prices.exports_by_tariff[self.number]

    def add(
        self, start: int, net_kw: Floats, drawn_kw: Floats, prices: Prices, others: Floats
    ) -> None:
        """Bill some steps of one month, in which the other charges rose by `others`."""
        rate, (buy, sell), stop = self.rate, self.listed(prices), start + net_kw.shape[1]
        others = others + self.ahead * (stop - start) / len(rate.periods.of_step)
        self.now = self.now._replace(on_bill=self.now.on_bill + others)
        for period, begins, ends in rate.periods.spans(start, stop):
            steps, now = slice(begins - start, ends - start), self.now
            if begins == ends:
                continue
            series = (values[..., steps] for values in (net_kw, drawn_kw, buy, sell))
            self.now = now._replace(period=period, totals=now.totals + rate.totals(begins, *series))
            if rate.bands.threshold[-1].any():
                np.maximum(now.peak_kw, drawn_kw[:, steps].max(axis=1), out=now.peak_kw)
            self._update(ends)

    def _update(self, stop: int) -> None:
        """Renew the amounts, and close the period, the bill and the year that end at `stop`."""
        rate, now = self.rate, self.now
        net_kwh = rate.net_kwh(now.period, now.totals[:, None], now.credit_kwh)
        billed_kwh = np.maximum(net_kwh, 0)
        tiers = rate.tiers(now.period, billed_kwh, now.peak_kw[:, None])[0][:, 0]
        netted_kwh = now.totals[:, rate.drawn] - billed_kwh[:, 0]
        self.unused_kwh = (billed_kwh - net_kwh).sum(axis=(1, 2))
        # `Energy` has paid for every export, and a kWh that is netted must not earn that too.
        own = tiers, -netted_kwh @ rate.bands.price, rate.surplus_price * netted_kwh.sum(axis=1)

        bill = rate.bill_of[now.period]
        year = rate.year_of[bill]
        on_bill = now.on_bill + rate.energy_charge(now.totals, billed_kwh[:, 0]) + tiers
        top_up = np.zeros(len(tiers))
        in_year = now.in_year
        if stop == rate.bills.edges[bill + 1]:
            charged = on_bill + rate.fixed_fees[bill]
            top_up += np.maximum(rate.bill_minimum[bill] - charged, 0)
            on_bill, in_year = np.zeros(len(tiers)), in_year + charged + top_up
        if stop == rate.years.edges[year + 1]:
            top_up += np.maximum(rate.year_minimum[year] - in_year, 0)
            in_year = np.zeros(len(tiers))
        self.amounts = self.closed + np.array([*own, top_up])
        if stop == rate.periods.edges[now.period + 1]:
            credit_kwh = rate.carried_kwh(now.period, net_kwh[:, 0])
            self.closed = self.amounts
            self.now = Standing(
                now.period + 1, 0 * now.totals, 0 * now.peak_kw, credit_kwh, on_bill, in_year
            )

    def expected_prices(self, rows: Ints, start: int, prices: Prices) -> tuple[Floats, Floats]:
        """Some accounts' `marginal` prices both ways, or until there are any, the listed ones."""
        if self.marginal is None:
            return prices.imports_by_tariff[self.number], prices.exports_by_tariff[self.number]
        return self.step_prices(self.marginal[0], self.marginal[1][rows], start, prices)

    def step_prices(
        self, first: int, gradient: Floats, start: int, prices: Prices
    ) -> tuple[Floats, Floats]:
        """What one more kWh drawn costs, and one more fed earns, as [account, step]."""
        listed = self.listed(prices)
        buy, sell = self.rate.step_prices(first, gradient, start, *listed)
        least = _LEAST_PRICE * np.abs(listed[0]).mean()
        # The export price's own floor is left to the plan's value of PV.
        least_sell = least if self.rate.nets else np.minimum(least, listed[1])
        return (
            np.where(buy >= 0, np.maximum(buy, least), buy),
            np.where(sell >= 0, np.maximum(sell, least_sell), sell),
        )


class PeriodCharges(TariffPart):
    """What they add to the listed prices' amounts. A top-up is booked when its bill closes."""

    by_month = True

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        tariffs = district.tariffs
        nets = any(tariff.net_metering != "off" for tariff in tariffs)
        self._used = [
            any(t.tiers for t in tariffs),
            nets,
            nets,
            any(t.has_minimum for t in tariffs),
        ]
        self.columns = tuple(np.array(_COLUMNS)[self._used].tolist())
        self.taxed = tuple(column for column in self.columns if column != "exports")
        super().__init__(district, accounts, comm)
        self.books: list[PeriodBooks] = []
        for number, tariff in enumerate(tariffs):
            pays = (district.agents["tariff"] == number) & ~district.agents["is_unit"]
            if tariff.depends_on_totals and pays.any():
                rate = PeriodRate(tariff, district.clock)
                self.books.append(PeriodBooks(number, rate, np.flatnonzero(pays)))
        self._others: list[TariffPart] = []
        self._charged = self._other_charges()

    def join(self, parts: Sequence[TariffPart]) -> None:
        """Every charge that bears VAT counts towards a minimum. The books know some already."""
        known = Energy, FeePerKwh, FixedFee, PeriodCharges
        self._others = [part for part in parts if part.taxed and not isinstance(part, known)]
        self._charged = self._other_charges()
        for books in self.books:
            books.ahead = self._charged[books.agents]

    def _other_charges(self) -> Floats:
        return sum((part.taxable() for part in self._others), np.zeros(len(self.with_vat)))

    def bill(self, metered: Metered) -> None:
        before, self._charged = self._charged, self._other_charges()
        for books in self.books:
            rows = books.agents if len(books.agents) < len(before) else slice(None)
            others = (self._charged - before)[rows]
            books.add(
                metered.start, metered.net_kw[rows], metered.drawn_kw[rows], metered.prices, others
            )
            self.amounts[:, rows] = books.amounts[self._used]

    def add_terms(self, terms: CostTerms) -> None:
        """Put the expected marginal prices in the place of the listed ones."""
        for books in self.books:
            rows = np.flatnonzero(np.isin(terms.agent, books.agents))
            own, prices = np.searchsorted(books.agents, terms.agent[rows]), terms.prices
            buy, sell = books.expected_prices(own, terms.start, prices)
            terms.buy[rows] += buy - prices.imports_by_tariff[books.number]
            terms.sell[rows] += sell - prices.exports_by_tariff[books.number]


def period_charges(parts: Mapping[str, TariffPart]) -> PeriodCharges:
    """That part of a ledger which has it."""
    return next(part for part in parts.values() if isinstance(part, PeriodCharges))
