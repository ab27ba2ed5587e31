"""Small synthetic districts whose taps move, and pandapower's own regulation of them."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

import districtsim
from districtsim.simulation.prepare import prepare

CONTROL = {"target_pu": 1.0, "band_pu": 0.012}


def with_fine_taps(net, **columns):
    """Steps of 1 %, so that the load of a few homes moves them."""
    for column, value in ({"tap_step_percent": 1.0, "tap_min": -8, "tap_max": 8} | columns).items():
        net.trafo[column] = value
    return net


def on_net(net, buses, steps, phase=None, **feeder):
    """A scenario with an idle building at each of these buses."""
    return districtsim.load(
        {
            "time": {"start": "2024-06-01", "days": steps / 24, "step": "1h"},
            "feeder": {"network": net, **feeder},
            "tariff": {"import_price": 0.3},
            "coordination": {"scheme": "rule"},
            "buildings": [
                {"name": f"at {bus}", "bus": bus, "load": 0, "phase": phase} for bus in buses
            ],
        }
    )


def site_of(net, buses, steps=1, **feeder):
    return prepare(on_net(net, buses, steps, **feeder)).site


def regulated_by_pandapower(net, buses, p_kw, q_kvar, supply_pu=None, control=CONTROL, trafos=None):
    """The solved net after each step, with its taps carried on."""
    net, half_pu = copy.deepcopy(net), control["band_pu"] / 2
    for trafo in net.trafo.index if trafos is None else trafos:
        band = control["target_pu"] - half_pu, control["target_pu"] + half_pu
        DiscreteTapControl(net, int(trafo), *band)
    loads = pp.create_loads(net, buses, 0.0)
    for step in range(p_kw.shape[1]):
        net.load.loc[loads, ["p_mw", "q_mvar"]] = np.c_[p_kw[:, step], q_kvar[:, step]] / 1000
        if supply_pu is not None:
            net.ext_grid["vm_pu"] = supply_pu[step]
        pp.runpp(net, numba=False, tolerance_mva=1e-10, run_control=True)
        yield net


def positions(result):
    """`taps.parquet` as [transformer, step]."""
    return result.table("taps").pivot(index="trafo", columns="time", values="tap_pos").to_numpy()


def assert_obeys_the_rule(result, control=CONTROL):
    """From the tables alone: each tap ends in its band, and moved no further than it had to."""
    net, tap_pos = pp.from_json(str(result.folder / "feeder.json")), positions(result)
    voltage = result.buses.pivot(index="bus", columns="time", values="voltage_pu")
    trafo = net.trafo.loc[result.table("taps").trafo.drop_duplicates().sort_values()]
    off_pu = voltage.loc[trafo.lv_bus].to_numpy() - control["target_pu"]
    assert (np.abs(off_pu) < control["band_pu"] / 2).all()
    # A tap that rose has lowered the voltage, and one position less would have left it too high.
    moved = np.sign(np.diff(tap_pos))
    undone_pu = moved * off_pu[:, 1:] + 1.15 * trafo.tap_step_percent.to_numpy()[:, None] / 100
    assert (undone_pu[moved != 0] > control["band_pu"] / 2).all()
    assert result.summary["grid"]["tap_operations"] == np.abs(np.diff(tap_pos)).sum() > 0


def assert_replays(result, steps):
    """pandapower finds the recorded voltages and loadings, at the recorded taps and supply."""
    net, district = pp.from_json(str(result.folder / "feeder.json")), result.district
    for step in steps:
        solved, time = copy.deepcopy(net), district.time[step]
        span = {"start": time, "end": time + pd.Timedelta(seconds=1)}
        if "taps" in result.tables:
            taps = result.select("taps", **span)
            solved.trafo.loc[taps.trafo, "tap_pos"] = taps.tap_pos.to_numpy(float)
        if "supply_voltage_pu" in district:
            solved.ext_grid["vm_pu"] = district.supply_voltage_pu[step]
        drawn = result.select("agents", **span)
        pp.create_loads(solved, drawn.bus, drawn.net_kw.values / 1000, drawn.q_kvar.values / 1000)
        pp.runpp(solved, numba=False, tolerance_mva=1e-10)
        buses = result.select("buses", **span)
        np.testing.assert_allclose(buses.voltage_pu, solved.res_bus.vm_pu[buses.bus], atol=1e-7)
        assert abs(district.import_kw[step] - 1000 * solved.res_ext_grid.p_mw.sum()) < 1e-3
