"""The arithmetic of an appraisal, on books that are written out here."""

import numpy as np
import pytest
from appraisal_cases import TERMS, appraise, books
from hypothesis import given, settings
from pytest import approx


def test_a_steady_saving_has_the_figures_of_interest_tables():
    found = appraise().summary()
    factor = 7.721735  # 10 years at 5 %
    assert found["npv"] == approx(200 * factor - 1000)
    assert found["npc"] == approx(800 * factor + 1000)
    assert found["annualised_cost"] == approx(800 + 1000 / factor)
    assert found["lcoe_per_kwh"] == approx((800 + 1000 / factor) / 4000)
    assert found["lcoe_without_storage_per_kwh"] == approx(0.25)
    assert found["lcos_per_kwh"] == approx(1000 / factor / 2000)
    assert found["payback_years"] == approx(5)
    # Five years bring 865.90, and the sixth 149.24.
    assert found["discounted_payback_years"] == approx(5 + 134.105 / 149.243, rel=1e-5)


def test_a_nominal_rate_with_inflation_equals_the_real_rate_without():
    terms = {"years": 25, "upkeep_share": 0.01, "energy_price_escalation": 0.01}
    nominal = appraise(discount_rate=1.03 * 1.02 - 1, inflation_rate=0.02, **terms).summary()
    assert nominal == approx(appraise(discount_rate=0.03, **terms).summary())


def test_a_real_rate_below_zero_still_annualises_a_steady_bill_to_itself():
    found = appraise(books(saving=0), capital_cost_per_kwh=0, inflation_rate=0.08).summary()
    assert found["annualised_cost"] == approx(1000)


def test_parts_are_replaced_on_the_day_they_end_and_salvaged_by_the_life_left():
    terms = {"capital_cost_per_kw": 40, "converter_life_years": 4, "capital_cost_fixed": 300}
    found = appraise(battery_life_years=7.5, capital_cost_escalation=-0.1, **terms).summary()
    fall = 0.9 / 1.05
    assert found["capital"] == 1000 + 200 + 300
    assert found["replacements"] == approx(1000 * fall**7.5 + 200 * (fall**4 + fall**8))
    assert found["salvage"] == approx((1000 * 5 / 7.5 + 200 * 2 / 4) * fall**10)


def test_tax_falls_on_the_saving_less_upkeep_and_depreciation_and_on_salvage():
    terms = {"years": 3, "depreciation_years": 2, "upkeep_per_year": 20, "salvage_share": 0.1}
    found = appraise(discount_rate=0.1, inflation_rate=0.1, tax_rate=0.25, **terms)
    # Depreciation stays at 500 while all else rises by a tenth a year.
    tax = 0.25 * np.array([0, 198 - 500, 217.8 - 500, 239.58 + 133.1])
    assert found.tables()["cash_flow"]["tax"].tolist() == approx(-tax)
    assert found.summary()["npv"] == approx(-1000 + 540 + 100 - tax @ 1.1 ** -np.arange(4))


def test_an_ageing_battery_saves_less_each_year_until_it_is_replaced():
    found = appraise(books(to_80=4, health=0.975), years=6, battery_life_years=None)
    years = found.tables()["cash_flow"]
    # The run was the first year, with a mean health of 0.975.
    health = np.array([0, 0.975, 0.925, 0.875, 0.825, 0.975, 0.925])
    assert years["saving"].tolist() == approx(200 * health / 0.975)
    assert years["purchases"].tolist() == [-1000, 0, 0, 0, -1000, 0, 0]


@pytest.mark.parametrize(("given", "life"), [(None, 30), (40, 40)])
def test_a_fade_law_alone_gives_no_life_of_a_century(given, life):
    found = appraise(books(to_80=120), battery_life_years=given, discount_rate=0).summary()
    assert (found["life_years"], found["salvage"]) == approx((life, 1000 * (1 - 10 / life)))


@pytest.mark.parametrize(("cycles", "life"), [(1000, 5), (7000, 10)])
def test_cycles_end_a_life_only_if_they_run_out_first(cycles, life):
    assert appraise(battery_life_cycles=cycles).summary()["life_years"] == approx(life)


def test_storage_that_never_earns_its_cost_has_no_payback_whatever_its_salvage():
    found = appraise(books(saving=90), salvage_share=1).summary()
    assert (found["payback_years"], found["discounted_payback_years"]) == (None, None)


def test_a_payback_just_before_a_replacement_counts():
    assert appraise(books(saving=105), years=20).summary()["payback_years"] == approx(1000 / 105)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(TERMS)
def test_the_price_and_the_reward_that_break_even_do(terms):
    first = appraise(**terms)
    found = first.summary()
    assert first.tables()["cash_flow"]["present_value"].sum() == approx(found["npv"])
    cheaper = appraise(**terms, capital_cost_per_kwh=found["break_even_cost_per_kwh"])
    rewarded = appraise(books(saving=200 + 2000 * found["break_even_reward_per_kwh"]), **terms)
    assert [cheaper.summary()["npv"], rewarded.summary()["npv"]] == approx([0, 0], abs=1e-7)


def test_many_owners_each_have_the_figures_that_they_would_have_alone():
    lives = np.linspace(3, 18, 25_000)
    terms = {"tax_rate": 0.2, "battery_life_years": None, "capital_cost_per_kw": 30}
    found = appraise(books(len(lives), to_80=lives), **terms)
    owners = found.tables()["economics"]
    for row in (0, 12_345, 24_999):
        assert owners["npv"][row] == approx(
            appraise(books(to_80=lives[row]), **terms).summary()["npv"]
        )
    assert found.summary()["npv"] == approx(owners["npv"].sum())
