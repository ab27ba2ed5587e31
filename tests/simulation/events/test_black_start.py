import math

from event_cases import at, home, study, switched, unit
from pytest import approx

THREE = [home(10, "a"), home(10, "b"), home(10, "c")]


def black_start(buildings, storage, **event):
    return study(buildings, storage, **{"kind": "black_start", "duration": "5min"} | event)


def test_sections_are_energised_in_the_order_given():
    result = black_start(THREE, [unit()], sections=[["c"], ["a"]])
    assert switched(result, "energised").time_s.tolist() == [0, 30, 60]
    assert result.summary["island"]["restoration_order"] == ["c", "a", "b"]
    assert result.summary["island"]["all_restored_s"] == 60
    assert result.summary["energy"]["not_served_kwh"] == approx(10 * (30 + 60) / 3600)


def test_an_important_load_in_a_later_section_goes_before_the_others():
    result = black_start(THREE, [unit()], sections=[["a"], ["b"], ["c"]], priorities={"c": 1})
    assert result.summary["island"]["restoration_order"] == ["c", "a", "b"]


def test_a_cold_load_starts_high_and_decays():
    result = black_start(
        [home(10)], [unit()], sections=[["home"]], cold_load_factor=3, duration="1h"
    )
    assert at(result.district, "load_kw", 1) == approx(30)
    assert at(result.district, "load_kw", 630) == approx(10 + 20 * math.exp(-1.05))
    excess_kwh = 20 / 6 * (1 - math.exp(-6))
    assert result.summary["energy"]["served_kwh"] == approx(10 + excess_kwh, rel=0.002)


def test_a_load_waits_until_the_inverter_has_room_for_its_cold_draw():
    buildings = [home(30, "a"), home(25, "b")]
    result = black_start(buildings, [unit()], sections=[["a", "b"]], duration="20min")
    # 30·(1 + e^(−t/600 s)) + 50 kW first fits into 90 % of 100 kW at t = 659 s.
    assert switched(result, "restored").time_s.tolist() == approx([0, 659], abs=31)
    assert result.agents.storage_kw.min() >= -90


def test_a_lower_priority_does_not_take_the_room_that_a_waiting_load_needs():
    buildings = [home(30, "a"), home(25, "b"), home(10, "c")]
    ranks = {"a": 1, "b": 1}
    result = black_start(
        buildings, [unit()], sections=[["a", "b", "c"]], priorities=ranks, duration="40min"
    )
    assert result.summary["island"]["restoration_order"] == ["a", "b", "c"]


def test_a_load_too_large_for_the_inverter_stays_off_and_holds_nobody_back():
    result = black_start([home(80, "mill"), home(10)], [unit()], priorities={"mill": 1})
    assert result.summary["island"]["restoration_order"] == ["home"]
    assert "'mill'" in result.summary["warnings"][0]


def test_a_load_is_not_picked_up_without_the_energy_to_carry_it():
    result = black_start([home(10)], [unit(capacity_kwh=4)])
    assert result.summary["island"]["hours_survived"] == 0
    assert result.summary["energy"]["not_served_kwh"] == approx(10 / 12)


def test_pv_and_batteries_join_only_with_their_section():
    late = home(0, "late", pv=20, battery={"capacity_kwh": 50, "power_kw": 10})
    agents = black_start([home(10), late], [unit()], sections=[["home"], ["late"]]).agents
    rows = agents[agents.agent == "late"]
    assert not rows[rows.time_s <= 30].net_kw.any()
    assert rows.pv_kw.iloc[-1] == approx(20)
