"""Events beside the clock on the wall: 60 s with 100 inverters, and a day as an island."""

from harness import report, seconds

import districtsim

HUNDRED = {
    "buildings.3.count": 99,
    "buildings.3.variety.battery_share": 1,
    "event.duration": "60s",
}


def measure(work, settings, repeats=3):
    """Times the whole command's work: the feeder, the run up to the event, and the files."""
    scenario = districtsim.load("island", settings)
    about = districtsim.event(scenario).summary["event"]
    taken_s = seconds(lambda: districtsim.event(scenario), repeats)
    report(f"{work}, {about['batteries']} batteries", about["ended_s"], taken_s, 1)


if __name__ == "__main__":
    measure("60 s loss of generation", HUNDRED | {"event.kind": "loss_of_generation"})
    measure("60 s islanding", HUNDRED | {"event.grid_forming": ["community", "home"]})
    measure("24 h islanding", HUNDRED | {"event.duration": "24h"}, repeats=1)
