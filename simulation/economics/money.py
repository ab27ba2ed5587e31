"""Money over time. Column k of a flow is year k, and column 0 is the day of the purchase."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.scenarios.schema.ageing import END_FADE
from districtsim.scenarios.schema.economics import Economics

DAYS_PER_YEAR = 365
HALF_CENT = 0.005
HEALTH_AT_END = 1 - END_FADE
_INSTANT_YEARS = 1e-9


def annuity(rate: float, years: float) -> float:
    """The yearly payment that pays off a loan of 1: r / (1 − (1 + r)^−n)."""
    return float(rate / (1 - (1 + rate) ** -years)) if abs(rate) > 1e-9 else 1 / years


def real_rate(terms: Economics) -> float:
    """The discount rate for amounts in today's money, by Fisher's equation."""
    return (1 + terms.discount_rate) / (1 + terms.inflation_rate) - 1


def bill_factor(terms: Economics) -> float:
    """The present value of a bill that is 1 a year at today's prices."""
    growth = (1 + terms.energy_price_escalation) / (1 + real_rate(terms))
    return float((growth ** np.arange(1, terms.years + 1)).sum())


class Purchases(NamedTuple):
    """What owning a part takes, as [part, year], for each 1 that it costs today.

    `present` is the present value of `spent`. All else is in the money of its own year.
    """

    spent: Floats
    present: Floats
    written_off: Floats
    salvage: Floats


def purchases(life_years: Floats, terms: Economics) -> Purchases:
    """A part is bought again on the day on which its life ends, unless the period ends then."""
    end, year = terms.years, np.arange(terms.years + 1)
    growth = (1 + terms.inflation_rate) * (1 + terms.capital_cost_escalation)
    spent, present, written_off, salvage = np.zeros((4, len(life_years), end + 1))
    bought = np.ceil(end / life_years - _INSTANT_YEARS)
    span = np.minimum(life_years, terms.depreciation_years or np.inf)
    for number in range(int(bought.max(initial=0))):
        rows = np.flatnonzero(bought > number)
        when = number * life_years[rows]
        price, column = growth**when, np.ceil(when - _INSTANT_YEARS).astype(int)
        spent[rows, column] += price
        present[rows, column] += price / (1 + terms.discount_rate) ** when
        if terms.tax_rate:
            gone = np.clip((year - when[:, None]) / span[rows, None], 0, 1)
            # What is still on the books at the end is set against the salvage.
            gone[:, -1] = 1
            written_off[rows, 1:] += price[:, None] * np.diff(gone)
    if terms.salvage_share is None:
        salvage[:, -1] = np.maximum(bought - end / life_years, 0) * growth**end
    else:
        salvage[:, -1] = terms.salvage_share * (1 + terms.inflation_rate) ** end
    return Purchases(spent, present, written_off, salvage)


def mean_age_years(life_years: Floats, years: int) -> Floats:
    """The mean age in each year [part, year from 1] of a part that is replaced when worn out."""
    life = life_years[:, None]
    lives, age = np.divmod(np.arange(years + 1), life)
    return np.asarray(np.diff(lives * life**2 + age**2) / 2)


def payback_years(earned: Floats, spent: Floats) -> Floats:
    """When each row has first earned all that it spent: NaN if never, or if it invests nothing.

    A year's earnings come evenly here, and its spending at its end.
    """
    owed = (spent - earned).cumsum(axis=1)[:, :-1]
    covered = (earned[:, 1:] >= owed * (1 - 1e-12)) & (earned[:, 1:] > 0) & (spent[:, :1] > 0)
    rows, year = np.arange(len(owed)), covered.argmax(axis=1)
    return np.where(
        covered[rows, year], year + ratio(owed[rows, year], earned[rows, year + 1]), np.nan
    )


def ratio(amount: Floats, per: Floats) -> Floats:
    """One over the other, and NaN where there is nothing to divide by."""
    return np.asarray(amount / np.where(per > 1e-9, per, np.nan))
