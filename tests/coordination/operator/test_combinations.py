"""The operator's tools beside the other features."""

import numpy as np
import pytest
from device_cases import car
from run_control import run_in_shards, run_with_a_break
from service_cases import unit
from small_cases import LOSSLESS, column, series, small
from street import street
from streets import DEVICES, assert_same_results, district

import districtsim
from districtsim.cli.headlines import headlines

CAPS = {"buildings.max_import_kw": 5, "buildings.max_export_kw": 1, "time.days": 2}
TOOLS = {"operator.export_envelopes": "equal", "operator.import_envelopes": "proportional"}
RESERVE = {"kind": "reserve", "product": "spinning", "capacity_kw": 5}
POOL = unit(ownership="shared", members=["home-1", "home-2"], max_import_kw=2, max_export_kw=3)


class Greedy(districtsim.Agent):
    def step(self):
        self.battery.request_kw = 50 if self.model.steps % 2 else -50


class Average(districtsim.Scheme):
    def plan(self, period):
        return period.respond(np.zeros(period.steps))


@pytest.mark.parametrize(
    "changes",
    [
        {"coordination.scheme": "distributed", "coordination.forecast": "persistence"},
        {"coordination.scheme": "decentralized", "coordination.ties": "earliest"},
        {"coordination.scheme": Average},
        {"buildings.agent": Greedy},
        {"buildings.scheme_share": 0.5, "buildings.other_scheme": "rule"},
        {"control.secondary": "pi", "coordination.forecast": "persistence"},
        {"control.volt_var": "ieee1547", "control.volt_watt": [[1.0, 1], [1.01, 0]]},
        {"communities": [{"name": "all"}], "tariff.demand_charge_per_kw_month": 0.01},
        {"storage": [POOL | {"cost_sharing": "proportional"}]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_caps_hold_beside(changes):
    result = districtsim.run(district(CAPS | changes))
    is_home = result.agents.agent != "unit"
    assert result.agents.net_kw[~is_home].between(-3 - 1e-5, 2 + 1e-5).all()
    homes = result.agents[is_home]
    assert homes.net_kw.min() >= -1.001
    assert (homes.net_kw <= np.maximum(homes.load_kw - homes.pv_kw, 5) + 1e-3).all()
    assert homes.net_kw.max() >= 4.99


def test_droop_that_cuts_the_charging_does_not_raise_the_export():
    battery = {"capacity_kwh": 50, "power_kw": 5, "initial_soc": 0} | LOSSLESS
    homes = [{"name": "home", "bus": 3, "pv": 12, "battery": battery, "max_export_kw": 7}]
    control = {"volt_var": [[1.0, 0], [1.01, -0.8]], "inverters": "storage"}
    scenario = small(2, "rule", buildings=homes, feeder={"network": street()}, control=control)
    result = districtsim.run(scenario)
    assert max(column(result, "storage_kw", "home")) < 4
    assert column(result, "net_kw", "home") == pytest.approx([-7, -7], abs=1e-3)


def test_a_wrong_forecast_curtails_no_more_than_the_cap_needs():
    homes = [{"name": "home", "pv": 10, "load": series([0] * 24 + [3] * 24), "max_export_kw": 4}]
    settings = {"coordination.forecast": "persistence", "coordination.replan": "24h"}
    result = districtsim.run(small(48, "decentralized", settings, buildings=homes))
    assert column(result, "net_kw", "home") == pytest.approx([-4] * 48, abs=1e-5)


def test_shards_agree_with_one_process():
    scenario = district(CAPS | DEVICES | {"coordination.scheme": "decentralized"})
    assert_same_results(run_in_shards(3, scenario), districtsim.run(scenario), 1e-5)


def test_a_resumed_run_is_the_same_and_its_page_tells_who_loses(tmp_path):
    tools = TOOLS | {"operator.dimming": True, "feeder.max_voltage_pu": 1.005, "time.days": 2}
    scenario = district(
        tools | {"coordination.scheme": "decentralized", "buildings.pv.peak_kw": 15}
    )
    whole = districtsim.run(scenario)
    assert_same_results(run_with_a_break(scenario, tmp_path / "out", 24), whole)
    assert whole.summary["grid"]["violation_steps"] == 0
    worst = whole.table("connections").set_index("agent").curtailed_percent.idxmax()
    assert (
        f"% for {worst} (Jain"
        in districtsim.write_report(whole, tmp_path / "page.html").read_text()
    )
    assert "curtailed" in dict(headlines(whole.summary))["Operator"]


def test_an_appraisal_counts_what_a_battery_saves_from_curtailment():
    battery = {"capacity_kwh": 4, "power_kw": 5, "initial_soc": 0} | LOSSLESS
    homes = [{"name": "home", "pv": series([8, 0]), "load": series([0, 4]), "battery": battery}]
    homes[0] |= {"max_export_kw": 4, "max_import_kw": 5, "ev": car((1, 2, 1))}
    result = districtsim.run(small(2, buildings=homes, economics={"capital_cost_per_kwh": 100}))
    saved = result.summary["baseline"]["cost"] - result.summary["cost"]["total"]
    assert saved == pytest.approx(4 * 0.3, abs=1e-3)


def sunny_street(scheme, settings, /, **far):
    """Two homes with 30 kW of PV and a cap of 3 kW. Each kW at bus 3 raises it by 0.0019 pu."""
    capped = {"pv": 30, "max_export_kw": 3}
    homes = [{"name": "near", "bus": 1} | capped, {"name": "far", "bus": 3} | capped | far]
    feeder = {"network": street(), "max_voltage_pu": 1.02}
    return small(2, scheme, settings, buildings=homes, feeder=feeder)


def test_a_plan_makes_no_room_for_export_that_a_rule_followers_cap_prevents():
    result = districtsim.run(sunny_street("distributed", {}, scheme="rule"))
    assert result.agents.net_kw.tolist() == pytest.approx([-3] * 4, abs=1e-3)


@pytest.mark.parametrize("max_voltage_pu", [1.02, 1.005])
def test_an_auction_under_rule_curtails_only_what_the_caps_leave_too_high(max_voltage_pu):
    community = {"name": "all", "price": "auction", "auction": {"within_limits": True}}
    keys = {"communities": [community], "feeder.max_voltage_pu": max_voltage_pu}
    result = districtsim.run(sunny_street("rule", keys))
    # The rise is (near + 3·far)·0.1 Ω / (400 V)², so 0.005 pu leaves the far home 5/3 kW.
    far_kw = 3 if max_voltage_pu == 1.02 else 5 / 3
    assert column(result, "net_kw", "near") == pytest.approx([-3, -3], abs=0.05)
    assert column(result, "net_kw", "far") == pytest.approx([-far_kw] * 2, abs=0.1)
    moved_kwh = result.summary["auction"]["redispatched_kwh"]
    assert moved_kwh == pytest.approx(2 * (3 - far_kw), abs=0.2)


def test_an_auction_under_rule_says_that_it_does_not_know_the_envelopes():
    community = {"name": "all", "price": "auction", "auction": {"within_limits": True}}
    keys = {"communities": [community], "feeder.max_voltage_pu": 1.005}
    result = districtsim.run(sunny_street("rule", keys | {"operator.export_envelopes": "equal"}))
    assert any("before the operating envelopes" in text for text in result.summary["warnings"])


def test_taps_are_not_said_to_spare_what_a_cap_curtails():
    keys = {"time.days": 1, "buildings.pv.peak_kw": 30, "feeder.max_voltage_pu": 1.012}
    keys |= {"buildings.max_export_kw": 3, "buildings.variety": {}, "coordination": {}}
    result = districtsim.run(district(keys | {"coordination.scheme": "rule"}))
    assert result.summary["operator"]["curtailed_kwh"] > 100
    assert not any("of curtailed PV" in warning for warning in result.summary["warnings"])


def test_a_comparison_skips_the_ownerships_that_caps_rule_out():
    battery = {"capacity_kwh": 4, "power_kw": 2}
    homes = [{"name": "home", "count": 2, "pv": 5, "battery": battery, "max_export_kw": 3}]
    scenario = small(2, settings={"tariff.wholesale_price": 0.1}, buildings=homes)
    runs = districtsim.compare(scenario, scheme="rule").runs
    assert runs["status"].tolist() == ["ok", "ok", "skipped", "skipped"]
    assert "sliced or rented out" in runs["reason"][3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CAPS | {"storage": [unit(ownership="shared", sharing="sliced", bus=1)]}, "is sliced"),
        (TOOLS | {"services": [RESERVE]}, "and provide"),
        (TOOLS | {"feeder": None}, "has no limits to hold"),
        ({"operator.dimming": True, "feeder": None}, "has no limits to hold"),
        ({"buildings.max_export_kw": -1}, "max_export_kw is -1"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(district(changes))
