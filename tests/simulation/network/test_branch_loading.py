"""The loading of each line and transformer, in the tables and on the page."""

import numpy as np
import pandapower as pp
import pytest
from feeder_nets import runpp, switched
from service_cases import line
from small_cases import small
from streets import district, streets

import districtsim


def test_every_branch_has_pandapowers_loading():
    loads = {5: [30.0, -60.0, 10.0], 9: [5.0, 20.0, 80.0]}
    buildings = [{"name": f"at {bus}", "bus": bus, "load": kw} for bus, kw in loads.items()]
    result = districtsim.run(small(3, "rule", feeder={"network": switched()}, buildings=buildings))
    net, table = pp.from_json(str(result.folder / "feeder.json")), result.table("branches")
    assert list(table) == ["time", "element", "index", "loading_percent"]
    for step, (_, rows) in enumerate(table.groupby("time")):
        solved = runpp(net, list(loads), [kw[step] for kw in loads.values()], [0, 0])
        places = zip(rows["element"], rows["index"], strict=True)
        expected = [solved[f"res_{kind}"].loading_percent[index] for kind, index in places]
        assert rows["loading_percent"].tolist() == pytest.approx(expected, abs=1e-4)
    highest = table.groupby(["element", "index"], observed=True)["loading_percent"].max()
    assert result.table("branch_headroom")["max_loading_percent"].tolist() == highest.tolist()


@pytest.mark.parametrize("detail", ["full", "district", "summary"])
def test_headroom_by_hand_in_every_detail(detail, tmp_path):
    # With next to no impedance, 100 A at 400 V carry 69.28 kVA. The last step has no solution.
    net = line(1e-5, 1e-5, 0.1, sections=2)
    net.line["name"] = ["=1+1", "<i>far"]
    buildings = [
        {"name": "near", "bus": 1, "load": [10.0, 50.0, 40.0, 1e9]},
        {"name": "far", "bus": 2, "load": [20.0, 15.0, 20.0, 0.0]},
    ]
    feeder = {"network": net, "max_loading_percent": 80}
    settings = {"output.detail": detail, "coordination.replan": "2h"}
    result = districtsim.run(
        small(4, "rule", settings, feeder=feeder, buildings=buildings), tmp_path
    )
    table, rating_kva = result.table("branch_headroom"), np.sqrt(3) * 40
    assert table["name"].tolist() == ["=1+1", "<i>far"]
    assert table["rating_kva"].tolist() == pytest.approx([rating_kva] * 2)
    assert table["headroom_kva"].tolist() == pytest.approx(
        0.8 * rating_kva - np.r_[65, 20], abs=0.01
    )
    assert table["peak_time"].str[11:16].tolist() == ["01:00", "00:00"]
    assert table["overloaded_steps"].tolist() == [2, 0]
    assert ("branches" in result.tables) == (detail == "full")
    page = districtsim.write_report(result).read_text(encoding="utf-8")
    assert "10 kVA over" in page and "35 kVA left" in page and "<i>far" not in page


def test_on_three_phases_the_most_loaded_phase_counts():
    buildings = [{"name": "home", "bus": 1, "load": 10, "phase": "b"}]
    feeder = {"network": line(1e-4, 1e-4, 0.1), "phases": 3}
    result = districtsim.run(small(1, "rule", feeder=feeder, buildings=buildings))
    percent = 100 * 10 / (0.4 / np.sqrt(3)) / 100
    row = result.table("branches").iloc[0]
    assert row.iloc[3:].tolist() == pytest.approx([percent, 0, percent, 0], abs=0.01)
    assert result.table("branch_headroom")["phase"].tolist() == ["b"]


def test_the_districts_highest_loading_is_that_of_some_branch():
    result = districtsim.run(district({"time.days": 1, "coordination.scheme": "rule"}, streets(3)))
    highest = result.table("branches").groupby("time")["loading_percent"].max()
    assert highest.tolist() == result.district["max_loading_percent"].tolist()
