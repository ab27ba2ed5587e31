"""The order of the options, whether its top is too close to call, and the prices that flip it."""

from collections.abc import Iterator
from typing import NamedTuple

from districtsim.studies.remedies.costs import Costing
from districtsim.studies.remedies.pathways import Pathway
from districtsim.studies.remedies.terms import Terms
from districtsim.studies.runner.jobs import Row

CLOSE_SHARE = 0.1


class Outcome(NamedTuple):
    """An option with its number in `options.csv`. It has a costing if it holds in every year."""

    number: int
    pathway: Pathway
    costing: Costing | None


def ranked(outcomes: list[Outcome]) -> dict[int, Costing]:
    """The options that may be recommended, by their numbers, with the cheapest first."""
    sound = {number: c for number, _, c in outcomes if c is not None and c.is_sound}
    return dict(sorted(sound.items(), key=lambda item: round(item[1].npc, 2)))


def too_close(order: dict[int, Costing]) -> list[int]:
    """The options within a tenth of the best, leaving aside the losses that all of them have."""
    if not order:
        return []
    (_, best), *others = order.items()
    unavoidable = min(costing.parts["losses"] for costing in order.values())
    return [n for n, c in others if c.npc - best.npc <= CLOSE_SHARE * abs(c.npc - unavoidable)]


def break_even(one: Costing, other: Costing, key: str, terms: Terms) -> float | None:
    """The price at which two options cost the same, if there is one from 0 up."""
    slope = one.exposure.get(key, 0) - other.exposure.get(key, 0)
    if abs(slope) <= 1e-9 * max(abs(one.exposure.get(key, 0)), 1):
        return None
    price = terms.prices[key] + (other.npc - one.npc) / slope
    return price if price >= 0 else None


def price_rows(order: dict[int, Costing], terms: Terms) -> Iterator[Row]:
    """Each price that plays a part, and the nearest on either side at which another option wins."""
    for key, price in terms.prices.items():
        if not any(abs(costing.exposure.get(key, 0)) > 1e-6 for costing in order.values()):
            continue
        (_, best), *others = order.items()
        lower, higher = list[tuple[float, int]](), list[tuple[float, int]]()
        for number, other in others:
            if (even := break_even(best, other, key, terms)) is not None:
                gains_by_rise = other.exposure.get(key, 0) < best.exposure.get(key, 0)
                (higher if gains_by_rise else lower).append((even, number))
        below, above = max(lower, default=(None, None)), min(higher, default=(None, None))
        yield {
            "key": f"remedies.{key}",
            "price": price,
            "is_placeholder": key in terms.placeholders,
            **dict(zip(("flips_below", "best_below"), below, strict=True)),
            **dict(zip(("flips_above", "best_above"), above, strict=True)),
        }
