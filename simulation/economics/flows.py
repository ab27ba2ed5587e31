"""Each owner's cash flows, from one year's books and the terms of the appraisal."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from districtsim.core.arrays import Floats
from districtsim.scenarios.schema.economics import Economics
from districtsim.simulation.economics.books import Books
from districtsim.simulation.economics.financing import granted, loan_flows
from districtsim.simulation.economics.money import (
    HEALTH_AT_END,
    Purchases,
    mean_age_years,
    purchases,
)

_USUAL_LIFE_YEARS = 15.0
_SHORTEST_LIFE_YEARS = 0.01
# Fade laws are fitted to a few years of tests, and know nothing else that ends a life.
_LONGEST_AGED_YEARS = 30.0


class CashFlows(NamedTuple):
    """Flows as [owner, year], in the money of their year, but for `spent_present` and the kWh."""

    baseline: Floats
    saving: Floats
    upkeep: Floats
    tax: Floats
    spent: Floats
    spent_present: Floats
    salvage: Floats
    other_tax: Floats
    """On the salvage, less the relief on a loan's interest. A payback time leaves both out."""
    grant: Floats
    loan: Floats
    discharged_kwh: Floats
    shifted_kwh: Floats


class Projection:
    """The years ahead, for which each battery's year in the books repeats as it fades."""

    def __init__(self, books: Books, terms: Economics) -> None:
        self._books, self._terms = books, terms
        self.year = np.arange(terms.years + 1)
        self.inflation: Floats = np.asarray((1 + terms.inflation_rate) ** self.year)
        self.discount: Floats = np.asarray((1 + terms.discount_rate) ** -self.year)
        growth = (1 + terms.energy_price_escalation) ** self.year
        self._prices = (self.year > 0) * self.inflation * growth
        self.loan = loan_flows(terms)
        relief = terms.tax_rate * self.loan.interest
        self._loan_cost = float(-(self.loan.cash + relief) @ self.discount)
        self.life_years = _battery_life_years(books, terms)
        # Most batteries share a life, whose purchases are then worked out once.
        lives, self._life = np.unique(self.life_years, return_inverse=True)
        self._cells = self._converters = purchases(lives, terms)
        if terms.converter_life_years is not None:
            self._converters = purchases(np.array([terms.converter_life_years]), terms)
        self._fixed = purchases(np.array([float(terms.years)]), terms)
        self._strength = np.zeros((len(self.life_years), len(self.year)))
        fade = (1 - HEALTH_AT_END) / np.maximum(books.years_to_80_percent, _SHORTEST_LIFE_YEARS)
        health = 1 - fade[:, None] * mean_age_years(lives, terms.years)[self._life]
        self._strength[:, 1:] = health / books.health_in_run[:, None]
        capacity_kwh = books.batteries["capacity_kwh"]
        self._mean_strength = 1.0 * (self.year > 0)
        if len(capacity_kwh):
            self._mean_strength = capacity_kwh @ self._strength / capacity_kwh.sum()

    def cost_of_cells(self) -> Floats:
        """Each battery's present cost, after tax, of each 1 more that a kWh of its cells costs.

        That is with the grant held as it is.
        """
        terms, cells = self._terms, self._cells
        upkeep = terms.upkeep_share * self.inflation * (self.year > 0)
        after_tax = (1 - terms.tax_rate) * (upkeep - cells.salvage)
        each = cells.present.sum(axis=1) + self._loan_cost
        each += (after_tax - terms.tax_rate * cells.written_off) @ self.discount
        return np.asarray(each[self._life] * self._books.batteries["capacity_kwh"])

    def worth_of_grants(self, stakes: csr_array, price_per_kwh: Floats) -> Floats:
        """What each row's grants are worth at its price of cells, with the loan they spare."""
        return (1 + self._loan_cost) * self._grants(stakes, price_per_kwh)

    def _grants(self, stakes: csr_array, price_per_kwh: Floats) -> Floats:
        terms, batteries, count = self._terms, self._books.batteries, stakes.shape[0]
        row = np.repeat(np.arange(count), np.diff(stakes.indptr))
        kwh, kw = (batteries[key][stakes.indices] for key in ("capacity_kwh", "power_kw"))
        capital = price_per_kwh[row] * kwh + terms.capital_cost_per_kw * kw
        each = granted(terms.grant, capital + terms.capital_cost_fixed, kwh, kw)
        return np.asarray(np.bincount(row, stakes.data * each, count), float)

    def flows(self, owners: slice) -> CashFlows:
        """Some owners' flows from their storage."""
        books, terms = self._books, self._terms
        stakes = books.stakes[owners]
        bought = self._bought(stakes)
        lasting = books.lasting_saving[owners, None]
        fading = books.saving[owners, None] - lasting
        saving = lasting + fading * self._strength_of(stakes)
        upkeep = (
            terms.upkeep_per_year * stakes.sum(axis=1) + terms.upkeep_share * bought.spent[:, 0]
        )
        grant = self._grants(stakes, np.full(stakes.shape[0], terms.capital_cost_per_kwh))
        return self._investment(books.baseline[owners], saving, upkeep, bought, grant)._replace(
            discharged_kwh=_weighted(stakes, books.discharged_kwh) @ self._strength,
            shifted_kwh=_weighted(stakes, books.shifted_kwh) @ self._strength,
        )

    def pv_flows(self, owners: slice) -> CashFlows | None:
        """Those from new PV. Their `baseline` is what the bills would be higher without it."""
        if (books := self._books.pv) is None or (pv := self._terms.pv) is None:
            return None
        rated_kw, saving = books.rated_kw[owners], books.saving[owners]
        life_years = np.array([pv.life_years])
        arrays = np.array(purchases(life_years, self._terms))
        bought = Purchases(
            *(pv.capital_cost_per_kw * rated_kw)[:, None] * arrays
            + (pv.capital_cost_fixed * (rated_kw > 0))[:, None] * np.array(self._fixed)
        )
        age_years = np.append(0, mean_age_years(life_years, self._terms.years))
        fading = np.outer(saving, np.maximum(1 - pv.degradation_per_year * age_years, 0))
        capital = bought.spent[:, 0]
        grant = granted(pv.grant, capital, 0.0, rated_kw)
        return self._investment(saving, fading, pv.upkeep_share * capital, bought, grant)

    def _investment(
        self, baseline: Floats, saving: Floats, upkeep: Floats, bought: Purchases, grant: Floats
    ) -> CashFlows:
        """Flows from yearly amounts in today's money. Only `saving` has a column for each year."""
        terms, saving = self._terms, self._prices * saving
        upkeep = np.outer(upkeep, (self.year > 0) * self.inflation)
        invested = bought.spent[:, 0] - grant
        return CashFlows(
            baseline=np.outer(baseline, self._prices),
            saving=saving,
            upkeep=upkeep,
            tax=terms.tax_rate * (saving - upkeep - bought.written_off),
            spent=bought.spent,
            spent_present=bought.present,
            salvage=bought.salvage,
            other_tax=terms.tax_rate * (bought.salvage - np.outer(invested, self.loan.interest)),
            grant=np.outer(grant, self.year == 0),
            loan=np.outer(invested, self.loan.cash),
            discharged_kwh=np.zeros_like(saving),
            shifted_kwh=np.zeros_like(saving),
        )

    def _bought(self, stakes: csr_array) -> Purchases:
        terms, batteries = self._terms, self._books.batteries
        total = np.zeros((len(Purchases._fields), stakes.shape[0], len(self.year)))
        for part, price in (
            (self._cells, terms.capital_cost_per_kwh * batteries["capacity_kwh"]),
            (self._converters, terms.capital_cost_per_kw * batteries["power_kw"]),
            (self._fixed, np.full(len(batteries), terms.capital_cost_fixed)),
        ):
            if len(part.spent) == 1:
                total += (stakes @ price)[:, None] * np.array(part)
            else:
                by_life = _weighted(stakes, price, self._life, len(part.spent))
                total += [by_life @ flow for flow in part]
        return Purchases(*total)

    def _strength_of(self, stakes: csr_array) -> Floats:
        """A saving fades with the owner's batteries, or else with those of the district."""
        held_kwh = _weighted(stakes, self._books.batteries["capacity_kwh"])
        total_kwh = held_kwh.sum(axis=1)[:, None]
        own = held_kwh @ self._strength / np.maximum(total_kwh, 1e-300)
        return np.where(total_kwh > 0, own, self._mean_strength)


def _weighted(
    stakes: csr_array, amount: Floats, group: np.ndarray | None = None, groups: int = 0
) -> csr_array:
    """Each owner's part of each battery's amount, or of the amounts of each group of batteries."""
    columns = stakes.indices if group is None else group[stakes.indices]
    shape = stakes.shape if group is None else (stakes.shape[0], groups)
    return csr_array((stakes.data * amount[stakes.indices], columns, stakes.indptr), shape=shape)


def _battery_life_years(books: Books, terms: Economics) -> Floats:
    aged, batteries = books.years_to_80_percent, books.batteries
    usual = np.where(np.isfinite(aged), _LONGEST_AGED_YEARS, _USUAL_LIFE_YEARS)
    life = np.minimum(aged, terms.battery_life_years or usual)
    if terms.battery_life_cycles is not None:
        usable_kwh = batteries["capacity_kwh"] * (batteries["max_soc"] - batteries["min_soc"])
        cycles = books.discharged_kwh / batteries["discharge_efficiency"] / usable_kwh
        life = np.minimum(life, terms.battery_life_cycles / np.maximum(cycles, 1e-9))
    return np.maximum(life, _SHORTEST_LIFE_YEARS)
