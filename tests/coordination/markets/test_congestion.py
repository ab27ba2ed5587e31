"""Clearing within limits, and billed congestion prices."""

import pytest
from community_cases import community
from small_cases import LOSSLESS, column, prices, small
from streets import district

import districtsim
from districtsim.cli.headlines import headlines
from districtsim.simulation.checks.unused_keys.rule import keys_named

WITHIN = {"price": "auction", "auction": {"within_limits": True}}
EVERYONE = {"communities": [WITHIN | {"name": "all"}], "coordination.scheme": "decentralized"}
BATTERY = {"capacity_kwh": 4, "power_kw": 4, "initial_soc": 0, **LOSSLESS}
TARIFF = {"import_price": prices([0.1, 0.2, 0.5])}
NET_KW = {"home": [0, 0, 4], "flat": [1, 0, 0]}


def capped(keys=WITHIN, scheme="decentralized", net_kw=NET_KW, **settings):
    """The battery takes 2 kWh at 0.1 and 2 at 0.2, so the cap's price is 0.1 in the first hour."""
    plans = {"scheme": scheme, "max_import_kw": 3} | settings
    tables = {"tariff": TARIFF, "coordination": plans} | ({} if keys else {"communities": []})
    return districtsim.run(community(net_kw, keys, extra={"home": {"battery": BATTERY}}, **tables))


def test_what_the_cap_cannot_carry_is_shifted():
    result = capped()
    assert column(result, "storage_kw", "home") == pytest.approx([2, 2, -4], abs=0.01)
    assert result.summary["auction"]["redispatched_kwh"] == pytest.approx(4, abs=0.02)
    assert result.district.congestion_price.tolist() == pytest.approx([0.1, 0, 0], abs=2e-3)
    (warning,) = result.summary["warnings"]
    assert "include what within_limits costs" in warning


def test_someone_who_is_no_member_keeps_their_plan_and_the_result_says_so():
    result = capped(WITHIN | {"members": ["flat", "shop"]}, net_kw=NET_KW | {"shop": [0, 0, 0]})
    assert column(result, "storage_kw", "home") == pytest.approx([4, 0, -4], abs=1e-6)
    assert any("could not shift or curtail enough" in w for w in result.summary["warnings"])


def test_under_rule_pv_is_curtailed_and_only_the_rest_is_offered():
    plans = {"scheme": "rule", "max_export_kw": 2, "congestion_billing": "kept"}
    net_kw = {"roof": [-6, -2], "flat": [1, 1]}
    result = districtsim.run(community(net_kw, WITHIN, coordination=plans))
    assert column(result, "curtailed_kw", "roof") == pytest.approx([3, 0], abs=0.01)
    assert result.table("auctions").supply_kwh.tolist() == pytest.approx([3, 2], abs=0.01)
    # A further kWh drawn saves one from curtailment, which is worth the export price.
    assert result.accounts.congestion.tolist() == pytest.approx([0.15, -0.05], abs=2e-3)
    assert result.summary["grid"]["violation_steps"] == 0
    assert result.table("community_members").cost_alone.tolist() == pytest.approx([-0.4, 0.6])


def test_a_limit_that_a_wrong_forecast_breaks_is_named_as_such():
    plans = {"scheme": "rule", "max_export_kw": 2, "forecast": "persistence"}
    result = districtsim.run(
        community({"roof": [-1, -6], "flat": [1, 1]}, WITHIN, coordination=plans)
    )
    assert any("In 1, the power differed" in warning for warning in result.summary["warnings"])


def test_the_feeder_holds_by_ac_power_flow_at_the_cost_of_the_optimum():
    free = districtsim.run(district(EVERYONE | {"communities.all.auction.within_limits": False}))
    assert free.summary["grid"]["min_voltage_pu"] < 0.94
    held = districtsim.run(district(EVERYONE))
    assert held.summary["grid"]["violation_steps"] == 0
    assert not any("spreads its power" in warning for warning in held.summary["warnings"])
    assert held.summary["auction"]["imbalance_kwh"] < 1e-3
    best = districtsim.run(district({"coordination.scheme": "centralized"}))
    before_trade = held.summary["cost"]["total"] + held.summary["auction"]["realised_welfare"]
    assert before_trade == pytest.approx(best.summary["cost"]["total"], rel=5e-3)


@pytest.mark.parametrize(
    ("keys", "scheme"), [(None, "centralized"), (None, "game"), (WITHIN, "decentralized")]
)
def test_each_agent_pays_the_congestion_price_on_its_meter(keys, scheme):
    result = capped(keys, scheme, congestion_billing="kept")
    assert result.accounts.congestion.tolist() == pytest.approx([0.2, 0.1], abs=5e-3)
    assert result.summary["congestion"]["operator_income"] == pytest.approx(0.3, abs=5e-3)
    assert result.summary["cost"]["total"] == pytest.approx(0.7 + 0.3, abs=5e-3)


def test_a_refund_is_equal_and_leaves_the_districts_cost_as_it_was():
    result = capped(None, "centralized", congestion_billing="refunded")
    assert result.accounts.cost.tolist() == pytest.approx([0.6 + 0.05, 0.1 - 0.05], abs=1e-3)
    assert "of which the operator keeps 0.00" in dict(headlines(result.summary))["Congestion"]
    assert "hands it back" in districtsim.write_report(result).read_text()


def test_on_a_feeder_the_charges_follow_the_recorded_prices_and_slices_pay_at_their_unit():
    unit = {"name": "unit", "ownership": "shared", "sharing": "sliced", "members": ["home-1"]}
    unit |= {"bus": 11, "capacity_kwh": 30, "power_kw": 15}
    keys = {"storage": [unit], "coordination.congestion_billing": "kept", "time.days": 1}
    result = districtsim.run(district(keys))
    rows = result.agents.merge(result.buses, on=["time", "bus"])
    due = (rows.net_kw * rows.congestion_price).groupby(rows.agent.astype(str)).sum()
    assert abs(due["unit"]) > 0.01
    due["home-1"], due["unit"] = due["home-1"] + due["unit"], 0
    paid = result.accounts.set_index("agent").congestion
    assert paid.to_dict() == pytest.approx(due.to_dict(), abs=1e-5)
    assert paid.sum() == pytest.approx(result.summary["coordination"]["congestion_rent"])
    other = unit | {"name": "other", "bus": 5}
    with pytest.raises(districtsim.InputError, match="'home-1' is a member of 'other'"):
        districtsim.run(district(keys | {"storage": [unit, other]}))


def test_a_penalty_is_billed_only_up_to_a_cap():
    def warnings_and_rent(**keys):
        plans = {"scheme": "centralized", "max_import_kw": 3, "congestion_billing": "kept"} | keys
        home = {"name": "home", "load": 5, "battery": BATTERY}
        summary = districtsim.run(small(1, buildings=[home], coordination=plans)).summary
        return " ".join(summary["warnings"]), summary["congestion"]["rent"]

    warnings, rent = warnings_and_rent()
    assert rent == 0 and "In 1 step, a congestion price reaches" in warnings
    warnings, rent = warnings_and_rent(congestion_price_cap=0.5)
    assert rent == pytest.approx(5 * 0.5) and "congestion_price_cap" not in warnings


def test_a_street_that_no_plan_can_save_leaves_the_other_streets_prices_billed():
    keys = {"coordination.congestion_billing": "kept", "time.days": 1}
    plain = districtsim.run(district(keys)).accounts.congestion
    scenario = district(keys)
    buildings = [*scenario.buildings, {"name": "works", "bus": 5, "load": 30}]
    result = districtsim.run(districtsim.load(scenario, {"buildings": buildings}))
    assert result.summary["congestion"]["unbilled_steps"] == 24 and plain[4:].sum() > 0.1
    expected = [0, 0, 0, 0, *plain[4:], 0]
    assert result.accounts.congestion.tolist() == pytest.approx(expected, abs=0.03)


def test_billing_under_a_scheme_with_no_price_is_warned_of():
    result = capped(None, congestion_billing="kept")
    assert "congestion" not in result.accounts
    assert keys_named(result.summary["warnings"][-1]) == ["coordination.congestion_billing"]


def test_an_appraisal_does_not_charge_the_battery_with_what_the_limits_curtail():
    plans, terms = {"scheme": "rule", "max_export_kw": 2}, {"capital_cost_per_kwh": 100}
    extra = {"flat": {"battery": BATTERY}}
    scenario = community({"roof": [-6], "flat": [1]}, WITHIN, extra=extra, coordination=plans)
    summary = districtsim.run(districtsim.load(scenario, {"economics": terms})).summary
    assert summary["baseline"]["cost"] == pytest.approx(-2 * 0.05, abs=1e-3)


def test_congestion_charges_are_not_taken_for_a_loss_by_sharing():
    plans = {"scheme": "centralized", "max_export_kw": 2, "congestion_billing": "kept"}
    scenario = community({"roof": [-6], "flat": [1]}, {"price": "auction"}, coordination=plans)
    assert districtsim.run(scenario).summary["communities"]["gain"] == pytest.approx(0.25, abs=1e-3)
