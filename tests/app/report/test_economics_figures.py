import pytest
from ownership_cases import store
from pytest import approx
from report_cases import answer
from study_cases import neighbours

import districtsim
from districtsim.cli.headlines import headlines
from districtsim.cli.sweep import _present
from districtsim.report.economics_figures import investment_section

PRICE = "economics.capital_cost_per_kwh"
# The two batteries have 4 kWh, and save 0.25 in two hours: 8,455 over ten years.
TERMS = {"capital_cost_per_kwh": 1000, "years": 10, "battery_life_years": 10}


def figures(result):
    return investment_section(result).figures


@pytest.fixture
def pair():
    settings = {"coordination.scheme": "rule", "buildings.ann.name": "<b>ann"}
    return neighbours(store(2), settings, economics=TERMS)


def test_without_an_appraisal_there_is_nothing_to_show(pair):
    bare = districtsim.load(pair, {"economics": None})
    for result in (districtsim.run(bare), districtsim.sweep(bare, draws=2)):
        assert "today" not in answer(result) and figures(result) == {}


def test_a_run_shows_its_value_its_owners_and_the_price_that_breaks_even(pair):
    result = districtsim.run(pair)
    assert "pays for itself, with 4,455 EUR to spare" in answer(result)
    assert "cells at 2,114 EUR/kWh" in answer(result)
    assert "4,455 EUR over 10 years" in dict(headlines(result.summary))["Investment"]
    found = figures(result)
    assert found["cash_flow"].data[-1].y[-1] == approx(4455.3, abs=0.1)
    assert list(found["npv_by_owner"].data[0].x) == ["&lt;b&gt;ann", "bob"]
    assert found["npv_by_price"].data[0].y[0] == approx(8455.3, abs=0.1)


def test_a_run_that_pays_says_that_an_owner_loses(pair):
    # Bob has no surplus to store, so his battery saves nothing.
    assert "Even so, 1 owner loses money on it." in answer(districtsim.run(pair))


def test_a_best_point_that_breaks_the_limits_says_so(pair):
    capped = districtsim.load(pair, {"coordination.max_import_kw": 1})
    for scenario, breaks in ((pair, False), (capped, True)):
        said = answer(districtsim.sweep(scenario, vary={PRICE: [3000, 100]}))
        assert said.startswith("No setting holds the grid's limits.") == breaks


def test_a_comparison_names_the_cheapest_ownership(pair):
    study = districtsim.compare(pair, ownership="private,pooled", scheme="rule")
    assert "gain most with a shared 4 kWh battery on a joint bill" in answer(study)
    assert figures(study)["npv"].data[0].x == ("Private", "Pooled")
    assert figures(study)["npv"].data[0].y.tolist() == approx([4455.3, 29821.2], abs=0.1)


def test_a_grid_names_its_best_point(pair):
    study = districtsim.sweep(pair, vary={PRICE: [3000, 100]})
    assert "best with capital cost 100 EUR/kWh. The storage pays in 1 of 2 runs." in answer(study)
    assert list(figures(study)) == ["npv_by_price"]


def test_draws_show_their_spread_at_each_point(pair, capsys):
    study = districtsim.sweep(
        pair, vary={"economics.years": [1, 10], PRICE: "uniform(1,9)"}, draws=8
    )
    assert "pays best on average with years 10. With this choice" in answer(study)
    assert "chance of a loss is 0 %" in answer(study)
    found = figures(study)
    assert [sum(bars.y) for bars in found["npv_distribution"].data] == [8, 8]
    assert [bars.x[0] for bars in found["tornado"].data] == approx([-1, -1])
    _present(study)
    assert capsys.readouterr().out.splitlines()[-1].split()[-4:] == [
        "0.0%",
        "0.0%",
        "32.4%",
        "2,114",
    ]
