import math

import numpy as np
import pytest
from device_cases import car, home, pump
from gymnasium.utils.env_checker import check_env
from learning_cases import by_rule, named, play, tank, tariff
from ownership_cases import home as building
from ownership_cases import store, unit
from pettingzoo.test import parallel_api_test, parallel_seed_test
from small_cases import series, small
from street import street

import districtsim
from districtsim import InputError, gym_env, parallel_env


def mixed(settings=None, **tables):
    """Homes with different devices, so that each lacks some of the others'."""
    buildings = [
        building("a", [-3, -6, 1, 2, -4, 2], battery=store(4), ev=car((0.5, 4.5, 12), v2g_kw=5)),
        building("b", [1] * 6, heat_pump=pump(), tanks=[tank(), tank(demand=0.5)]),
        building("c", [-2, 1, -2, 1, 1, 1], battery=store(2)),
    ]
    usual = {"buildings": buildings, "weather": {"temperature": 0}}
    usual |= tariff(0.3, 0.1, 0.5, 0.2, 0.4, 0.3, export_price=0.05)
    return small(6, "rule", {"coordination.replan": "4h"} | (settings or {}), **usual | tables)


def windowed(make):
    starts = ["2024-01-10 00:00", "2024-01-10 01:00", "2024-01-10 03:00"]
    scenario = mixed({"coordination.forecast": "noisy"})
    return make(scenario, devices="all", forecast_steps=2, start=starts, days=3 / 24)


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_passes_pettingzoos_own_tests():
    parallel_api_test(windowed(parallel_env))
    parallel_seed_test(lambda: windowed(parallel_env))


def test_it_passes_gymnasiums_own_check():
    with pytest.warns(UserWarning, match="infinity"):
        check_env(windowed(gym_env), skip_render_check=True)


def test_all_agents_share_one_layout_and_a_device_that_one_lacks_shows_zeros():
    env = parallel_env(mixed(), devices="all")
    assert env.action_names == ("battery", "ev", "heat_pump", "tank", "tank_2")
    seen = {name: named(env, own) for name, own in env.reset()[0].items()}
    assert [seen[name]["tank_2.demand_kw"] for name in "abc"] == [0, 0.5, 0]
    assert not any(value for key, value in seen["c"].items() if "." in key)
    assert parallel_env(mixed(), devices=["tank"]).possible_agents == ["b"]


def test_the_single_agent_view_joins_the_agents_without_gaps_or_repeats():
    env, apart = gym_env(mixed()), parallel_env(mixed(), devices="all")
    assert env.action_names == (
        *("a.battery", "a.ev", "b.heat_pump", "b.tank", "b.tank_2", "c.battery"),
    )
    assert env.observation_names.count("hour_of_day") == 1
    assert "c.ev.due_kwh" not in env.observation_names
    env.reset(), apart.reset()
    joined, reward, *_ = env.step([0.1, 0.2, 0.9, 0.4, 0.15, 0.6])
    actions = {"a": [0.1, 0.2, 1, 1, 1], "b": [1, 1, 0.9, 0.4, 0.15], "c": [0.6, 1, 1, 1, 1]}
    observations, rewards, *_ = apart.step(actions)
    assert reward == pytest.approx(sum(rewards.values()))
    seen = named(env, joined)
    assert [seen["b.tank.stored_kwh"], seen["b.tank_2.stored_kwh"]] == pytest.approx([9.8, 9.8])
    assert seen["c.stored_kwh"] == pytest.approx(1.2)
    assert seen["a.ev.due_kwh"] == named(apart, observations["a"])["ev.due_kwh"] == 11
    assert gym_env(mixed(), agents="a").action_names == ("battery", "ev")


def test_a_car_is_seen_from_its_arrival_and_waits_as_long_as_it_can():
    env = gym_env(home(5, load=1, ev=car((1.5, 4, 14))))
    seen, rewards, _ = play(env, [-1] * 5)
    assert [now["ev.plugged_in"] for now in seen] == [0, 0.5, 1, 1, 0]
    assert [now["ev.hours_to_departure"] for now in seen] == [0, 3, 2, 1, 0]
    assert [now["ev.due_kwh"] for now in seen] == [0, 14, 14, 10, 0]
    assert [now["ev.needed_kw"] for now in seen] == [0, 0, 4, 10, 0]
    assert [now["net_kw"] for now in seen] == [1] * 5
    assert [now["hours_left"] for now in seen] == [5, 4, 3, 2, 1]
    assert rewards == pytest.approx([-0.3, -0.3, -1.5, -3.3, -0.3])


def test_a_car_gives_back_a_share_of_its_own_rating_for_that():
    env = gym_env(home(3, load=5, ev=car((0, 3, 6), v2g_kw=4)))
    seen, rewards, _ = play(env, [-0.5, 0.2, 0])
    assert [now["ev.due_kwh"] for now in seen] == pytest.approx([6, 8, 6])
    assert rewards == pytest.approx([-0.3 * 3, -0.3 * 7, -0.3 * 11])


def test_a_car_with_a_price_may_leave_short_and_pays_that_price():
    env = gym_env(home(3, ev=car((0, 2, 8), unmet_price_per_kwh=2, charge_efficiency=0.8)))
    _, rewards, infos = play(env, [0.3, 0, 0])
    assert rewards == pytest.approx([-0.9, -2 * 5, 0])
    assert infos[1]["unmet_cost"] == pytest.approx(10)
    assert env.score()["shortfalls"]["agents"] == pytest.approx({"ev.unmet_kwh": 5})


def test_a_car_that_outstays_the_episode_is_charged_for_what_it_lacks():
    env = gym_env(home(2, ev=car((0, 3, 14), unmet_price_per_kwh=2)))
    *_, infos = play(env, [0.1, 0])
    # Of the 13 kWh still due, the last hour of its stay can bring 10.
    assert infos[1] == pytest.approx(
        {"cost": 0, "limit_excess": 0, "unmet_cost": 2 * 3, "stored_value": -0.3 * 13}
    )


def test_a_cold_room_costs_its_price_for_each_kelvin_hour_and_the_heat_that_it_lacks():
    env = gym_env(home(2, heat_pump=pump(discomfort_price_per_k_hour=3)))
    seen, _, infos = play(env, [0, 0])
    cold_k = [20 * (1 - math.exp(-0.02 * hours)) for hours in (1, 2)]
    assert seen[1]["heat_pump.indoor_c"] == pytest.approx(20 - cold_k[0])
    band = [seen[1][f"heat_pump.{key}"] for key in ("outdoor_c", "min_c", "max_c", "mode")]
    assert band == [0, 20, 23, 1]
    assert [info["unmet_cost"] for info in infos] == pytest.approx([3 * k for k in cold_k])
    assert infos[1]["stored_value"] == pytest.approx(-0.3 * 10 * cold_k[1] / 2, rel=0.011)


def test_a_room_without_a_price_is_held_in_its_band_whatever_the_action():
    env = gym_env(home(12, heat_pump=pump(power_kw=9)))
    seen, *_ = play(env, [-1] * 3 + [1] * 9)
    indoor_c = [now["heat_pump.indoor_c"] for now in seen]
    assert indoor_c[:4] == pytest.approx([20] * 4)
    assert max(indoor_c) == pytest.approx(23)


def test_the_indoor_temperature_is_seen_rightly_where_heating_turns_to_cooling():
    outdoor = series([10] * 24 + [35] * 48, "degC")
    scenario = home(72, outdoor=outdoor, heat_pump=pump(mode="both"))
    env = gym_env(scenario)
    seen, *_ = play(env, by_rule(env))
    assert {now["heat_pump.mode"] for now in seen} == {1, -1}
    expected = districtsim.run(scenario).agents.indoor_c[:-1].tolist()
    assert [now["heat_pump.indoor_c"] for now in seen[1:]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("penalty", "price"), [(None, 3), (7, 7)])
def test_cold_water_that_heating_in_time_would_have_avoided_costs_the_penalty(penalty, price):
    keys = tank(demand=series([0, 0, 9, 0]), initial_soc=0.5, cop=2, power_kw=1)
    env = gym_env(home(4, tanks=[keys]), unmet_penalty=penalty)
    seen, _, infos = play(env, [0, 0, 0, 0])
    assert [now["tank.demand_kw"] for now in seen] == [0, 0, 9, 0]
    # It misses 2 kWh of the draw and 2 kWh of its reserve, which 2 kWh of power would have made.
    assert [info["unmet_cost"] for info in infos] == pytest.approx([0, 0, 2 * price, 0])
    assert not any(info["unmet_cost"] for info in play(env, [1, 1, 1, 0])[2])


def test_a_lasting_shortfall_is_charged_once_and_alike_for_any_step():
    def charged(step, steps):
        keys = tank(demand=3, initial_soc=0.2, capacity_kwh=50)
        env = gym_env(home(4, tanks=[keys], settings={"time.step": step}), unmet_penalty=1)
        return sum(info["unmet_cost"] for info in play(env, [0] * steps)[2])

    assert [charged("1h", 4), charged("15min", 16)] == pytest.approx([4, 4])


def test_a_room_that_preheating_leaves_too_warm_costs_the_penalty():
    outdoor = series([20, 20, 60], "degC")
    env = gym_env(home(3, outdoor=outdoor, heat_pump=pump(power_kw=20)), unmet_penalty=1)
    kept = math.exp(-0.02)
    over_kwh = 10 * (60 - 23) * (1 - kept)
    expected = [0, 0, over_kwh / (2 * (1 - kept) / 0.02)]
    assert [i["unmet_cost"] for i in play(env, [1, 1, 0])[2]] == pytest.approx(expected)
    assert not any(info["unmet_cost"] for info in play(env, [0, 0, 0])[2])


def test_each_battery_pays_for_what_it_lacks_at_the_end_whatever_its_neighbour_hoards():
    half = store(4, initial_soc=0.5)
    buildings = [building("a", [2], battery=half), building("b", [-2], battery=half)]
    env = parallel_env(small(1, buildings=buildings), devices="battery")
    env.reset()
    _, rewards, ended, cut, _ = env.step({"a": -0.5, "b": 0.5})
    assert rewards == pytest.approx({"a": -0.3 * 2, "b": 0.05 * 2})
    assert all(ended.values()) and not any(cut.values())


CALL = {"start": "2024-01-10 02:00", "duration": "1h"}
RESERVE = {"kind": "reserve", "product": "spinning", "capacity_kw": 1, "duration": "1h"}
RESERVE |= {"price_per_kw_hour": 0.1, "activations": [CALL]}


@pytest.mark.parametrize(
    ("arguments", "tables"),
    [
        ({}, {"feeder": {"network": street(3, 0.3)}, "control": {"volt_var": "ieee1547"}}),
        ({}, {"services": [RESERVE, RESERVE | {"devices": ["heat_pump", "tank"]}]}),
        ({"devices": ["ev", "tank"]}, {"control": {"strategy": "price_threshold"}}),
        ({"devices": ["battery", "heat_pump"], "agents": ["a", "b"]}, {}),
        ({"agents": "b"}, {"storage": [unit("sliced", 6, members=["a", "c"])]}),
    ],
    ids=["droop", "services", "strategy", "some", "slices"],
)
def test_playing_the_rules_gives_the_run_by_rule_and_a_score_of_zero(arguments, tables):
    scenario = mixed(**tables)
    expected, env = districtsim.run(scenario).summary, gym_env(scenario, **arguments)
    _, rewards, _ = play(env, by_rule(env))
    for table in ("cost", "grid", "energy"):
        assert env.summary()[table] == pytest.approx(expected[table], abs=1e-5)
    found = env.score()
    assert found["score"] == pytest.approx(0, abs=1e-5)
    assert found["cost"]["agents"] == pytest.approx(-sum(rewards))


@pytest.mark.parametrize(("forecast", "knows"), [("perfect", True), ("persistence", False)])
def test_stays_weather_and_draws_are_known_ahead_only_as_the_forecast_knows_them(forecast, knows):
    def first_steps(surprise):
        later = [0] * 28 + [surprise] * 2
        keys = {"ev": car((2, 5, 6), (28, 30, 1 + surprise)), "heat_pump": pump()}
        keys |= {"tanks": [tank(demand=series(later))], "outdoor": series(later, "degC")}
        scenario = home(30, settings={"coordination.forecast": forecast}, **keys)
        return play(gym_env(scenario, forecast_steps=3), [[0, 0, 0]] * 30)[0][:28]

    usual, surprising = first_steps(0), first_steps(2)
    for device in ("ev", "heat_pump", "tank"):
        key = f"{device}.drain_kwh+2"
        assert (usual[26][key] != surprising[26][key]) == knows
    assert (usual != surprising) == knows
    assert usual[24]["ev.drain_kwh+2"] == (0 if knows else 6)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (0.5, "is 0.5; it must be 2 numbers, for battery, ev"),
        ([0, 0, 0], "must be 2 numbers"),
        ([0, math.nan], "is NaN for ev"),
        ({"ev": 1}, "must be 2 numbers"),
        (np.zeros(500), r"\.\.\.; it must be 2 numbers"),
    ],
)
def test_a_bad_action_is_refused_and_takes_no_step(action, message):
    one, many = gym_env(mixed(), agents="a"), parallel_env(mixed(), devices="all", agents="a")
    one.reset(), many.reset()
    with pytest.raises(InputError, match=f"The action .*{message}"):
        one.step(action)
    with pytest.raises(InputError, match=f"The action of 'a' .*{message}"):
        many.step({"a": action})
    assert named(one, one.step([0, 0])[0])["hour_of_day"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"devices": "heatpump"}, "has no 'heatpump'. Did you mean 'heat_pump'"),
        ({"devices": []}, "must be a name or a list"),
        ({"devices": True}, "must be a name or a list"),
        ({"agents": "aa"}, "no building, group or unit 'aa'"),
        ({"agents": "c", "devices": "ev"}, "'c' has no ev to control. Choose from 'a'"),
        ({"agents": "c"}, "Add 'unit' to agents"),
        ({"unmet_penalty": math.nan}, "unmet_penalty is nan"),
        ({"unmet_penalty": 1, "devices": "battery"}, "unmet_penalty has no effect"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym_env(mixed(storage=[unit("pooled", 2, members=["b", "c"])]), **arguments)


def test_a_scenario_with_cars_alone_is_told_how_to_control_them():
    with pytest.raises(InputError, match='control its ev with devices="all"'):
        parallel_env(home(ev=car((0, 2, 5))))
