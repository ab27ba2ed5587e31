"""Communities under tariffs with floors, minimums and thresholds, worked out by hand."""

import pytest
from community_cases import accounts, community
from ownership_cases import unit
from pytest import approx

import districtsim

STREET = {"ann": [-4, 0], "bob": [3, 1]}
PLAIN = {"import_price": 0.3, "export_price": 0.1}


@pytest.mark.parametrize(
    ("keys", "owed"),
    [
        ({}, 0.3 + 4 * 0.1),
        ({"network_fee_reduction": 0.5}, 0.3 + 2.5 * 0.1),
        ({"network_fee_reduction": 1, "netting": False}, 4 * 0.3 + 0.1),
    ],
)
def test_a_minimum_counts_the_network_fee_that_is_really_paid(keys, owed):
    tariff = PLAIN | {"network_fee_per_kwh": 0.1, "minimum_bill_per_day": 24}
    assert accounts(STREET, keys, tariff=tariff).loc["bob", "minimum_bill"] == approx(2 - owed)


def test_a_threshold_per_kw_goes_by_the_whole_meter():
    # Two hours are a twelfth of a day, so Bob's 3 kW allow 0.75 kWh. His supplier bills 1.
    tiers = [{"above_kwh_per_kw": 3, "extra_per_kwh": 1}]
    found = accounts(STREET, tariff=PLAIN | {"tiers": tiers, "tier_period": "day"})
    assert found.loc["bob", "tiers"] == approx(0.25)


@pytest.mark.parametrize(
    "charge",
    [
        {"capacity_fee": {"price_per_kw_year": 12, "floor_kw": 5}},
        {"capacity_fee": {"steps": [{"from_kw": 0, "fee_per_month": 5}]}},
    ],
)
def test_without_storage_the_communitys_unit_pays_no_floor_or_step(charge):
    keys = {"storage": [unit("community", 1)], "economics": {"capital_cost_per_kwh": 1}}
    summary = districtsim.run(community(STREET, tariff=PLAIN | charge, **keys)).summary
    bare = 2 * 5 + 0.3 - 0.1
    assert [summary["cost"]["without_storage"], summary["baseline"]["cost"]] == approx([bare] * 2)


@pytest.mark.parametrize(("members", "hourly"), [(["ann", "bob"], 0.1), (["ann"], 0.4)])
def test_a_unit_that_a_community_lists_by_name_is_sized_against_none(members, hourly):
    scenario = community(
        STREET,
        {"members": [*members, "unit"]},
        extra={"bob": {"contracted_kw": 5}},
        tariff=PLAIN | {"contract_fee_per_kw_year": 10},
        storage=[unit("community", 1)],
        economics={"capital_cost_per_kwh": 1},
        size={"of": "unit", "capacity_kwh": [1], "power_kw": [1]},
    )
    study = districtsim.size(scenario, workers=0)
    assert study.runs["annualised_cost"][0] == approx(8760 * hourly + 5 * 10)
    assert study.runs["contracted_kw"].isna().all()
    assert not any("cost_sharing" in warning for warning in study.summary["warnings"])


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({"incentive_per_kwh": 80}, True),
        ({"incentive_per_kwh": {"base": 80, "strike_price": 180, "max_premium": 40}}, True),
        ({"sharing_fee_per_kwh": 10}, True),
        ({"sharing_fee_per_kwh": 0.1, "incentive_per_kwh": 0.08}, False),
    ],
)
def test_an_amount_in_cents_or_per_mwh_is_warned_of(keys, warns):
    result = districtsim.run(community(STREET, keys, tariff=PLAIN | {"wholesale_price": 0.1}))
    assert any("in cents or per MWh" in text for text in result.summary["warnings"]) == warns
