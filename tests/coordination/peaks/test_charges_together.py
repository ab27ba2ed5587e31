"""Demand charges and capacity fees with pools, rental, appraisals, shards and checkpoints."""

import numpy as np
import pandas as pd
import pytest
from peak_cases import EVENING, Case, synthetic_kw, tariffs
from run_control import run_in_shards, run_with_a_break
from small_cases import series, small
from streets import assert_same_results, district

import districtsim

TARIFFS = tariffs(10)
POOL = {"name": "unit", "ownership": "shared", "sharing": "pooled"}


def test_a_members_cost_alone_is_its_best_plan_under_all_the_charges():
    charges = TARIFFS["flat on top"] + TARIFFS["Norway"]
    cases = [Case(synthetic_kw(4, seed, start="2024-01-30"), charges) for seed in (1, 2)]
    homes = [case.building | {"name": f"shop{i}"} for i, case in enumerate(cases)]
    unit = POOL | {"capacity_kwh": 24, "power_kw": 10, "cost_sharing": "shapley"}
    result = cases[0].run(buildings=homes, storage=[unit])
    joint = Case(cases[0].net_kw + cases[1].net_kw, charges, 24, 10).least_cost()
    alone = np.array([case.least_cost() for case in cases])
    table = result.table("cost_sharing")
    assert list(table.cost_alone) == pytest.approx(alone, rel=2e-3)
    assert list(table.cost) == pytest.approx(alone + (joint - alone.sum()) / 2, rel=2e-3)


@pytest.mark.parametrize("method", ["shapley", "marginal_price"])
def test_a_member_bears_the_charge_on_the_hours_in_which_it_draws(method):
    hour = np.arange(24)
    loads = {"evening": 3.0 * (hour == 18), "morning": 3.0 * (hour == 8)}
    homes = [{"name": name, "load": series(kw)} for name, kw in loads.items()]
    charges = [{"price_per_kw_month": 10, "periods": [EVENING]}]
    unit = POOL | {"cost_sharing": method, "capacity_kwh": 1e-4, "power_kw": 1e-4}
    tariff = {"import_price": 0.3, "demand_charges": charges, "vat": 0.1}
    result = districtsim.run(small(24, buildings=homes, tariff=tariff, storage=[unit]))
    assert list(result.accounts.cost[:2]) == pytest.approx([1.1 * 30.9, 1.1 * 0.9], abs=0.01)


def test_a_renter_gains_what_it_expected_under_a_time_of_use_charge():
    case = Case(synthetic_kw(7), TARIFFS["flat on top"])
    unit = {"name": "unit", "ownership": "market", "rent_per_kwh_day": 0.1} | case.battery
    result = case.run({"tariff.wholesale_price": 0.08}, buildings=[case.building], storage=[unit])
    market, surplus = result.summary["market"], case.idle_cost() - case.least_cost() - 0.1 * 12 * 7
    assert market["expected_renters_surplus"] == pytest.approx(surplus, abs=0.02)
    assert market["renters_surplus"] == pytest.approx(surplus, abs=0.02)


def test_an_appraisal_counts_a_part_months_charges_as_one_of_twelve():
    fee = {"price_per_kw_year": 120}
    tariff = {"import_price": 0, "capacity_fee": fee, "demand_charge_per_kw_month": 1, "vat": 0.5}
    battery = {"capacity_kwh": 10, "power_kw": 1}
    home = {"name": "home", "load": series([1] * 12 + [5] + [1] * 11), "battery": battery}
    economics = {"capital_cost_per_kwh": 100, "years": 1, "discount_rate": 0, "inflation_rate": 0}
    result = districtsim.run(small(24, buildings=[home], tariff=tariff, economics=economics))
    assert result.table("economics").savings[0] == pytest.approx(1.5 * (120 + 12), rel=1e-4)


def test_size_finds_the_battery_that_reaches_a_lower_step():
    steps = [{"from_kw": 0, "fee_per_month": 0}, {"from_kw": 3.5, "fee_per_month": 50}]
    own = {"capacity_fee": {"steps": steps}}
    home = {"name": "home", "load": series([1] * 12 + [5] + [1] * 11), "tariff": own}
    size = {"capacity_kwh": [1, 2, 4], "power_kw": [2], "assume_ageing": False}
    scenario = small(24, buildings=[home], economics={"capital_cost_per_kwh": 300}, size=size)
    assert districtsim.size(scenario, workers=0).summary["best"]["capacity_kwh"] == 2


def test_size_chooses_a_contract_at_a_buildings_own_fee():
    def sizes(own, **tariff):
        home = {"name": "home", "load": series([1] * 12 + [5] + [1] * 11), "tariff": own}
        tables = {"economics": {"capital_cost_per_kwh": 300}, "size": {"contracted_kw": [3, 5]}}
        scenario = small(24, buildings=[home], tariff={"import_price": 0.3} | tariff, **tables)
        return districtsim.size(scenario, workers=0).table("sizes")

    fees = {"contract_fee_per_kw_year": 200, "excess_fee_per_kw_year": 1}
    pd.testing.assert_frame_equal(sizes(fees), sizes(None, **fees))


def _street():
    ratchet = {"share": 0.9, "earlier_peaks_kw": [1]}
    charges = [
        {"price_per_kw_month": 2, "periods": [EVENING | {"days": "all"}], "averaging": "2h"},
        {"price_per_kw_month": 1, "highest_days": 2, "ratchet": ratchet},
    ]
    return district({"time.days": 3, "tariff.demand_charges": charges})


def test_shards_give_the_results_of_one():
    assert_same_results(run_in_shards(3, _street()), districtsim.run(_street()))


def test_a_resumed_run_keeps_its_peaks_and_its_levels(tmp_path):
    assert_same_results(run_with_a_break(_street(), tmp_path / "a", 24), districtsim.run(_street()))
