"""Choosing each building's battery from runs in which all buildings try one size at a time."""

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.scenarios.build.district import District
from districtsim.simulation.economics.money import HALF_CENT

THINNINGS = 1.0, 0.75, 0.5, 0.25
"""The shares of the chosen capacity that are tried where one battery takes value from another."""

_ROUND_KWH = np.outer(10.0 ** np.arange(8), [1, 2, 3, 5, 7.5]).ravel()
_MOST_SIZES = 8
# Of a day's load or PV.
_SMALLEST_SHARE, _LARGEST_SHARE = 1 / 16, 1 / 2
_BISECTIONS = 40


def usual_sizes_kwh(district: District) -> list[float]:
    """Round capacities that suit the buildings' daily load or PV, from the least to the most."""
    is_building = ~district.agents["is_unit"]
    daily_kwh = 24 * np.maximum(district.load.mean(), district.pv.mean())[is_building]
    low = np.searchsorted(_ROUND_KWH, _SMALLEST_SHARE * daily_kwh.min(), "right") - 1
    high = np.searchsorted(_ROUND_KWH, _LARGEST_SHARE * daily_kwh.max())
    sizes = _ROUND_KWH[max(low, 0) : max(high, 2) + 1]
    kept = np.unique(np.linspace(0, len(sizes) - 1, _MOST_SIZES).round().astype(int))
    return list(sizes[kept].tolist())


def best_sizes_kwh(sizes_kwh: Floats, gains: Floats, share: float = 1.0) -> Floats:
    """Each building's best capacity, which may be none.

    Args:
        sizes_kwh: The capacities that were tried, in rising order.
        gains: What each building gains with each [size, building], against having no battery.
        share: The most of those capacities' sum to keep. The kWh that earn least are given up
            first, by asking each kWh to earn a premium that is found by bisection.
    """
    sizes_kwh, gains = np.append(0, sizes_kwh), np.vstack([np.zeros(gains.shape[1]), gains])

    def chosen(premium: float) -> Floats:
        return np.asarray(sizes_kwh[(gains - premium * sizes_kwh[:, None]).argmax(axis=0)])

    low, high = HALF_CENT, float((gains[1:] / sizes_kwh[1:, None]).max(initial=0)) + HALF_CENT
    best = chosen(low)
    if share >= 1:
        return best
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if chosen(middle).sum() > share * best.sum() else (low, middle)
    return chosen(high)
