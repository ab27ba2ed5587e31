import re

import numpy as np
import pytest
from small_cases import LOSSLESS, prices, series, small

import districtsim
from districtsim.report import run_figures
from districtsim.report.page import write_report

BATTERY = {"capacity_kwh": 1, "power_kw": 1, "initial_soc": 0, **LOSSLESS}
TARIFF = {"import_price": prices([0.1, 0.5]), "wholesale_price": 0.1}
HOMES = [{"name": "</script><b>x", "load": 1, "battery": BATTERY}]


def own_part(result):
    """The page without the chart library."""
    return write_report(result).read_text(encoding="utf-8").split("</head>")[-1]


def test_a_runs_page_opens_with_the_answer_and_keeps_names_as_text():
    result = districtsim.run(small(2, name="<b>Elm", tariff=TARIFF, buildings=HOMES))
    page = own_part(result)
    assert "pays 0.20 EUR" in page and "0.40 EUR less than without storage" in page
    assert "<b>" not in page and "&lt;b&gt;Elm" in page and "&lt;/script&gt;&lt;b&gt;x" in page
    assert not re.search(r"(src|href)=", page)


def test_a_long_series_is_thinned_without_losing_its_peak():
    load = np.ones(7200)
    load[4321] = 9
    result = districtsim.run(small(7200, "rule", buildings=[{"name": "a", "load": series(load)}]))
    shown = run_figures.figures(result)["power"].data[0].y
    assert len(shown) <= 3000 and shown.max() == 9


def test_a_comparisons_page_names_the_cheapest_combination():
    scenario = small(2, tariff=TARIFF, buildings=HOMES)
    page = own_part(districtsim.compare(scenario, ownership="private", scheme="rule,centralized"))
    assert "private ownership under “centralized”, at 0.20 EUR" in page and "<b>" not in page


def test_a_sweeps_page_counts_its_failures():
    scenario = small(2, tariff=TARIFF, buildings=HOMES)
    study = districtsim.sweep(scenario, vary={"buildings.battery.power_kw": [0.5, 1, -1]})
    assert "2 of 3 runs gave a sound result. They cost from 0.20 to 0.40 EUR" in own_part(study)


def test_a_page_shows_what_a_service_earns():
    service = {"kind": "frequency_response", "capacity_kw": 0.2, "price_per_kw_hour": 0.5}
    homes = [{"name": "a", "battery": BATTERY | {"initial_soc": 0.5}}]
    scenario = small(2, buildings=homes, services=[service | {"frequency": "synthetic"}])
    figures = run_figures.figures(districtsim.run(scenario))
    assert figures["services"].data[0].y[0] == pytest.approx(0.2 * 0.5 * 2)
    assert len(figures["response"].data[0].y) == 3600


def test_an_events_page_opens_with_its_outcome():
    scenario = districtsim.load("island", {"event.duration": "10s", "feeder": None})
    assert "Islanding at 2024-06-10T20:00:00+02:00: survived." in own_part(
        districtsim.event(scenario)
    )
