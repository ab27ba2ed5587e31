"""PV arrays and wind turbines as series: one shape for all plants that differ only in size."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError
from districtsim.scenarios.build.roster import Computed, Powers, Roster, Series
from districtsim.scenarios.build.weather.weather import Sky
from districtsim.scenarios.schema.buildings import Variety
from districtsim.scenarios.schema.generation import Face, PvArray, Turbine

if TYPE_CHECKING:
    from districtsim.scenarios.build.weather.photovoltaics import Sunlight

_GRAIN_DEG = 5
_MOST_ORIENTATIONS = 500


class Generation:
    """Turns plants into series under one sky. A plant's scale is its AC rating."""

    def __init__(self, sky: Sky) -> None:
        self._sky = sky
        self._sunlight: Sunlight | None = None

    def pv(
        self, array: PvArray, variety: Variety, roster: Roster, place: str, draws: Floats
    ) -> Powers:
        """A group's PV. `draws` [2, building], from 0 up to 1, vary its tilts and azimuths."""
        sunlight = self._light(place)
        equator_deg = 180.0 * (sunlight.site.latitude >= 0)
        usual = array.tilt_deg, _or(array.azimuth_deg, equator_deg)
        if abs(usual[1] - equator_deg) == 180 and array.tilt_deg and not array.faces:
            self._sky.warn(
                f"{place}.pv.azimuth_deg is {usual[1]:g}, so the array faces "
                f"{'north' if equator_deg else 'south'}, away from the equator. If it should face "
                f"the equator, write {equator_deg:g}."
            )
        # The table has taken the array's size into its scale, if it sets one.
        sized = roster.pv.series[0][1]
        assert isinstance(sized, PvArray)
        faces = sized.faces or (Face.model_construct(peak_kw=1.0),)
        faces_kw = sum(face.peak_kw for face in faces)
        turns, which = self._turns(variety, roster, usual, draws, place)
        model = array.model_copy(update={"peak_kw": None, "faces": None})
        series = []
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        for agents, (tilt, azimuth) in zip(groups, turns.tolist(), strict=True):
            turned = tuple(
                (
                    face.peak_kw / faces_kw,
                    min(max(_or(face.tilt_deg, usual[0]) + tilt, 0), 90),
                    (_or(face.azimuth_deg, usual[1]) + azimuth) % 360,
                )
                for face in faces
            )
            made: Series = Computed((model, turned), partial(sunlight.output, model, turned))
            series.append((agents, made))
        return Powers(series, roster.pv.scale * _or(sized.peak_kw, faces_kw) / array.dc_ac_ratio)

    def wind(self, powers: Powers, place: str) -> Powers:
        """A group's wind power."""
        agents, turbine = powers.series[0]
        if not isinstance(turbine, Turbine):
            return powers
        speed = self._sky.need("wind_speed", f"{place.rpartition(': ')[2]}.wind")
        rated_kw = turbine.rated_kw or max(kw for _, kw in turbine.power_curve or ())
        self._sky.warn_if_coarse("wind_speed", "which hide the strong winds that give most power")
        rise = self._sky.wind_rise(turbine.hub_height_m, turbine.shear_exponent)

        def shape() -> Floats:
            return self._sky.per_step(turbine_kw(turbine, speed * rise)) / rated_kw

        return Powers([(agents, Computed(turbine, shape))], powers.scale * rated_kw)

    def _light(self, place: str) -> "Sunlight":
        if self._sunlight is None:
            user = f"{place.rpartition(': ')[2]}.pv"
            self._sky.need("irradiance", user)
            if self._sky.site is None:
                raise InputError(
                    f"{place}.pv needs the site, which the weather does not name. "
                    "Set weather.latitude and weather.longitude."
                )
            from districtsim.scenarios.build.weather.photovoltaics import Sunlight

            self._sunlight = Sunlight(self._sky, self._sky.site, user)
        return self._sunlight

    def _turns(
        self,
        variety: Variety,
        roster: Roster,
        usual: tuple[float, float],
        draws: Floats,
        place: str,
    ) -> tuple[Floats, Ints]:
        """The different turns [turn, 2] from the entry's tilt and azimuth, and each building's."""
        turns = np.zeros((len(roster.names), 2))
        for index, key in enumerate(("tilt_deg", "azimuth_deg")):
            reach = getattr(variety, key) // _GRAIN_DEG
            turns[:, index] = _GRAIN_DEG * (np.floor(draws[index] * (2 * reach + 1)) - reach)
            if key in roster.pv_angles:
                turns[:, index] += np.nan_to_num(roster.pv_angles[key] - usual[index])
        found, which = np.unique(turns, axis=0, return_inverse=True)
        if len(found) > _MOST_ORIENTATIONS and (found % _GRAIN_DEG).any():
            self._sky.warn(
                f"{place}.pv has {len(found):,} orientations, so each angle was moved by up to "
                f"{_GRAIN_DEG / 2:g}° to let buildings share a series."
            )
            rounded = _GRAIN_DEG * np.round(turns / _GRAIN_DEG)
            found, which = np.unique(rounded, axis=0, return_inverse=True)
        return found, which.ravel()


def turbine_kw(turbine: Turbine, speed_m_s: Floats) -> Floats:
    """The output at wind speeds at the hub."""
    if turbine.power_curve is not None:
        speeds, powers = np.array(turbine.power_curve).T
        power_kw = np.interp(speed_m_s, speeds, powers, left=0, right=0)
    else:
        low, high = turbine.cut_in_m_s**3, turbine.rated_m_s**3
        share = np.clip((speed_m_s**3 - low) / (high - low), 0, 1)
        power_kw = _or(turbine.rated_kw, 0) * share * (speed_m_s <= turbine.cut_out_m_s)
    return np.asarray(power_kw * (1 - turbine.losses))


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
