"""Schemes, controls, services and shards on three phases, confirmed by `runpp_3ph`."""

import numpy as np
import pytest
from phase_cases import KVAR, KW, VOLTAGES, assert_replays, by_phase, lane, on_lane, voltages_of
from run_control import run_in_shards, run_with_a_break
from small_cases import prices
from streets import assert_same_results

import districtsim

STAY = {"arrival": "00:00", "departure": "06:00", "time_spread": "1s", "energy_spread": 0}
TARIFF = {"import_price": prices([0.4, 0.3, 0.1, 0.12, 0.2, 0.4]), "export_price": 0.05}


def charging(scheme, settings=None, **tables):
    """Single-phase cars and PV in homes that are on other phases, all wanting one cheap hour."""
    homes = {"name": "home", "count": 6, "phase": "a", "load": 0.6, "pv": 0.3, "pv_phase": "c"}
    homes["ev"] = {"power_kw": 7.4, "phase": "rotate", "pattern": STAY | {"energy_kwh": 10}}
    homes["battery"] = {"capacity_kwh": 4, "power_kw": 2, "phase": "b"}
    settings = {"feeder.min_voltage_pu": 0.95} | (settings or {})
    return on_lane([homes], settings, hours=6, scheme=scheme, **({"tariff": TARIFF} | tables))


def grid(result, key="violation_steps"):
    return result.summary["grid"][key]


@pytest.fixture(scope="module")
def central():
    return districtsim.run(charging("centralized"))


def test_alone_the_chargers_break_a_phases_limit(central):
    alone = districtsim.run(charging("decentralized"))
    assert grid(alone, "min_voltage_pu") < 0.9 and grid(central) == 0
    assert alone.summary["cost"]["total"] < 0.98 * central.summary["cost"]["total"]


@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("distributed", {}),
        ("hierarchical", {}),
        ("game", {}),
        ("distributed", {"communication": {"graph": "ring"}}),
    ],
    ids=str,
)
def test_coordination_holds_every_phase_at_the_cost_of_the_optimum(central, scheme, settings):
    result = districtsim.run(charging(scheme, settings))
    assert grid(result) == 0 and result.summary["coordination"]["converged"]
    assert 0.949 < voltages_of(assert_replays(result, 2)).min(axis=None) < 0.951
    assert result.summary["cost"]["total"] == pytest.approx(central.summary["cost"]["total"], 2e-3)
    end = result.buses.query("bus == 4").iloc[2]
    each = [end[f"congestion_price_{phase}"] for phase in "abc"]
    assert max(each) > 0.01 and end.congestion_price == pytest.approx(np.mean(each), abs=1e-4)


def test_loading_is_held_on_each_phase():
    settings = {"feeder.min_voltage_pu": 0.5, "feeder.max_loading_percent": 40}
    result = districtsim.run(charging("distributed", settings))
    assert grid(result) == 0
    assert assert_replays(result, 2).res_line_3ph.loading_percent.max() == pytest.approx(
        40, abs=0.5
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"buildings.scheme_share": 0.67, "feeder.min_voltage_pu": 0.93},
        {"coordination.scheme": "decentralized", "control.secondary": "pi"},
        {"feeder.tap_control": {"target_pu": 1.02, "band_pu": 0.03}},
    ],
    ids=str,
)
def test_hybrid_control_secondary_control_and_taps_hold_every_phase(settings):
    net = lane()
    taps = ["tap_side", "tap_changer_type", "tap_step_percent", "tap_neutral", "tap_pos"]
    net.trafo[[*taps, "tap_min", "tap_max"]] = "hv", "Ratio", 2.5, 0.0, 0.0, -2.0, 2.0
    scenario = charging("distributed", settings | {"feeder.network": net})
    result = districtsim.run(scenario)
    assert grid(result) == 0
    assert grid(result, "min_voltage_pu") == pytest.approx(scenario.feeder.min_voltage_pu, abs=1e-3)


class Ascent(districtsim.Scheme):
    holds_limits = True

    def plan(self, period):
        assert list(zip(period.buses, period.phases, strict=True))[:2] == [(2, "a"), (2, "b")]
        answer = period.respond()
        check = period.check(answer)
        multipliers = np.zeros_like(check.excess)
        for _ in range(150):
            multipliers = np.maximum(multipliers + 2e-4 * check.excess.clip(-10, 10), 0)
            price = check.bus_price(multipliers) / 10
            answer = period.respond(bus_price=price, near=answer, rho=0.05)
            check = period.check(answer)
            if check.holds and period.rounds > 50:
                break
        return answer


def test_a_users_scheme_prices_each_phase():
    homes = {"name": "home", "count": 6, "phase": "a"}
    homes["ev"] = {"power_kw": 7.4, "phase": "b", "pattern": STAY | {"energy_kwh": 4}}
    keys = {"settings": {"feeder.min_voltage_pu": 0.95}, "hours": 6, "tariff": TARIFF}
    assert grid(districtsim.run(on_lane([homes], scheme="decentralized", **keys))) > 0
    assert grid(districtsim.run(on_lane([homes], scheme=Ascent, **keys))) == 0


def test_billed_congestion_prices_follow_each_devices_phase():
    result = districtsim.run(charging("distributed", {"coordination.congestion_billing": "kept"}))
    rows = result.agents.merge(result.buses, on=["time", "bus"])
    paid = sum(rows[f"net_{phase}_kw"] * rows[f"congestion_price_{phase}"] for phase in "abc")
    expected = paid.groupby(rows.agent, observed=True).sum()
    assert expected.max() > 0.1
    np.testing.assert_allclose(result.accounts.congestion, expected, atol=2e-3)


def test_inverters_follow_their_own_phase_or_the_positive_sequence():
    one = {"name": "one", "bus": 4, "phase": "a", "load": 1, "pv": 9, "pv_phase": "b"}
    three = {"name": "three", "bus": 3, "phase": "c", "load": 2, "pv": 40, "pv_phase": "abc"}
    curve = [[1.0, 0.0], [1.1, -0.4]]
    control = {
        "volt_var": curve,
        "volt_watt": "ieee1547",
        "pv_inverter_kva": {"one": 10, "three": 50},
    }
    result = districtsim.run(on_lane([one, three], hours=1, control=control))
    buses = assert_replays(result, 0).res_bus_3ph
    own_pu = buses.vm_b_pu[4]
    assert 1.06 < own_pu < 1.1
    assert by_phase(result, "one") == pytest.approx([1, -10 * (1.1 - own_pu) / 0.04, 0], abs=1e-3)
    assert by_phase(result, "one", 0, KVAR) == pytest.approx([0, 40 * (own_pu - 1), 0], abs=1e-3)
    turned = [
        buses[f"vm_{p}_pu"][3] * np.exp(1j * np.radians(buses[f"va_{p}_degree"][3] + 120 * k))
        for k, p in enumerate("abc")
    ]
    kvar = 200 * (abs(np.mean(turned)) - 1)
    assert by_phase(result, "three", 0, KVAR) == pytest.approx([kvar / 3] * 3, abs=1e-3)


def relief(phase, load_phase="a", load=12, phases=3, **service):
    home = {"name": "home", "bus": 4, "phase": load_phase, "load": load}
    unit = {"name": "unit", "bus": 4, "phase": phase, "capacity_kwh": 200, "power_kw": 15}
    service = service or {"kind": "congestion_relief", "capacity_kw": 15}
    settings = {"feeder.max_loading_percent": 30, "feeder.phases": phases}
    settings["feeder.min_voltage_pu"] = 0.97 if "capacity_kvar" in service else 0.5
    tariff = {"import_price": 0, "wholesale_price": 0}
    tables = {"storage": [unit], "services": [service], "tariff": tariff}
    result = districtsim.run(on_lane([home], settings, hours=2, **tables))
    return result, next(iter(result.summary["services"].values()))


def test_relief_counts_only_where_it_reaches_the_strained_phase():
    (result, right), (_, spread), (missed, wrong) = (relief(phase) for phase in ("a", "abc", "b"))
    assert grid(result) == 0 and grid(missed) == 2
    assert right["delivered"] == pytest.approx(-2 * by_phase(result, "unit")[0], rel=0.02)
    assert spread["delivered"] == pytest.approx(3 * right["delivered"], rel=0.15)
    assert wrong["delivered"] < 0.2 * spread["delivered"] and wrong["site_factor"] < 0.3
    assert any(
        "loading at line" in text and "phase a" in text for text in missed.summary["warnings"]
    )


@pytest.mark.parametrize("service", [{}, {"kind": "voltage_support", "capacity_kvar": 15}], ids=str)
def test_with_balanced_power_a_service_earns_what_it_does_on_one_phase(service):
    one, three = (relief("abc", "abc", 35, phases, **service)[1] for phases in (1, 3))
    assert one["delivered"] > 5
    for key in ("called", "delivered", "out_of_reach", "site_factor"):
        assert three[key] == pytest.approx(one[key], rel=1e-3, abs=1e-3)


def test_cars_relieve_the_phase_that_they_charge_on():
    homes = {"name": "home", "count": 2, "phase": "a"}
    homes["ev"] = {"power_kw": 7.4, "phase": "b", "pattern": STAY | {"energy_kwh": 15}}
    service = {"kind": "congestion_relief", "capacity_kw": 10, "devices": ["ev"]}
    scenario = on_lane([homes], {"feeder.max_loading_percent": 30}, hours=6, services=[service])
    result = districtsim.run(scenario)
    found = next(iter(result.summary["services"].values()))
    assert grid(result) == 0 and found["site_factor"] > 0.95
    assert found["delivered"] == pytest.approx(found["called"], rel=0.02) and found["called"] > 5


@pytest.mark.parametrize("copies", [1, 2])
def test_shards_and_a_resumed_run_give_the_same_results(copies, tmp_path):
    unit = {"name": "unit", "ownership": "shared", "sharing": "sliced", "phase": "c", "bus": 3}
    unit |= {"members": ["home-1", "home-2"], "capacity_kwh": 6, "power_kw": 3}
    settings = {"feeder.copies": copies, "coordination.replan": "3h"}
    scenario = charging("distributed", settings, storage=[unit])
    whole = districtsim.run(scenario)
    assert whole.summary["coordination"]["max_congestion_price"] > 0
    assert_same_results(run_in_shards(2, scenario), whole, 1e-4)
    assert_same_results(run_with_a_break(scenario, tmp_path / "out", 3), whole)


def test_an_agent_sees_the_voltage_of_its_own_phase():
    homes = [{"name": name, "bus": 4, "phase": name, "load": 4} for name in ("b", "abc")]
    model = districtsim.Model(on_lane(homes, hours=1))
    model.step()
    seen = model.agents.get("voltage_pu")
    end = model.result().buses[VOLTAGES].to_numpy()[4]
    assert seen == pytest.approx([end[1], end.mean()]) and end[1] < end.mean() - 0.01


def test_a_limit_that_no_plan_can_meet_is_judged_by_the_batterys_own_phase():
    def warnings(phase):
        home = {"name": "home", "bus": 4, "phase": "a", "load": 9}
        home["battery"] = {"capacity_kwh": 99, "power_kw": 6, "phase": phase}
        scenario = on_lane([home], {"feeder.max_loading_percent": 20}, hours=1)
        return " ".join(districtsim.run(scenario).summary["warnings"])

    assert "no plan can meet" not in warnings("a") and "phase a of line" in warnings("b")


def test_the_phases_add_up_to_the_meter(central):
    np.testing.assert_allclose(central.agents[KW].sum(axis=1), central.agents.net_kw, atol=1e-5)


def test_an_event_says_that_it_is_balanced():
    home = {"name": "home", "phase": "a", "load": 1, "battery": {"capacity_kwh": 9, "power_kw": 5}}
    event = {"kind": "islanding", "duration": "2s", "grid_forming": ["home"]}
    result = districtsim.event(on_lane([home], event=event))
    assert any("an event is simulated on one phase" in text for text in result.summary["warnings"])


def test_a_comparison_puts_each_buildings_part_of_a_unit_on_that_buildings_phase():
    homes = {"name": "home", "count": 2, "phase": "rotate", "load": 1}
    unit = {"name": "unit", "ownership": "shared", "sharing": "sliced", "phase": "c"}
    unit |= {"capacity_kwh": 8, "power_kw": 4, "slices": {"home-1": 0.25, "home-2": 0.75}}
    study = districtsim.compare(
        on_lane([homes], storage=[unit]), scheme="rule", ownership=["private", "pooled"]
    )
    phases = {
        row.ownership: [unit.phase for unit in study.result(row.run).scenario.storage]
        for row in study.runs.itertuples()
    }
    assert phases["private"] == ["a", "b"] and phases["pooled"] == ["c"]
