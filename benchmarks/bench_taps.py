"""A week of regulating taps on a medium-voltage net, against pandapower's controller loop."""

from harness import report, seconds  # isort: skip

import sys

import numpy as np
import pandapower as pp
from pandapower.control import DiscreteTapControl

import districtsim
from districtsim.simulation.prepare import prepare

BAND_PU = 0.02


def regulated_site(steps, supply_pu):
    scenario = {
        "time": {"start": "2024-06-03", "days": steps / 96, "step": "15min"},
        "feeder": {
            "network": "mv_oberrhein",
            "supply_voltage_pu": supply_pu,
            "tap_control": {"band_pu": BAND_PU},
        },
        "tariff": {"import_price": 0.3},
        "buildings": [{"name": "station", "count": 147, "load": 0}],
    }
    return prepare(districtsim.load(scenario)).site


def controller_loop(site, p_kw, supply_pu):
    """One vectorised controller, with each power flow starting from the one before."""
    net = pp.from_json_string(site.feeder.to_json())
    pp.create_loads(net, site.flow.buses, p_mw=0.0)
    pp.runpp(net)
    DiscreteTapControl(net, net.trafo.index.to_numpy(), 1 - BAND_PU / 2, 1 + BAND_PU / 2)
    tap_pos = np.empty((len(net.trafo), len(supply_pu)))

    def work():
        for step, voltage_pu in enumerate(supply_pu):
            net.load["p_mw"], net.load["q_mvar"] = p_kw[:, step] / 1e3, 0.3 * p_kw[:, step] / 1e3
            net.ext_grid["vm_pu"] = voltage_pu
            pp.runpp(net, run_control=True, init="results")
            tap_pos[:, step] = net.trafo.tap_pos

    return seconds(work, repeats=1), tap_pos


def main(steps=7 * 96):
    angle, rng = 2 * np.pi * np.arange(steps) / 96, np.random.default_rng(0)
    supply_pu = 1.01 + 0.01 * np.cos(angle)
    site = regulated_site(steps, supply_pu)
    p_kw = (130 - 120 * np.cos(angle)) * rng.uniform(0.5, 1.5, (len(site.flow.buses), steps))
    reference_s, tap_pos = controller_loop(site, p_kw, supply_pu)
    state = site.flow.solve(p_kw, 0.3 * p_kw)
    assert (state.tap_pos == tap_pos).all()
    print(f"Both make the same {np.abs(np.diff(tap_pos)).sum():.0f} operations.")
    ours_s = seconds(lambda: site.flow.solve(p_kw, 0.3 * p_kw))
    report("Regulating taps", reference_s, ours_s, 100)
    fixed_s = seconds(lambda: site.flow.fixed.solve(p_kw, 0.3 * p_kw))
    print(f"That takes {ours_s / fixed_s:.1f} times as long as the power flow with fixed taps.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
