import dataclasses
from datetime import date

import numpy as np
import pandas as pd
import pytest
from device_cases import pump
from learning_cases import by_rule, play, tank
from ownership_cases import home, store
from small_cases import prices, small

import districtsim
from districtsim import InputError, gym_env
from districtsim.scenarios.build.devices import Equipment
from districtsim.scenarios.build.district import District


def counting(hours=96, settings=None, **tables):
    """Its load and its price tell the hour of the run. Neither series has dates."""
    usual = {"buildings": [home("a", range(hours), battery=store(4))]}
    usual["tariff"] = {"import_price": prices(np.arange(hours) / 100)}
    return small(hours, "rule", {"coordination.replan": "24h"} | (settings or {}), **usual | tables)


def spring(start="2024-03-27", days=8):
    """Every series has dates, so a run of some of its days is what a window should be."""
    stamps = pd.date_range("2024-03-20", "2024-04-10", freq="1h", tz="UTC")
    rng = np.random.default_rng(0)

    def dated(low, high, unit):
        values = rng.uniform(low, high, len(stamps))
        return {"file": pd.DataFrame({"time": stamps, "value": values}), "unit": unit}

    building = {"name": "a", "count": 2, "load": dated(0, 2, "kW"), "pv": dated(0, 4, "kW")}
    building |= {"battery": store(4, initial_soc=0.5), "heat_pump": pump()}
    building |= {"ev": {"power_kw": 2}, "tanks": [tank(demand=dated(0, 2, "kW"))]}
    tariff = {"import_price": dated(0.1, 0.5, "EUR/kWh"), "export_price": 0.05}
    tariff |= {"fixed_fee_per_day": 1, "demand_charge_per_kw_month": 2}
    return districtsim.load(
        {
            "time": {"start": start, "days": days, "step": "1h", "timezone": "Europe/Berlin"},
            "coordination": {"scheme": "rule"},
            "weather": {"temperature": dated(0, 10, "degC")},
            "tariff": tariff,
            "buildings": [building],
        }
    )


@pytest.mark.parametrize(
    ("start", "days", "steps"),
    [("2024-03-30 19:00", 2, 47), (date(2024, 3, 28), 0.5, 12), ("2024-03-31", None, 95)],
)
def test_a_window_is_the_run_of_those_days(start, days, steps):
    env = gym_env(spring())
    seen, rewards, _ = play(env, by_rule(env), options={"start": start, "days": days})
    found, expected = env.summary(), districtsim.run(spring(start, days or 4)).summary
    assert (found["start"], len(seen)) == (expected["start"], steps)
    assert seen[0]["hour_of_day"] == pd.Timestamp(start).hour
    for table in ("cost", "energy"):
        assert found[table] == pytest.approx(expected[table], abs=1e-4)
    assert found["devices"]["ev"] == pytest.approx(expected["devices"]["ev"], abs=1e-4)
    assert -sum(rewards) == pytest.approx(expected["cost"]["adjusted"], abs=1e-4)


def test_every_part_of_a_district_is_cut_to_a_window_or_has_no_time_in_it():
    """A new field that varies over time must be cut in `scenarios/build/windows.py`."""
    cut = {"scenario", "clock", "load", "pv", "prices", "weather", "equipment", "whole"}
    cut |= {"stays", "heat_demand", "own_entries", "energy_communities", "supply_voltage_pu"}
    timeless = {"names", "agents", "shared_units", "listed_buses", "cars", "heat_pumps", "tanks"}
    timeless |= {"own", "tariffs", "tariff_names"}
    fields = {field.name for kind in (District, Equipment) for field in dataclasses.fields(kind)}
    assert fields - cut - timeless == set()


def test_series_without_dates_and_delayed_ones_stay_where_the_run_has_them():
    group = home("a", range(96), battery=store(4), count=4, variety={"shift": "3h"})
    env = gym_env(counting(buildings=[group]))
    whole = play(env, [[0] * 4] * 96)[0]
    part = play(env, [[0] * 4] * 24, options={"start": "2024-01-12", "days": 1})[0]
    keys = ["day_of_year", "a-1.import_price", *(f"a-{n}.load_kw" for n in (1, 2, 3, 4))]
    assert len({part[0][key] for key in keys[2:]}) > 1
    assert [[now[k] for k in keys] for now in part] == [[n[k] for k in keys] for n in whole[48:72]]


def test_services_meet_the_runs_own_prices_and_frequency_and_no_file_is_read_again(tmp_path):
    pd.DataFrame({"value": [0.1, 0.2, 0.4]}).to_csv(tmp_path / "ready.csv", index=False)
    hertz = np.repeat([50, 50, 50.1], 3600)
    pd.DataFrame({"value": hertz}).to_csv(tmp_path / "hertz.csv", index=False)
    service = {"kind": "frequency_response", "product": "fcr", "capacity_kw": 1}
    service["price_per_kw_hour"] = {"file": str(tmp_path / "ready.csv"), "unit": "EUR/kWh"}
    service["frequency"] = {"file": str(tmp_path / "hertz.csv")}
    buildings = [home("a", [0] * 3, battery=store(4, initial_soc=0.5))]
    env = gym_env(small(3, "rule", buildings=buildings, services=[service]), days=1 / 24)
    assert play(env, [0])[2][0]["cost"] == pytest.approx(-0.1)
    for file in tmp_path.iterdir():
        file.unlink()
    *_, infos = play(env, [0], options={"start": "2024-01-10 02:00"})
    assert infos[0]["cost"] == pytest.approx(0.3 * 0.5 - 0.4, abs=1e-4)


@pytest.mark.parametrize("method", ["persistence", "linear"])
def test_forecasts_in_a_window_know_the_runs_past_and_not_its_future(method):
    env = gym_env(counting(settings={"coordination.forecast": method}), forecast_steps=2)
    whole = play(env, [0] * 96)[0]
    part = play(env, [0] * 24, options={"start": "2024-01-12", "days": 1})[0]
    for key in ("net_kw+1", "import_price+2"):
        expected = [now[key] for now in whole[48:70]]
        assert [now[key] for now in part[:22]] == pytest.approx(expected, rel=1e-4)
    assert part[0]["net_kw+1"] == 25 if method == "persistence" else part[0]["net_kw+1"] < 48


def test_the_history_before_the_run_is_the_same_buildings_under_any_seed():
    group = {"name": "a", "count": 2, "load": 1, "battery": store(1), "variety": {"load": 0.5}}
    keys = {"coordination.forecast": "persistence", "coordination.forecast_history": "2d"}
    env = gym_env(small(4, "rule", keys, buildings=[group]), forecast_steps=1)
    for options in (None, {"start": "2024-01-10 02:00"}):
        now = play(env, [[0, 0]] * 4, seed=5, options=options)[0][0]
        assert now["a-1.net_kw+1"] == now["a-1.net_kw"] != 1


def test_the_seed_draws_one_of_the_starts_and_options_hold_for_one_episode():
    env = gym_env(counting(), start=pd.date_range("2024-01-10", periods=3), days=1)

    def first_load(**reset):
        return env.reset(**reset)[0][env.observation_names.index("load_kw")]

    drawn = [first_load(seed=3), *(first_load() for _ in range(15))]
    assert set(drawn) == {0, 24, 48}
    assert [first_load(seed=3), *(first_load() for _ in range(15))] == drawn
    assert first_load(options={"start": np.array(["2024-01-13"], "datetime64[ns]")}) == 72
    assert first_load() != 72


def test_batteries_alone_keep_their_rewards_and_their_score_in_a_window():
    env = districtsim.parallel_env(counting())
    for start, price in (("2024-01-11", 0.24), ("2024-01-12", 0.48)):
        env.reset(options={"start": start, "days": 1 / 24})
        _, rewards, _, cut, _ = env.step({"a": 1})
        assert (rewards["a"], cut["a"]) == (pytest.approx(-price * (100 * price + 4)), True)
        assert env.score()["cost"]["idle"] == pytest.approx(100 * price**2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2024-01-09"}, "from 2024-01-09 00:00 does not lie within the run, 2024-01-10"),
        ({"start": "2024-01-14"}, "does not lie within the run"),
        ({"start": ["2024-01-10", "2024-01-13"], "days": 2}, "from 2024-01-13 00:00 with days = 2"),
        ({"start": "2024-01-10 00:20"}, "start of one of the run's 1h steps"),
        ({"start": "soon"}, "start is .*soon.*must be a date or time"),
        ({"start": 3}, "start is 3; it must be a date or time"),
        ({"start": []}, "start is empty"),
        ({"start": ["2024-01-10", "2024-01-11"]}, "days is missing"),
        ({"days": 0}, "days is 0; it must be above 0"),
        ({"days": float("nan")}, "days is nan"),
        ({"days": 0.1}, "whole number of 1h steps"),
        ("2024-01-10", "must be a dict"),
    ],
)
def test_a_bad_window_is_refused_and_the_running_episode_goes_on(options, message):
    env = gym_env(counting())
    env.reset()
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    assert env.step([0])[0][env.observation_names.index("load_kw")] == 1


def test_an_unknown_option_is_warned_of():
    with pytest.warns(UserWarning, match="ignores the option 'day'. Did you mean 'days'"):
        gym_env(counting()).reset(options={"day": 1})
