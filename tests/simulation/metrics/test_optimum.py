"""A run's gap to the optimum."""

import pytest
from own_code import Alone, cheap_first, home, scheme_of
from small_cases import series
from streets import district

import districtsim


def test_the_same_plans_have_no_gap_under_imperfect_forecasts():
    # With nothing that ties the homes together, each one's cheapest plan is the optimum.
    changes = {"feeder": None, "buildings.count": 4, "time.days": 2}
    changes |= {"coordination.forecast": "persistence", "coordination.forecast_cost": False}
    summary = districtsim.run(district(changes | {"coordination.scheme": Alone})).summary
    assert summary["optimum"]["gap"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "scheme", ["centralized", scheme_of(lambda period: period.respond(max_import_kw=2.5))]
)
def test_congestion_rent_counts_on_neither_side(scheme):
    # The home draws 2.5 kWh at 0.1, and 1.5 kWh at 0.2.
    settings = {"coordination.max_import_kw": 2.5, "coordination.congestion_billing": "kept"}
    settings |= {"coordination.score_optimum": True}
    best = districtsim.run(cheap_first(scheme, settings=settings)).summary["optimum"]
    assert (best["cost"], best["gap"]) == pytest.approx((0.55, 0), abs=0.003)


def test_the_optimum_is_the_cheapest_plan_whatever_the_objective():
    carbon = series([0.9, 0.1, 0.1, 0.1], "kg/kWh")
    settings = {"tariff.carbon_intensity": carbon, "objective": {"cost": 0.2, "carbon": 0.8}}
    settings |= {"coordination.score_optimum": True}
    best = districtsim.run(cheap_first("decentralized", settings=settings)).summary["optimum"]
    assert (best["cost"], best["gap"]) == pytest.approx((0.4, 0), abs=1e-5)


def test_a_run_that_beats_a_short_sighted_optimum_is_warned_of():
    # Plans of one hour never charge, and pay 1.2. This scheme draws 5 kWh at 0.1, and no more.
    greedy = scheme_of(lambda period: period.respond(-1.0 * (period.times[0].hour == 0)))
    settings = {"coordination.horizon": "1h", "coordination.replan": "1h"}
    settings |= {"coordination.end_of_plan": "free"}
    summary = districtsim.run(cheap_first(greedy, home(), settings=settings)).summary
    assert summary["optimum"]["gap"] == pytest.approx(-0.7, abs=1e-4)
    assert "no proven saving" in " ".join(summary["warnings"])
