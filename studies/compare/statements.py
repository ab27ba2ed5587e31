"""Each household's statement under one option: its bill, its investment and its net gain."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from districtsim.core.arrays import Floats
from districtsim.scenarios.schema.economics import Economics
from districtsim.simulation.economics.money import annuity, bill_factor, real_rate
from districtsim.simulation.results.result import Result

HOUSEHOLD, OPERATOR = "household", "operator"
BILL_PART = "bill."
"""What the column of each part of the bill starts with."""
NEED_A_PRICE = [
    *("investment", "grant", "loan", "loan_payment_per_year", "capital_per_year"),
    *("later_change_per_year", "net_gain_per_year", "npv"),
]
_OPTIONAL = "pv_kw", "grant", "loan", "loan_payment_per_year", "loan_cost"
_COSTS = {"capital": 1, "replacements": 1, "upkeep": 1, "tax": 1, "loan_cost": 1}
_COSTS |= {"salvage": -1, "grant": -1}


class Statements:
    """Sets the runs of options against that of today. All must be appraised on these terms."""

    def __init__(self, today: Result, terms: Economics) -> None:
        self._lifetime_cost = _by_agent(today, "economics")["npc"]
        self._bills = _by_agent(today, "accounts")["cost"]
        self._annuity, self._bill_factor = (
            annuity(real_rate(terms), terms.years),
            bill_factor(terms),
        )
        self.bills_per_year = float(self._lifetime_cost.sum()) / self._bill_factor
        """What all households pay today."""

    def gains(self, result: Result) -> pd.DataFrame:
        """The yearly figures of each household, in the district's order, and of each operator."""
        found = _by_agent(result, "economics")
        found = found.reindex(columns=found.columns.union([*_OPTIONAL]), fill_value=0.0)
        today = self._lifetime_cost.reindex(found.index, fill_value=0.0)
        npv = today - found["npc"]
        # What sharing and control save without the investment is not in the run's own appraisal.
        saving = (today - found["npc_without_storage"]) / self._bill_factor
        saving += found["saving_per_year"]
        capital = self._annuity * sum(sign * found[key] for key, sign in _COSTS.items())
        return pd.DataFrame(
            {
                "role": np.where(found.index.isin(self._bills.index), HOUSEHOLD, OPERATOR),
                "storage_kwh": found["owned_kwh"],
                "pv_kw": found["pv_kw"],
                "saving_per_year": saving,
                "investment": found["capital"],
                **{key: found[key] for key in ("grant", "loan", "loan_payment_per_year")},
                "capital_per_year": capital,
                "later_change_per_year": self._annuity * npv - saving + capital,
                "net_gain_per_year": self._annuity * npv,
                "npv": npv,
            }
        )

    def table(self, result: Result, units: Iterable[tuple[str, list[int], Floats]]) -> pd.DataFrame:
        """The gains, and then the bills over the run, part by part.

        `units` are those that belong to households, each with their rows and their parts of it.
        """
        gains, accounts = self.gains(result), _by_agent(result, "accounts")
        parts = accounts.drop(columns="cost").reindex(gains.index)
        own_units = np.zeros(len(gains))
        for name, members, shares in units:
            own_units[members] += shares * accounts["cost"].get(name, 0.0)
        parts["unit_account"] = own_units
        bills = {"bill_today": self._bills.reindex(gains.index, fill_value=0.0)}
        bills["bill"] = parts.sum(axis=1)
        table = gains.assign(**bills).join(parts.add_prefix(BILL_PART))
        return table.round(8).reset_index()


def _by_agent(result: Result, table: str) -> pd.DataFrame:
    return result.table(table).set_index("agent")
