"""Agents of one district under different schemes."""

import numpy as np
import pytest
from own_code import BATTERY, Alone, cheap_first, home, net_kw
from run_control import run_in_shards, run_with_a_break
from small_cases import prices, series, small
from streets import DEVICES, assert_same_results, district

import districtsim
from districtsim.scenarios.loading import as_table

SCHEMES = ["rule", "decentralized", "centralized", "distributed", "game"]
CAP = {"coordination.max_import_kw": 6}


def with_bystander(scenario, scheme):
    """The same district, and one more building that draws nothing under another scheme."""
    table = as_table(scenario.buildings, given_only=True)
    return districtsim.load(scenario, {"buildings": [*table, {"name": "shed", "scheme": scheme}]})


@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_everyone_in_one_scheme_a_mixed_run_equals_the_plain_one(scheme):
    changes = DEVICES | {"time.days": 2, "tariff.price_slope": 0.001 * (scheme != "centralized")}
    plain = district(changes | {"coordination.scheme": scheme})
    other = "decentralized" if scheme == "rule" else "rule"
    expected = districtsim.run(plain)
    mixed = districtsim.run(with_bystander(plain, other))
    assert mixed.summary["coordination"]["scheme"] == "mixed"
    cost, least = (run.summary["cost"]["adjusted"] for run in (mixed, expected))
    assert cost == pytest.approx(least, abs=1e-5)
    # One more meter makes another linear program, whose solver may pick another of equal plans.
    if scheme != "centralized":
        assert net_kw(mixed)[:12] == pytest.approx(net_kw(expected), abs=1e-6)


def test_an_entrys_scheme_replaces_the_districts():
    own = districtsim.run(cheap_first("rule", home(scheme="centralized")))
    assert_same_results(own, districtsim.run(cheap_first("centralized")), 0)
    assert "coordination.scheme has no effect" in own.summary["warnings"][0]


@pytest.mark.parametrize("scheme", ["centralized", "distributed", "game"])
def test_those_who_cooperate_leave_room_for_those_who_do_not(scheme):
    # The selfish home draws 4 kW in the first hour, which leaves 2 kW of the cap.
    homes = home("kind"), home("selfish", scheme="decentralized")
    result = districtsim.run(cheap_first(scheme, *homes, settings=CAP))
    assert net_kw(result) == pytest.approx(np.array([[2, 2, 0, 0], [4, 0, 0, 0]]), abs=0.03)
    groups = result.summary["schemes"]
    assert groups[scheme] == {"agents": 1, "cost": pytest.approx(0.6, abs=0.005)}
    assert result.table("schemes")["scheme"].tolist() == [scheme, "decentralized"]


def test_the_last_group_to_coordinate_knows_the_plans_of_all_others():
    homes = home("a", scheme=Alone), home("b", scheme="centralized"), home("c")
    settings = {"coordination.max_import_kw": 9, "coordination.score_optimum": False}
    result = districtsim.run(cheap_first("distributed", *homes, settings=settings))
    assert net_kw(result)[:, 0] == pytest.approx([4, 1, 4], abs=0.05)
    assert result.summary["grid"]["violation_steps"] == 0


def test_an_operators_battery_plans_around_what_the_homes_rules_will_do():
    # The home's rule stores the first hour's 4 kWh, and so feeds in only in the second.
    sunny = home(pv=series([4, 4, 0, 0]), load=0, scheme="rule")
    unit = {"name": "operator", **BATTERY, "capacity_kwh": 3, "wear_cost_per_kwh": 0.01}
    settings = {"coordination.max_export_kw": 1, "tariff.wholesale_price": 0}
    result = districtsim.run(cheap_first("centralized", sunny, settings=settings, storage=[unit]))
    assert net_kw(result) == pytest.approx(np.array([[0, -4, 0, 0], [0, 3, 0, 0]]), abs=1e-5)


def test_a_pools_unit_on_its_rule_sees_the_members_planned_batteries():
    unit = {"name": "pool", "ownership": "shared", "scheme": "rule", **BATTERY, "initial_soc": 1}
    tariff = {"import_price": prices([-0.1, 0.3, 0.3, 0.3]), "export_price": -0.2}
    result = districtsim.run(
        small(4, "centralized", tariff=tariff, buildings=[home()], storage=[unit])
    )
    drawn_kw = net_kw(result)
    assert drawn_kw[0, 0] > 1.5 and drawn_kw[1, 0] == pytest.approx(-min(drawn_kw[0, 0], 4))


class Midnight(districtsim.Strategy):
    def request_kw(self, now):
        return 4 if now.time.hour == 0 else -now.net_kw


class MidnightAgent(districtsim.Agent):
    def step(self):
        self.battery.request_kw = 4 if self.model.now.hour == 0 else -1


@pytest.mark.parametrize("keys", [{"strategy": Midnight}, {"agent": MidnightAgent}])
def test_a_users_code_is_expected_to_repeat_the_day_before(keys):
    cheap = {"default": 0.3, "periods": [{"from": "00:00", "to": "01:00", "price": 0.1}]}
    homes = [home("kind"), home("own", scheme="rule", **keys)]
    settings = {
        "coordination.horizon": "24h",
        "coordination.replan": "24h",
        "coordination.max_import_kw": 7,
    }
    scenario = small(72, "centralized", settings, tariff={"import_price": cheap}, buildings=homes)
    assert net_kw(districtsim.run(scenario)).sum(axis=0)[::24] == pytest.approx(
        [10, 7, 7], abs=1e-5
    )


def test_whoever_takes_part_at_one_share_does_at_a_higher_one():
    def members(share):
        result = districtsim.run(
            cheap_first("distributed", home(count=9, scheme_share=share, other_scheme="rule"))
        )
        table = result.table("schemes")
        assert set(table.scheme) == {"distributed", "rule"}
        return set(table.agent[table.scheme == "distributed"])

    third, two_thirds = members(1 / 3), members(2 / 3)
    assert (len(third), len(two_thirds)) == (3, 6) and third < two_thirds


def test_a_mixed_run_is_the_same_in_shards_and_after_a_break(tmp_path):
    changes = {
        "buildings.scheme_share": 0.25,
        "storage": [{"name": "unit", "bus": 1, "scheme": "rule", **BATTERY}],
    }
    scenario = district(DEVICES | changes | {"coordination.max_import_kw": 120, "time.days": 2})
    whole = districtsim.run(scenario)
    assert_same_results(run_in_shards(3, scenario), whole, 1e-5)
    assert_same_results(run_with_a_break(scenario, tmp_path / "out", 24), whole, 1e-9)


def test_over_months_each_home_pays_what_it_would_under_its_own_scheme_alone():
    # With no limit and no price slope, no home's plan depends on another's.
    changes = {"feeder": None, "time.days": 70, "buildings.count": 6, "coordination.horizon": "48h"}
    changes |= {"tariff.demand_charge_per_kw_month": 4, "coordination.forecast": "persistence"}
    changes |= {"coordination.forecast_cost": False}
    half = {"buildings.scheme_share": 0.5, "buildings.other_scheme": "rule"}
    mixed = districtsim.run(district(changes | half))
    scheme, cost = mixed.table("schemes")["scheme"], mixed.table("accounts")["cost"]
    for name in ("rule", "distributed"):
        alone = districtsim.run(district(changes | {"coordination.scheme": name})).table(
            "accounts"
        )["cost"]
        assert cost[scheme == name].tolist() == pytest.approx(
            alone[scheme == name].tolist(), abs=0.01
        )


@pytest.mark.parametrize(
    "changes",
    [
        {"control.secondary": "pi", "coordination.forecast": "persistence"},
        {"communication.loss": 0.2, "communication.graph": "ring"},
        {
            "communication": {"graph": "star", "outages": [{"agents": ["home-12"]}]},
            "coordination.scheme": "centralized",
        },
        {"control.volt_var": "ieee1547"},
    ],
)
def test_a_mix_holds_the_limits_beside_other_control(changes):
    half = {"buildings.scheme_share": 0.5, "buildings.other_scheme": "rule", "time.days": 2}
    summary = districtsim.run(district(half | changes | {"coordination.max_import_kw": 35})).summary
    assert summary["grid"]["violation_steps"] == 0 and summary["coordination"]["converged"]
    assert summary["grid"]["peak_import_kw"] == pytest.approx(35, abs=0.5)


def test_one_graph_cannot_carry_two_schemes():
    homes = home("a"), home("b", scheme="game")
    with pytest.raises(districtsim.InputError, match="carries the messages of one scheme"):
        districtsim.run(cheap_first("distributed", *homes, settings={"communication.loss": 0.1}))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"other_scheme": "rule"}, "other_scheme has no effect"),
        ({"strategy": "idle"}, "buildings[0].strategy has no effect"),
        ({"scheme_share": 0.1, "count": 2}, "No agent follows the scheme distributed"),
    ],
)
def test_a_key_that_does_nothing_is_warned_of(keys, warning):
    scenario = cheap_first("distributed", home(**keys), home("b", scheme="rule"))
    assert warning in " ".join(districtsim.run(scenario).summary["warnings"])


@pytest.mark.parametrize(
    "changes",
    [
        {"coordination.max_import_kw": 9, "tariff.demand_charge_per_kw_month": 1},
        {"coordination.max_import_kw": 9, "tariff.demand_charges": [{"price_per_kw_month": 1}]},
    ],
)
def test_homes_that_plan_alone_choose_their_peaks_without_regard_for_the_cap(changes):
    changes = changes | {"feeder": None, "buildings.count": 4, "time.days": 6}
    mixed = districtsim.run(district(changes | {"buildings.scheme_share": 0.5}))
    alone = districtsim.run(district(changes | {"coordination.scheme": "decentralized"}))
    selfish = mixed.table("schemes")["scheme"] == "decentralized"
    assert net_kw(mixed)[selfish] == pytest.approx(net_kw(alone)[selfish], abs=1e-4)


@pytest.mark.parametrize("scheme", ["decentralized", "distributed", "game"])
def test_a_bystander_does_not_change_the_peaks_that_are_chosen_under_a_price_slope(scheme):
    changes = {"feeder": None, "buildings.count": 3, "time.days": 4, "coordination.scheme": scheme}
    plain = district(changes | {"tariff.demand_charge_per_kw_month": 1, "tariff.price_slope": 0.01})
    mixed = districtsim.run(with_bystander(plain, "rule"))
    assert net_kw(mixed)[:3] == pytest.approx(net_kw(districtsim.run(plain)), abs=1e-4)
