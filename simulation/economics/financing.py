"""Grants and loans."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.scenarios.schema.economics import Economics, Grant
from districtsim.simulation.economics.money import annuity


def granted(grant: Grant | None, capital: Floats, kwh: Floats | float, kw: Floats) -> Floats:
    """The grant on each installation, which never exceeds what that costs."""
    if grant is None:
        return np.zeros_like(capital)
    amount = grant.fixed + grant.share * capital + grant.per_kwh * kwh + grant.per_kw * kw
    cap = capital if grant.max_amount is None else np.minimum(capital, grant.max_amount)
    return np.asarray(np.maximum(np.minimum(amount, cap), 0))


class LoanFlows(NamedTuple):
    """Flows by year, in that year's money, for each 1 that is invested after any grant."""

    cash: Floats
    """What is borrowed in year 0, and then the payments, which are negative."""
    interest: Floats
    payment: float
    """The regular yearly payment."""


def loan_flows(terms: Economics) -> LoanFlows:
    """An annuity loan. What is still owed when the appraisal ends is repaid then."""
    cash, interest = np.zeros((2, terms.years + 1))
    if (loan := terms.loan) is None:
        return LoanFlows(cash, interest, 0.0)
    payment = loan.share * annuity(loan.rate, loan.years)
    cash[0] = owed = loan.share
    last = min(loan.years, terms.years)
    for year in range(1, last + 1):
        cash[year], interest[year] = -payment, loan.rate * owed
        owed += interest[year] - payment
    cash[last] -= owed
    return LoanFlows(cash, interest, payment)
