import pytest
from ownership_cases import by_agent, home, store, unit
from pytest import approx
from small_cases import prices, small

import districtsim

# Nájera et al. (2021), Table 5: the three periods' fees, paid on one contracted power.
FEE = 59.1734 + 39.4906 + 8.3677
# Over four hours, this is 1 for each kW.
TARIFF = {"import_price": 0.1, "contract_fee_per_kw_year": 365 * 6}


def test_the_access_fees_are_those_printed_by_najera():
    printed = {30: 3211, 40: 4281.3, 50: 5351.6, 60: 6421.9, 70: 7492.2, 80: 8562.5, 90: 9632.9}
    scenario = {
        "time": {"start": "2021-01-01", "days": 365, "step": "24h"},
        "tariff": {"import_price": 0, "contract_fee_per_kw_year": FEE},
        "coordination": {"scheme": "rule", "horizon": "365d", "replan": "365d"},
        "buildings": [{"name": f"{kw} kW", "load": 20, "contracted_kw": kw} for kw in printed],
    }
    costs = districtsim.run(scenario).accounts.cost.tolist()
    assert costs == pytest.approx(list(printed.values()), abs=0.05)


def test_accounts_have_no_contract_columns_without_the_fee():
    result = districtsim.run(small(buildings=[home("a", [1] * 4, contracted_kw=5)]))
    assert not result.accounts.filter(like="contract").size


def test_a_peak_above_the_contract_pays_the_excess_fee_and_no_contract_pays_on_the_peak():
    buildings = [home("a", [1, 8, 1, 6], contracted_kw=5), home("b", [1, 8, 1, 6])]
    tariff = TARIFF | {"excess_fee_per_kw_year": 365 * 12}
    result = districtsim.run(
        small(4, "rule", {"coordination.replan": "2h"}, tariff=tariff, buildings=buildings)
    )
    assert by_agent(result.accounts, "contract_fee") == pytest.approx({"a": 5, "b": 8})
    assert by_agent(result.accounts, "contract_excess") == pytest.approx({"a": 6, "b": 0})
    assert result.summary["contracts"] == {"contracted_kw": 5, "exceeded": 1, "max_excess_kw": 3}
    assert any(
        "exceeded in 1 of the accounts, by up to 3 kW" in w for w in result.summary["warnings"]
    )


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "distributed", "game"])
def test_plans_hold_the_contract_and_shave_no_more(scheme):
    battery = store(10, wear_cost_per_kwh=0.05)
    building = home("a", [1, 1, 8, 1], contracted_kw=5, battery=battery)
    cost = districtsim.run(small(4, scheme, tariff=TARIFF, buildings=[building])).summary["cost"]
    assert cost["total"] == pytest.approx(1.1 + 5 + 6 * 0.05, abs=0.01)
    assert cost["without_storage"] == pytest.approx(1.1 + 8)


def test_a_battery_is_not_credited_with_a_penalty_that_a_higher_contract_would_avoid():
    buildings = [home("a", [1, 1, 8, 1], contracted_kw=5, battery=store(10))]
    tariff = TARIFF | {"excess_fee_per_kw_year": 365 * 60}
    cost = districtsim.run(small(tariff=tariff, buildings=buildings)).summary["cost"]
    assert cost["without_storage"] - cost["total"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(("own", "paid"), [({"contracted_kw": 6}, 6), ({}, 8)])
def test_a_pool_pays_for_one_contract_and_its_members_share_it(own, paid):
    buildings = [home(name, [1, 1, 4, 1], contracted_kw=4) for name in "ab"]
    storage = [unit("pooled", 4, **own)]
    result = districtsim.run(
        small(4, "centralized", tariff=TARIFF, buildings=buildings, storage=storage)
    )
    each = (1.4 + paid) / 2
    assert by_agent(result.accounts) == pytest.approx({"a": each, "b": each, "unit": 0}, abs=1e-4)


def test_a_contract_below_the_mean_load_is_refused():
    scenario = small(tariff=TARIFF, buildings=[home("a", [1, 8, 1, 6], contracted_kw=3)])
    with pytest.raises(
        districtsim.InputError, match=r"buildings\[0\].* 3 kW, below its mean load of 4"
    ):
        districtsim.run(scenario)


def test_plans_weigh_the_contract_beside_a_demand_charge():
    # Halving the peak costs 0.4 in dearer energy. It saves 0.02 in demand charge, and 2 in excess.
    shop = home("shop", [0, 4], battery=store(2), contracted_kw=2)
    tariff = {"import_price": prices([0.4, 0.2]), "demand_charge_per_kw_month": 0.01}
    tariff |= {"contract_fee_per_kw_year": 4380}
    result = districtsim.run(small(2, buildings=[shop], tariff=tariff))
    assert result.summary["cost"]["total"] == approx(0.8 + 0.4 + 0.02 + 2, abs=0.01)
