"""Why a study's best choice is not simply its cheapest, in words. `order` is from `rank_runs`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from districtsim.report import words

_FLAWS = {
    "limit_tier": ("within the grid's limits", "breaks the limits"),
    "unmet_needs": (
        "with the devices' needs best met",
        "leaves cars, rooms, tanks or other devices shorter",
    ),
    "unreliable": ("of the reliable results", "did not give a reliable result"),
}


def lead(order: pd.DataFrame, claim: str, noun: str) -> str:
    """A claim about the best choice as a sentence, with the conditions under which it holds."""
    best, cheaper = order.iloc[0], _cheaper(order)
    flaws = dict.fromkeys(_flaw(other, best) for other in cheaper.to_dict("records"))
    provisos = [_FLAWS[flaw][0] for flaw in flaws]
    if best["breaks"] and "limit_tier" in flaws:
        provisos[0] = "of those that break them least often"
    sentence = words.sentence_case(", ".join([*filter(None, [words.listed(provisos)]), claim]))
    broken = f"No {noun} holds the grid's limits. " * bool(best["breaks"])
    doubt = " That result is not reliable." * bool(best["unreliable"])
    return f"{broken}{sentence}.{doubt}"


def alternatives(
    order: pd.DataFrame, name: Callable[[int], str], better_by: Callable[[float], str]
) -> Iterator[str]:
    """The cheapest choice that was passed over; and if all break the limits, the nearest."""
    best = order.iloc[0]
    if len(cheaper := _cheaper(order)):
        at = int(cheaper["cost"].idxmin())
        other = order.loc[at].to_dict()
        flaw = _flaw(other, best)
        more = " more often" * bool(flaw == "limit_tier" and best["breaks"])
        amount = better_by(best["cost"] - other["cost"])
        yield f"{amount} with {name(at)}, but that {_FLAWS[flaw][1]}{more}."
    if (least := order["hours_beyond"].min()) < best["hours_beyond"]:
        ours, theirs = (words.duration(3600 * hours) for hours in (best["hours_beyond"], least))
        nearest = name(int(order["hours_beyond"].idxmin()))
        yield f"This choice is beyond the limits for {ours}; the least is {theirs}, with {nearest}."


def _cheaper(order: pd.DataFrame) -> pd.DataFrame:
    return order[order["cost"] < order["cost"].iloc[0] - words.HALF_CENT]


def _flaw(other: Mapping[Any, Any], best: pd.Series) -> str:
    return next(flaw for flaw in _FLAWS if other[flaw] > best[flaw])
