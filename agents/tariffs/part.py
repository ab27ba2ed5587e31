"""The tariff part contract: an exact bill from metered power, and cost terms for a plan."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from districtsim.agents.fleet import Outcome
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.communicator import Communicator
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.prices import Prices

Spared = Literal["supply", "network fee", "levies"]
"""The kinds of charge that energy shared in a community may be spared."""


class Metered(NamedTuple):
    """The power [agent, step] from step `start` on."""

    start: int
    prices: Prices
    meter_kw: Floats
    net_kw: Floats
    """On each agent's own bill, which in a pool is the unit's."""
    drawn_kw: Floats
    """The positive part of `net_kw`."""
    outcome: Outcome | None
    """What the stores did, unless this is a bill without them."""


@dataclass
class CostTerms:
    """What a plan expects to pay from step `start` on. Rows are meters, and then their pools."""

    start: int
    prices: Prices
    agent: Ints
    """Each row's agent; for a pool, its unit."""
    pays: Bools
    """Whether the row is an account. A meter in a pool is not."""
    buy: Floats
    sell: Floats
    """These two are [row, step]."""
    peak_charge: Floats
    paid_kw: Floats
    """A row pays `peak_charge` for each kW by which it exceeds this in the present period."""
    price_slope: float = 0.0
    spare_price_level: float = 0.0
    """The size of the prices in play, should all prices per kWh be zero."""


class TariffPart(ABC):
    """One part of every agent's bill. It keeps `amounts` up to date in place."""

    columns: tuple[str, ...]
    """Its columns of `accounts.csv`."""
    taxed: tuple[str, ...] = ()
    """The columns that bear VAT. Their amounts are before VAT, which the ledger adds to the bill.

    The part itself multiplies their terms for a plan by `with_vat`.
    """
    spared_as: ClassVar[Spared | None] = None
    """Its kind, if shared energy may be spared it. It is then billed on the power that is not."""
    by_month: ClassVar[bool] = False
    """Whether it is billed after all other parts, and they a calendar month at a time at most."""
    is_monthly: ClassVar[bool] = False
    """Whether it is paid in full for each calendar month that the run touches."""

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        self.district, self.accounts, self.comm = district, accounts, comm
        self.tariff, self.hours = district.scenario.tariff, district.clock.hours
        self.with_vat: Floats = 1 + district.tariff_values("vat") * ~accounts.trades
        """Each agent's factor from an amount before VAT to one with it."""
        self.amounts: Floats = np.zeros((len(self.columns), len(district.agents)))

    def join(self, parts: "Sequence[TariffPart]") -> None:  # noqa: B027
        """Learn of all the bill's parts, before any step is billed."""

    def taxable(self) -> Floats:
        """The sum of each agent's amounts that bear VAT."""
        return np.asarray(self.amounts[np.isin(self.columns, self.taxed)].sum(axis=0))

    @abstractmethod
    def bill(self, metered: Metered) -> None:
        """Add what these steps cost."""

    @abstractmethod
    def add_terms(self, terms: CostTerms) -> None:
        """Add what a plan can change of this part."""


class PeakPart(TariffPart):
    """A charge on the highest import of each billing period. A plan's terms hold one such part."""

    per_kw: Floats
    """For each agent, with VAT."""
    is_charged: bool
    spans_run: ClassVar[bool]
    """Whether its one period is the whole run, whatever the calendar."""

    @property
    @abstractmethod
    def period(self) -> Ints:
        """The billing period of each step of the run."""

    @abstractmethod
    def paid_kw(self, step: int) -> Floats:
        """The peak that costs each account nothing more, in the period of this step."""

    def add_terms(self, terms: CostTerms) -> None:
        """A rise of the peak costs the whole charge."""
        terms.peak_charge = self.per_kw[terms.agent] * terms.pays
        terms.paid_kw = self.paid_kw(terms.start)[terms.agent]
