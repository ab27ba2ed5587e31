"""What each connection's devices are rated for, which is all that the operator knows of them."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.flexible_loads import FlexibleLoads
from districtsim.agents.devices.registry import DEVICES
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District

_WINDOW_VALUES = 200_000


class LoadRatings(NamedTuple):
    """One entry for each flexible load, in the fleet's order."""

    agent: Ints
    model: list[str]
    charge_kw: Floats
    discharge_kw: Floats


def rate_loads(district: District) -> LoadRatings:
    """The most that each flexible load can draw, and feed in, in any step of the run."""
    if not (models := DEVICES.wanted_by(district.scenario)):
        return LoadRatings(np.zeros(0, np.int64), [], np.zeros(0), np.zeros(0))
    loads, steps = FlexibleLoads(district, list(models.values())), district.clock.steps
    most_kw = np.zeros((2, len(loads.agent)))
    width = max(_WINDOW_VALUES // max(len(loads.agent), 1), 1)
    for start in range(0, steps, width):
        window = loads.foresee(start, min(start + width, steps)).steps
        for own_kw, key in zip(most_kw, ("max_charge_kw", "max_discharge_kw"), strict=True):
            np.maximum(own_kw, window[key].max(axis=1), out=own_kw)
    names = [model.name for model in loads.models for _ in model.agent]
    return LoadRatings(loads.agent, names, most_kw[0], most_kw[1])
