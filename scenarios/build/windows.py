"""A window of a run as a district of its own, cut from the run's arrays without reading a file."""

from dataclasses import replace

import numpy as np

from districtsim.core.arrays import Records
from districtsim.scenarios.build.devices import settings_of
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.weather.weather import Weather
from districtsim.scenarios.schema.settings import Time


def cut_window(district: District, time: Time) -> District:
    """The district in a time whose steps are among its own. Every series keeps its dates."""
    own = time.clock()
    start = (own.start - district.clock.start) // own.step
    stop, equipment = start + own.steps, district.equipment
    clock, supply_pu = district.clock.window(start, stop), district.supply_voltage_pu
    return replace(
        district,
        whole=district,
        scenario=district.scenario.model_copy(update={"time": time}),
        clock=clock,
        load=district.load.cut(start, stop),
        pv=district.pv.cut(start, stop),
        prices=district.prices.window(start, stop),
        weather=Weather._make(None if s is None else s[start:stop] for s in district.weather),
        supply_voltage_pu=None if supply_pu is None else supply_pu[start:stop],
        energy_communities=tuple(own.window(start, stop) for own in district.energy_communities),
        equipment=replace(
            equipment,
            stays=_cut_stays(district, start, stop),
            heat_demand=equipment.heat_demand.cut(start, stop),
            own_entries=tuple(entry.within(clock) for entry in equipment.own_entries),
        ),
    )


def _cut_stays(district: District, start: int, stop: int) -> Records:
    """As at the start of a run, a car that came before has been charging since."""
    cars, stays = district.equipment.cars, district.equipment.stays
    stays = stays[(stays["departure"] > start) & (stays["arrival"] < stop)]
    rating_kw = np.array([car.power_kw for *_, car in settings_of(district.scenario, "ev")])
    early_h = np.maximum(start - stays["arrival"], 0) * district.clock.hours
    charged_kwh = rating_kw[cars["settings"][stays["place"]]] * early_h
    stays["energy_kwh"] = np.maximum(stays["energy_kwh"] - charged_kwh, 0)
    stays["arrival"] = np.maximum(stays["arrival"] - start, 0)
    stays["departure"] -= start
    return np.asarray(stays)
