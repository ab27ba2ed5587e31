"""The rows of `options.csv` and `purchases.csv`."""

from collections.abc import Iterator
from dataclasses import dataclass

from districtsim.studies.remedies.assets import Inventory
from districtsim.studies.remedies.costs import HOUSEHOLDS_PARTS, OPERATORS_PARTS
from districtsim.studies.remedies.measures import NOTHING
from districtsim.studies.remedies.pathways import Pathway
from districtsim.studies.remedies.ranking import Outcome
from districtsim.studies.runner.jobs import Row

OPTION_COLUMNS = (
    *("number", "option", "description", "holds_limits", "rank", "npc", "operator", "households"),
    *(*OPERATORS_PARTS, *HOUSEHOLDS_PARTS, "curtailed_kwh", "first_year", "fails_in"),
    *("reinforced_in", "deferred_years", "deferral_value", "reason"),
)
PURCHASE_COLUMNS = (
    *("number", "year", "kind", "description", "element", "index"),
    *("price", "present_cost", "given_up_in"),
)
PRICE_COLUMNS = (
    *("key", "price", "is_placeholder"),
    *("flips_below", "best_below", "flips_above", "best_above"),
)
VIOLATION_COLUMNS = "year", "kind", "element", "index", "name", "limit", "phase", "value"


@dataclass(frozen=True)
class OptionTables:
    """Years here are calendar years."""

    inventory: Inventory
    first_year: int
    years: int
    reinforcement: Outcome | None
    """What a tap changer or moved phases defer."""
    deferred: Outcome | None
    """The cheapest work on the network, which the other options defer."""

    def option(self, outcome: Outcome, rank: int | None) -> Row:
        """An option's row."""
        number, pathway, costing = outcome
        row: Row = {"number": number, "option": pathway.option, "rank": rank}
        row |= {"description": self._describe(pathway), "holds_limits": not pathway.fault}
        if costing is None:
            year = self.first_year + pathway.stop
            return row | {"fails_in": year, "reason": f"In {year}, {pathway.fault}."}
        row |= costing.parts | {"npc": costing.npc, "curtailed_kwh": costing.curtailed_kwh}
        row["operator"] = sum(costing.parts[part] for part in OPERATORS_PARTS)
        row["households"] = sum(costing.parts[part] for part in HOUSEHOLDS_PARTS)
        row["first_year"] = self._calendar(min((p.year for p in costing.purchases), default=None))
        row["reinforced_in"] = self._calendar(pathway.reinforced_in)
        if not costing.is_sound:
            row["reason"] = "A run that its cost rests on failed, or did not converge."
        other = self.deferred if pathway.measures.acts else self.reinforcement
        if other and other.costing and pathway.measures != NOTHING:
            ours = self.years if pathway.reinforced_in is None else pathway.reinforced_in
            row["deferred_years"] = ours - min(p.year for p in other.costing.purchases)
            works = sum(p.present_cost for p in costing.purchases if p.asset.kind != pathway.option)
            row["deferral_value"] = other.costing.parts["capital"] - works
        return row

    def _describe(self, pathway: Pathway) -> str:
        stages = [part.measures for part in pathway.spans if part.measures != NOTHING]
        if pathway.fault or not stages:
            is_plain = pathway.option == "reinforcement"
            return "reinforcement" if is_plain else self.inventory.describe(pathway.measures)
        first, last = stages[0], stages[-1]
        if first.acts and not last.acts:
            return f"{self.inventory.describe(first)}, then {self.inventory.describe(last)}"
        return self.inventory.describe(last)

    def _calendar(self, year: int | None) -> int | None:
        return None if year is None or year == self.years else self.first_year + year

    def purchases(self, outcome: Outcome) -> Iterator[Row]:
        """What an option buys, and when."""
        for asset, year, stop, price, present in (
            outcome.costing.purchases if outcome.costing else ()
        ):
            cells = outcome.number, self._calendar(year), *asset[:4], price, present
            yield dict(zip(PURCHASE_COLUMNS, (*cells, self._calendar(stop)), strict=True))
