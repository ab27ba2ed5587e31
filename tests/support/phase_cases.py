"""Small three-phase cases, and what pandapower's `runpp_3ph` makes of them."""

import copy

import numpy as np
import pandapower as pp
from feeder_nets import built_once, empty

import districtsim
from districtsim.grid.powerflow.adapter import quietly

VOLTAGES = [f"voltage_{phase}_pu" for phase in "abc"]
KW, KVAR = ([name.format(phase) for phase in "abc"] for name in ("net_{}_kw", "q_{}_kvar"))


@built_once
def lane(homes=3, length_km=0.1, max_i_ka=0.142, phases=""):
    """Grid 0, busbar 1 and a cable with a load at each further bus, with zero-sequence data."""
    net = empty()
    pp.create_buses(net, 2 + homes, [20] + [0.4] * (1 + homes))
    pp.create_ext_grid(net, 0, s_sc_max_mva=100, rx_max=0.2, x0x_max=1, r0x0_max=0.2)
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.25, 20, 0.4, 1.2, 4, 0, 0, 150, vector_group="Dyn", vk0_percent=4,
        vkr0_percent=1.2, mag0_percent=1e4, mag0_rx=0, si0_hv_partial=0.9,
    )  # fmt: skip
    for bus in range(2, 2 + homes):
        pp.create_line_from_parameters(
            net, bus - 1, bus, length_km, 0.64, 0.08, 0, max_i_ka,
            r0_ohm_per_km=2.56, x0_ohm_per_km=0.32, c0_nf_per_km=0,
        )  # fmt: skip
        if phases:
            pp.create_asymmetric_load(net, bus, **{f"p_{phases[bus - 2]}_mw": 0.001})
        else:
            pp.create_load(net, bus, 0.001)
    return net


def on_lane(buildings, settings=None, net=None, hours=4, scheme="rule", **tables):
    """An hourly three-phase scenario, planned in one piece."""
    table = {
        "time": {"start": "2024-01-10", "days": hours / 24, "step": "1h"},
        "feeder": {"network": lane() if net is None else net, "phases": 3},
        "tariff": {"import_price": 0.3, "export_price": 0.05},
        "coordination": {"scheme": scheme},
        "buildings": buildings,
    }
    return districtsim.load(table | tables, settings)


def runpp_3ph(net, buses, p_kw, q_kvar):
    """The solved net, with powers [bus, phase] added."""
    net = copy.deepcopy(net)
    with quietly():
        for bus, kw, kvar in zip(buses, p_kw, q_kvar, strict=True):
            powers = np.concatenate([kw, kvar]) / 1000
            pp.create_asymmetric_load(net, bus, *powers)
        pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10, max_iteration=100)
    return net


def voltages_of(net):
    return net.res_bus_3ph[[f"vm_{phase}_pu" for phase in "abc"]]


def replay(result, step):
    """One step of a run, from its saved feeder and its agents' table."""
    agents = result.agents[result.agents.time == result.district.time[step]]
    power = agents.groupby("bus")[KW + KVAR].sum()
    net = pp.from_json(str(result.folder / "feeder.json"))
    return runpp_3ph(net, power.index, power[KW].to_numpy(float), power[KVAR].to_numpy(float))


def assert_replays(result, step):
    """pandapower finds the recorded voltages from the recorded powers. Returns its net."""
    net = replay(result, step)
    recorded = result.buses[result.buses.time == result.district.time[step]]
    np.testing.assert_allclose(recorded[VOLTAGES], voltages_of(net), rtol=0, atol=2e-6)
    return net


def by_phase(result, agent, step=0, columns=KW):
    return result.agents[result.agents.agent == agent][columns].to_numpy(float)[step]
