"""The tariff parts that are charged per kWh or per day."""

from typing import ClassVar

import numpy as np

from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.billing_periods.calendar import billing_periods
from districtsim.agents.tariffs.part import CostTerms, Metered, TariffPart
from districtsim.core.arrays import Floats, Ints
from districtsim.core.communicator import Communicator
from districtsim.scenarios.build.district import District


def _priced(kw: Floats, price: Floats, tariff: Ints) -> Floats:
    """Each agent's sum of power times its tariff's row of `price`."""
    if len(price) == 1:
        return np.asarray(kw @ price[0])
    return np.asarray(np.einsum("as,as->a", kw, price[tariff]))


class Energy(TariffPart):
    """`Σ Δt·(import_price·max(n, 0) − export_price·max(−n, 0))`; units trade at wholesale."""

    columns, taxed = ("imports", "exports"), ("imports",)

    def bill(self, metered: Metered) -> None:
        prices, trades = metered.prices, self.accounts.trades
        for amount, key in zip(self.amounts, ("import_price", "export_price"), strict=True):
            if prices.parts[key].any() or trades.any():
                kw = metered.drawn_kw if key == "import_price" else np.minimum(metered.net_kw, 0)
                hourly = _priced(kw, prices.parts[key], self.district.agents["tariff"])
                hourly[trades] = kw[trades] @ prices.wholesale
                amount += self.hours * hourly

    def add_terms(self, terms: CostTerms) -> None:
        """The import price is all in, so the fees per kWh add no terms of their own."""
        prices, trades = terms.prices, self.accounts.trades[terms.agent]
        retail, tariff = (
            (terms.pays & ~trades)[:, None],
            self.district.agents["tariff"][terms.agent],
        )
        sides = (terms.buy, prices.imports_of(tariff)), (terms.sell, prices.exports_of(tariff))
        for side, price in sides:
            np.add(side, price, out=side, where=retail)
            side[trades] += prices.wholesale


class FeePerKwh(TariffPart):
    """A fee on each kWh drawn, under the tariff's `key`."""

    key: ClassVar[str]

    def bill(self, metered: Metered) -> None:
        fee, tariff = metered.prices.parts[self.key], self.district.agents["tariff"]
        self.amounts[0] += (
            self.hours * _priced(metered.drawn_kw, fee, tariff) * self.accounts.billed
        )

    def add_terms(self, terms: CostTerms) -> None:
        """`Energy` has it in the import price."""


class NetworkFee(FeePerKwh):
    """The network operator's fee on each kWh drawn."""

    key, columns, taxed = "network_fee_per_kwh", ("network_fee",), ("network_fee",)


class Levies(FeePerKwh):
    """Taxes and levies on each kWh drawn."""

    key, columns, taxed = "levies_per_kwh", ("levies",), ("levies",)


class FixedFee(TariffPart):
    """Fees for each building and day or month. They are all booked when the run starts."""

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        tariffs, payees = district.tariffs, {"fixed_fee": "fixed_fee"}
        if any(tariff.network_fee_per_day or tariff.network_fee_per_month for tariff in tariffs):
            payees["network_fixed_fee"] = "network_fee"
        self.columns = self.taxed = tuple(payees)
        super().__init__(district, accounts, comm)
        for amount, key in zip(self.amounts, payees.values(), strict=True):
            amount += district.tariff_values(f"{key}_per_day") * district.scenario.time.days
            if (per_month := district.tariff_values(f"{key}_per_month")).any():
                amount += per_month * billing_periods(district.clock, "month").share.sum()
            amount *= ~district.agents["is_unit"]

    def bill(self, metered: Metered) -> None:
        """No power changes it."""

    def add_terms(self, terms: CostTerms) -> None:
        """No plan changes it."""


class PriceSlope(TariffPart):
    """`Σ Δt·k·L·n`, where L is the district's net power."""

    columns = ("price_slope",)

    def bill(self, metered: Metered) -> None:
        if slope := self.tariff.price_slope:
            total_kw = self.comm.sum(metered.net_kw.sum(axis=0), "billed net power")
            self.amounts[0] += self.hours * slope * (metered.net_kw @ total_kw)

    def add_terms(self, terms: CostTerms) -> None:
        terms.price_slope += self.tariff.price_slope


class Wear(TariffPart):
    """The stores' own cost for each kWh that they move."""

    columns = ("wear",)

    def bill(self, metered: Metered) -> None:
        if metered.outcome is not None:
            self.amounts[0] += self.hours * metered.outcome.wear_per_hour.sum(axis=1)

    def add_terms(self, terms: CostTerms) -> None:
        """Plans have it in each store's steps."""


class SharingFee(TariffPart):
    """A pool pays it on `Σ max(n, 0) − max(Σ n, 0)`, and a slice on what it discharges."""

    columns = ("sharing_fee",)

    def bill(self, metered: Metered) -> None:
        payer, fee = self.accounts.payer, self.accounts.fee_per_kwh
        if fee.any():
            apart_kw = np.bincount(payer, np.maximum(metered.meter_kw, 0).sum(axis=1), len(payer))
            self.amounts[0] += self.hours * fee * (apart_kw - metered.drawn_kw.sum(axis=1))
        if metered.outcome is not None:
            self.amounts[0] += self.hours * metered.outcome.slice_fee_per_hour.sum(axis=1)

    def add_terms(self, terms: CostTerms) -> None:
        """Each meter pays on its own draw, and its pool gets it back on theirs together."""
        if (fee := self.accounts.fee_per_kwh[terms.agent]).any():
            terms.buy += np.where(terms.pays, -fee, fee)[:, None]
