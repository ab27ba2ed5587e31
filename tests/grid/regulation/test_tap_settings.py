"""The keys for taps and the supply voltage: what they do to the net, and what is refused."""

import numpy as np
import pandapower as pp
import pytest
from feeder_nets import one_bus, radial, separate_grids, three_winding
from pandapower.control import DiscreteTapControl
from tap_cases import on_net, site_of

import districtsim
from districtsim.core.errors import InputError
from districtsim.simulation.prepare import prepare


def named(**columns):
    """Two transformers, with five positions of 2.5 % each."""
    net = separate_grids()
    for column, value in ({"name": ["west", "east"]} | columns).items():
        net.trafo[column] = value
    return net


def busbars_pu(site):
    idle = np.zeros((len(site.flow.buses), 1))
    return site.flow.solve(idle, idle).voltage_pu[site.feeder.rows(np.array([1, 11])), 0]


@pytest.mark.parametrize(
    ("tap_pos", "turns"), [(2, [1.05, 1.05]), ({"east": -1}, [1, 0.975]), ({"0": 1}, [1.025, 1])]
)
def test_a_fixed_tap_and_supply_set_the_voltage_even_without_a_type(tap_pos, turns):
    net = named(tap_changer_type=None)
    site = site_of(net, [2], tap_pos=tap_pos, supply_voltage_pu=1.03)
    assert busbars_pu(site) == pytest.approx(1.03 / np.array(turns), abs=1e-4)
    assert not site.flow.varies
    assert net.trafo.tap_pos.tolist() == [0, 0] and net.ext_grid.vm_pu.tolist() == [1, 1.02]


def test_a_name_stands_for_the_transformer_of_every_copy():
    keys = {"copies": 2, "tap_pos": {"west #2": 2, "west": 1}, "tap_control": {"trafos": "east"}}
    site = site_of(named(), [2], **keys)
    assert site.feeder.net.trafo.tap_pos.tolist() == [1, 0, 2, 0]
    assert site.flow.changers.trafo.tolist() == [1, 3]


def test_a_transformer_without_taps_can_be_given_some():
    control = {"trafos": ["west"], "step_percent": 2, "steps_each_way": 4}
    net = named(tap_side=None, tap_step_percent=np.nan)
    site = site_of(net, [2], tap_control=control, supply_voltage_pu=1.07)
    assert busbars_pu(site) == pytest.approx([1.07 / 1.06, 1.07], abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({}, {"tap_control": {"band_pu": 0.02}}, r"narrower than one step of trafo 0 \('west'\)"),
        ({}, {"tap_control": {"trafos": ["wets"]}}, "no two-winding transformer 'wets'.*'west'"),
        ({}, {"tap_control": {"trafos": [7]}}, "no two-winding transformer 7"),
        ({}, {"tap_control": {"trafos": [True]}}, "index or name"),
        ({}, {"tap_control": {"step_percent": 2}}, "steps_each_way is missing"),
        ({}, {"tap_pos": 3}, "trafo 0 .* has the positions -2 to 2"),
        ({}, {"tap_pos": 1.5}, "whole number"),
        ({}, {"supply_voltage_pu": 400}, "is 400; it must be from 0.5 to 1.5 pu"),
        ({}, {"supply_voltage_pu": [0.0]}, "is 0 on 2024-06-01 00:00"),
        ({"tap_side": None}, {"tap_control": {}}, "has no taps, so it cannot regulate"),
        ({"tap_side": None}, {"tap_pos": 1}, "no two-winding transformer with taps"),
        ({"tap_side": ["hv", None]}, {"tap_pos": {"east": 1}}, "'east'.* has no taps"),
        ({"tap_step_degree": 90}, {"tap_control": {}}, "shifts the phase"),
        ({"tap_pos": 5}, {"tap_control": {}}, "stands at position 5, outside its range"),
        ({"tap_min": -40}, {"tap_control": {}}, "by more than 50 %"),
        ({"in_service": [True, False]}, {"tap_control": {"trafos": [1]}}, "is switched off"),
    ],
)
def test_what_cannot_work_is_refused_by_name(columns, keys, message):
    with pytest.raises(InputError, match=message):
        site_of(named(**columns), [2], **keys)


def test_a_net_without_a_transformer_cannot_regulate():
    with pytest.raises(InputError, match="nothing can regulate"):
        site_of(one_bus(), [0], tap_control={})


def test_transformers_and_controllers_that_are_left_out_are_named():
    net = three_winding()
    for _ in range(2):
        pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    net.trafo.loc[1, "tap_side"] = None
    DiscreteTapControl(net, 0, 0.98, 1.02)
    warnings = " ".join(prepare(on_net(net, [1], 1, tap_control={})).warn.messages)
    for text in (
        "trafo 1: not regulated",
        "trafo3w 0: not regulated",
        "controllers (1) are not run",
    ):
        assert text in warnings


def test_a_supply_series_comes_from_a_file_and_is_saved_with_the_results(tmp_path):
    (tmp_path / "supply.csv").write_text(
        "time,volts\n2024-06-01 00:00,20400\n2024-06-01 01:00,19800\n"
    )
    source = {"file": str(tmp_path / "supply.csv"), "scale": 1 / 20_000}
    keys = {"supply_voltage_pu": source, "tap_pos": {"0": 1}}
    result = districtsim.run(on_net(radial(), [2], 2, **keys), tmp_path / "out")
    assert result.district.max_voltage_pu.tolist() == pytest.approx([1.02, 0.99])
    assert "taps" not in result.tables
    assert districtsim.run(result.scenario).district.equals(result.district)
