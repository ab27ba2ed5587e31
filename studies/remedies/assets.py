"""What some measures consist of, as things with prices and names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from districtsim.core.errors import counted
from districtsim.core.phases import ALL_PHASES, PHASES
from districtsim.scenarios.schema.schemes import scheme_label
from districtsim.studies.remedies.catalogue import Catalogue
from districtsim.studies.remedies.measures import Measures, Move


class Asset(NamedTuple):
    """One thing to buy, at a line, a transformer or a bus, or for the whole district."""

    kind: str
    description: str
    element: str
    element_index: int
    quantities: tuple[tuple[str, float], ...]
    """How much it takes of what each price in `[remedies]` is for."""


@dataclass(frozen=True)
class Inventory:
    """`names` and `buses` are the agents', of which the first `buildings` are no units."""

    catalogue: Catalogue
    names: list[str]
    buses: list[int]
    buildings: int

    def assets(self, measures: Measures) -> Iterator[Asset]:
        """Each thing that the measures need."""
        for element, index, size, _ in measures.works:
            quantities = self.catalogue.quantities(element, index, size)
            kind, text = "transformer", f"{size:,.6g} kVA"
            if element == "line":
                length = _length(quantities["cables.cost_per_km"] / size)
                kind, text = "cables", f"{counted(int(size), 'cable')} of {length}"
            yield Asset(kind, text, element, index, tuple(quantities.items()))
        for index in measures.tap_changers:
            text = f"holding {measures.tap_target_pu:g} pu"
            yield Asset("tap_changer", text, "trafo", index, (("tap_changer.cost", 1),))
        for move in measures.moves:
            bus = self.buses[move.agent]
            yield Asset("phases", self._moved(move), "bus", bus, (("phases.cost_per_move", 1),))
        for bus, kwh, kw in measures.stores:
            sizes = {
                "storage.cost_per_kwh": kwh,
                "storage.cost_per_kw": kw,
                "storage.cost_fixed": 1,
            }
            yield Asset(
                "storage", f"{kwh:,.6g} kWh and {kw:,.6g} kW", "bus", bus, (*sizes.items(),)
            )
        control = [
            (f"coordination.cost_per_building{end}", self.buildings) for end in ("", "_year")
        ]
        if measures.scheme or measures.envelopes or measures.dimming:
            kind = "coordination" if measures.scheme else "curtailment"
            needs = ("coordination.cost_fixed", 1), *control
            yield Asset(kind, self.describe(measures), "district", -1, needs)
        if measures.max_export_kw:
            caps = (("curtailment.cost_per_building", self.buildings),)
            yield Asset("curtailment", self.describe(measures), "district", -1, caps)

    def _moved(self, move: Move) -> str:
        olds = range(3) if move.phase == ALL_PHASES else [move.phase]
        changes = ", ".join(f"{PHASES[old]} to {PHASES[(old + move.turn) % 3]}" for old in olds)
        return f"{self.names[move.agent]}: {changes}"

    def describe(self, measures: Measures) -> str:
        """The measures in a few words, as they follow "is"."""
        parts = []
        if count := len(measures.tap_changers):
            parts.append("a tap changer" if count == 1 else f"{count} tap changers")
        if measures.moves:
            parts.append(f"moving {counted(len(measures.moves), 'building')} to other phases")
        ratings = [work.size for work in measures.works if work.element == "trafo"]
        if ratings:
            one = f"a transformer of {ratings[0]:,.6g} kVA"
            parts.append(one if len(ratings) == 1 else f"{len(ratings)} larger transformers")
        lines = [work for work in measures.works if work.element == "line"]
        if lines:
            km = sum(self.catalogue.quantities(*work[:3])["cables.cost_per_km"] for work in lines)
            parts.append(f"{_length(km)} of cable")
        if stores := measures.stores:
            kwh, kw = sum(s.capacity_kwh for s in stores), sum(s.power_kw for s in stores)
            where = f"bus {stores[0].bus}" if len(stores) == 1 else f"{len(stores)} sites"
            parts.append(f"storage of {kwh:,.6g} kWh ({kw:,.6g} kW) at {where}")
        if measures.scheme:
            parts.append(f"coordination ({scheme_label(measures.scheme)})")
        if measures.max_export_kw:
            parts.append(f"an export cap of {measures.max_export_kw:,.6g} kW")
        if measures.envelopes:
            parts.append(f"operating envelopes ({measures.envelopes})")
        if measures.dimming:
            parts.append("dimming of chargers and heat pumps")
        return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "doing nothing"


def _length(km: float) -> str:
    if km < 0.001:
        return f"{1000 * km:.2f} m"
    return f"{1000 * km:,.0f} m" if km < 10 else f"{km:,.1f} km"
