import pytest
from device_cases import home
from learning_cases import by_rule, play, tariff

import districtsim
from districtsim import gym_env


class Vessel(districtsim.Device):
    """Half of what it draws is stored. By rule it holds 1 kWh more in each hour of the day."""

    def __init__(self, **fields):
        self.fields = fields

    def store(self, inputs):
        usual = {"max_kwh": 8, "max_charge_kw": 8, "charge_efficiency": 0.5}
        usual |= {"outflow_kw": inputs.series("demand"), "rule_kwh": inputs.times.hour.to_numpy()}
        return districtsim.DeviceStore(**usual | self.fields)


def works(demand, prices, settings=None, **fields):
    device = {"device": Vessel, "name": "vessel", "series": {"demand": demand}, **fields}
    return home(len(demand), "rule", 0, tariff(*prices), settings, devices=[device])


def test_a_users_device_is_driven_seen_and_scored_like_any_other():
    env = gym_env(works([0, 1, 2], [0.1, 0.5, 0.5], rule_kwh=0))
    assert env.action_names == ("vessel",)
    seen, rewards, _ = play(env, [0.5, 0, 0])
    assert [now["vessel.stored_kwh"] for now in seen] == [0, 2, 1]
    assert [now["vessel.needed_kw"] for now in seen] == [0, 0, 2]
    assert rewards == pytest.approx([-0.4, 0, -1])
    assert env.score()["cost"] == pytest.approx({"agents": 1.4, "rule": 3, "optimum": 0.6})


def test_an_outflow_that_it_was_not_filled_for_costs_the_penalty():
    env = gym_env(works([0, 7], [0.1, 0.1], rule_kwh=0, min_kwh=[0, 0]), unmet_penalty=2)
    assert play(env, [0, 0])[2][1]["unmet_cost"] == pytest.approx(2 * 3 / 0.5)
    found = env.score()
    assert found["shortfalls"]["agents"]["vessel.unmet_kwh"] == pytest.approx(3)
    assert found["cost"]["optimum"] == pytest.approx(1.4)


def test_a_level_that_it_was_not_filled_for_costs_the_penalty():
    env = gym_env(works([0, 0], [0.1, 0.1], rule_kwh=[0, 6], min_kwh=[0, 6]), unmet_penalty=2)
    assert play(env, [0, 0])[2][1]["unmet_cost"] == pytest.approx(2 * 2 / 0.5)


def test_a_soft_bound_costs_the_agents_what_it_costs_the_optimum():
    keys = {"rule_kwh": 0, "soft_min_kwh": 2, "penalty_per_kwh_hour": 0.3}
    env = gym_env(works([0, 0], [0.5, 0.1], **keys))
    assert play(env, [0, 0.5])[1] == pytest.approx([-0.6, -0.4])
    assert env.score()["cost"] == pytest.approx({"agents": 1, "rule": 1.2, "optimum": 1})


@pytest.mark.parametrize("forecast", ["perfect", "persistence"])
def test_in_a_window_it_has_the_runs_series_and_starts_at_its_rules_level(forecast):
    scenario = works([0, 1, 2, 3], [0.1] * 4, {"coordination.forecast": forecast})
    env = gym_env(scenario, start="2024-01-10 02:00", forecast_steps=1)
    seen, rewards, _ = play(env, by_rule(env))
    assert [now["vessel.stored_kwh"] for now in seen] == [2, 2]
    assert [now["vessel.drain_kwh"] for now in seen] == [2, 3]
    assert seen[0]["vessel.drain_kwh+1"] == (3 if forecast == "perfect" else 2)
    assert rewards == pytest.approx([-0.4, -0.8])
