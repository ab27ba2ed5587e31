import numpy as np
import pytest
from run_control import run_with_a_break
from small_cases import prices, series
from streets import assert_same_results

import districtsim
from districtsim.cli.headlines import headlines
from districtsim.report.assumptions import assumptions
from districtsim.scenarios.build.district import build_district

OWN = {"import_price": 0.1, "levies_per_kwh": 0.02, "vat": 0.25}


def street(own=OWN, **tables):
    return {
        "time": {"start": "2024-01-01", "days": 1, "step": "1h"},
        "tariff": {"import_price": 0.2, "network_fee_per_kwh": 0.08, "fixed_fee_per_day": 1},
        "coordination": {"scheme": "rule"},
        "buildings": [
            {"name": "a", "load": 1},
            {"name": "b", "load": 1, "tariff": own},
            {"name": "c", "load": 1, "tariff": dict(own)},
        ],
    } | tables


def test_each_building_pays_its_own_tariff_part_by_part():
    accounts = districtsim.run(street()).accounts.set_index("agent")
    columns = ["imports", "network_fee", "levies", "fixed_fee", "vat", "cost"]
    assert list(accounts.loc["a", columns]) == pytest.approx([4.8, 1.92, 0, 1, 0, 7.72])
    assert list(accounts.loc["b", columns]) == pytest.approx([2.4, 1.92, 0.48, 1, 1.45, 7.25])


def test_equal_tariffs_are_one_and_keep_their_number_in_a_shard():
    district = build_district(districtsim.load(street()), print)
    assert list(district.agents["tariff"]) == [0, 1, 1]
    part = district.of(np.array([2]))
    assert part.prices.imports_of(part.agents["tariff"]) == pytest.approx(0.25)
    assert part.prices.part_of("network_fee_per_kwh", part.agents["tariff"]) == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"currency": "USD"}, r"buildings\[1\].tariff.currency holds for the whole district"),
        ({"price_slope": 0.1}, "price_slope holds for the whole district"),
        ({"vat": 19}, r"buildings\[1\].tariff.vat is 19.*write 0.19"),
        ({"import_prize": 1}, "import_price"),
    ],
)
def test_a_key_that_a_building_cannot_have_is_named(own, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.load(street(own))


def test_a_pool_pays_its_members_tariff_and_refuses_a_mix():
    pool = {"name": "pool", "ownership": "shared", "capacity_kwh": 1, "power_kw": 1}
    with pytest.raises(districtsim.InputError, match="'a' and 'b' have different tariffs"):
        districtsim.run(street(storage=[pool]))
    district = build_district(
        districtsim.load(street(storage=[pool | {"members": ["b", "c"]}])), print
    )
    assert district.agents["tariff"][-1] == 1


def test_keys_that_nobody_pays_are_warned_of():
    table = street({"tier_period": "day", "fixed_fee_per_day": 2})
    del table["buildings"][0]
    warnings = " ".join(districtsim.run(table).summary["warnings"])
    assert "tariff.fixed_fee_per_day has no effect, since every building has its own" in warnings
    assert "buildings[1].tariff.tier_period have no effect, since there are no tiers" in warnings


NIGHT = {"default": 0.3, "periods": [{"from": "00:00", "to": "06:00", "price": 0.1}]}
SPOT = prices(0.2 + 0.1 * np.sin(np.arange(96) / 3))
TARIFFS = {
    "flat": {"export_price": 0.1},
    "night": {"import_price": NIGHT, "vat": 0.2, "demand_charge_per_kw_month": 1},
    "spot": {"import_price": SPOT, "levies_per_kwh": 0.05},
    "tiers": {"tiers": [{"above_kwh": 200, "extra_per_kwh": 0.2}], "minimum_bill_per_month": 5},
    "netted": {"import_price": NIGHT, "net_metering": "monthly", "export_price": 0.02},
}
HOME = {
    "load": series(0.8 + 0.5 * np.cos(np.arange(96))),
    "pv": series(3 * np.sin((np.arange(96) - 6) * np.pi / 12).clip(0)),
    "battery": {"capacity_kwh": 6, "power_kw": 3},
}


def mixed(settings=None, **home):
    table = {
        "time": {"start": "2024-03-30", "days": 4, "step": "1h"},
        "tariff": {"import_price": 0.25},
        "buildings": [{"name": name, "tariff": own} | HOME | home for name, own in TARIFFS.items()],
    }
    return districtsim.load(table, settings)


@pytest.mark.parametrize(
    ("settings", "home"),
    [
        ({"coordination.scheme": "rule", "control.strategy": "price_threshold"}, {}),
        ({"coordination.scheme": "rule", "control.strategy": "ranked"}, {}),
        ({"coordination.forecast": "persistence"}, {"ev": {"power_kw": 3}}),
    ],
    ids=["rule", "published", "plans on forecasts"],
)
def test_a_building_fares_on_its_own_tariff_as_in_a_district_that_has_no_other(settings, home):
    district = mixed(settings, **home)
    together = districtsim.run(district).table("savings").set_index("agent")
    for name in ("spot", "tiers", "netted"):
        keys = {f"tariff.{key}": value for key, value in TARIFFS[name].items()}
        keys["buildings"] = [{"name": name} | HOME | home]
        alone = districtsim.run(districtsim.load(district, keys)).table("savings")
        assert list(together.loc[name]) == pytest.approx(list(alone.iloc[0, 1:]), abs=0.02)


def test_a_users_strategy_sees_its_own_prices_all_in():
    seen = {}

    class Watch(districtsim.Strategy):
        def request_kw(self, now):
            seen.setdefault(now.agent, (now.import_price, now.export_price))
            return 0

    districtsim.run(mixed({"coordination.scheme": "rule", "control.strategy": Watch}))
    assert seen["flat"] + seen["night"] + seen["spot"] == pytest.approx(
        (0.25, 0.1, 0.12, 0, 0.25, 0)
    )


def test_shards_and_a_break_change_nothing(tmp_path):
    scenario = mixed({"economics.capital_cost_per_kwh": 300})
    assert_same_results(
        run_with_a_break(scenario, tmp_path / "out", 48, 2), districtsim.run(scenario), 1e-4
    )


def test_a_cap_holds_beside_tiers_and_carbon():
    settings = {"coordination.max_import_kw": 6, "tariff.carbon_intensity": 0.3}
    result = districtsim.run(mixed(settings | {"objective": {"cost": 1, "carbon": 0.2}}))
    assert result.summary["coordination"]["converged"]
    assert result.summary["grid"]["peak_import_kw"] <= 6.05


def test_a_comparison_keeps_each_tariff_and_skips_the_pool():
    scenario = mixed({"tariff.wholesale_price": 0.1})
    runs = districtsim.compare(scenario, scheme="decentralized", workers=0).table("runs")
    runs = runs.set_index("ownership")
    assert runs.status.to_dict() == dict.fromkeys(runs.index, "ok") | {"pooled": "skipped"}
    assert "different tariffs" in runs.reason["pooled"]
    assert runs["cost.total"]["sliced"] == pytest.approx(runs["cost.total"]["private"], abs=0.02)


def test_nobody_rents_what_net_metering_gives_for_free():
    unit = {"name": "unit", "ownership": "market", "capacity_kwh": 10, "power_kw": 5}
    settings = {"storage": [unit | {"rent_per_kwh_day": 0.02}], "tariff.wholesale_price": 0.1}
    settings["buildings"] = [
        {"name": name, "tariff": {"net_metering": name}, "load": HOME["load"], "pv": HOME["pv"]}
        for name in ("off", "monthly")
    ]
    assert set(districtsim.run(mixed(settings)).table("market_rentals").agent) == {"off"}


def test_the_page_and_the_terminal_state_the_bill():
    result = districtsim.run(street())
    assert dict(headlines(result.summary))["Bill"] == (
        "imports 9.60, fixed fee 3.00, network fee 5.76, levies 0.96, VAT 2.90"
    )
    stated = dict(assumptions(result))
    assert "levies" not in stated["Tariff of a"]
    assert "levies (0.02\u00a0EUR/kWh)" in stated["Tariff of b and c"]
    assert "VAT of 25 %" in stated["Tariff of b and c"]
