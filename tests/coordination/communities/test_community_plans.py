import numpy as np
import pytest
from community_cases import community
from community_program import least_cost
from device_cases import SCHEMES, car
from run_control import run_with_a_break
from small_cases import LOSSLESS, column, prices
from streets import assert_same_results, district

import districtsim

PLANNING = SCHEMES[1:]
BATTERY = {"battery": {"capacity_kwh": 4, "power_kw": 4, "initial_soc": 0} | LOSSLESS}
WORN = {"battery": BATTERY["battery"] | {"wear_cost_per_kwh": 0.02}}


@pytest.mark.parametrize("scheme", PLANNING)
def test_a_battery_without_pv_stores_its_neighbours_surplus(scheme):
    net_kw = {"roof": [0, -8, 0], "flat": [0, 0, 3]}
    result = districtsim.run(community(net_kw, {}, scheme, {"flat": WORN}))
    assert column(result, "storage_kw", "flat") == pytest.approx([0, 3, -3], abs=0.02)
    assert result.summary["communities"]["gain"] == pytest.approx(3 * (0.25 - 0.04), abs=0.01)


@pytest.mark.parametrize("scheme", PLANNING)
def test_a_car_charges_while_the_neighbours_have_a_surplus(scheme):
    net_kw, extra = {"roof": [0, -12, 0], "flat": [0, 0, 0]}, {"flat": {"ev": car((0, 3, 6))}}
    result = districtsim.run(community(net_kw, {}, scheme, extra))
    assert column(result, "net_kw", "flat") == pytest.approx([0, 6, 0], abs=0.02)


@pytest.mark.parametrize(
    ("scheme", "price", "stored"),
    [("decentralized", 0.29, 0), ("game", 0.29, 0), ("game", 0.2, 3), ("centralized", 0.29, 3)],
)
def test_only_a_member_for_itself_minds_the_internal_price(scheme, price, stored):
    net_kw = {"roof": [-8, 0], "flat": [0, 3]}
    result = districtsim.run(community(net_kw, {"price": price}, scheme, {"flat": WORN}))
    assert column(result, "storage_kw", "flat")[0] == pytest.approx(stored, abs=0.02)


@pytest.mark.parametrize("scheme", PLANNING)
def test_under_a_static_key_a_battery_takes_its_share_and_no_more(scheme):
    net_kw, keys = {"roof": [-8, 0], "flat": [0, 4]}, {"allocation": "static"}
    keys["shares"] = {"flat": 0.25, "roof": 0.75}
    result = districtsim.run(community(net_kw, keys, scheme, {"flat": WORN}))
    assert column(result, "storage_kw", "flat") == pytest.approx([2, -2], abs=0.02)


@pytest.mark.parametrize("scheme", ["centralized", "decentralized"])
def test_a_plan_knows_that_shared_energy_is_spared_the_tier(scheme):
    tiers = [{"above_kwh_per_day": 1, "extra_per_kwh": 0.3}]
    tariff = {"import_price": 0.07, "export_price": 0.05, "tiers": tiers}
    net_kw = {"roof": [-8, 0], "flat": [0, 6]}
    result = districtsim.run(community(net_kw, {}, scheme, {"flat": WORN}, tariff=tariff))
    assert column(result, "storage_kw", "flat") == pytest.approx([4, -4], abs=0.02)


def test_a_weight_on_carbon_scales_what_sharing_is_worth():
    tariff = {"import_price": 0.3, "export_price": 0.05, "carbon_intensity": 0.4}
    net_kw, objective = {"roof": [-8, 0], "flat": [0, 3]}, {"cost": 0.2, "carbon": 0.8}
    result = districtsim.run(
        community(net_kw, {}, "centralized", {"flat": WORN}, tariff=tariff, objective=objective)
    )
    assert column(result, "storage_kw", "flat") == pytest.approx([3, -3], abs=0.02)


def street(days):
    """Four synthetic homes, two with PV, and a price that changes by the hour."""
    random, hour = np.random.default_rng(5), np.arange(24 * days) % 24
    load = (0.3 + (hour >= 17)) * random.uniform(0.3, 2, (4, len(hour)))
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * random.uniform(0.1, 1, days).repeat(24)
    buy = 0.28 + 0.05 * (hour >= 17) + random.uniform(-0.03, 0.03, len(hour))
    return load - np.outer([6, 4, 0, 0], sun), buy


CAPACITY = np.array([5, 0, 5, 3])


def rolling(days, scheme, keys, tariff=None, capacity=CAPACITY, **tables):
    """A run with the default rolling plans."""
    net_kw, buy = street(days)
    extra = {
        f"b{i}": {"battery": {"capacity_kwh": int(kwh), "power_kw": kwh / 2}}
        for i, kwh in enumerate(capacity)
        if kwh
    }
    tables |= {
        "time": {"start": "2024-04-01", "days": days, "step": "1h"},
        "tariff": {"import_price": prices(buy), "export_price": 0.06} | (tariff or {}),
        "coordination": {"scheme": scheme},
        "output": {"detail": "summary"},
    }
    named = {f"b{i}": kw for i, kw in enumerate(net_kw)}
    return districtsim.run(community(named, keys, scheme, extra, **tables))


def saving(*arguments, **keys):
    summary = rolling(*arguments, **keys).summary
    assert summary["coordination"]["converged"]
    return summary["cost"]["without_storage"] - summary["cost"]["adjusted"]


def best_saving(days, gain, capacity=CAPACITY, fees=0.0, **keys):
    net_kw, buy = street(days)
    if len(capacity) > len(net_kw):
        net_kw = np.vstack([net_kw, 0 * buy])
    terms = net_kw, buy + fees, 0.06, gain(buy)
    return least_cost(*terms, 0, 0, **keys) - least_cost(*terms, capacity, capacity / 2, **keys)


@pytest.fixture(scope="module")
def best():
    return best_saving(61, lambda buy: buy - 0.06 - 0.03)


@pytest.mark.parametrize(
    ("scheme", "share"), [("centralized", 0.999), ("distributed", 0.999), ("decentralized", 0.85)]
)
def test_rolling_plans_over_two_months_come_near_the_joint_optimum(best, scheme, share):
    found = saving(61, scheme, {"sharing_fee_per_kwh": 0.03})
    assert share * best < found < 1.001 * best


def test_plans_see_an_incentive_that_leaves_the_suppliers_bills_as_they_are():
    best = best_saving(14, lambda buy: 0.11)
    found = saving(14, "distributed", {"netting": False, "incentive_per_kwh": 0.11})
    assert 0.999 * best < found < 1.001 * best


def test_plans_see_each_members_own_demand_charge_beside_the_joint_cost():
    best = best_saving(61, lambda buy: buy - 0.06, peak=(6, (np.arange(24 * 61) >= 720) * 1))
    found = saving(61, "distributed", {}, {"demand_charge_per_kw_month": 6})
    assert 0.999 * best < found < 1.001 * best


@pytest.mark.parametrize(("scheme", "rate"), [("distributed", 0), ("decentralized", 2)])
def test_a_communitys_storage_serves_the_joint_cost_under_every_scheme(scheme, rate):
    unit = {"name": "u", "ownership": "shared", "sharing": "community"}
    unit |= {"capacity_kwh": 12, "power_kw": 6}
    tariff = {"network_fee_per_kwh": 0.08, "demand_charge_per_kw_month": rate}
    found = saving(30, scheme, {"storage_fee_exemption": True}, tariff, [0], storage=[unit])
    best = best_saving(
        30,
        lambda buy: buy - 0.06 + 0.08 * (np.arange(5) == 4)[:, None],
        np.array([0, 0, 0, 0, 12]),
        fees=0.08,
        peak=(rate, np.zeros(720, int)),
    )
    assert 0.99 * best < found < 1.001 * best


def test_a_member_for_itself_comes_near_its_own_best_bill_under_a_static_key():
    capacity, is_it = np.array([0, 0, 5, 0]), (np.arange(4) == 2)[:, None]
    # At the export price, selling to the community gains nothing, so the own bill is convex.
    keys = {"allocation": "static", "price": 0.06}
    without, planned = (
        rolling(30, "decentralized", keys, capacity=kwh).accounts.cost[2] for kwh in ([], capacity)
    )
    best = best_saving(30, lambda buy: (buy - 0.06) * is_it, capacity, shares=np.full(4, 0.25))
    assert 0.99 * best < without - planned < 1.001 * best


def test_the_stand_in_for_static_keys_loses_little_against_the_exact_optimum():
    capacity = np.array([5, 0, 5, 0])
    best = best_saving(1, lambda buy: buy - 0.06, capacity, shares=np.full(4, 0.25), exact=True)
    found = saving(1, "distributed", {"allocation": "static"}, capacity=capacity)
    assert 0.95 * best < found < 1.001 * best


POOL = {"name": "pool", "ownership": "shared", "members": ["home-11", "home-12"]}
TOGETHER = {
    "storage": [
        {"name": "unit", "ownership": "shared", "sharing": "community", "bus": 1}
        | {"capacity_kwh": 20, "power_kw": 10},
    ],
    "communities": [
        {"name": "west", "members": ["home-1", "home-2", "home-3", "home-4", "unit"]},
        {"name": "east", "members": ["home-5", "home-6", "home-7"], "allocation": "static"},
    ],
    "economics": {"capital_cost_per_kwh": 400},
    "time.days": 2,
    "buildings.battery": {"capacity_kwh": 4, "power_kw": 8},
}


@pytest.mark.parametrize(
    "changes",
    [{}, {"coordination.scheme": "game", "tariff.price_slope": 0.002}],
    ids=["distributed", "game"],
)
def test_shards_and_a_break_change_nothing(changes, tmp_path):
    scenario = district(TOGETHER | changes)
    whole = districtsim.run(scenario)
    assert whole.summary["grid"]["violation_steps"] == 0
    assert whole.summary["coordination"]["converged"]
    assert whole.table("communities").shared_kwh.min() > 0
    assert_same_results(run_with_a_break(scenario, tmp_path / "out", 24, shards=3), whole)


@pytest.mark.parametrize("scheme", ["distributed", "decentralized"])
def test_beside_a_pool_neighbours_on_a_graph_reach_the_coordinators_cost(scheme):
    settings = TOGETHER | {"feeder": None, "economics": None, "coordination.scheme": scheme}
    settings["storage"] = [*settings["storage"], POOL | {"capacity_kwh": 10, "power_kw": 5}]
    told, talked = (
        districtsim.run(district(settings | more)).summary
        for more in ({}, {"communication.graph": "ring"})
    )
    assert talked["coordination"]["converged"]
    assert talked["cost"]["adjusted"] == pytest.approx(told["cost"]["adjusted"], rel=3e-3)


def test_forecasts_from_history_need_no_keys_from_before_the_run():
    keys = {"name": "all", "price": prices(np.full(48, 0.2))}
    settings = {"feeder": None, "time.days": 2, "communities": [keys]}
    settings |= {"coordination.forecast": "persistence", "coordination.forecast_history": "2d"}
    assert districtsim.run(district(settings)).summary["communities"]["shared_kwh"] > 0
