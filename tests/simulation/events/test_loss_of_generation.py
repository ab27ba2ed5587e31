import numpy as np
import pytest
from event_cases import at, home, last, study, unit
from pytest import approx
from scipy.integrate import solve_ivp

# 10 GW with H = 5 s: M = 2000 MW·s/Hz, damping 200 MW/Hz, and governors of 2000 MW/Hz.
SYSTEM = {
    "rating_mw": 10_000,
    "inertia_s": 5,
    "lost_mw": 500,
    "droop_percent": 10,
    "dead_band_hz": 0,
    "fleet_mw": 400,
}


def loss(storage=None, buildings=None, system=None, **event):
    keys = {"kind": "loss_of_generation", "dead_band_hz": 0, "system": SYSTEM | (system or {})}
    return study(buildings or [home()], storage or [unit()], **keys | event)


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_the_first_rate_of_change_is_the_loss_over_twice_the_stored_energy(nominal_hz):
    frequency = loss(nominal_hz=nominal_hz).summary["frequency"]
    assert frequency["initial_rocof_hz_per_s"] == approx(-500 * nominal_hz / (2 * 5 * 10_000))


def test_grid_forming_inertia_counts_from_the_first_instant_and_following_inertia_later():
    forming = loss(grid_forming=["unit"], forming_inertia_s=10).summary["frequency"]
    assert forming["initial_rocof_hz_per_s"] == approx(-500 * 50 / (2 * (50_000 + 10 * 400)))
    following, none = (loss(virtual_inertia_s=h).summary["frequency"] for h in (10, 0))
    assert following["initial_rocof_hz_per_s"] == approx(-0.25)
    assert following["max_rocof_hz_per_s"] > none["max_rocof_hz_per_s"] + 0.005


def test_the_steady_state_is_the_loss_over_the_summed_droops_beyond_the_dead_band():
    result = loss(duration="5min", dead_band_hz=0.05)
    deviation_hz = (500 + 400 * 0.05) / (200 + 2000 + 400)
    assert result.summary["frequency"]["final_hz"] == approx(50 - deviation_hz, abs=1e-4)
    assert result.summary["frequency_without_fleet"]["final_hz"] == approx(
        50 - 500 / 2200, abs=1e-4
    )
    assert last(result, "storage_kw")["unit"] == approx(-100 * (deviation_hz - 0.05), abs=0.01)


def test_a_battery_does_nothing_inside_its_dead_band():
    assert not loss(dead_band_hz=1).agents.storage_kw.any()


def test_the_trace_matches_an_adaptive_solver():
    def rates(_, state):
        hz, governor, fleet = state
        slope = (governor + fleet - 500 - 200 * hz) / 2000
        return slope, (-2000 * hz - governor) / 8, (-400 * hz - 2 * 6 * 8 * slope - fleet) / 0.2

    result = loss(virtual_inertia_s=6)
    table, figures = result.table("frequency"), result.summary["frequency"]
    time_s = table.time_s.to_numpy()
    hz = 50 + solve_ivp(rates, (0, 60), [0, 0, 0], t_eval=time_s, rtol=1e-9, atol=1e-9).y[0]
    assert np.diff(time_s).max() <= 0.02 + 1e-9
    assert np.abs(table.frequency_hz - hz).max() < 1e-3
    assert figures["nadir_s"] == approx(time_s[hz.argmin()], abs=0.05)
    assert figures["settling_s"] == approx(time_s[np.abs(hz - hz[-1]) > 0.01].max(), abs=0.2)


def test_droop_and_inertia_together_stay_within_the_inverters_rating():
    storage = [unit(inverter_kva=60)]
    result = loss(storage, droop_percent=0.1, grid_forming=["unit"], forming_inertia_s=100)
    assert result.agents.storage_kw.min() == approx(-60)
    assert result.summary["fleet"]["peak_response_mw"] == approx(400)


def test_a_battery_that_is_already_discharging_has_only_the_rest_to_give():
    building = home(8, battery={"capacity_kwh": 50, "power_kw": 10}, strategy="self_consumption")
    result = study(
        [building],
        [],
        kind="loss_of_generation",
        system=SYSTEM,
        droop_percent=0.1,
        at="2024-01-10 01:30",
    )
    assert result.summary["energy"]["stored_start_kwh"] == approx(25 - 1.5 * 8 / 0.95)
    assert result.summary["fleet"]["peak_response_mw"] == approx(400 * 2 / 10)


def test_a_battery_that_runs_empty_leaves_the_system_to_itself():
    result = loss([unit(capacity_kwh=2)], duration="10min")
    assert result.summary["energy"]["discharged_kwh"] == approx(1)
    assert at(result.table("frequency"), "frequency_hz", 100) == approx(50 - 500 / 2600, abs=1e-3)
    assert result.summary["frequency"]["final_hz"] == approx(50 - 500 / 2200, abs=1e-4)


def test_a_loss_of_demand_turns_pv_down_along_its_curve():
    full = [unit(initial_soc=1)]
    result = loss(full, [home(pv=65)], {"lost_mw": -1000}, duration="5min")
    # The fleet is 4000 districts, each of which drops 50 kW of PV for each Hz beyond 0.2.
    assert result.summary["frequency"]["final_hz"] == approx(50 + 1040 / 2400, abs=1e-4)


def test_a_loss_beyond_all_reserves_is_reported_as_a_collapse():
    summary = loss(system={"lost_mw": 5000}).summary
    assert summary["event"]["outcome"] == "collapsed"
    assert summary["frequency"]["settling_s"] is None
    assert summary["frequency"]["final_hz"] is None
    assert "2.5 Hz below nominal" in summary["warnings"][0]
