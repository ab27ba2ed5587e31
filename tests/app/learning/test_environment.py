import gc
import math
import sys
import weakref

import numpy as np
import pytest
from device_cases import car, pump
from device_cases import home as device_home
from hypothesis import given, settings
from hypothesis import strategies as st
from ownership_cases import home, store, unit
from pettingzoo.test import parallel_api_test, parallel_seed_test
from small_cases import LOSSLESS, prices, series, small
from street import street

import districtsim
from districtsim import parallel_env

TARIFF = {"import_price": 0.3, "export_price": 0.05, "wholesale_price": 0.1}


def named(env, observation):
    return dict(zip(env.observation_names, observation.tolist(), strict=True))


def self_consumption(seen):
    return -seen["net_kw"] / seen["power_kw"] if seen["power_kw"] else 0


def play(env, policy, seed=None):
    """Each step's observations after it, rewards and infos. A list gives all agents' actions."""
    observations, _ = env.reset(seed=seed)
    steps = []
    while env.agents:
        actions = {
            agent: policy(named(env, seen)) if callable(policy) else policy[len(steps)]
            for agent, seen in observations.items()
        }
        observations, rewards, _, _, infos = env.step(actions)
        steps.append(({k: named(env, v) for k, v in observations.items()}, rewards, infos))
    return steps


def costs(steps, agent):
    return [-rewards[agent] for _, rewards, _ in steps]


def on_a_street(settings=None, **tables):
    battery = {"capacity_kwh": 8, "power_kw": 4, "wear_cost_per_kwh": 0.01}
    buildings = [
        home("a", [-9, -12, 3, 6, -14, 5], battery=battery),
        home("b", [2, -8, 7, 1, -9, 9], battery=battery),
    ]
    tariff = TARIFF | {"demand_charge_per_kw_month": 2, "price_slope": 0.001}
    tables = {"buildings": buildings, "feeder": {"network": street(2, 0.5)}} | tables
    return small(
        6, "rule", {"coordination.replan": "4h"} | (settings or {}), tariff=tariff, **tables
    )


def noisy():
    keys = {"coordination.forecast": "noisy"}
    return parallel_env(on_a_street(keys), forecast_steps=2, violation_penalty=1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_passes_pettingzoos_own_tests():
    parallel_api_test(noisy())
    parallel_seed_test(noisy)


def test_observations_lie_in_their_space_and_make_up_the_state():
    env = noisy()
    observations, _ = env.reset()
    assert env.agents == ["a", "b"]
    while env.agents:
        assert all(env.observation_space(k).contains(v) for k, v in observations.items())
        assert env.state().tolist() == [*observations["a"], *observations["b"]]
        observations, *_ = env.step({"a": [1], "b": np.float32(-1)})


RESERVE = {"kind": "reserve", "product": "spinning", "capacity_kw": 2, "duration": "1h"}
CALL = {"start": "2024-01-10 02:00", "duration": "1h"}


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"control": {"volt_var": "ieee1547", "volt_watt": "ieee1547"}},
        {"services": [RESERVE | {"price_per_kw_hour": 0.1, "activations": [CALL]}]},
        {"storage": [unit("sliced", 6, bus=1, sharing_fee_per_kwh=0.02)]},
    ],
    ids=["plain", "droop", "reserve", "slices"],
)
def test_playing_self_consumption_gives_the_run_by_rule(tables):
    scenario = on_a_street(**tables)
    result, env = districtsim.run(scenario), parallel_env(scenario)
    steps = play(env, self_consumption)
    for table in ("cost", "grid", "energy"):
        assert env.summary()[table] == pytest.approx(result.summary[table], abs=1e-5)
    # The run has no use for the horizon, which the environment's yardstick plans with.
    assert env.summary()["warnings"] == [
        text for text in result.summary["warnings"] if "since nothing plans" not in text
    ]
    bills = result.accounts.set_index("agent").cost
    for agent, bus in (("a", 1), ("b", 2)):
        voltages = result.buses.voltage_pu[result.buses.bus == bus].tolist()
        assert [seen[agent]["voltage_pu"] for seen, *_ in steps] == pytest.approx(voltages)
        assert sum(costs(steps, agent)) == pytest.approx(bills[agent])


def test_ageing_cars_contracts_and_the_appraisal_are_those_of_a_run():
    battery = store(8, ageing={"cycle_life": 5})
    scenario = small(
        6,
        "rule",
        {"coordination.replan": "2h"},
        buildings=[home("a", [-9, 9, -9, -3, 9, 2], battery=battery, ev=car((2, 5, 6)))],
        tariff=TARIFF | {"contract_fee_per_kw_year": 365},
        economics={"capital_cost_per_kwh": 100},
    )
    expected, env = districtsim.run(scenario).summary, parallel_env(scenario)
    steps = play(env, self_consumption)
    assert steps[1][0]["a"]["load_kw"] == 6
    assert steps[-1][0]["a"]["max_kwh"] < 7.9
    assert sum(costs(steps, "a")) == pytest.approx(expected["cost"]["total"])
    assert env.summary().keys() - {"learning"} == expected.keys() - {
        "timing",
        "files",
        "subfolders",
    }
    for table in ("cost", "energy"):
        assert env.summary()[table] == pytest.approx(expected[table], abs=1e-5)


def test_the_optimum_knows_the_future_whatever_the_agents_are_told():
    tariff = {"import_price": prices([0.1, 0.5]), "export_price": 0}
    keys = {"coordination.forecast_load": "persistence", "coordination.replan": "1h"}
    keys["coordination.horizon"] = "1h"
    buildings = [home("a", [0, 4], battery=store(4))]
    env = parallel_env(small(2, "rule", keys, buildings=buildings, tariff=tariff), forecast_steps=3)
    play(env, [0, 0])
    assert env.score()["cost"]["optimum"] == pytest.approx(0.4)


def test_a_demand_charge_falls_on_the_steps_that_raise_the_peak():
    tariff = {"import_price": 0.3, "demand_charge_per_kw_month": 10, "fixed_fee_per_day": 2.4}
    env = parallel_env(small(buildings=[home("a", [2, 1, 1, 5], battery=store(4))], tariff=tariff))
    steps = play(env, [0, 0.5, 0, -0.25])
    assert costs(steps, "a") == pytest.approx([20.7, 11.0, 0.4, 11.3])
    assert [seen["a"]["peak_kw"] for seen, *_ in steps] == [2, 3, 3, 4]
    assert [seen["a"]["stored_kwh"] for seen, *_ in steps] == [0, 2, 2, 1]


def test_the_agents_in_a_pool_share_its_bill_equally():
    buildings = [home("a", [-4, 1], battery=store(1)), home("b", [1, 5]), home("c", [1, 1])]
    pool = unit("pooled", 1, members=["a", "b"])
    env = parallel_env(small(2, buildings=buildings, storage=[pool], tariff=TARIFF))
    assert env.possible_agents == ["a", "unit"]
    assert named(env, env.reset()[0]["unit"])["net_kw"] == -3
    steps = play(env, [1, -1])
    assert costs(steps, "a") == costs(steps, "unit") == pytest.approx([-0.025, 0.6])
    assert env.summary()["learning"] == pytest.approx({"agents_cost": 1.15, "others_cost": 0.6})
    assert "cost_sharing" in env.summary()


@pytest.mark.parametrize("model", ["private", "pooled", "sliced", "market"])
@settings(max_examples=4)
@given(actions=st.lists(st.floats(-2, 2), min_size=4, max_size=4))
def test_rewards_sum_to_the_runs_cost(model, actions):
    buildings = [
        home("a", [-4, -3, 4, 3], battery=store(2, wear_cost_per_kwh=0.01)),
        home("b", [-2, 1, 5, 2], battery=store(1)),
    ]
    tariff = TARIFF | {"demand_charge_per_kw_month": 1, "fixed_fee_per_day": 1, "price_slope": 0.01}
    storage = [unit(model, 4, sharing_fee_per_kwh=0.02)]
    keys = {"coordination.replan": "3h"}
    env = parallel_env(small(4, "rule", keys, buildings=buildings, storage=storage, tariff=tariff))
    total = sum(sum(rewards.values()) for _, rewards, _ in play(env, actions))
    assert -total == pytest.approx(env.summary()["cost"]["total"])


def test_a_renter_pays_its_rent_and_is_paid_for_the_energy_that_it_hands_back():
    market = unit("market", 4, rent_per_kwh_day=0.6)
    env = parallel_env(small(2, buildings=[home("a", [-4, 4])], storage=[market], tariff=TARIFF))
    steps = play(env, [1, -0.5])
    assert costs(steps, "a") == pytest.approx([0.2, 0.6 - 0.2])
    assert costs(steps, "unit") == pytest.approx([-0.2, 0.2])


def test_a_unit_that_trades_sees_and_pays_the_wholesale_price():
    env = parallel_env(small(2, storage=[unit("private", 4)], tariff=TARIFF))
    steps = play(env, [1, -0.5])
    assert costs(steps, "unit") == pytest.approx([0.4, -0.2])
    assert steps[0][0]["unit"]["import_price"] == pytest.approx(0.1)


def test_a_broken_limit_costs_the_penalty_for_each_tolerance():
    buildings = [home(name, [0, 0], battery=store(60)) for name in "ab"]
    scenario = small(2, settings={"coordination.max_import_kw": 100}, buildings=buildings)
    (_, rewards, infos), (_, calm, _) = play(parallel_env(scenario, violation_penalty=2), [1, 0])
    assert infos["a"] == pytest.approx({"cost": 18, "limit_excess": 20 / 0.5 - 1})
    assert rewards == pytest.approx({"a": -18 - 39, "b": -18 - 39})
    assert calm == {"a": 0, "b": 0}


def test_a_collapse_of_the_feeder_is_penalised_and_puts_no_nan_into_observations():
    buildings = [home("a", [1, 1], battery=store(5000))]
    scenario = small(2, buildings=buildings, feeder={"network": street(1)})
    env = parallel_env(scenario)
    (before, *_), (after, _, infos) = play(env, [0, 1])
    assert after["a"]["voltage_pu"] == before["a"]["voltage_pu"] < 1
    assert infos["a"]["limit_excess"] == 1000
    assert env.summary()["grid"]["diverged_steps"] == 1


@pytest.mark.parametrize(
    ("forecast", "knows"), [("perfect", True), ("persistence", False), ("linear", False)]
)
def test_observations_know_the_future_only_as_the_forecast_does(forecast, knows):
    def first_steps(last):
        values = [1] * 29 + [last]
        scenario = small(
            30,
            settings={"coordination.forecast": forecast},
            buildings=[{"name": "a", "load": series(values), "battery": store(1)}],
            tariff={"import_price": prices(values)},
        )
        return play(parallel_env(scenario, forecast_steps=3), [0] * 30)[:28]

    usual, surprising = first_steps(1), first_steps(2)
    assert (usual != surprising) == knows
    ahead = surprising[26][0]["a"]
    assert [ahead[f"net_kw+{n}"] for n in (1, 2, 3)] == pytest.approx(
        [1, 2, 2] if knows else [1, 1, 1], abs=0.01
    )


def test_a_seed_repeats_an_episode_and_another_changes_only_the_forecasts():
    env = noisy()
    first, other, again = (play(env, self_consumption, seed) for seed in (1, 2, 1))
    following = play(env, self_consumption)
    assert first == again != other != following != first
    assert costs(first, "a") == costs(other, "a")


def arbitrage():
    tariff = {"import_price": prices([0.1, 0.5]), "export_price": 0}
    return parallel_env(small(2, buildings=[home("a", [0, 4], battery=store(4))], tariff=tariff))


@pytest.mark.parametrize(("actions", "value"), [([0, 0], 0), ([1, -1], 1), ([0.25, -1], 0.25)])
def test_the_score_runs_from_idle_storage_to_the_optimum(actions, value):
    env = arbitrage()
    play(env, actions)
    found = env.score()
    assert found["score"] == pytest.approx(value, abs=1e-6)
    assert found["cost"] == pytest.approx({"agents": 2 - 1.6 * value, "idle": 2, "optimum": 0.4})


def test_emptying_the_store_earns_nothing_in_the_score():
    env = parallel_env(small(2, buildings=[home("a", [4, 4], battery=store(4, initial_soc=1))]))
    play(env, [-1, 0])
    found = env.score()
    assert env.summary()["cost"]["total"] == pytest.approx(1.2)
    assert found["cost"]["agents"] == pytest.approx(2.4)
    assert found["score"] is None


def test_a_score_won_by_breaking_limits_says_so():
    tariff = {"import_price": prices([0.1, 0.5, 0.5]), "export_price": 0}
    buildings = [home("a", [0, 2, 2], battery=store(4))]
    keys = {"coordination.max_import_kw": 2}
    env = parallel_env(small(3, settings=keys, buildings=buildings, tariff=tariff))
    play(env, [1, -0.5, -0.5])
    found = env.score()
    assert found["score"] == pytest.approx(2, rel=0.01)
    assert found["violation_steps"] == {"agents": 1, "idle": 0, "optimum": 0}
    assert "flatters" in found["warnings"][0]


def test_a_past_episode_is_freed():
    env = arbitrage()
    play(env, [0, 0])
    model = weakref.ref(env._episode.model)
    env.reset()
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({}, "'a' has no action"),
        ({"a": 0, "aa": 0}, "'aa' is not an agent"),
        ({"a": math.nan}, "must be one number"),
        ({"a": [0, 1]}, "must be one number"),
        ({"a": None}, "must be one number"),
        ([0], "must be a dict"),
    ],
)
def test_a_bad_action_is_refused_and_takes_no_step(actions, message):
    env = arbitrage()
    env.reset()
    with pytest.raises(districtsim.InputError, match=message):
        env.step(actions)
    assert env.step({"a": 1})[1] == pytest.approx({"a": -0.4})


def test_calls_out_of_turn_and_bad_arguments_are_refused():
    env, nobody = arbitrage(), small(buildings=[{"name": "a", "load": 1}])
    for call, message in (
        (lambda: env.step({"a": 0}), "Call reset"),
        (env.score, "No episode has ended"),
        (lambda: env.reset(seed=-1), "seed is -1"),
        (lambda: parallel_env(nobody), "has no storage"),
        (lambda: parallel_env(nobody, forecast_steps=1.5), "forecast_steps is 1.5"),
        (lambda: parallel_env(nobody, violation_penalty=-1), "violation_penalty is -1"),
    ):
        with pytest.raises(districtsim.InputError, match=message):
            call()


@pytest.mark.parametrize("missing", ["pettingzoo", "gymnasium.spaces"])
@pytest.mark.parametrize("make", [parallel_env, districtsim.gym_env])
def test_without_the_extra_it_says_how_to_install_it(make, missing, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    monkeypatch.delitem(sys.modules, "districtsim.learning.environment", raising=False)
    with pytest.raises(districtsim.DistrictsimError, match=r"pip install pettingzoo"):
        make("village")


def test_the_optimum_gains_nothing_from_cars_and_heat_that_no_agent_can_move():
    battery = {"capacity_kwh": 1, "power_kw": 1, "initial_soc": 0} | LOSSLESS
    tariff = {"tariff": {"import_price": prices([0.1, 0.5, 0.1])}}
    keys = {"battery": battery, "ev": car((1, 3, 5)), "heat_pump": pump()}
    env = districtsim.parallel_env(device_home(3, tables=tariff, **keys))
    env.reset()
    for share in (1, -1, 0):
        env.step({"home": share})
    found = env.score()
    assert found["cost"]["optimum"] == pytest.approx(2 * 0.7 + 5 * 0.5 - 0.4, abs=1e-4)
    assert found["score"] == pytest.approx(1, abs=1e-3)


def test_without_devices_cars_and_heat_stay_out_of_the_agents_sight_and_rewards():
    keys = {"battery": store(4, initial_soc=1), "ev": car((0, 1, 25)), "heat_pump": pump()}
    env = parallel_env(device_home(2, "rule", **keys))
    assert (len(env.observation_names), env.action_space("home").shape) == (16, (1,))
    assert named(env, env.reset()[0]["home"])["load_kw"] == pytest.approx(10 + 2)
    env.step({"home": -1})
    _, rewards, ended, cut, infos = env.step({"home": 0})
    assert (ended, cut) == ({"home": False}, {"home": True})
    assert rewards == pytest.approx({"home": -0.6})
    assert infos["home"] == pytest.approx({"cost": 0.6, "limit_excess": 0})
