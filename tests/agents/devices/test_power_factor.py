"""The reactive power of cars and heat pumps, in the power flow and in plans."""

import numpy as np
import pytest
from run_control import run_in_shards
from service_cases import line
from small_cases import small
from streets import DEVICES, assert_same_results, district
from tap_cases import assert_replays

import districtsim

FACTORS = {"buildings.ev.power_factor": 0.8, "buildings.heat_pump.power_factor": 0.6}
STAY = {"arrival": "01:00", "departure": "05:00", "time_spread": "1s", "energy_spread": 0}


@pytest.mark.parametrize("settings", [{}, {"control.volt_watt": "ieee1547"}], ids=str)
def test_each_device_draws_reactive_power_at_its_own_factor(settings):
    keys = DEVICES | FACTORS | {"time.days": 1, "coordination.scheme": "rule"}
    result = districtsim.run(district(keys | settings))
    rows = result.agents
    own_kw = rows.load_kw - rows.ev_kw - rows.heat_pump_kw
    expected = np.tan(np.arccos(0.97)) * (own_kw - rows.tank_kw)
    expected += 0.75 * rows.ev_kw + 4 / 3 * rows.heat_pump_kw
    np.testing.assert_allclose(rows.q_kvar, expected, atol=1e-9)
    assert rows.ev_kw.max() > 1 < 5 * rows.heat_pump_kw.max()
    assert_replays(result, [int(result.district.ev_kw.idxmax())])


def charging(scheme, phases=1, **ev):
    """A cable that carries 6.93 kVA, and a car that wants 12 kWh in the one cheap hour."""
    car = {"power_kw": 11, "power_factor": 0.8, "pattern": STAY | {"energy_kwh": 12}} | ev
    tariff = {"import_price": [0.3, 0.3, 0.1, 0.3, 0.3, 0.3]}
    feeder = {"network": line(1e-3, 1e-3, 0.01), "phases": phases}
    buildings = [{"name": "home", "bus": 1, "load": 0, "ev": car}]
    return districtsim.run(small(6, scheme, feeder=feeder, tariff=tariff, buildings=buildings))


@pytest.mark.parametrize("scheme", ["distributed", "centralized"])
def test_plans_leave_room_for_the_reactive_power(scheme):
    result = charging(scheme)
    assert result.agents.ev_kw[2] == pytest.approx(0.8 * np.sqrt(3) * 4, rel=3e-3)
    assert result.summary["grid"]["violation_steps"] == 0


def test_on_three_phases_the_reactive_power_is_on_the_cars_own_phase():
    rows = charging("distributed", 3, phase="c", pattern=STAY | {"energy_kwh": 4}).agents
    assert rows.ev_kw[2] == pytest.approx(0.8 * 4 / np.sqrt(3), rel=3e-3)
    assert rows.q_c_kvar.tolist() == pytest.approx((0.75 * rows.ev_kw).tolist())
    assert rows.q_a_kvar.abs().max() < 1e-9


def test_batteries_and_devices_at_one_bus_hold_the_limits_together():
    scenario = district(DEVICES | FACTORS | {"time.days": 2, "buildings.ev.share": 0.75})
    result = districtsim.run(scenario)
    best = districtsim.run(districtsim.load(scenario, {"coordination.scheme": "centralized"}))
    for summary in (result.summary, best.summary):
        assert summary["coordination"]["converged"] and summary["grid"]["violation_steps"] == 0
        assert summary["grid"]["min_voltage_pu"] == pytest.approx(0.95, abs=1e-3)
    assert result.summary["cost"]["adjusted"] == pytest.approx(
        best.summary["cost"]["adjusted"], 2e-3
    )
    assert_same_results(run_in_shards(3, scenario), result)
