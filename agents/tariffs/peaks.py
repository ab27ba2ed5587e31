"""The tariff parts that are charged on the highest import."""

import numpy as np

from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.part import CostTerms, Metered, PeakPart
from districtsim.core.arrays import Floats, Ints
from districtsim.core.communicator import Communicator
from districtsim.scenarios.build.district import District


class DemandCharge(PeakPart):
    """The rate times each calendar month's highest import, in full even for part of a month."""

    columns = taxed = ("demand_charge",)
    spans_run, is_monthly = False, True

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        super().__init__(district, accounts, comm)
        self._rate = district.tariff_values("demand_charge_per_kw_month")
        self._highest_rate = max(tariff.demand_charge_per_kw_month for tariff in district.tariffs)
        self.per_kw = self._rate * self.with_vat * accounts.billed
        self.is_charged = self._highest_rate > 0
        self._month, self._peak_kw = 0, np.zeros(len(district.agents))

    @property
    def period(self) -> Ints:
        return self.district.clock.month

    def paid_kw(self, step: int) -> Floats:
        return self._peak_kw * bool(self.period[step] == self._month)

    def bill(self, metered: Metered) -> None:
        if not self.is_charged:
            return
        drawn_kw = metered.drawn_kw * self.accounts.billed[:, None]
        months = self.period[metered.start : metered.start + drawn_kw.shape[1]]
        for month in np.unique(months):
            paid_kw = self._peak_kw * (month == self._month)
            self._peak_kw = np.maximum(paid_kw, drawn_kw[:, months == month].max(axis=1))
            self.amounts[0] += self._rate * (self._peak_kw - paid_kw)
            self._month = month

    def add_terms(self, terms: CostTerms) -> None:
        super().add_terms(terms)
        terms.spare_price_level = self._highest_rate / (terms.buy.shape[1] * self.hours)


class ContractFee(PeakPart):
    """A fee on each account's contracted power `kw`, and another on what its peak exceeds it by.

    A pool with no contract of its own has its members' together, if each has one. An account with
    none has a `kw` of 0, and pays the fee on its peak, the least contract that would have done.
    """

    columns = taxed = "contract_fee", "contract_excess"
    spans_run, is_charged = True, True

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        super().__init__(district, accounts, comm)
        own_kw, is_unit = district.agents["contracted_kw"], district.agents["is_unit"]
        joint_kw = np.bincount(accounts.payer, np.where(is_unit, 0, own_kw), len(own_kw))
        self.pays = accounts.billed & (district.tariff_values("charges_contracts") > 0)
        self.kw = np.nan_to_num(np.where(np.isnan(own_kw), joint_kw, own_kw)) * self.pays
        self.peak_kw = np.zeros(len(own_kw))
        fee = district.tariff_values("contract_fee_per_kw_year")
        excess_fee = district.tariff_values("excess_fee_per_kw_year")
        rate = np.where((self.kw > 0) & ~np.isnan(excess_fee), excess_fee, fee)
        factor = district.scenario.time.days / 365 * self.with_vat
        self.fee_per_kw, self.per_kw = factor * fee, factor * rate * self.pays
        self._update()

    @property
    def period(self) -> Ints:
        return np.zeros_like(self.district.clock.month)

    def paid_kw(self, step: int) -> Floats:
        return np.asarray(np.maximum(self.kw, self.peak_kw))

    def bill(self, metered: Metered) -> None:
        self.peak_kw = np.maximum(self.peak_kw, metered.drawn_kw.max(axis=1, initial=0))
        self._update()

    def _update(self) -> None:
        above = self.per_kw * np.maximum(self.peak_kw - self.kw, 0)
        self.amounts[0] = np.where(self.kw > 0, self.fee_per_kw * self.kw, above)
        self.amounts[1] = np.where(self.kw > 0, above, 0)
        self.amounts /= self.with_vat

    def raise_contracts(self, payers: Ints) -> None:
        """Let these accounts raise their contract to their peak, where exceeding it costs more."""
        payers = payers[self.fee_per_kw[payers] > 0]
        self.per_kw[payers] = np.minimum(self.per_kw[payers], self.fee_per_kw[payers])
