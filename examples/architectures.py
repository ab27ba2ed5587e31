"""Measure what is often only asserted of centralized, decentralized and distributed control.

The claims are those of Table 7.3 in the final report of IEA ES TCP Task 37, Subtask E. Each
trial runs the synthetic village under all three architectures, on the same communication graph.

    python examples/architectures.py
"""

import pandas as pd

import districtsim

ARCHITECTURES = "centralized", "decentralized", "distributed"
BASE = {"time.days": 2, "time.step": "1h", "communication.graph": "small_world"}
NOISY = {"coordination.forecast": "noisy"}
NEWCOMERS = [f"home-{number}" for number in range(46, 58)]


def outage(**keys):
    return {"communication.outages": [keys]}


def trials():
    """For each claim, the settings that put it to the test."""
    homes = districtsim.load("village").buildings[0].model_dump(exclude_none=True)
    larger = {"buildings": [homes | {"count": 85}]}
    return {
        "Goals: nothing fails": {},
        "Extension: 85 homes in place of 57": larger,
        "Communication: 30 % lost, 0.5 s delay": {
            "communication.loss": 0.3,
            "communication.delay_s": 0.5,
        },
        "Failure: the hub, home-1, is down": outage(agents=["home-1"]),
        "Failure: a fifth of the links are down": {"communication.link_failure": 0.2},
        "Failure: the same, on a graph with no spare links": {
            "communication.link_failure": 0.2,
            "communication.graph": "feeder",
        },
        "Plug and play: 12 homes join at noon": outage(agents=NEWCOMERS, to="2024-04-15 12:00"),
        "Flexibility: forecasts err": NOISY,
        "Flexibility: the same, with secondary control": NOISY | {"control.secondary": None},
    }


def measure(architecture, settings):
    settings = BASE | settings | {"coordination.scheme": architecture}
    if "control.secondary" in settings:
        settings["control.secondary"] = "pi" if architecture == "centralized" else "consensus"
    summary = districtsim.run(districtsim.load("village", settings)).summary
    talk = summary["communication"]
    return {
        "cost": summary["cost"]["adjusted"],
        "steps beyond limits": summary["grid"]["violation_steps"],
        "loading %": summary["grid"]["max_loading_percent"],
        "most cut off": talk["most_agents_cut_off"],
        "messages": talk["messages_sent"] + summary.get("secondary", {}).get("messages_sent", 0),
        "longest talk s": talk["longest_plan_s"],
    }


def main():
    for title, settings in trials().items():
        rows = {name: measure(name, settings) for name in ARCHITECTURES}
        table = pd.DataFrame.from_dict(rows, orient="index")
        print(f"\n{title}\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
