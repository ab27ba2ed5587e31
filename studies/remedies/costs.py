"""A pathway's net present cost.

Things are bought at the start of a year, and a year's running costs are paid at its end. The cost
is linear in every price, so it is kept as the present quantity that each price applies to.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.studies.remedies.assets import Asset, Inventory
from districtsim.studies.remedies.measures import NOTHING, Trial
from districtsim.studies.remedies.pathways import Pathway
from districtsim.studies.remedies.terms import CURTAILMENT_PRICE, LOSS_PRICE, Terms
from districtsim.studies.remedies.years import Runs, Span
from districtsim.studies.runner.jobs import OK, Row

OPERATORS_PARTS = "capital", "operation", "losses"
HOUSEHOLDS_PARTS = "curtailment", "bills"
# These are work done, and not things that wear out or can be used elsewhere.
_EXPENSES = "phases.cost_per_move", "storage.cost_fixed", "curtailment.cost_per_building"


class Purchase(NamedTuple):
    """An asset in use from `year` up to `stop`. `present_cost` is net of its residual value."""

    asset: Asset
    year: int
    stop: int
    price: float
    present_cost: float


class Costing(NamedTuple):
    """`parts` are present values, and `exposure` is what their sum gains for 1 more of a price."""

    parts: dict[str, float]
    exposure: dict[str, float]
    purchases: list[Purchase]
    curtailed_kwh: float
    rows: list[Row]

    @property
    def npc(self) -> float:
        """The net present cost."""
        return sum(self.parts.values())

    @property
    def is_sound(self) -> bool:
        """Whether every run that it rests on converged."""
        return all(row["status"] == OK for row in self.rows)


def ownership_factor(first: int, stop: int, life_years: float, rate: float, resold: bool) -> float:
    """The present cost of having a thing that costs 1, which is bought again when worn out.

    If `resold`, the life that is left at `stop` comes back, in proportion.
    """
    lives = (stop - first) / life_years
    count = math.ceil(lives - 1e-9)
    bought = sum((1 + rate) ** -(first + number * life_years) for number in range(count))
    return float(bought - resold * (count - lives) * (1 + rate) ** -stop)


def cost_of(pathway: Pathway, runs: Runs, inventory: Inventory, terms: Terms) -> Costing:
    """The costs of the years that the pathway's spans cover."""
    parts = dict.fromkeys((*OPERATORS_PARTS, *HOUSEHOLDS_PARTS), 0.0)
    exposure: dict[str, float] = defaultdict(float)
    discount = (1 + terms.rate) ** -np.arange(1.0, terms.years + 1)

    def charge(part: str, key: str, quantity: float) -> float:
        exposure[key] += quantity
        parts[part] += (amount := quantity * terms.prices[key])
        return amount

    purchases = []
    for asset, first, stop in _lifetimes(pathway, inventory):
        each_year, price, present = float(discount[first:stop].sum()), 0.0, 0.0
        for key, quantity in asset.quantities:
            if key.endswith("_year"):
                charge("operation", key, quantity * each_year)
                continue
            factor = (1 + terms.rate) ** -first
            if key not in _EXPENSES:
                # A battery that is no longer needed can serve elsewhere.
                resold = stop == terms.years or asset.kind == "storage"
                life = terms.life_years[key.partition(".")[0]]
                factor = ownership_factor(first, stop, life, terms.rate, resold)
            price += quantity * terms.prices[key]
            present += charge("capital", key, quantity * factor)
            if asset.kind == "storage":
                charge("operation", key, quantity * terms.storage_upkeep_share * each_year)
        purchases.append(Purchase(asset, first, stop, price, present))

    samples, curtailed_kwh = _samples(pathway.spans, runs), 0.0
    for part, (own, reference) in zip(pathway.spans, samples, strict=True):
        weights = discount[part.first : part.stop]
        charge("losses", LOSS_PRICE, float(weights @ _yearly(part, own, "loss_kwh")))
        parts["operation"] += float(weights @ _yearly(part, own, "storage_cost"))
        lost_kwh, bills = (
            _yearly(part, own, key) - _yearly(part, reference, key)
            for key in ("curtailed_kwh", "bills")
        )
        charge("curtailment", CURTAILMENT_PRICE, float(weights @ lost_kwh))
        # The bills already lack the pay for curtailed energy, which must not count twice.
        parts["bills"] += float(weights @ (bills - terms.export_price * lost_kwh))
        curtailed_kwh += float(lost_kwh.sum())
    rows = [row for pair in samples for side in pair for row in side]
    return Costing(parts, dict(exposure), purchases, curtailed_kwh, rows)


def _lifetimes(pathway: Pathway, inventory: Inventory) -> Iterator[tuple[Asset, int, int]]:
    first: dict[Asset, int] = {}
    stop: dict[Asset, int] = {}
    for part in pathway.spans:
        for asset in inventory.assets(part.measures):
            first.setdefault(asset, part.first)
            stop[asset] = part.stop
    return ((asset, year, stop[asset]) for asset, year in first.items())


def _samples(spans: tuple[Span, ...], runs: Runs) -> list[tuple[list[Row], list[Row]]]:
    """Each span's runs, and the runs of the same years whose bills they are compared with."""
    pairs = []
    for part in spans:
        other = (
            runs.reference(part.measures) if _changes_bills(part, spans, runs) else part.measures
        )
        pairs.append([[Trial(m, year) for year in part.run_in] for m in (part.measures, other)])
    runs.request(*(trial for pair in pairs for side in pair for trial in side))
    return [(runs.request(*own), runs.request(*other)) for own, other in pairs]


def _changes_bills(part: Span, spans: tuple[Span, ...], runs: Runs) -> bool:
    """A stronger net does so only where something reacts to the grid, as the last year shows."""
    if part.measures.acts or part.measures == NOTHING:
        return part.measures.acts
    year = runs.years - 1
    strong, bare = (runs.row(m, year).get("bills_per_year") for m in (spans[-1].measures, NOTHING))
    return strong is not None and bare is not None and not math.isclose(strong, bare, abs_tol=1e-6)


def _yearly(part: Span, rows: list[Row], figure: str) -> Floats:
    values = [row.get(f"{figure}_per_year", np.nan) for row in rows]
    return np.asarray(np.interp(np.arange(part.first, part.stop), part.run_in, values))
