"""Agents of a user's class."""

from dataclasses import replace

import numpy as np
import pytest
from own_code import BATTERY, cheap_first, home, net_kw
from run_control import run_with_a_break
from small_cases import series
from streets import DEVICES, assert_same_results, district

import districtsim

CAP = {"coordination.max_import_kw": 5}


def agent_of(step=None, report=None):
    methods = {name: method for name, method in (("step", step), ("report", report)) if method}
    return type("Mine", (districtsim.Agent,), methods)


class Planner(districtsim.Agent):
    def step(self):
        if self.model.now.hour == 0:
            self.follow(self.plan())


class Moody(districtsim.Agent):
    def __init__(self, model, size):
        super().__init__(model)
        self.power_kw = size * self.plan().power_kw["battery"].max()

    def step(self):
        self.power_kw += self.model.rng.normal()
        self.battery.request_kw = self.power_kw


def test_a_step_sees_the_present_and_the_schemes_request_and_may_change_it():
    seen = []

    def step(self):
        now = self.observation
        seen.append((now.time.hour, now.import_price, now.stored_kwh, self.battery.request_kw))
        self.battery.request_kw *= 0.5

    result = districtsim.run(cheap_first("decentralized", home(agent=agent_of(step))))
    expected = [(0, 0.1, 0, 3), (1, 0.2, 1.5, -1), (2, 0.4, 1, -1), (3, 0.5, 0.5, -1)]
    assert np.array(seen) == pytest.approx(np.array(expected), abs=1e-5)
    assert net_kw(result)[0] == pytest.approx([2.5, 0.5, 0.5, 0.5], abs=1e-5)


def test_an_agent_plans_at_any_prices_from_its_present_state():
    model = districtsim.Model(cheap_first("rule"))
    agent = model.agent("a")
    plan = agent.plan([0.5, 0.1, 0.2, 0.3], load_kw=[1, 1, 2, 1])
    assert plan.net_kw == pytest.approx([1, 4, 0, 0], abs=1e-5)
    assert plan.cost == pytest.approx(0.9, abs=1e-5)
    agent.battery.request_kw = 2
    model.step()
    assert agent.forecast().import_price.tolist() == [0.2, 0.4, 0.5]
    assert agent.plan().power_kw["battery"] == pytest.approx([0, -1, -1], abs=1e-5)


def test_a_pools_unit_plans_for_its_members_load():
    unit = {"name": "pool", "ownership": "shared", "agent": Planner, **BATTERY}
    flats = {"name": "flat", "count": 2, "load": 0.5}
    result = districtsim.run(cheap_first("rule", flats, storage=[unit]))
    assert net_kw(result).sum(axis=0) == pytest.approx([4, 0, 0, 0], abs=1e-5)


def test_agents_that_follow_their_own_plans_for_all_devices_pay_what_decentralized_does():
    changes = DEVICES | {"feeder": None, "coordination.horizon": "48h", "buildings.count": 8}
    own = districtsim.run(
        district(changes | {"coordination.scheme": "rule", "buildings.agent": Planner})
    )
    built_in = districtsim.run(district(changes | {"coordination.scheme": "decentralized"}))
    assert own.table("accounts")["cost"].tolist() == pytest.approx(
        built_in.table("accounts")["cost"].tolist(), abs=2e-3
    )
    assert own.summary["devices"]["ev"]["unmet_kwh"] == pytest.approx(0, abs=1e-3)


def test_a_forecast_knows_no_more_than_the_scenarios_method():
    seen = []
    scenario = district(
        {
            "coordination.forecast": "persistence",
            "coordination.scheme": "rule",
            "buildings.count": 1,
        }
    )
    step = agent_of(lambda self: seen.append(self.forecast().load_kw[0]))
    load_kw = districtsim.run(districtsim.load(scenario, {"buildings.agent": step})).agents.load_kw
    assert seen[24:] == pytest.approx(load_kw[:48].tolist()) and seen[24:] != pytest.approx(
        load_kw[24:].tolist()
    )


def test_an_agent_that_claims_it_cannot_wait_gains_what_the_other_loses():
    # Honest homes draw 2.5 kW each at 0.1. This one claims dear later hours, and gets its 4 kW.
    def report(self, forecast):
        return replace(forecast, import_price=forecast.import_price + np.array([0, 1, 1, 1]))

    homes = home("liar", agent=agent_of(report=report)), home("honest")
    result = districtsim.run(cheap_first("distributed", *homes, settings=CAP))
    table = result.table("deviations")
    assert table["cost"].tolist() == pytest.approx([0.4, 0.7], abs=0.005)
    assert table["gain"].tolist() == pytest.approx([0.15, -0.15], abs=0.005)
    assert table["misreported"].tolist() == [True, False]
    assert result.summary["deviations"]["gain_of_others"] == pytest.approx(-0.15, abs=0.005)


def test_an_agent_that_leaves_the_agreed_plan_gains_at_the_cost_of_the_cap(tmp_path):
    result = districtsim.run(
        cheap_first("distributed", home("rogue", agent=Planner), home("b"), settings=CAP),
        tmp_path / "out",
    )
    assert result.table("deviations")["departed_kwh"].tolist() == pytest.approx([3, 0], abs=0.05)
    expected = {"agents": 1, "gain": 0.15, "gain_of_others": 0, "violation_steps_if_all_comply": 0}
    assert result.summary["deviations"] == pytest.approx(expected, abs=0.005)
    page = districtsim.write_report(result).read_text(encoding="utf-8")
    assert "those who deviate gain 0.15" in page and "broken in 1\u00a0step, against 0" in page


def test_an_agent_that_complies_changes_nothing_and_is_not_scored():
    idle = agent_of(lambda self: self.forecast(), lambda self, forecast: forecast)
    own, plain = (
        districtsim.run(district(changes | {"time.days": 2}))
        for changes in ({"buildings.agent": idle}, {})
    )
    assert_same_results(own, plain, 1e-6)


def test_a_report_that_nobody_hears_is_warned_of():
    scenario = cheap_first("rule", home(agent=agent_of(report=lambda self, forecast: forecast)))
    assert "Mine.report plays no part" in districtsim.run(scenario).summary["warnings"][0]


def test_a_resumed_run_keeps_the_agents_state_and_random_numbers(tmp_path):
    own = {"buildings.agent": Moody, "buildings.agent_options": {"size": 0.1}, "buildings.count": 2}
    scenario = district(own | {"coordination.scheme": "rule"})
    assert_same_results(
        run_with_a_break(scenario, tmp_path / "out", 24), districtsim.run(scenario), 0
    )


def test_a_second_runs_agents_read_what_a_user_added_to_the_model():
    class Study(districtsim.Model):
        power_kw = 0.25

    def step(self):
        self.battery.request_kw = self.model.power_kw

    changes = {"coordination.forecast": "persistence", "coordination.scheme": "decentralized"}
    model = Study(district(changes | {"buildings.agent": agent_of(step), "buildings.count": 1}))
    model.run_model()
    # An agent that ignores its plan loses nothing to the errors of its forecasts.
    assert model.result().summary["forecast"]["error_cost"] == pytest.approx(0, abs=1e-9)


def nan_request(self):
    self.battery.request_kw = np.nan if self.model.now.hour == 2 else 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"agent": agent_of(nan_request)},
            r"step of 'a', at 2024-01-10 02:00.*agents.py, line \d+: request_kw .* is nan",
        ),
        ({"agent": agent_of(lambda self: self.plan([1, 2]))}, r"import_price has the shape \(2,\)"),
        (
            {"agent": agent_of(report=lambda self, told: None)},
            r"line \d+\), for 'a' at 2024.*Forecast",
        ),
        (
            {"agent": agent_of(report=lambda self, told: replace(told, pv_kw=np.nan))},
            "pv_kw is nan",
        ),
        ({"agent": Moody}, r"buildings\[0\].agent_options does not fit Moody.__init__.*'size'"),
        ({"agent": "missing.py:Mine"}, r"buildings\[0\].agent: missing.py"),
    ],
)
def test_a_faulty_agent_gets_one_message(keys, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(cheap_first("centralized", home(**keys)))


def test_agents_outside_the_scheme_keep_their_own_code_when_the_others_comply():
    # Both draw 4 kW at 0.1. The member was told to leave 1 kW of the cap for the other's rule, and
    # so to draw 2.5 kW at 0.1 and 1.5 kW at 0.2. The other's bill is the same in both runs.
    pair = home(count=2, agent=Planner, scheme_share=0.5, other_scheme="rule")
    scenario = cheap_first("distributed", pair, settings={"coordination.max_import_kw": 3.5})
    found = districtsim.run(scenario).summary["deviations"]
    assert (found["gain"], found["gain_of_others"]) == pytest.approx((0.15, 0), abs=0.005)


def test_an_agents_own_plan_is_its_cheapest_whatever_the_districts_objective():
    # The cheapest hour is also the dirtiest.
    carbon = series([0.9, 0.1, 0.1, 0.1], "kg/kWh")
    settings = {"tariff.carbon_intensity": carbon, "objective": {"cost": 0.2, "carbon": 0.8}}
    model = districtsim.Model(cheap_first("centralized", settings=settings))
    plan = model.agent("a").plan()
    assert plan.net_kw == pytest.approx([4, 0, 0, 0], abs=1e-5)
    assert plan.cost == pytest.approx(0.4, abs=1e-5)


def switch_off(self):
    self.switch_off()


UNIT = {"name": "unit", **BATTERY}
SLICED = UNIT | {"ownership": "shared", "sharing": "sliced"}


@pytest.mark.parametrize(
    ("agent", "settings", "warning"),
    [
        (
            Planner,
            {"tariff.tiers": [{"above_kwh": 2, "extra_per_kwh": 0.1}]},
            "does not see how its totals",
        ),
        (Planner, {"communities": [{"name": "c", "price": "auction"}]}, "as an imbalance"),
        (
            agent_of(switch_off),
            {"storage": [UNIT | {"ownership": "market"}], "tariff.wholesale_price": 0.1},
            "still bid for slices",
        ),
        (None, {"storage": [SLICED | {"agent": agent_of(switch_off)}]}, "but the slices that"),
    ],
)
def test_what_an_agents_code_does_not_reach_is_warned_of(agent, settings, warning):
    scenario = cheap_first("rule", home(agent=agent), home("b"), settings=settings)
    assert warning in " ".join(districtsim.run(scenario).summary["warnings"])


@pytest.mark.parametrize("forecast", ["perfect", "persistence"])
def test_a_models_own_step_is_said_to_be_missing_from_second_runs(forecast):
    class Study(districtsim.Model):
        def step(self):
            super().step()

    settings = {"coordination.forecast": forecast}
    model = Study(cheap_first("decentralized", home(agent=Planner), settings=settings))
    model.run_model()
    warned = "but not Study.step" in " ".join(model.result().summary["warnings"])
    assert warned == (forecast != "perfect")


@pytest.mark.parametrize("keys", [{"pv": 1}, {"tanks": [{"capacity_kwh": 8, "daily_kwh": 12}]}])
def test_storage_is_not_credited_with_what_an_agent_does_to_its_other_devices(keys):
    def step(self):
        self.limit_pv(0)
        for device in self.devices.values():
            device.request_kw = 0

    settings = {"economics.capital_cost_per_kwh": 500}
    scenario = cheap_first("rule", home(agent=agent_of(step), **keys), settings=settings)
    summary = districtsim.run(scenario).summary
    # The battery never moves, and so saves nothing.
    assert summary["baseline"]["cost"] == pytest.approx(summary["cost"]["adjusted"], abs=1e-6)


def test_a_comparison_says_that_an_agents_class_does_not_move_with_the_storage():
    scenario = cheap_first("rule", home(agent=Planner), home("b"))
    study = districtsim.compare(scenario, ownership="pooled", scheme="rule")
    assert "does not move with the storage" in " ".join(study.summary["notes"])
