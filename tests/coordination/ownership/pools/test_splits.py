import numpy as np
import pytest
from ownership_cases import home, store, unit
from pytest import approx
from scipy.optimize import linprog
from small_cases import prices, small

from districtsim.coordination.ownership import price_takers
from districtsim.coordination.ownership.pools import coalitions, shapley
from districtsim.coordination.ownership.pools.coalitions import Coalitions, all_masks
from districtsim.coordination.ownership.pools.marginal import marginal_shares
from districtsim.coordination.ownership.pools.nucleolus import nucleolus
from districtsim.coordination.ownership.pools.pool import Pool
from districtsim.scenarios.build.district import build_district

HOURS, EXPORT = 8, 0.05
LOSSY = {"charge_efficiency": 0.9, "wear_cost_per_kwh": 0.01}


def test_shapley_shares_each_stretch_of_a_runway_among_those_who_need_it():
    table = (all_masks(4) * [8, 11, 13, 18]).max(axis=1)
    assert shapley.exact_shapley(table) == approx([2, 3, 4, 9])


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_nucleolus_divides_an_estate_as_the_talmud_does(estate, awards):
    worth = np.maximum(estate - (1 - all_masks(3)) @ [100, 200, 300], 0)
    assert -nucleolus(-worth) == approx(awards)


def random_game(size, fee=0.0, charge=0.0, battery=None):
    random = np.random.default_rng(size)
    net_kw, price = random.normal(0.3, 2, (size, HOURS)), random.uniform(0.15, 0.5, HOURS)
    homes = [home(f"h{i}", row) for i, row in enumerate(net_kw)]
    if battery:
        homes[0]["battery"] = battery
    tariff = {"import_price": prices(price), "export_price": EXPORT}
    scenario = small(
        HOURS,
        tariff=tariff | {"demand_charge_per_kw_month": charge},
        buildings=homes,
        storage=[unit("pooled", 2 * size, sharing_fee_per_kwh=fee, **LOSSY)],
    )
    district = build_district(scenario, print)
    return Coalitions(Pool(district, district.shared_units[0], np.zeros(HOURS))), net_kw, price


def least_cost(net_kw, stores, price, fee, charge):
    """A pool's cost by linear programming, with one store (or None) behind each meter."""
    meters, eye = len(net_kw), np.eye(HOURS)
    # Blocks of variables: each meter's charge, discharge and draw; the pool's draw; its peak.
    block = np.split(np.eye((3 * meters + 1) * HOURS + 1)[:-1], 3 * meters + 1)
    drawn, peak = block[-1], np.eye(block[0].shape[1])[-1]
    joint = sum(block[3 * m] - block[3 * m + 1] for m in range(meters))
    cost = (price - fee - EXPORT) @ drawn + EXPORT * joint.sum(axis=0) + charge * peak
    rows = [(joint - drawn, -net_kw.sum(axis=0)), (drawn - peak, 0)]
    for m, keys in enumerate(stores):
        keys = {"wear_cost_per_kwh": 0} | (keys or store(0))
        into, out, own = block[3 * m : 3 * m + 3]
        held = eye.cumsum(axis=0) @ (keys["charge_efficiency"] * into - out)
        rows += [(held, keys["capacity_kwh"]), (-held, 0), (into - out - own, -net_kw[m])]
        rows += [(into, keys["power_kw"]), (out, keys["power_kw"])]
        cost += (keys["wear_cost_per_kwh"] * (into + out) + fee * own).sum(axis=0)
    bounds = np.concatenate([np.broadcast_to(bound, HOURS) for _, bound in rows])
    return linprog(cost, np.vstack([row for row, _ in rows]), bounds).fun + EXPORT * net_kw.sum()


@pytest.mark.parametrize(
    ("fee", "charge", "battery", "tolerance"),
    [
        (0, 0, None, 1e-6),
        (0.03, 0, None, 1e-6),
        (0.03, 2, None, 2e-3),
        (0, 0, store(3, **LOSSY), 1e-6),
        (0.03, 0, store(3, power_kw=1), 1e-2),
    ],
)
def test_every_coalition_costs_what_a_linear_program_finds(fee, charge, battery, tolerance):
    game, net_kw, price = random_game(3, fee, charge, battery)
    expected = [0.0]
    for mask in all_masks(3)[1:] > 0:
        stores = [battery if i == 0 else None for i in np.flatnonzero(mask)]
        meters_kw = np.vstack([net_kw[mask], np.zeros(HOURS)])
        stores.append(store(2 * mask.sum(), **LOSSY))
        expected.append(least_cost(meters_kw, stores, price, fee, charge))
    table, exact = game.table()
    assert exact
    assert table == approx(expected, abs=tolerance)


@pytest.mark.parametrize("charge", [0, 2])
def test_no_coalition_gains_by_leaving_a_split_by_marginal_prices(charge):
    game, _, _ = random_game(6, 0.03, charge)
    gains = all_masks(6) @ marginal_shares(game) - game.table()[0]
    assert gains.max() < 2e-3
    assert gains[-1] == approx(0, abs=2e-3)


def test_the_standard_error_tells_the_true_scatter_about_the_exact_value(monkeypatch):
    monkeypatch.setattr(shapley, "USUAL", 60 * 12 * HOURS)
    game, _, _ = random_game(12)
    exact = shapley.exact_shapley(game.table()[0])
    samples = [shapley.sampled_shapley(game, np.random.default_rng(seed)) for seed in range(30)]
    scores = np.array([(found.values - exact) / found.standard_error for found in samples])
    assert 0.8 < scores.std() < 1.25
    assert np.abs(scores.mean(axis=0)).max() < 0.7


def test_a_pool_too_large_to_hold_in_memory_gets_the_same_costs(monkeypatch):
    orders = np.array([[3, 0, 5, 1, 4, 2, 6], [6, 5, 4, 3, 2, 1, 0]])
    table, _ = random_game(7)[0].table()
    monkeypatch.setattr(price_takers, "_BATCH_VALUES", 3 * HOURS)
    monkeypatch.setattr(coalitions, "_MOST_KEPT", 0)
    game, _, _ = random_game(7)
    assert game.along(orders) == approx(table[(2**orders).cumsum(axis=1)])
    assert game.last == approx(table[-1] - table[127 - 2 ** np.arange(7)])
