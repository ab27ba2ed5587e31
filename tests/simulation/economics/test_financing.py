"""Grants, loans and PV as an investment, against closed forms."""

import numpy as np
import pytest
from appraisal_cases import TERMS, appraise, books
from hypothesis import given, settings
from hypothesis import strategies as st
from ownership_cases import store
from pytest import approx
from report_cases import answer
from small_cases import series, small
from study_cases import neighbours

import districtsim
from districtsim import InputError

FACTOR = 7.721735  # 10 years at 5 %


@pytest.mark.parametrize(
    ("grant", "amount"),
    [
        ({"share": 0.3}, 300),
        ({"per_kwh": 20, "per_kw": 10, "fixed": 5}, 255),
        ({"share": 0.3, "per_kwh": 20, "max_amount": 450}, 450),
        ({"per_kwh": 500}, 1000),
    ],
)
def test_a_grant_adds_its_parts_up_to_its_cap_and_the_price(grant, amount):
    found = appraise(grant=grant).summary()
    assert (found["capital"], found["grant"]) == approx((1000, amount))
    assert found["npv"] == approx(200 * FACTOR - 1000 + amount)
    assert found["payback_years"] == approx((1000 - amount) / 200)


def test_each_battery_has_its_own_cap_and_no_grant_on_its_replacement():
    found = appraise(books(3), grant={"share": 0.5, "max_amount": 100}, battery_life_years=5)
    assert found.tables()["cash_flow"]["grant"].tolist() == [300] + [0] * 10
    assert found.summary()["replacements"] == approx(3000 / 1.05**5)


def test_the_price_that_breaks_even_lies_beyond_a_grants_cap_or_short_of_it():
    capped = appraise(grant={"share": 0.5, "max_amount": 600}).summary()
    assert capped["break_even_cost_per_kwh"] == approx((200 * FACTOR + 600) / 10)
    free = appraise(grant={"share": 0.5}).summary()
    assert free["break_even_cost_per_kwh"] == approx(2 * 200 * FACTOR / 10)
    assert appraise(grant={"share": 1}).summary()["break_even_cost_per_kwh"] is None


def test_a_loan_has_the_payment_of_interest_tables():
    found = appraise(grant={"fixed": 200}, loan={"share": 0.5, "rate": 0.08, "years": 5})
    payment = 400 * 0.250456  # 5 years at 8 %
    figures, years = found.summary(), found.tables()["cash_flow"]
    assert (figures["loan"], figures["loan_payment_per_year"]) == approx((400, payment), rel=1e-5)
    wanted = [-400] + [200 - payment] * 5 + [200] * 5
    assert years["net"].tolist() == approx(wanted, rel=1e-5)
    assert figures["npv"] == approx(200 * FACTOR - 400 - payment * 4.329477, rel=1e-5)


@pytest.mark.parametrize("years", [3, 10, 25])
def test_a_loan_at_the_discount_rate_changes_no_value_whatever_its_term(years):
    found = appraise(loan={"rate": 0.05, "years": years}, inflation_rate=0.02).summary()
    assert found["npv"] == approx(appraise(inflation_rate=0.02).summary()["npv"])


def test_a_loans_interest_lowers_the_tax():
    terms = {"tax_rate": 0.25, "discount_rate": 0}
    found = appraise(loan={"rate": 0.1, "years": 1}, **terms).summary()
    assert found["npv"] == approx(appraise(**terms).summary()["npv"] - 0.75 * 100)


FINANCE = st.fixed_dictionaries(
    {
        "grant": st.fixed_dictionaries(
            {"share": st.floats(0, 0.4), "max_amount": st.floats(0, 900)}
        ),
        "loan": st.fixed_dictionaries({"rate": st.floats(0.05, 0.2), "years": st.integers(1, 20)}),
    }
)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(TERMS, FINANCE)
def test_the_flows_add_up_and_the_price_breaks_even_under_any_financing(terms, finance):
    first = appraise(**terms, **finance)
    found = first.summary()
    assert first.tables()["cash_flow"]["present_value"].sum() == approx(found["npv"], abs=1e-7)
    if (price := found["break_even_cost_per_kwh"] or 0) > 0:
        again = appraise(**terms, **finance, capital_cost_per_kwh=price)
        assert again.summary()["npv"] == approx(0, abs=1e-6)


# Two hours are a 4,380th of a year.
PV = {"capital_cost_per_kw": 1000, "life_years": 10, "upkeep_share": 0, "degradation_per_year": 0}
RATED = PV | {"peak_kw": {"ann": 8}}
PERIOD = {"years": 10, "battery_life_years": 10}


def ann(pv=RATED, **keys):
    """Of her 6 kWh she uses 1 and sells 5, which saves 0.55. A battery saves 0.25 more."""
    home = {"name": "ann", "load": 1, "pv": series([6, 0]), **keys}
    terms = PERIOD | {"pv": pv} | ({"capital_cost_per_kwh": 5000} if "battery" in keys else {})
    return small(2, buildings=[home], economics=terms)


def test_pv_is_appraised_against_the_bill_without_it():
    pv = RATED | {"capital_cost_fixed": 500, "upkeep_share": 0.01, "degradation_per_year": 0.01}
    result = districtsim.run(ann(pv | {"grant": {"per_kw": 100, "max_amount": 700}}))
    found, year = result.summary["economics"], np.arange(1, 11)
    savings = 0.55 * 4380 * (1 - 0.01 * (year - 0.5)) @ 1.05**-year
    assert found["npv"] == found["pv_npv"] == approx(savings - 85 * FACTOR - 8500 + 700)
    assert found["npc_without_storage"] == approx(0.6 * 4380 * FACTOR)
    assert answer(result).startswith("Over 10 years the PV pays for itself")
    assert "700 EUR of grants" in answer(result)
    with pytest.raises(InputError, match="capital_cost_per_kwh is missing"):
        districtsim.load(result.scenario, {"buildings.battery": store(1)})


def test_pv_that_pays_does_not_hide_storage_that_does_not():
    result = districtsim.run(ann(battery=store(2)))
    found = result.summary["economics"]
    assert found["pv_npv"] == approx(0.55 * 4380 * FACTOR - 8000)
    assert found["storage_npv"] == approx(0.25 * 4380 * FACTOR - 10_000, abs=0.01)
    assert found["break_even_cost_per_kwh"] == approx(0.25 * 4380 * FACTOR / 2)
    assert "PV alone gains 10,602 EUR, and adding the storage loses 1,545 EUR" in answer(result)


def test_new_pv_is_not_credited_with_sharing_the_pv_that_is_there():
    # Bob's 2 kWh come from Ann in any case, so his own 1 kWh only frees one of hers for export.
    terms = PERIOD | {"pv": PV | {"buildings": ["bob"], "peak_kw": {"bob": 1}}}
    unit = store(1e-7) | {"name": "unit", "ownership": "shared"}
    own = {"buildings.bob.pv": series([1, 0]), "economics.capital_cost_per_kwh": 0}
    for tables in ({"communities": [{"name": "street"}]}, {"storage": [unit]}):
        found = districtsim.run(neighbours(None, own, economics=terms, **tables)).summary
        assert found["economics"]["saving_per_year"] == approx(0.05 * 4380, abs=0.01)


def test_a_profile_and_an_array_have_their_own_rating_and_a_series_is_warned_of():
    plants = [{"profile": "pv", "peak_kw": 4}, {"peak_kw": 5}, series([6, 0])]
    homes = [{"name": f"home {n}", "pv": pv} for n, pv in enumerate(plants)]
    weather = {"latitude": 52, "longitude": 13, "irradiance": 100, "temperature": 10}
    result = districtsim.run(small(2, buildings=homes, weather=weather, economics={"pv": PV}))
    assert result.table("economics")["pv_kw"].tolist() == approx([4, 5, 6])
    assert "priced by its highest output, 6 kW" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"economics.pv.buildings": ["anne"]}, "names 'anne'.*Did you mean 'ann'"),
        ({"economics.pv.peak_kw": {"bob": 3}}, "names 'bob', which buys no PV"),
        ({"buildings.pv": 0}, "its buildings have none"),
        ({"buildings.wind": 1}, "wind power would be taken for PV"),
        ({"economics.pv.grant.per_kwh": 5}, "per_kwh is for storage"),
        ({"economics.grant.max_amount": 5}, "grant.share is missing"),
        ({"economics.loan": {"rate": 4, "years": 5}}, "write 0.04 for 4 %"),
    ],
)
def test_bad_terms_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        districtsim.run(districtsim.load(ann(), settings))


def test_a_sweep_appraises_each_price_and_each_rating():
    vary = {"economics.pv.capital_cost_per_kw": [500, 1000], "economics.pv.peak_kw.ann": [6, 8]}
    study = districtsim.sweep(ann(), vary=vary)
    assert study.runs["economics.capital"].tolist() == [3000, 4000, 6000, 8000]
    assert answer(study).startswith("The PV pays best")


def test_a_grant_makes_size_choose_a_battery_and_the_pv_is_in_every_size():
    keys = {"size": {"capacity_kwh": [1, 2], "power_kw": 2, "assume_ageing": False}}
    keys["economics.capital_cost_per_kwh"] = 10_000
    scenario = districtsim.load(ann(battery=store(2)), keys)
    assert districtsim.size(scenario).summary["best"]["capacity_kwh"] == 0
    found = districtsim.size(districtsim.load(scenario, {"economics.grant.per_kwh": 4000})).summary
    assert found["best"]["saving_per_year"] == approx(0.25 * 4380 - 6000 / FACTOR, abs=0.01)
    assert found["no_storage"]["annualised_cost"] == approx(0.05 * 4380 + 8000 / FACTOR)
