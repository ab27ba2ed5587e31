"""A whole decentralized run against a pandapower loop that only solves the power flow."""

from harness import report, seconds  # isort: skip

import pandapower as pp

import districtsim

RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}
SAMPLE_STEPS = 960

scenario = districtsim.load("village", {"time.days": 90, "coordination.scheme": "decentralized"})
runs = []
whole_s = seconds(lambda: runs.append(districtsim.run(scenario, workers=0)), repeats=3)
simulate_s = min(run.summary["timing"]["simulate_s"] for run in runs)
result = runs[-1]
steps = result.summary["steps"]

net = pp.from_json(str(result.folder / "feeder.json"))
pp.create_loads(net, result.agents.bus[:57], p_mw=0.0)
p_mw, q_mvar = (
    result.agents[key].to_numpy().reshape(-1, 57) / 1000 for key in ("net_kw", "q_kvar")
)
pp.runpp(net)


def loop():
    for step in range(SAMPLE_STEPS):
        net.load["p_mw"], net.load["q_mvar"] = p_mw[step], q_mvar[step]
        pp.runpp(net, recycle=RECYCLE)


reference_s = seconds(loop, repeats=1) / SAMPLE_STEPS
work = "decentralized, 57 homes, 90 days at 15 min, per step"
report(f"{work} (forecast, plan, act, power flow, bills)", reference_s, simulate_s / steps, 100)
report(f"{work} (with building the net and writing every file)", reference_s, whole_s / steps, 100)
