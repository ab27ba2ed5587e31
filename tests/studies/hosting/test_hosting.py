"""The study as its users see it: tables, words, the page, the terminal and the runner."""

import pickle
import sys

import pandas as pd
import pytest
from hosting_cases import hourly, street
from pytest import approx
from study_cases import two_transformers

import districtsim
from districtsim import InputError
from districtsim.cli import main
from districtsim.report.figures import page_kind
from districtsim.studies.hosting.percentiles import LIMIT_COLUMNS, LOSS_COLUMNS, summarise
from districtsim.studies.hosting.plan import HostingPlan
from districtsim.studies.hosting.search import HostingSearch
from districtsim.studies.runner.plan_runner import Options, run_study


def two_streets(home=None, settings=None, **tables):
    """Two transformers of 250 kVA, each with four homes that may get 100 kW of PV."""
    net = two_transformers()
    net.line.max_i_ka = 1.0
    home = {"count": 8, "load": 0.0, "pv": 100.0} | (home or {})
    return street(home, settings, net, **({"hours": 2} | tables))


def said(study):
    opening = page_kind(study).opening(study)
    return " ".join([opening.lead, *opening.troubles, *opening.points]).replace("\u00a0", " ")


def test_the_table_has_the_grid_and_each_transformer():
    study = districtsim.hosting(two_streets(), placements=30)
    grid, *own = study.table("hosting").to_dict("records")
    assert (grid["element"], grid["count_p5"], grid["count_p95"]) == ("district", 2, 4)
    for index, row in enumerate(own):
        assert (row["index"], row["buildings"], row["placements"]) == (index, 4, 30)
        assert (row["share_p5"], row["count_p50"], row["kw_p95"]) == (0.5, 2, 200)
        assert [row[key] for key in LIMIT_COLUMNS[:3]] == ["loading", "trafo", index]
    assert len(study.table("placements")) == 90
    assert "25 % of the buildings (2 of 8, 200 kW) in at least 95 % of 30 random" in said(study)
    assert list(districtsim.figures(study)) == ["map", "capacities", "risk"]


def test_the_fifth_percentile_holds_in_at_least_95_of_100_placements():
    counts = range(1, 101)
    records = pd.DataFrame({"count": counts, "share": counts, "kw": counts, "converged": True})
    records = records.assign(breaks_with_none=False, **dict.fromkeys(LOSS_COLUMNS, 0))
    # Three buses share the commonest kind of limit, and each binds less often than the line.
    records[LIMIT_COLUMNS] = [
        *[["overvoltage", "bus", bus, "", ""] for bus in [7] * 30 + [8] * 20 + [9] * 10],
        *[["loading", "line", 3, "", ""]] * 40,
    ]
    row = summarise(records)
    assert [row[f"count_p{level}"] for level in (5, 50, 95)] == [5, 50, 95]
    assert (row["limit"], row["limit_index"], row["limit_placements"]) == ("overvoltage", 7, 60)


def test_it_says_what_is_broken_with_no_uptake_and_where_all_fits():
    homes = [{"name": "works", "bus": 2, "load": 300.0}, {"name": "home", "bus": 4}]
    study = districtsim.hosting(two_streets(buildings=homes, hosting={"pv": 100.0}), placements=2)
    table = study.table("hosting")
    assert list(table.outcome) == ["beyond_limits", "beyond_limits", "all_fits"]
    assert table.limit_value[1] == approx(120, rel=0.08)
    assert "beyond its limits with no PV at all: the loading of transformer 0" in said(study)
    assert "All of it fits behind transformer 1" in said(study)


def test_the_curtailment_that_makes_all_pv_fit_stands_beside_it():
    """Of 400 kW, a transformer passes its 250 and a few more, which the losses take."""
    study = districtsim.hosting(two_streets(), scheme="rule,distributed", placements=1)
    row = study.summary["district"]["distributed"]
    assert study.summary["methods"] == {"rule": "exact", "distributed": "full_runs"}
    assert row["outcome"] == "all_fits"
    assert row["curtailed_share"] == approx(1 - 250 / 400, abs=0.03)
    assert "can have PV (800 kW), but only if 3" in said(study)

    # A third array loses about 13 %, and a fourth would lose more than 20 %.
    bounded = two_streets(hosting={"max_curtailed_share": 0.2})
    table = districtsim.hosting(bounded, scheme="distributed", placements=1).table("hosting")
    assert list(table.count_p50[1:]) == [3, 3] and set(table.limit) == {"curtailment"}


def test_an_export_cap_lets_more_fit_at_a_known_loss():
    """Capped at 80 kW, three arrays fit, and each loses a fifth."""
    table = districtsim.hosting(two_streets({"max_export_kw": 80}), placements=2).table("hosting")
    assert list(table.count_p5[1:]) == [3, 3]
    assert list(table.curtailed_share) == approx([0.2] * 3)
    assert table.curtailed_kwh[1] == approx(3 * 20 * 2)


def test_envelopes_fit_all_pv_and_show_what_that_curtails():
    study = districtsim.hosting(two_streets(operator={"export_envelopes": "equal"}), placements=1)
    row = study.summary["district"]["rule"]
    assert (study.summary["methods"]["rule"], row["outcome"]) == ("full_runs", "all_fits")
    assert row["curtailed_share"] == approx(1 - 250 / 400, abs=0.03)


def test_dimming_fits_all_cars_and_shows_what_they_go_without():
    """Each transformer's four cars want 800 kWh in two hours, and it passes 500 at most."""
    stay = {"arrival": "00:00", "departure": "02:00", "time_spread": "1s", "energy_spread": 0}
    home = {"pv": 0.0, "ev": {"power_kw": 100, "pattern": stay | {"energy_kwh": 200}}}
    scenario = two_streets(home, operator={"dimming": True}, hours=3)
    study = districtsim.hosting(scenario, of="ev", placements=1)
    assert study.summary["district"]["rule"]["unmet_kwh"] >= 2 * 300
    assert "but only if cars leave" in said(study)


def test_plans_that_did_not_converge_are_reported():
    scenario = two_streets(settings={"coordination.max_rounds": 1})
    study = districtsim.hosting(scenario, scheme="distributed", placements=1)
    assert study.summary["district"]["distributed"]["unconverged_placements"] == 1
    assert list(study.runs.status) == ["unconverged"] and "did not converge" in said(study)


@pytest.mark.parametrize(
    ("of", "start", "zone", "missed"),
    [
        ("pv", "2024-01-10", "Europe/Berlin", "sunny"),
        ("heat_pump", "2024-07-10", "Europe/Berlin", "cold"),
        ("heat_pump", "2024-01-10", "Europe/Berlin", None),
        ("heat_pump", "2024-07-10", "Australia/Melbourne", None),
        ("ev", "2024-01-10", "Australia/Melbourne", "cold"),
    ],
)
def test_the_defaults_work_and_a_missed_season_is_named(of, start, zone, missed):
    scenario = street(settings={"time.start": start, "time.timezone": zone}, hours=24)
    study = districtsim.hosting(scenario, of=of, placements=1)
    assert (f"miss the {missed} season" in said(study)) if missed else not study.summary["season"]
    assert "the default stands in" in said(study)
    assert ("synthetic weather" in str(study.summary["warnings"])) == (of == "heat_pump")


def test_existing_pv_stays_if_asked_and_other_entries_take_no_part():
    homes = [
        {"name": "old", "bus": 2, "pv": hourly(90, 20)},
        {"name": "new", "bus": 2, "count": 4},
        {"name": "shop", "bus": 2, "pv": 30.0},
    ]
    keys = {"pv": 50.0, "buildings": ["old", "new"]}
    for keeps, expected in ((True, (4, 1, 2, 100)), (False, (5, 1, 4, 200))):
        scenario = two_streets(buildings=homes, hosting=keys | {"keep_existing": keeps})
        row = districtsim.hosting(scenario, placements=2).summary["district"]["rule"]
        assert (row["buildings"], row["existing"], row["count_p5"], row["kw_p5"]) == expected


def test_a_tables_buildings_get_their_own_pv_or_else_the_default():
    table = {"file": pd.DataFrame({"bus": [2, 4], "pv.scale": [3.0, 0.0]})}
    search = HostingSearch(two_streets(buildings=[{"name": "t", "table": table, "pv": 2.0}]))
    assert list(search.uptake.rating_kw) == [6, 10] and search.uptake.assumes_device


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"feeder": None}, "feeder is missing; add one"),
        ({"hosting.of": "cars"}, "hosting.of"),
        ({"hosting.buildings": "hom"}, "'hom', which is no entry.*'home'"),
        ({"hosting.keep_existing": True}, "leaves no building to add to"),
        ({"hosting.ev.share": 0.5}, "hosting.ev.share"),
        ({"hosting.pv": 0}, "hosting.pv gives no power"),
        ({"hosting.pv": {"peak_kw": 5}}, "hosting.pv cannot be added.*weather"),
        ({"hosting.of": "ev", "hosting.ev.phase": "a"}, "needs feeder.phases = 3"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        districtsim.hosting(two_streets(settings=settings))


def test_an_interrupted_study_resumes_to_the_same_tables(tmp_path):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(HostingPlan(two_streets(), placements=30), Options(tmp_path, progress=interrupt))
    resumed = districtsim.hosting(two_streets(), tmp_path, placements=30, resume=True)
    whole = districtsim.hosting(two_streets(), placements=30)
    pd.testing.assert_frame_equal(resumed.table("placements"), whole.table("placements"))


def test_a_job_gives_the_same_row_after_a_journey_to_a_worker():
    job = HostingPlan(two_streets(), placements=2).job(0)
    assert len(sent := pickle.dumps(job.work)) < 1000
    assert pickle.loads(sent)(job.scenario()) == job.work(job.scenario())


def test_the_terminal_and_the_page_give_the_same_answer(tmp_path, monkeypatch, capsys):
    def command(*words):
        monkeypatch.setattr(sys, "argv", ["districtsim", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0

    asked = "--of", "ev", "--scheme", "rule", "--placements", 2, "--set", "time.days=1"
    command("hosting", "village", "--out", tmp_path, *asked, "--no-report")
    command("report", tmp_path)
    study = districtsim.open(tmp_path)
    lead = page_kind(study).opening(study).lead
    assert lead.replace("\u00a0", " ") in capsys.readouterr().out
    assert lead in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("step", "warns"), [("1h", True), ("15min", False)])
def test_a_study_of_cars_warns_of_steps_that_hide_their_peaks(step, warns):
    text = said(districtsim.hosting(street(settings={"time.step": step}), of="ev", placements=1))
    assert ("hide the peaks of chargers" in text) == warns
    assert "the same few stays" in text
