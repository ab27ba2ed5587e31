"""What a notebook shows of results."""

import re
from html import unescape

from small_cases import small

import districtsim

HOSTILE = '<img src="x" onerror="alert(1)"> {{ 7 * 7 }}'
TAGS = {"div", "p", "strong", "table", "tr", "th", "td", "code"}


def street():
    home = {"name": HOSTILE, "load": 2, "bus": 3, "battery": {"capacity_kwh": 1, "power_kw": 1}}
    return small(name=HOSTILE, buildings=[home])


def shown(result):
    html = result._repr_html_()
    assert set(re.findall(r"<(\w+)", html)) <= TAGS and "http" not in html
    return unescape(html).replace("\u00a0", " ")


def test_a_run_shows_its_cost_warnings_and_tables_and_a_users_text_stays_text():
    result = districtsim.run(street())
    result.summary["warnings"] += [f"<script>{number}" for number in range(12)]
    text = shown(result)
    assert HOSTILE in text and re.search(r"Running cost.*2\.40", text)
    assert result.summary["warnings"][0] in text and "<script>0" in text and "3 more" in text
    assert "<code>accounts</code>" in text and "<code>buses</code>" not in text


def test_a_study_shows_its_answer_and_its_own_tables():
    vary = {"tariff.import_price": [0.2, 0.4], "name": [HOSTILE]}
    text = shown(districtsim.sweep(street(), vary=vary, workers=0))
    assert "Study of settings" in text and "1.60" in text and "<code>runs</code>" in text


def test_results_that_have_lost_a_file_still_show(tmp_path):
    districtsim.run(street(), tmp_path / "out")
    (tmp_path / "out" / "scenario.toml").unlink()
    assert "scenario.toml does not exist" in shown(districtsim.open(tmp_path / "out"))
