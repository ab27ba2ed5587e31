import numpy as np
import pytest
from small_cases import column, prices, series, small

import districtsim
from districtsim.agents.fleet import Fleet
from districtsim.agents.forecasts import make_forecaster
from districtsim.scenarios.district import build_district

HOURS = np.arange(240.0)


def forecaster(settings, **tables):
    district = build_district(small(240, settings=settings, **tables), print)
    return make_forecaster(Fleet(district, np.zeros(len(district.names), int), 1), print)


def test_persistence_repeats_last_week_for_load_and_yesterday_for_pv():
    home = {"name": "a", "load": series(HOURS), "pv": series(HOURS)}
    forecast = forecaster({"coordination.forecast": "persistence"}, buildings=[home])
    late, early = forecast(192, 240), forecast(30, 60)
    assert late.load_kw[0].tolist() == list(range(24, 72))
    assert late.pv_kw[0].tolist() == 2 * list(range(168, 192))
    assert early.load_kw[0].tolist() == [*range(6, 30), *range(6, 12)]


@pytest.mark.parametrize(("hour", "known_until"), [(36, 48), (37, 72)])
def test_tomorrows_day_ahead_prices_are_known_from_one_oclock(hour, known_until):
    settings = {"coordination.forecast": "persistence", "coordination.known_prices": "day_ahead"}
    expected = forecaster(settings, tariff={"import_price": prices(HOURS / 1000)})(hour, 96)
    right = np.isclose(expected.prices.imports, HOURS[hour:96] / 1000)
    assert right.tolist() == (HOURS[hour:96] < known_until).tolist()


def test_noise_grows_with_the_root_of_the_lead_time():
    settings = {"coordination.forecast": "noisy", "coordination.forecast_noise": 0.02}
    homes = [{"name": "a", "count": 4000, "load": 10}]
    error_kw = forecaster(settings, buildings=homes)(5, 21).load_kw - 10
    assert error_kw.std(axis=0)[[0, 3, 15]] == pytest.approx([0.2, 0.4, 0.8], rel=0.05)
    assert np.abs(error_kw.mean(axis=0)).max() < 0.05


def test_persistence_does_not_peek():
    rng = np.random.default_rng(1)
    truth = rng.uniform(0.1, 0.6, (3, 96))

    def powers(data):
        battery = {"capacity_kwh": 2, "power_kw": 1}
        home = {"name": "a", "load": series(data[0]), "pv": series(data[1]), "battery": battery}
        settings = {"coordination.forecast": "persistence", "coordination.replan": "6h"}
        scenario = small(
            96, settings=settings, tariff={"import_price": prices(data[2])}, buildings=[home]
        )
        return column(districtsim.run(scenario), "storage_kw", "a")

    first, second = powers(truth), powers(np.hstack([truth[:, :50], truth[:, :49:-1]]))
    assert first[:50] == second[:50] and first[50:] != second[50:]
