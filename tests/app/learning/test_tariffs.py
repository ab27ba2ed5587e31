import numpy as np
import pytest
from device_cases import car
from learning_cases import by_rule, play, tariff
from ownership_cases import home, store
from small_cases import small

import districtsim
from districtsim import gym_env


def test_a_buildings_own_tariff_is_in_its_prices_its_rewards_and_its_optimum():
    own = {"import_price": [9, 0.4, 0.1], "export_price": 0.02, "levies_per_kwh": 0.1, "vat": 0.2}
    full = store(2, initial_soc=1)
    buildings = [home("a", [0, 2, 2], battery=full, tariff=own), home("b", [0, 2, 2], battery=full)]
    env = gym_env(small(3, buildings=buildings), start="2024-01-10 01:00", forecast_steps=1)
    seen, _, infos = play(env, [[0, 0], [-1, -1]])
    keys = "import_price", "export_price", "import_price+1"
    assert [seen[0][f"a.{key}"] for key in keys] == pytest.approx([0.6, 0.02, 0.24])
    assert [seen[0][f"b.{key}"] for key in keys] == pytest.approx([0.3, 0.05, 0.3])
    assert infos[0]["cost"] == pytest.approx(2 * 0.6 + 2 * 0.3)
    assert infos[1]["stored_value"] == pytest.approx(-2 * 0.42 - 2 * 0.3)
    assert env.score()["cost"]["optimum"] == pytest.approx(4 * 0.24 + 4 * 0.3, abs=1e-4)


def shared(hours=4, **community):
    buildings = [
        home("a", [0, -9, -4, 1][-hours:]),
        home("b", [0, 1, 1, 5][-hours:], ev=car((2.5, 4, 3))),
    ]
    unit = {"name": "unit", "ownership": "shared", "sharing": "community"} | store(3)
    time = {"time.start": f"2024-01-10 {4 - hours:02}:00"}
    tables = {"buildings": buildings, "storage": [unit]}
    tables |= tariff(*[0.1, 0.2, 0.4, 0.3][-hours:], export_price=0.05)
    return small(hours, "rule", time, communities=[{"name": "street", **community}], **tables)


@pytest.mark.parametrize("price", [[0.06, 0.1, 0.2, 0.15], "auction"])
def test_a_communitys_storage_learns_from_the_whole_communitys_cost_also_in_a_window(price):
    env = gym_env(shared(price=price), start="2024-01-10 02:00", devices="battery")
    seen, rewards, _ = play(env, by_rule(env))
    assert [now["net_kw"] for now in seen] == pytest.approx([0, 6])
    expected = districtsim.run(shared(2, price=price if price == "auction" else price[2:]))
    assert -sum(rewards) == pytest.approx(expected.summary["cost"]["adjusted"])
    found = env.score()
    assert found["cost"]["agents"] == pytest.approx(found["cost"]["rule"])
    assert any("no bound" in text for text in found["warnings"])


def test_a_member_pays_the_internal_price_of_its_windows_steps():
    scenario = shared(price=[0.06, 0.1, 0.2, 0.15])
    env = gym_env(scenario, start="2024-01-10 02:00", devices="ev")
    _, rewards, _ = play(env, by_rule(env))
    accounts = districtsim.run(shared(2, price=[0.2, 0.15])).accounts.set_index("agent")
    assert -sum(rewards) == pytest.approx(accounts.cost["b"])


@pytest.mark.parametrize(
    "keys",
    [
        {"net_metering": "monthly"},
        {
            "demand_charges": [
                {"price_per_kw_month": 2, "periods": [{"from": "02:00", "to": "04:00"}]}
            ]
        },
    ],
    ids=["net metering", "demand charges"],
)
def test_rewards_sum_to_the_bill_under_charges_on_totals_and_peaks(keys):
    buildings = [home("a", [1, -6, 3, 4], battery=store(3), ev=car((1, 4, 9)), tariff=keys)]
    env = gym_env(small(4, buildings=buildings), start="2024-01-10 01:00")
    _, rewards, infos = play(env, np.random.default_rng(0).uniform(-1, 1, (3, 2)))
    assert sum(info["cost"] for info in infos) == pytest.approx(env.summary()["cost"]["total"])
    cost = env.score()["cost"]
    assert cost["optimum"] <= min(cost["rule"], cost["agents"]) + 1e-6
    assert cost["agents"] == pytest.approx(-sum(rewards))
