"""What each step costs each agent of the environment."""

import numpy as np

from districtsim.agents.fleet import Outcome
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.prices import Prices
from districtsim.simulation.model import DistrictModel


def account_prices(
    district: District, accounts: Accounts, rows: Ints, prices: Prices
) -> tuple[Floats, Floats]:
    """What these agents' accounts pay and earn for a kWh, as [agent, step]."""
    trades, tariff = accounts.trades[rows, None], district.agents["tariff"][rows]
    return (
        np.where(trades, prices.wholesale, prices.imports_of(tariff)),
        np.where(trades, prices.wholesale, prices.exports_of(tariff)),
    )


def joint_accounts(district: District, rows: Ints) -> Ints:
    """The account that each building and unit counts on, when these agents act.

    A community's storage passes its bill on to its owners, and would have nothing to learn from.
    Where it acts, its community therefore counts as one account, as a pool does.
    """
    payer = Accounts(district).payer
    for community in district.energy_communities:
        if np.isin(units := community.members[community.buildings :], rows).any():
            payer[community.members] = units[0]
    return payer


class Sharing:
    """The agents on one account, as in a pool, share all its members' costs equally."""

    def __init__(self, district: District, rows: Ints) -> None:
        self._all_payers = joint_accounts(district, rows)
        self._payer = self._all_payers[rows]
        self._sharers = np.bincount(self._payer)[self._payer]

    def __call__(self, amounts: Floats) -> Floats:
        """Each agent's part, given an amount for every building and unit of the district."""
        return np.asarray(np.bincount(self._all_payers, amounts)[self._payer] / self._sharers)


class StepCosts:
    """The model bills whole periods, so a ledger of its own runs ahead within each.

    Whatever else the model books, such as a service's revenue, falls on the step in which it does.
    """

    def __init__(self, model: DistrictModel, rows: Ints) -> None:
        self._model, self.share = model, Sharing(model.district, rows)
        self.ledger = Ledger(model.district)
        self._fixed = self.ledger.bills()
        self._transferred, self._transfers = np.zeros(len(self._fixed)), 0
        self._elsewhere = np.zeros(len(self._fixed))
        self.paid = np.zeros(len(rows))
        """What each agent has paid so far."""

    def add(self, outcome: Outcome) -> None:
        """Bill one step."""
        self.ledger.add(outcome)

    def reconcile(self) -> None:
        """Take over the model's books, at a moment when it has billed every step."""
        books = self._model.ledger
        for transfer in books.transfers[self._transfers :]:
            self._transferred[transfer.payer] += transfer.amount
            self._transferred[transfer.payee] -= transfer.amount
        self._transfers = len(books.transfers)
        self._elsewhere = books.bills() + self._transferred - self.ledger.bills()

    def collect(self, steps_done: int) -> Floats:
        """Each agent's cost since the last call. Fixed fees are spread over the steps."""
        not_yet_due = self._fixed * (1 - steps_done / self._model.district.clock.steps)
        owed = self.ledger.bills() + self._elsewhere - not_yet_due
        before, self.paid = self.paid, self.share(owed)
        return np.asarray(self.paid - before)
