"""Whether a run's days hold the time of year at which the uptake strains the grid most."""

import numpy as np

from districtsim.scenarios.build.devices import settings_of
from districtsim.scenarios.build.weather.synthetic import site_of
from districtsim.studies.hosting.uptake import Uptake

_TROPICS_DEG = 23.5
# North of the tropics: each season's months, and a month in its middle.
_MONTHS = {"sunny": ((4, 5, 6, 7, 8), 5), "cold": ((12, 1, 2), 1), "hot": ((6, 7, 8), 7)}
# A clear day brings PV to more of its rating than this.
_CLEAR_SHARE = 0.6


def season_warning(uptake: Uptake) -> str | None:
    """Why the capacity over a whole year may be lower than that of these days."""
    district = uptake.complete
    scenario, clock = district.scenario, district.clock
    latitude = scenario.weather.latitude if scenario.weather else None
    latitude = site_of(clock.timezone).latitude if latitude is None else latitude
    season, fact, peak_share = "cold", "", 1.0
    why = "the other load that cars add to is usually highest"
    if uptake.of == "pv":
        pv = district.pv.of(uptake.candidates)
        if not np.ptp(pv.shapes, axis=1).any():
            return None
        peak_kw = (np.bincount(pv.row, pv.scale) @ pv.shapes).max()
        peak_share = float(peak_kw / uptake.rating_kw.sum())
        season, why = "sunny", "PV feeds in most"
        fact = f" The PV reaches {100 * peak_share:.0f} % of its rating." * (peak_share < 0.8)
    elif uptake.of == "heat_pump":
        outdoor_c, why = district.weather.temperature_c, "heat pumps draw most"
        assert outdoor_c is not None
        if not np.ptp(outdoor_c):
            return None
        if all(pump.mode == "cooling" for *_, pump in settings_of(scenario, "heat_pump")):
            season = "hot"
        fact = f" The air has {outdoor_c.min():.0f} to {outdoor_c.max():.0f} °C."
    months, middle = ((np.array(m) + 6 * (latitude < 0) - 1) % 12 + 1 for m in _MONTHS[season])
    if abs(latitude) > _TROPICS_DEG and not np.isin(clock.local.month, months).any():
        return (
            f"The run's days miss the {season} season, when {why}, so less may fit than is shown."
            f"{fact} Run those days, as with time.start = {clock.local[0].year}-{middle:02}-15."
        )
    if peak_share < _CLEAR_SHARE:
        return f"The run has no clear day, so less may fit than is shown.{fact} Run more days."
    return None
