"""The built-in bidders. Each bids a member's whole position, and chooses only the limit price."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from districtsim.coordination.markets.values import Values
from districtsim.core.arrays import Floats
from districtsim.core.registry import Registry


class Outlook(NamedTuple):
    """What a community's members expect from the run's step `start` on, as [member, step]."""

    start: int
    position_kwh: Floats
    """The energy on each meter, positive when drawn."""
    values: Values
    seeds: NDArray[np.uint64]
    """Each member's own."""


def truthful(outlook: Outlook) -> Floats:
    """The reservation price."""
    return outlook.values.of(outlook.position_kwh)


def zero_intelligence(outlook: Outlook) -> Floats:
    """A uniform draw from the prices at which the member makes no loss.

    These are the budget-constrained traders of Gode and Sunder, Journal of Political Economy 101,
    119 (1993). Prices range from the lowest cost in the community to the highest value.
    """
    values, own = outlook.values, truthful(outlook)
    lowest, highest = values.sell.min(axis=0), values.buy.max(axis=0)
    best = np.where(outlook.position_kwh > 0, np.minimum(own, lowest), np.maximum(own, highest))
    steps = np.arange(outlook.start, outlook.start + own.shape[1], dtype=np.uint64)
    return own + (best - own) * _uniform(outlook.seeds[:, None], steps)


BIDDERS = Registry[Callable[[Outlook], Floats]]("bidder")
BIDDERS.register("truthful", truthful)
BIDDERS.register("zero_intelligence", zero_intelligence)


def member_seeds(seed: int, names: list[str]) -> NDArray[np.uint64]:
    """A seed for each member, which depends on the scenario's seed and its name alone."""
    digests = (hashlib.shake_128(f"{seed} bids {name}".encode()).digest(8) for name in names)
    return np.frombuffer(b"".join(digests), "<u8").copy()


def _uniform(seed: NDArray[np.uint64], step: NDArray[np.uint64]) -> Floats:
    """SplitMix64, which gives a stream's draw for any step without those before it."""
    bits: Any = seed + step * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return np.asarray((bits >> np.uint64(11)) / 2.0**53)
