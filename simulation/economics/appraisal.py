"""Whether the storage, and any PV that is bought, pays: for each owner, and for the district."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from districtsim.core.arrays import Floats
from districtsim.scenarios.schema.economics import Economics
from districtsim.simulation.economics.books import Books, PvBooks
from districtsim.simulation.economics.flows import CashFlows, Projection
from districtsim.simulation.economics.money import (
    HALF_CENT,
    annuity,
    payback_years,
    ratio,
    real_rate,
)

_OWNERS_AT_ONCE = 10_000
# The price of cells that breaks even is sought this far either side of zero, to within 1e-10.
_WIDEST_PRICE, _BISECTIONS = 1e9, 64


class Appraisal:
    """The district's flows are the sums of its owners', and its figures follow in the same way."""

    def __init__(self, books: Books, terms: Economics) -> None:
        self.books, self._terms = books, terms
        self._ahead = ahead = Projection(books, terms)
        capacity_kwh = books.batteries["capacity_kwh"]
        of_batteries = capacity_kwh, capacity_kwh * ahead.life_years, ahead.cost_of_cells()
        held = books.stakes @ np.column_stack(of_batteries)
        pv = books.pv or PvBooks(*np.zeros((2, len(held))))
        amounts = np.column_stack([books.saving + pv.saving, books.load_kwh, pv.rated_kw, held])
        investments = 1 if books.pv is None else 2
        pieces, total = [], np.zeros((investments, len(CashFlows._fields), 1, terms.years + 1))
        for first in range(0, max(len(amounts), 1), _OWNERS_AT_ONCE):
            owners = slice(first, first + _OWNERS_AT_ONCE)
            flows = np.array([f for f in (ahead.flows(owners), ahead.pv_flows(owners)) if f])
            pieces.append(self._figures(flows, amounts[owners], books.stakes[owners]))
            total += flows.sum(axis=2, keepdims=True)
        self._owners = {key: np.concatenate([p[key] for p in pieces]) for key in pieces[0]}
        self._total = CashFlows(*total.sum(axis=0)[:, 0])
        stakes = csr_array(books.stakes.sum(axis=0)[None])
        self._district = self._figures(total, amounts.sum(axis=0, keepdims=True), stakes)

    def summary(self) -> dict[str, Any]:
        """The summary's `economics` table."""
        figures = {key: float(values[0]) for key, values in self._district.items()}
        return {key: None if np.isnan(value) else value + 0.0 for key, value in figures.items()} | {
            "owners_with_loss": int((self._owners["npv"] < -HALF_CENT).sum()),
            "years": self._terms.years,
            "real_discount_rate": real_rate(self._terms),
            "runs_per_year": self.books.runs_per_year,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """A row for each owner; and the district's flows, a row for each year, gains positive."""
        total = self._total
        parts = {
            "saving": total.saving,
            "upkeep": -total.upkeep,
            "purchases": -total.spent,
            "salvage": total.salvage,
            "tax": -total.tax - total.other_tax,
        }
        parts |= {key: getattr(total, key) for key in ("grant", "loan") if key in self._district}
        net = np.sum(list(parts.values()), axis=0)
        present = (net + total.spent) * self._ahead.discount - total.spent_present
        years = pd.DataFrame(parts | {"net": net, "present_value": present}) + 0.0
        years.insert(0, "year", self._ahead.year)
        head = {"agent": self.books.names, "role": self.books.roles}
        return {"economics": pd.DataFrame(head | self._owners), "cash_flow": years}

    def _figures(
        self, investments: Floats, amounts: Floats, stakes: csr_array
    ) -> dict[str, Floats]:
        """`investments` [investment, flow, row, year] are the storage's flows, and any PV's."""
        terms, discount, inflation = self._terms, self._ahead.discount, self._ahead.inflation
        saving_per_year, load_kwh, pv_kw, capacity_kwh, kwh_years, cost_of_cells = amounts.T
        flows = CashFlows(*investments.sum(axis=0))
        whole, storage = self._present(flows), self._present(CashFlows(*investments[0]))
        npv, baseline = whole["npv"], flows.baseline @ discount
        # A price per kWh is in today's money, so it rises with inflation before it is discounted.
        weight = discount * inflation if terms.levelise == "discounted" else np.ones(len(discount))
        served_kwh = load_kwh * weight[1:].sum()
        figures = {
            "npv": npv,
            "npc": baseline - npv,
            "npc_without_storage": baseline,
            "annualised_cost": (baseline - npv) * annuity(real_rate(terms), terms.years),
            "payback_years": _payback(flows, 1 / inflation, flows.spent / inflation),
            "discounted_payback_years": _payback(flows, discount, flows.spent_present),
            "lcoe_per_kwh": ratio(baseline - npv, served_kwh),
            "lcoe_without_storage_per_kwh": ratio(baseline, served_kwh),
            "lcos_per_kwh": ratio(storage["owning"], flows.discharged_kwh @ weight),
            "break_even_reward_per_kwh": ratio(
                -storage["npv"] / (1 - terms.tax_rate), flows.shifted_kwh @ weight
            ),
            "break_even_cost_per_kwh": self._break_even(storage["npv"], cost_of_cells, stakes),
            **{k: whole[k] for k in ("capital", "replacements", "upkeep", "tax", "salvage")},
            "savings": whole["savings"],
            "saving_per_year": saving_per_year,
            "owned_kwh": capacity_kwh,
            "life_years": ratio(kwh_years, capacity_kwh),
        }
        if terms.grant or (terms.pv and terms.pv.grant):
            figures["grant"] = whole["grant"]
        if terms.loan:
            payment = self._ahead.loan.payment * (whole["capital"] - whole["grant"])
            figures |= {"loan": flows.loan[:, 0], "loan_payment_per_year": payment}
            figures["loan_cost"] = whole["loan_cost"]
        if len(investments) > 1:
            figures |= {"storage_npv": storage["npv"], "pv_npv": npv - storage["npv"]}
            figures |= {"pv_capital": whole["capital"] - storage["capital"], "pv_kw": pv_kw}
        return figures

    def _present(self, flows: CashFlows) -> dict[str, Floats]:
        """The present values of these flows."""
        discount = self._ahead.discount
        found = {
            "capital": flows.spent[:, 0],
            "replacements": flows.spent_present[:, 1:].sum(axis=1),
            "upkeep": flows.upkeep @ discount,
            "loan_cost": -flows.loan @ discount,
        }
        costs = sum(found.values())
        found |= {"salvage": flows.salvage @ discount, "grant": flows.grant[:, 0]}
        found["owning"] = costs - found["salvage"] - found["grant"]
        found["savings"] = flows.saving @ discount
        found["tax"] = (flows.tax + flows.other_tax) @ discount
        return found | {"npv": found["savings"] - found["owning"] - found["tax"]}

    def _break_even(self, npv: Floats, cost_of_cells: Floats, stakes: csr_array) -> Floats:
        """The price of cells at which each row's storage is worth nothing.

        The value is linear in that price, but for a grant, whose caps call for bisection.
        """
        price: Floats = np.full(len(npv), self._terms.capital_cost_per_kwh)
        if self._terms.grant is None:
            return price + ratio(npv, cost_of_cells)
        ungranted = npv - self._ahead.worth_of_grants(stakes, price)

        def value(at: Floats) -> Floats:
            grants = self._ahead.worth_of_grants(stakes, at)
            return np.asarray(ungranted - cost_of_cells * (at - price) + grants)

        low, high = np.full(len(npv), -_WIDEST_PRICE), np.full(len(npv), _WIDEST_PRICE)
        exists = (value(low) > 0) & (value(high) < -HALF_CENT)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            pays = value(middle) > 0
            low, high = np.where(pays, middle, low), np.where(pays, high, middle)
        return np.where(exists, low, np.nan)


def _payback(flows: CashFlows, worth: Floats, spent: Floats) -> Floats:
    """The years that the purchases less the grant take, where a year's money has this `worth`."""
    earned, spent = (flows.saving - flows.upkeep - flows.tax) * worth, spent - flows.grant
    is_gift = (flows.grant[:, 0] > 0) & (spent[:, 0] < HALF_CENT)
    return np.where(is_gift, 0.0, payback_years(earned, spent))
