"""The clearing kernels, against hand calculations and a separate linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from districtsim.coordination.markets.clearing import Orders, pay_as_bid, uniform


def book(*orders):
    energy_kwh, price = np.array(orders, float).T
    return Orders(energy_kwh[None], price[None])


def random_books(seed):
    """Steps with few distinct prices, with many, with negative ones, and with empty orders."""
    random = np.random.default_rng(seed)
    shape = 6, random.integers(1, 60)
    energy_kwh = random.normal(random.normal(0, 1, (6, 1)), 2, shape) * (random.random(shape) > 0.2)
    price = random.normal(0.1, 0.2, shape)
    price[:2], energy_kwh[::3] = price[:2].round(1), energy_kwh[::3].round()
    return Orders(energy_kwh, price)


@pytest.mark.parametrize(
    ("orders", "traded_kwh", "price"),
    [
        ([(3, 0.3), (1, 0.3), (-2, 0.1)], [1.5, 0.5, -2], 0.3),
        ([(2, 0.3), (-3, 0.1), (-1, 0.1)], [2, -1.5, -0.5], 0.1),
        ([(0.1, 0.3), (0.2, 0.3), (-0.3, 0.1)], [0.1, 0.2, -0.3], 0.2),
        ([(1, 0.5), (1, 0.22), (-1, 0.1), (-1, 0.28)], [1, 0, -1, 0], 0.25),
        ([(2, -0.1), (-1, -0.3), (-4, -0.2)], [2, -1, -1], -0.2),
        ([(1e12, 0.3), (-1e-3, 0.1)], [1e-3, -1e-3], 0.3),
    ],
    ids=["scarce", "plenty", "balanced", "bounded by those left out", "negative", "unlike sizes"],
)
def test_the_uniform_price_is_the_competitive_one(orders, traded_kwh, price):
    cleared = uniform(book(*orders))
    assert cleared.energy_kwh[0] == pytest.approx(traded_kwh)
    assert cleared.price[0] == pytest.approx(price)


@pytest.mark.parametrize("orders", [[(1, 0.1), (-1, 0.2)], [(1, 0.3), (2, 0.1)], [(0, 0.1)]])
def test_nothing_trades_where_no_bid_reaches_an_offer(orders):
    cleared = uniform(book(*orders))
    assert not cleared.energy_kwh.any() and np.isfinite(cleared.price).all()


@pytest.mark.parametrize("seed", range(15))
def test_the_welfare_is_that_of_a_linear_program(seed):
    orders = random_books(seed)
    for energy_kwh, limit, traded_kwh in zip(*orders, uniform(orders).energy_kwh, strict=True):
        bounds = np.sort([energy_kwh, 0 * energy_kwh], axis=0).T
        best = linprog(-limit, A_eq=np.ones((1, len(limit))), b_eq=[0], bounds=bounds)
        assert traded_kwh @ limit == pytest.approx(-best.fun, abs=1e-8)


@pytest.mark.parametrize("clear", [uniform, pay_as_bid])
def test_energy_balances_and_no_order_trades_beyond_its_size_or_its_limit(clear):
    for orders in map(random_books, range(200)):
        traded_kwh, price = clear(orders)
        assert np.abs(traded_kwh.sum(axis=1)).max() < 1e-10
        assert (traded_kwh * (orders.energy_kwh - traded_kwh) >= 0).all()
        assert (traded_kwh * (orders.price - price) >= -1e-10).all()
        assert ((traded_kwh * price).sum(axis=1) >= -1e-10).all()


def test_nobody_who_is_left_out_would_trade_at_the_uniform_price():
    for orders in map(random_books, range(200)):
        traded_kwh, price = uniform(orders)
        regret = (orders.energy_kwh - traded_kwh) * (orders.price - price)
        assert (regret[traded_kwh.any(axis=1)] < 1e-8).all()
