"""Ratings: a battery's limits as a store, an inverter's capability circle, and that of PV."""

import numpy as np

from districtsim.agents.devices.stores import make_steps
from districtsim.core.arrays import Floats, Records
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.buildings import Building


def battery_steps(
    battery: Records, capacity_kwh: Floats, power_kw: Floats, **others: Floats
) -> Records:
    """One `STEP` record for each battery's keys, at this size. `others` are further fields."""
    return make_steps(
        len(battery),
        charge_efficiency=battery["charge_efficiency"],
        discharge_efficiency=battery["discharge_efficiency"],
        max_charge_kw=power_kw,
        max_discharge_kw=power_kw,
        min_kwh=capacity_kwh * battery["min_soc"],
        max_kwh=capacity_kwh * battery["max_soc"],
        **others,
    )


def generation_rating_kw(district: District) -> Floats:
    """The most that each agent's PV and wind can give."""
    pv, entry = district.pv, district.agents["entry"]
    # The scale of a library profile, an array or a turbine is a rating that a run may not reach.
    yearly = [isinstance(e, Building) and e.generation_is_rated for _, e in district.entries()]
    peak = np.maximum(pv.shapes.max(axis=1)[pv.row], np.array(yearly, bool)[entry])
    return np.asarray(np.maximum(peak * pv.scale, 0))


def left_of_rating(rating_kva: Floats, taken: Floats) -> Floats:
    """The kW left beside so many kvar, or the kvar beside so many kW, by P² + Q² ≤ S²."""
    return np.asarray(np.sqrt(np.maximum(rating_kva**2 - taken**2, 0)))
