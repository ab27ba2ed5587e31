"""Clearing a sealed-bid double auction in each step, at a uniform price or pay-as-bid.

An order is an energy, positive to buy, with a limit price. As the price rises past an order's
limit, a buyer drops out or a seller comes in. Either way the excess demand falls by that order's
size. So demand meets supply at a weighted quantile of the limits, which selection finds in linear
time, with no sorting.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, kernel
from districtsim.core.registry import Registry

# A smaller share of an order, filled or left, is rounding and must not set the price.
_ROUNDING = 1e-9


class Orders(NamedTuple):
    """Energies, positive when bought, with their prices per kWh, as [step, order].

    Before clearing the prices are limits, and afterwards they are what is paid.
    """

    energy_kwh: Floats
    price: Floats


Clear = Callable[[Orders], Orders]


def uniform(orders: Orders) -> Orders:
    """All trade at the competitive price, or in the middle of the range of such prices."""
    traded_kwh, price = match(orders)
    return Orders(traded_kwh, np.broadcast_to(price[:, None], traded_kwh.shape))


def pay_as_bid(orders: Orders) -> Orders:
    """The same orders are filled, and each trades at its own limit."""
    return Orders(match(orders)[0], orders.price)


CLEARING_RULES = Registry[Clear]("clearing rule")
CLEARING_RULES.register("uniform", uniform)
CLEARING_RULES.register("pay_as_bid", pay_as_bid)


def match(orders: Orders) -> tuple[Floats, Floats]:
    """The trades with the greatest gain at these limits, and each step's price; 0 with no trade.

    Orders at the margin are filled in proportion to their sizes.
    """
    traded_kwh, price = np.zeros(orders.price.shape), np.zeros(len(orders.price))
    energy_kwh, limit = (np.require(part, float, ["C", "W"]) for part in orders)
    _match(energy_kwh, limit, traded_kwh, price, np.empty((2, limit.shape[1])))
    return traded_kwh, price


@kernel()
def _match(
    energy_kwh: Floats, limit: Floats, traded_kwh: Floats, price: Floats, scratch: Floats
) -> None:
    for t in range(len(price)):
        count, demand_kwh, supply_kwh = 0, 0.0, 0.0
        for i in range(limit.shape[1]):
            scratch[0, count], scratch[1, count] = limit[t, i], abs(energy_kwh[t, i])
            count += energy_kwh[t, i] != 0
            demand_kwh += max(energy_kwh[t, i], 0.0)
            supply_kwh += max(-energy_kwh[t, i], 0.0)
        if demand_kwh > 0 and supply_kwh > 0:
            margin = _weighted_quantile(scratch[0], scratch[1], count, demand_kwh)
            price[t] = _fill(energy_kwh[t], limit[t], margin, traded_kwh[t])


@kernel()
def _weighted_quantile(values: Floats, weights: Floats, count: int, level: float) -> float:
    """The least value up to which the weights reach `level`, by quickselect. It reorders both."""
    first, stop = 0, count
    while True:
        pivot, below, equal = values[(first + stop) // 2], 0.0, 0.0
        less, i, more = first, first, stop
        while i < more:
            value, weight, other = values[i], weights[i], i
            if value < pivot:
                below, other, less = below + weight, less, less + 1
            elif value > pivot:
                other = more = more - 1
            else:
                equal += weight
            values[i], weights[i] = values[other], weights[other]
            values[other], weights[other] = value, weight
            i += not value > pivot
        if level <= below and less > first:
            stop = less
        elif level <= below + equal or more == stop:
            return float(pivot)
        else:
            first, level = more, level - below - equal


@kernel()
def _fill(energy_kwh: Floats, limit: Floats, margin: float, traded_kwh: Floats) -> float:
    """Fill one step's orders up to the marginal limit, and return the price."""
    bid_kwh = asked_kwh = marginal_bid_kwh = marginal_asked_kwh = 0.0
    for i in range(len(limit)):
        buys_kwh, sells_kwh = max(energy_kwh[i], 0.0), max(-energy_kwh[i], 0.0)
        bid_kwh += buys_kwh * (limit[i] > margin)
        asked_kwh += sells_kwh * (limit[i] < margin)
        marginal_bid_kwh += buys_kwh * (limit[i] == margin)
        marginal_asked_kwh += sells_kwh * (limit[i] == margin)
    volume_kwh = min(bid_kwh + marginal_bid_kwh, asked_kwh + marginal_asked_kwh)
    if volume_kwh == 0:
        return 0.0
    bids = _shares(volume_kwh, bid_kwh, marginal_bid_kwh)
    asks = _shares(volume_kwh, asked_kwh, marginal_asked_kwh)
    # At a competitive price, nobody who trades would rather not, and nobody left out would.
    lowest, highest = -np.inf, np.inf
    for i in range(len(limit)):
        if energy_kwh[i] == 0:
            continue
        buys = energy_kwh[i] > 0
        inner, marginal = bids if buys else asks
        share = marginal if limit[i] == margin else inner * ((limit[i] > margin) == buys)
        traded_kwh[i] = share * energy_kwh[i]
        filled, left = abs(traded_kwh[i]) > _ROUNDING * volume_kwh, share < 1 - _ROUNDING
        if filled if buys else left:
            highest = min(highest, limit[i])
        if left if buys else filled:
            lowest = max(lowest, limit[i])
    return (lowest + highest) / 2


@kernel(inline="always")
def _shares(volume_kwh: float, inner_kwh: float, marginal_kwh: float) -> tuple[float, float]:
    """The shares that are filled of one side's orders inside the margin, and of those at it."""
    if volume_kwh <= inner_kwh:
        return volume_kwh / inner_kwh, 0.0
    return 1.0, min((volume_kwh - inner_kwh) / marginal_kwh, 1.0)
