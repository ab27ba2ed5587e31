import pytest
from small_cases import small

import districtsim

FLAT = {"price_per_kw_month": 1}


def run(settings=None, own=None, **keys):
    home = {"name": "home", "load": 1, "tariff": own}
    tariff = {"import_price": 0.3} | keys
    return districtsim.run(small(24, "rule", settings, buildings=[home], tariff=tariff))


def tiers(*ends):
    return {"tiers": [{"price": 1} | ({"up_to_kw": end} if end else {}) for end in ends]}


def steps(*pairs):
    return {"steps": [{"from_kw": kw, "fee_per_month": fee} for kw, fee in pairs]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "price_per_kw_month or tiers must be given"),
        (FLAT | tiers(None), "price_per_kw_month or tiers must be given, but not both"),
        (tiers(50, 20, None), r"tiers\[1\].up_to_kw is 20, which is not above the 50"),
        (tiers(50, 80), r"tiers\[1\].up_to_kw is 80, so higher peaks have no price"),
        (tiers(None, None), r"tiers\[0\].up_to_kw is missing"),
        ({"price_per_kw_month": -1}, "price_per_kw_month is -1"),
        (FLAT | {"averaging": "7h"}, "averaging is 7h; it must divide a day"),
        (FLAT | {"averaging": "90min"}, "averaging is 90min, which is no whole number of 1h"),
        (FLAT | {"ratchet": {"share": 80}}, "ratchet.share is 80"),
        (FLAT | {"months": [1], "periods": [{"months": [2]}]}, "months has no month of any"),
        (FLAT | {"from": "16:00"}, r"from belongs in a period"),
    ],
)
def test_a_fault_in_a_demand_charge_is_named(keys, message):
    with pytest.raises(districtsim.InputError, match=rf"tariff.demand_charges\[1\].{message}"):
        run(demand_charges=[FLAT, keys])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "price_per_kw_year or steps must be given"),
        (steps((2, 10)), r"steps\[0\].from_kw is 2; the first step must begin at 0"),
        (steps((0, 1), (5, 2), (2, 3)), r"steps\[2\].from_kw is 2, which is not above the 5"),
        (steps((0, 10), (5, 4)), r"steps\[1\].fee_per_month is 4, below the 10"),
    ],
)
def test_a_fault_in_a_buildings_own_capacity_fee_is_named(keys, message):
    place = r"buildings\[0\].tariff.capacity_fee"
    with pytest.raises(districtsim.InputError, match=f"{place}.{message}"):
        run(own={"capacity_fee": keys})


def test_steps_that_straddle_the_windows_are_refused():
    with pytest.raises(districtsim.InputError, match="straddle"):
        run({"time.start": "2024-01-10 00:30"}, demand_charges=[FLAT | {"averaging": "2h"}])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"averaging": "15min"}, "averaging is 15min, but the steps are 1h long"),
        ({"periods": [{"from": "16:30"}]}, "periods begin or end inside a step"),
        ({"ratchet": {"share": 0.5}}, "ratchet knows no peaks from before the run"),
    ],
)
def test_what_the_run_cannot_know_is_warned_of(keys, message):
    part_month, *others = run(demand_charges=[FLAT]).summary["warnings"]
    assert "only part of a calendar month" in part_month
    assert not others
    warnings = run(demand_charges=[FLAT | keys]).summary["warnings"]
    assert any(f"tariff.demand_charges[0].{message}" in warning for warning in warnings)


def test_a_building_can_opt_out_of_the_districts_charges():
    free = {"demand_charges": [], "capacity_fee": {"price_per_kw_year": 0}}
    result = run(own=free, demand_charges=[FLAT], capacity_fee=steps((0, 10)))
    assert result.accounts.cost[0] == pytest.approx(7.2)


def test_each_months_peak_is_tabled_and_the_stored_scenario_opens(tmp_path):
    ratchet = {"share": 0.5, "lookback_months": 1, "earlier_peaks_kw": [6]}
    charge = {"name": "flat", "price_per_kw_month": 2, "ratchet": ratchet, "averaging": "2h"}
    tariff = {"import_price": 0.3, "demand_charges": [charge | {"periods": [{"from": "08:00"}]}]}
    time = {"start": "2024-01-31", "days": 2, "step": "1h"}
    scenario = small(48, "rule", buildings=[{"name": "a", "load": 1}], tariff=tariff, time=time)
    table = districtsim.run(scenario, tmp_path / "out").table("peaks")
    assert table.to_numpy().tolist() == [
        ["a", "2024-01", "demand_charge_flat", 1, 3, 6],
        ["a", "2024-02", "demand_charge_flat", 1, 1, 2],
    ]
    stored = districtsim.load(tmp_path / "out" / "scenario.toml")
    assert stored.tariff.demand_charges == scenario.tariff.demand_charges
