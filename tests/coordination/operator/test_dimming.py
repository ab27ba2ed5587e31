"""Dimming to a floor."""

import numpy as np
import pytest
from device_cases import car, pump
from small_cases import LOSSLESS, column, prices, small
from street import replay, street
from streets import streets

import districtsim
from districtsim.coordination.operator.dimming import joint_floor_kw

CAR = car((0, 4, 15), power_kw=11)


def dimmed(homes, cap_kw, scheme="rule", **tables):
    settings = {"coordination.max_import_kw": cap_kw, "operator.dimming": True}
    return districtsim.run(small(4, scheme, settings, buildings=homes, **tables))


def test_the_joint_floor_follows_the_published_factors():
    floors_kw = joint_floor_kw(4.2, np.array([1, 2, 3, 9, 12]))
    assert floors_kw == pytest.approx([4.2, 7.56, 10.5, 19.32, 24.99])


def test_chargers_are_dimmed_no_more_than_is_needed_and_catch_up():
    result = dimmed([{"name": "home", "count": 2, "load": 1, "ev": CAR}], 14)
    assert column(result, "ev_kw", "home-1") == pytest.approx([6, 6, 3, 0], abs=0.02)
    found = result.summary["operator"]
    assert (found["dimmed_steps"], found["unmet_kwh"], found["floor_too_high_steps"]) == (2, 0, 0)
    # By its rule each car would have drawn 11 kW and then 4 kW, so only 5 kWh came later.
    assert found["deferred_kwh"] == pytest.approx(10, abs=0.02)
    assert found["deferred_jain_index"] == pytest.approx(1)


def test_nothing_is_dimmed_below_its_floor():
    homes = [
        {"name": "one", "ev": CAR},
        {"name": "two", "ev": CAR, "heat_pump": pump(power_kw=5)},
        {"name": "sunny", "ev": CAR, "pv": 3},
        {"name": "slow", "ev": CAR | {"power_kw": 3.7}},
    ]
    result = dimmed(homes, 5, weather={"temperature": 0})
    first = result.agents[result.agents.time == result.agents.time.min()]
    assert first.net_kw.tolist() == pytest.approx([4.2, 7.56, 4.2, 3.7])
    assert any("floor was not enough" in text for text in result.summary["warnings"])


def test_a_planned_battery_is_dimmed_until_the_voltage_holds():
    battery = {"capacity_kwh": 20, "power_kw": 20, "initial_soc": 0} | LOSSLESS
    homes = [{"name": "home", "count": 3, "load": 7, "battery": battery}]
    feeder = {"network": street(), "min_voltage_pu": 0.95}
    tariff = {"import_price": prices([0.1, 0.4, 0.4, 0.4])}
    result = dimmed(homes, None, "decentralized", feeder=feeder, tariff=tariff)
    voltage = replay(result, result.district.time[0]).res_bus.vm_pu.min()
    assert 0.95 <= voltage < 0.9502


def test_only_the_street_in_trouble_is_dimmed():
    fast = car((0, 4, 80), power_kw=80)
    homes = [{"name": "far", "bus": 5, "ev": fast}, {"name": "other", "bus": 8, "ev": CAR}]
    result = dimmed(homes, None, feeder={"network": streets(2), "min_voltage_pu": 0.95})
    assert result.summary["grid"]["violation_steps"] == 0
    assert column(result, "ev_kw", "other")[0] == 11
    assert column(result, "ev_kw", "far")[0] < 30


def test_too_much_export_dims_nothing():
    homes = [{"name": "home", "ev": CAR}, {"name": "farm", "pv": 50}]
    settings = {"coordination.max_export_kw": 10, "operator.dimming": True}
    result = districtsim.run(small(4, "rule", settings, buildings=homes))
    assert result.summary["operator"]["dimmed_steps"] == 0
