"""The built-in bidders. Each bids a member's whole position, and chooses only the limit price."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from districtsim.coordination.markets.values import Values
from districtsim.core.arrays import Floats, kernel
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
    margin = np.where(outlook.position_kwh > 0, np.minimum(own, lowest), np.maximum(own, highest))
    margin -= own
    steps = np.arange(outlook.start, outlook.start + own.shape[1], dtype=np.uint64)
    return np.asarray(own + margin * _uniform(outlook.seeds, steps))


BIDDERS = Registry[Callable[[Outlook], Floats]]("bidder")
BIDDERS.register("truthful", truthful)
BIDDERS.register("zero_intelligence", zero_intelligence)


def member_seeds(seed: int, names: list[str]) -> NDArray[np.uint64]:
    """A seed for each member, which depends on the scenario's seed and its name alone."""
    digests = (hashlib.shake_128(f"{seed} bids {name}".encode()).digest(8) for name in names)
    return np.frombuffer(b"".join(digests), "<u8").copy()


@kernel()
def _uniform(seeds: NDArray[np.uint64], steps: NDArray[np.uint64]) -> Floats:
    """Draws [seed, step] by SplitMix64, which needs no earlier draw to make a later one."""
    draws = np.empty((len(seeds), len(steps)))
    for i in range(len(seeds)):
        for t in range(len(steps)):
            bits = seeds[i] + steps[t] * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            draws[i, t] = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
    return draws
