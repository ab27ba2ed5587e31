"""Hosting capacity of lv_schutterwald against pandapower. Usage: bench_hosting.py [PLACEMENTS]

A pandapower loop would take many minutes, so a sample of its power flows is timed, and scaled
to two searches that also try all 14 transformers at once:

- the same search, with exactly as many power flows as ours solves;
- a plain bisection over every sunny step, which assumes that violations grow with uptake.

The sample is the steps that bind in the first placement, at its capacities and one building
above, so it also checks those. Both sides are timed without reading the scenario and the net.
"""

import copy
import sys
import time

from harness import report

# isort: split
import numpy as np
import pandapower as pp
import pandas as pd

import districtsim
from districtsim.studies.hosting.search import HostingSearch

PLACEMENTS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}
SCENARIO = districtsim.load(
    {
        "time": {"start": "2024-05-15", "days": 2, "step": "30min", "timezone": "Europe/Berlin"},
        "feeder": {"network": "lv_schutterwald"},
        "tariff": {"import_price": 0.3},
        "coordination": {"scheme": "rule"},
        "buildings": [
            {
                "name": "home",
                "count": 1506,
                "power_factor": 0.97,
                "load": {"profile": "home", "annual_kwh": 4000},
                "pv": {"profile": "pv", "peak_kw": 10},
                "variety": {"load": 0.4, "pv": 0.3, "shift": "1h"},
            }
        ],
    }
)


def ours(search, placements):
    """The records, the time, and the number of power flows that were solved."""
    solve, solved = search.site.flow.solve, []
    search.site.flow.solve = lambda p, q: solved.append(p.shape[1]) or solve(p, q)
    began = time.process_time()
    batches = (range(placements)[first : first + 25] for first in range(0, placements, 25))
    records = [record for batch in batches for record in search.search(batch)]
    return records, time.process_time() - began, sum(solved)


def pandapower_s(search, records):
    """The mean time of one step of the loop: set the loads, solve, and look at the limits."""
    district, net = search.uptake.complete, copy.deepcopy(search.site.feeder.net)
    loads = pp.create_loads(net, search.site.bus, 0.0)
    load_kw, pv_kw = (p.window(0, district.clock.steps) for p in (district.load, district.pv))
    order, timings = search.uptake.order(0), []
    pp.runpp(net)
    pp.runpp(net, recycle=RECYCLE)
    for area, record in zip(search.areas[1:], records[1:], strict=False):
        if record["limit"] == "none":
            continue
        step = district.clock.local.get_loc(pd.Timestamp(record["time"]))
        for more in (0, 1):
            adopters = order[np.isin(order, area.candidates)][: record["count"] + more]
            began = time.process_time()
            net_kw = load_kw[:, step].copy()
            net_kw[adopters] -= pv_kw[adopters, step]
            net.load.loc[loads, "p_mw"] = net_kw / 1000
            net.load.loc[loads, "q_mvar"] = load_kw[:, step] * district.agents["kvar_per_kw"] / 1000
            pp.runpp(net, recycle=RECYCLE)
            loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
            breaks = loading > 100.5 or (net.res_bus.vm_pu - 1).abs().max() > 0.101
            timings.append(time.process_time() - began)
            assert breaks == more, (area.name, record)
    return np.mean(timings), len(timings), int(pv_kw.any(axis=0).sum())


if __name__ == "__main__":
    search = HostingSearch(SCENARIO)
    ours(copy.copy(search), 1)
    records, ours_s, flows = ours(search, PLACEMENTS)
    each_s, sample, sunny = pandapower_s(search, records)
    print(f"pandapower takes {1000 * each_s:.1f} ms for a power flow, in a sample of {sample}")
    work = f"Hosting capacity of lv_schutterwald, {PLACEMENTS} placements"
    report(f"{work}, the same {flows:,} power flows", flows * each_s, ours_s, 300)
    plain = PLACEMENTS * sunny * int(np.ceil(np.log2(search.zones.sizes.max() + 1)))
    report(f"{work}, a plain bisection with {plain:,}", plain * each_s, ours_s, 300)
