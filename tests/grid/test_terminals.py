"""Which phase each building and device is on, and what a run says of it."""

import numpy as np
import pandas as pd
import pytest
from phase_cases import KVAR, KW, VOLTAGES, assert_replays, by_phase, lane, on_lane

import districtsim
from districtsim.simulation.prepare import prepare

HOMES = {"name": "home", "count": 3, "load": 3}
CAR = {"power_kw": 7, "pattern": {"arrival": "00:00", "time_spread": "1s", "energy_kwh": 60}}


def first_step(scenario):
    result = districtsim.run(scenario)
    return result.agents[KW].to_numpy()[: len(result.accounts)].round(4).tolist()


def test_buildings_take_the_phases_of_the_nets_loads_also_in_copies():
    at_a_load = {"name": "shop", "bus": 3, "load": 1}
    scenario = on_lane([HOMES | {"count": 5}, at_a_load], {"feeder.copies": 2}, lane(phases="cbb"))
    c, b = [0, 0, 3], [0, 3, 0]
    assert first_step(scenario) == [c, b, b, c, b, [0, 1, 0]]


def test_rotation_goes_on_through_the_entries_and_a_unit_is_on_all_phases():
    homes = [HOMES | {"count": 2, "phase": "rotate"}, {"name": "x", "load": 1, "phase": "rotate"}]
    unit = {"name": "u", "capacity_kwh": 1, "power_kw": 1}
    scenario = on_lane(homes, {"tariff.wholesale_price": 0.1}, storage=[unit])
    site = prepare(scenario).site
    assert site.flow.phase[site.node].tolist() == [0, 1, 2, 3]


def test_a_tables_column_gives_phases_and_a_blank_cell_keeps_the_entrys():
    table = {"file": pd.DataFrame({"name": ["p", "q", "r"], "Phase": ["L2", "", "ABC"]})}
    scenario = on_lane([{"name": "homes", "table": table, "load": 3, "phase": "c"}])
    assert first_step(scenario) == [[0, 3, 0], [0, 0, 3], [1, 1, 1]]


def test_each_device_draws_on_its_own_phase_and_the_bill_is_on_their_sum():
    home = {"name": "home", "bus": 4, "phase": "a", "load": 2, "power_factor": 0.8}
    home |= {"pv": 6, "pv_phase": "b", "ev": CAR | {"phase": "c"}}
    home["battery"] = {"capacity_kwh": 100, "power_kw": 1.5, "phase": "abc"}
    result = districtsim.run(on_lane([home]))
    # The battery covers half of the 3 kW that are lacking, with a third on each phase.
    assert by_phase(result, "home", 1) == pytest.approx([2 - 0.5, -6 - 0.5, 7 - 0.5])
    assert by_phase(result, "home", 1, KVAR) == pytest.approx([1.5, 0, 0])
    assert result.summary["cost"]["total"] == pytest.approx(4 * 1.5 * 0.3, abs=0.01)
    net = assert_replays(result, 1)
    unbalance = net.res_bus_3ph.unbalance_percent.max()
    assert result.district.max_unbalance_percent[1] == pytest.approx(unbalance, abs=1e-3)
    np.testing.assert_allclose(result.buses.voltage_pu, result.buses[VOLTAGES].mean(axis=1), 1e-6)


def test_results_and_the_page_name_the_worst_phase_and_note_high_unbalance(tmp_path):
    home = {"name": "home", "bus": 4, "phase": "b", "load": 19}
    result = districtsim.run(on_lane([home]), tmp_path / "out")
    page = districtsim.write_report(result).read_text(encoding="utf-8")
    assert "The lowest is on phase b" in page and "How unequal the three phases are" in page
    lowest = result.table("violations").query("kind == 'undervoltage'")
    assert set(zip(lowest["index"], lowest.phase, strict=True)) == {(4, "b")}
    assert result.summary["grid"]["min_voltage_pu"] == pytest.approx(lowest.value.min())
    text = " ".join(result.summary["warnings"])
    assert "undervoltage at bus 4, phase b," in text and "unbalance is above 2 % in 4 of 4" in text


def warnings_of(scenario):
    return " ".join(prepare(scenario).warn.messages)


def test_a_balanced_run_warns_of_the_phases_that_it_hides():
    balanced = {"feeder.phases": 1}
    assert "2 of the net's 2 loads" in warnings_of(on_lane([HOMES], balanced, lane(2, phases="ab")))
    table = {"name": "homes", "table": {"file": pd.DataFrame({"phase": ["a", "b"]})}}
    assert "'phase' puts buildings on one phase" in warnings_of(on_lane([table], balanced))
    keyed = on_lane([HOMES | {"ev": {"phase": "a"}}], balanced)
    assert "buildings[0].ev.phase plays no part" in warnings_of(keyed)
    assert "phase" not in warnings_of(on_lane([HOMES], balanced))
    assert "so all power is balanced" in warnings_of(on_lane([HOMES]))


def test_a_column_about_a_phase_of_construction_is_left_alone_in_a_balanced_run():
    table = {"name": "homes", "table": {"file": pd.DataFrame({"phase": ["planned", "built"]})}}
    assert "['phase'] play no part" in warnings_of(on_lane([table], {"feeder.phases": 1}))
    with pytest.raises(districtsim.InputError, match="'planned' is no phase"):
        prepare(on_lane([table]))


def test_a_phase_on_a_feeder_that_is_balanced_by_default_is_refused():
    scenario = on_lane([HOMES | {"pv_phase": "a"}], feeder={"network": lane()})
    with pytest.raises(
        districtsim.InputError, match=r"buildings\[0\].pv_phase needs feeder.phases"
    ):
        prepare(scenario)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"phase": "a"}, "buildings.0..phase: 'home-3' would be on \"a\", but its bus 4 has only"),
        ({"ev": {"phase": "abc"}}, "ev.phase: 'home-3' would be on \"abc\""),
    ],
)
def test_a_phase_that_the_bus_lacks_is_refused(keys, message):
    net = lane()
    net.bus.loc[4, "phases"] = "b"
    assert first_step(on_lane([HOMES], net=net))[2] == [0, 3, 0]
    with pytest.raises(districtsim.InputError, match=message):
        prepare(on_lane([HOMES | keys], net=net))


def test_a_phase_that_a_bus_lacks_counts_in_no_figure():
    net = lane()
    net.bus.loc[[3, 4], "phases"] = "b"
    home = {"name": "home", "bus": 4, "load": 12}
    result = districtsim.run(on_lane([home], {"feeder.max_voltage_pu": 1.005}, net, hours=1))
    buses, high = result.buses, result.table("violations").query("kind == 'overvoltage'")
    assert set(high["index"]) == {2} and buses[VOLTAGES].max(axis=1).idxmax() == 4
    assert result.district.max_voltage_pu[0] == pytest.approx(buses[VOLTAGES][:3].max(axis=None))
    assert buses.unbalance_percent.isna().tolist() == [False] * 3 + [True] * 2
    assert buses.voltage_pu[4] == buses.voltage_b_pu[4]
