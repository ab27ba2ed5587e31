import numpy as np
import pandapower as pp
import pytest
from run_control import run_in_shards
from small_cases import LOSSLESS, column, prices, series, small
from street import street

import districtsim
from districtsim.cli.terminal import progress_bar
from districtsim.core.errors import InputError
from districtsim.simulation.checks.power_range import Flexibility
from districtsim.simulation.prepare import prepare

HOLDING = ["centralized", "distributed", "game"]
BATTERY = {"capacity_kwh": 4, "power_kw": 4, "initial_soc": 0}
CHEAP_THEN_DEAR = {"import_price": prices([0.1] * 3 + [0.4] * 3), "export_price": 0.05}


def supplied_at(voltage_pu, kept_kw=0.0, **keys):
    """One span of 0.1 Ω at 400 V, along which 1.6 kW drop the voltage by about 0.001 pu."""
    net = street(1, x_ohm_per_span=1e-4, **keys)
    net.ext_grid.vm_pu, net.load.p_mw = voltage_pu, 0.0
    if kept_kw:
        pp.create_sgen(net, 1, -kept_kw / 1000)
    limits = {"min_voltage_pu": 0.95, "max_voltage_pu": 1.05}
    return {"network": net, "keep_loads": bool(kept_kw), **limits}


def home(load=1, **keys):
    return [{"name": "a", "bus": 1, "load": load, "power_factor": 1, **keys}]


def findings(scenario):
    messages = prepare(scenario).warn.messages
    return [text for text in messages if "plan" in text and "no effect" not in text]


@pytest.mark.parametrize(
    ("feeder", "caps", "words"),
    [
        (supplied_at(1.06), {}, ["max_voltage_pu = 1.05", "at 1.060 pu", "tap_pos", "raise"]),
        (supplied_at(0.94), {}, ["min_voltage_pu = 0.95", "at 0.940 pu", "tap_pos", "lower"]),
        # 40 kW arrive at v(1 − v) = 40/1600, or v = 0.9743: 59.26 A and 41.05 kW at the supply.
        (supplied_at(1, 40, max_i_ka=0.04), {}, ["line 0 is at 148.1 %", "keep_loads"]),
        (supplied_at(1, 40), {"coordination.max_import_kw": 20}, ["import is at 41.1 kW"]),
    ],
)
def test_a_supply_beyond_a_limit_is_named_with_its_fix(feeder, caps, words):
    scenario = small(6, "distributed", caps, buildings=home(battery=BATTERY), feeder=feeder)
    (text,) = findings(scenario)
    assert "no building connected" in text and all(word in text for word in words)


@pytest.mark.parametrize(
    ("keys", "cap", "words"),
    [
        ({"load": series([1, 30, 1, 1, 1, 1])}, "import", "01:00, the import is at 26.0 kW"),
        # The battery could cover any one hour, but its 4 kWh are 1 kW over four hours.
        ({"load": series([0, 13, 13, 13, 13, 0])}, "import", "the import is at 12.0 kW"),
        ({"pv": series([0, 0, 30, 0, 0, 0]), "curtailable": False}, "export", "is at 25.0 kW"),
    ],
)
def test_a_cap_beyond_the_reach_of_storage_is_named_with_the_best_value(keys, cap, words):
    buildings = home(**keys, battery=BATTERY | LOSSLESS)
    caps = {f"coordination.max_{cap}_kw": 10}
    (text,) = findings(small(6, "distributed", caps, buildings=buildings))
    assert f"max_{cap}_kw = 10" in text and words in text and "'a' (buildings[0])" in text


BIG = {"capacity_kwh": 300, "power_kw": 300, "initial_soc": 0.5, **LOSSLESS}
SUN = {"pv": series([0, 0, 200, 0, 0, 0])}


@pytest.mark.parametrize(
    ("buildings", "feeder", "changes"),
    [
        (home(series([0, 0, 100, 0, 0, 0]), battery=BIG), supplied_at(1), {}),
        (home(**SUN), supplied_at(1), {"coordination.max_export_kw": 0}),
        (
            home(series([0, 14, 0, 0, 0, 0]), battery=BATTERY | LOSSLESS),
            None,
            {"coordination.max_import_kw": 10},
        ),
        (
            home(0, pv=series([0, 20, 0, 0, 0, 0]), curtailable=False),
            supplied_at(1, 15),
            {"coordination.max_export_kw": 6},
        ),
    ],
)
def test_a_limit_that_a_plan_meets_raises_no_alarm(buildings, feeder, changes):
    result = districtsim.run(small(6, "centralized", changes, buildings=buildings, feeder=feeder))
    assert result.summary["grid"]["violation_steps"] == 0
    assert not any("plan" in text for text in result.summary["warnings"])


def test_a_limit_that_volt_watt_meets_raises_no_alarm():
    buildings = home(pv=series([0, 120, 0]), curtailable=False)
    control = {"volt_watt": [[1.03, 1], [1.05, 0]]}
    scenario = small(3, "rule", buildings=buildings, feeder=supplied_at(1), control=control)
    assert findings(scenario) == [] and findings(districtsim.load(scenario, {"control": {}}))
    assert districtsim.run(scenario).summary["grid"]["violation_steps"] == 0


@pytest.mark.parametrize("scheme", ["rule", *HOLDING])
def test_every_run_stays_within_the_range_that_the_check_assumes(scheme):
    changes = {
        "time.days": 1,
        "time.step": "1h",
        "buildings.count": 3,
        "buildings.ev": {"v2g_kw": 5 * (scheme == "centralized")},
        "coordination.scheme": scheme,
        "coordination.max_export_kw": 0,
    }
    scenario = districtsim.load("village", changes)
    district, site, _ = prepare(scenario)
    drawn = districtsim.run(scenario).agents.pivot(index="bus", columns="time", values="net_kw")
    flexibility = Flexibility(district, site.node, 3)
    for window in [range(24), range(9, 15), *(range(step, step + 1) for step in range(24))]:
        power, mean_kw = flexibility.within(window), drawn.to_numpy()[:, window].mean(axis=1)
        assert np.all((power.least_kw - 1e-4 <= mean_kw) & (mean_kw <= power.most_kw + 1e-4))
    net_kw = (district.load.window(0, 24) - district.pv.window(0, 24)).sum(axis=0)
    assert flexibility.totals_kw()[0] == pytest.approx(net_kw)


@pytest.mark.parametrize("scheme", HOLDING)
def test_watts_typed_as_kilowatts_are_refused_before_planning(scheme):
    scenario = districtsim.load("village", {"buildings.load": 500, "coordination.scheme": scheme})
    with pytest.raises(InputError, match=r"cannot carry.*buildings\[0\].*watts typed as kW"):
        prepare(scenario)


@pytest.mark.parametrize(("scheme", "load"), [("rule", [900] * 3), ("distributed", [1, 900, 1])])
def test_a_collapse_is_only_a_warning_where_the_run_still_has_a_result(scheme, load):
    # The span carries U²/4R = 400 kW at most.
    scenario = small(3, scheme, buildings=home(series(load)), feeder=supplied_at(1))
    (text,) = findings(scenario)
    assert "cannot carry" in text and "900.0 kW at 'a'" in text
    assert districtsim.run(scenario).summary["cost"]["total"] == pytest.approx(0.3 * sum(load))


def test_a_command_shows_the_finding_before_the_run_has_begun(capsys):
    scenario = small(6, "distributed", buildings=home(), feeder=supplied_at(1.06))
    with progress_bar("Simulating"):
        prepare(scenario)
        assert "no plan can meet feeder.max_voltage_pu" in capsys.readouterr().err


@pytest.mark.parametrize("scheme", HOLDING)
@pytest.mark.parametrize(
    ("feeder", "caps"),
    [
        (supplied_at(1.06), {}),
        (supplied_at(1, -60, max_i_ka=0.04), {}),
        (supplied_at(1, -60), {"coordination.max_export_kw": 10}),
    ],
)
def test_plans_waste_no_energy_on_a_limit_that_the_supply_breaks(scheme, feeder, caps):
    tables = {"buildings": home(battery=BATTERY), "feeder": feeder, "tariff": CHEAP_THEN_DEAR}
    summary = districtsim.run(small(6, scheme, caps, **tables)).summary
    # All 6 kWh are bought at 0.10, and half of them pass through the battery at 95 % each way.
    assert summary["cost"]["total"] == pytest.approx(0.1 * (3 + 3 / 0.95**2), abs=2e-3)
    assert summary["grid"]["violation_steps"] == 6 and summary["coordination"]["converged"]


@pytest.mark.parametrize("scheme", HOLDING)
def test_plans_do_not_lift_a_voltage_that_the_supply_already_puts_too_high(scheme):
    buildings = home(pv=series([0, 0, 20, 0, 0, 0]))
    result = districtsim.run(small(6, scheme, buildings=buildings, feeder=supplied_at(1.06)))
    assert result.summary["grid"]["max_voltage_pu"] == pytest.approx(1.06, abs=3e-4)
    assert column(result, "curtailed_kw", "a")[2] == pytest.approx(19, abs=0.4)


@pytest.mark.parametrize("scheme", HOLDING)
def test_a_bus_that_load_pulls_under_the_limit_is_held_to_it_despite_a_high_supply(scheme):
    tables = {"buildings": home(40, battery=BIG), "tariff": CHEAP_THEN_DEAR}
    feeder = supplied_at(1.06) | {"min_voltage_pu": 0.9}
    result = districtsim.run(small(6, scheme, feeder=feeder, **tables))
    # The bus is at 1.05 pu while it draws 1600·1.05·(1.06 − 1.05) kW.
    assert column(result, "net_kw", "a")[3:] == pytest.approx([16.8] * 3, abs=0.4)


@pytest.mark.parametrize("scheme", HOLDING)
def test_stores_still_shave_the_peak_of_an_overload_that_kept_loads_begin(scheme):
    buildings = home(
        series([0, 0, 20, 0, 0, 0]), battery=BIG | {"capacity_kwh": 20, "power_kw": 10}
    )
    feeder = supplied_at(1, 35, max_i_ka=0.04)
    result = districtsim.run(small(6, scheme, buildings=buildings, feeder=feeder))
    assert column(result, "storage_kw", "a")[2] == pytest.approx(-10, abs=0.1)


def test_a_warning_gives_the_price_of_lessening_a_violation():
    sun = {"name": "sun", "pv": series([10, 0]), "curtailable": False}
    buildings = [sun, *home(0, battery=BATTERY | LOSSLESS)]
    caps = {"coordination.max_export_kw": 4}
    summary = districtsim.run(small(2, "centralized", caps, buildings=buildings)).summary
    # The battery buys 4 kWh at 0.30 and sells them at 0.05, beside 10 kWh of PV sold at 0.05.
    assert "costs 0.50 EUR, against -0.50 without storage" in " ".join(summary["warnings"])


def test_the_city_under_a_high_supply_still_gains_from_its_storage():
    changes = {"buildings.count": 114, "feeder.upstream": {"network": "mv_oberrhein"}}
    summary = districtsim.run(
        districtsim.load("city", changes | {"output.detail": "summary"})
    ).summary
    assert summary["cost"]["adjusted"] < summary["cost"]["without_storage"]
    assert summary["grid"]["violation_steps"] == 24
    assert any("no plan can meet feeder.max_voltage_pu" in text for text in summary["warnings"])


@pytest.mark.parametrize("separate", [False, True])
def test_shards_agree_with_one_process_where_only_one_supply_is_too_high(separate):
    feeder = supplied_at(1.06)
    net = feeder["network"]
    supply, end = pp.create_buses(net, 2, 0.4)
    pp.create_line_from_parameters(net, supply if separate else 0, end, 1, 0.1, 1e-4, 0, 1)
    pp.create_ext_grid(net, supply)
    buildings = home(battery=BATTERY) + home(name="b", bus=int(end), battery=BATTERY)
    tables = {"buildings": buildings, "feeder": feeder, "tariff": CHEAP_THEN_DEAR}
    summary = run_in_shards(2, small(6, "distributed", **tables)).summary
    assert summary["cost"]["total"] == pytest.approx(0.2 * (3 + 3 / 0.95**2), abs=4e-3)


def test_a_transformers_own_losses_are_not_blamed_on_kept_loads():
    changes = {"time.days": 1, "buildings.load": 4, "coordination.max_import_kw": 0}
    (text,) = findings(districtsim.load("village", changes))
    assert "The load is then" in text and "keep_loads" not in text
