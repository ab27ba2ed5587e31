"""Heated and cooled buildings as stores: one thermal mass C, which loses heat H·(T − T_out).

    C·dT/dt = H·(T_out − T) + gains ± COP·power

Each step is the exact solution for steady inputs. The store holds C·(T − 20 °C) while it heats,
and minus that while it cools.
"""

import numpy as np

from districtsim.agents.devices.device_model import ConfiguredDevices, DeviceWindow, carnot_cop
from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.stores import make_steps
from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.devices import HeatPump

_REFERENCE_C = 20.0
_NOTABLE_K, _NOTABLE_K_HOURS = 1e-4, 0.01


class HeatPumps(ConfiguredDevices):
    """Whether a pump heats or cools is fixed for each local day, before any plan for it."""

    name, averaged = "heat_pump", ("indoor_c",)
    shortfalls = "too_cold_k_hours", "too_warm_k_hours"

    def __init__(self, district: District) -> None:
        super().__init__(district, "heat_pump", district.equipment.heat_pumps)
        assert district.weather.temperature_c is not None
        self._outdoor_c = district.weather.temperature_c
        self._mass = self.size * self.each("thermal_mass_kwh_per_k")
        self._loss = self.size * self.each("heat_loss_kw_per_k")
        self._kept = np.exp(-self.hours * self._loss / self._mass)
        self._band_c = self.each("min_c")[:, None], self.each("max_c")[:, None]
        self._daily_sign = np.array([self._modes(found) for found in self.settings])
        sign = self._sign(np.zeros(1, np.int64))
        given_c = self.each("initial_c")[:, None]
        initial_c = np.where(np.isnan(given_c), self._setpoint_c(sign), given_c)
        self.initial_kwh = self._as_kwh(initial_c, sign)[:, 0]
        self.shortfall_price = self.each("discomfort_price_per_k_hour") * self.hours / self._mass

    def _floating_c(self, pump: HeatPump, steps: Ints | slice) -> Floats:
        """The temperature that the rooms tend to with the pump off."""
        gains_kw: Floats | float = pump.gains_kw
        if pump.solar_aperture_m2:
            sun_w_m2 = self.district.weather.irradiance_w_m2
            assert sun_w_m2 is not None
            gains_kw = gains_kw + pump.solar_aperture_m2 * sun_w_m2[steps] / 1000
        return self._outdoor_c[steps] + gains_kw / pump.heat_loss_kw_per_k

    def _modes(self, pump: HeatPump) -> Floats:
        day = self.district.clock.day
        if pump.mode != "both":
            return np.full(day[-1] + 1, 1.0 if pump.mode == "heating" else -1.0)
        steps = np.bincount(day)
        mean_c = np.bincount(day, self._floating_c(pump, slice(None))) / np.maximum(steps, 1)
        days = np.flatnonzero(steps)
        before = days[np.maximum(np.searchsorted(days, np.arange(len(steps))) - 1, 0)]
        return np.where(mean_c[before] > (pump.min_c + pump.max_c) / 2, -1.0, 1.0)

    def _sign(self, steps: Ints) -> Floats:
        return np.asarray(self._daily_sign[:, self.district.clock.day[steps]][self.which])

    def _setpoint_c(self, sign: Floats) -> Floats:
        given_c = self.each("setpoint_c")[:, None]
        return np.where(np.isnan(given_c), np.where(sign > 0, *self._band_c), given_c)

    def _as_kwh(self, temperature_c: Floats, sign: Floats) -> Floats:
        return np.asarray(sign * self._mass[:, None] * (temperature_c - _REFERENCE_C))

    def _cop(self, steps: Ints, sign: Floats) -> Floats:
        outdoor_c = self._outdoor_c[steps]
        by_mode = np.empty((2, len(self.settings), len(steps)))
        for number, pump in enumerate(self.settings):
            heating = carnot_cop(pump.carnot_share, pump.supply_c, pump.supply_c - outdoor_c)
            cold_c = pump.cooling_supply_c
            cooling = carnot_cop(pump.carnot_share, cold_c, outdoor_c - cold_c)
            by_mode[:, number] = pump.cop or (heating, cooling)
        return np.asarray(np.where(sign > 0, by_mode[0, self.which], by_mode[1, self.which]))

    def window(self, start: int, stop: int, foreseen: bool) -> DeviceWindow:
        """Without foresight, today's mode is expected to last."""
        known, times = self.stand_ins(start, stop, foreseen), np.arange(start - 1, stop)
        signs = self._sign(times.clip(0, None if foreseen else start))
        sign, kept = signs[:, 1:].copy(), self._kept[:, None]
        floating_c = np.array([self._floating_c(pump, known) for pump in self.settings])
        low_c, high_c = self._band_c
        retained = (1 - kept) * (self._mass / (self._loss * self.hours))[:, None]
        steps = make_steps(
            sign.shape,
            retention=kept * sign * signs[:, :-1],
            charge_efficiency=retained * self._cop(known, sign),
            drain_kwh=(kept - 1) * self._as_kwh(floating_c[self.which], sign),
            max_charge_kw=(self.size * self.each("power_kw"))[:, None],
            min_kwh=-np.inf,
            max_kwh=self._as_kwh(np.where(sign > 0, high_c, low_c), sign),
        )
        needed_kwh = self._as_kwh(np.where(sign > 0, low_c, high_c), sign)
        rule_kwh = self._as_kwh(self._setpoint_c(sign), sign)
        return DeviceWindow(steps, needed_kwh, rule_kwh, np.ones(sign.shape, bool), sign)

    def states(self, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """The temperature at each step's end."""
        return {"indoor_c": _REFERENCE_C + window.sign * moved.stored_kwh / self._mass[:, None]}

    def tally(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """Discomfort counts on both sides of the band, whichever the pump can help."""
        indoor_c, (low_c, high_c) = self.states(window, moved)["indoor_c"], self._band_c
        cop = self._cop(start + np.arange(indoor_c.shape[1]), window.sign)
        moved_kwh = self.hours * cop * moved.power_kw
        cold_k, warm_k = (k * (k > _NOTABLE_K) for k in (low_c - indoor_c, indoor_c - high_c))
        return {
            "heat_kwh": moved_kwh * (window.sign > 0),
            "cold_kwh": moved_kwh * (window.sign < 0),
            "too_cold_k_hours": self.hours * cold_k,
            "too_warm_k_hours": self.hours * warm_k,
        }

    def observe(self, step: int, window: DeviceWindow, stored_kwh: Floats) -> dict[str, Floats]:
        """Where the mode turns, the stored energy still has the sign of the step before."""
        sign = window.sign[:, 0]
        before = np.where(np.signbit(window.steps["retention"][:, 0]), -sign, sign)
        return {
            "indoor_c": _REFERENCE_C + before * stored_kwh / self._mass,
            "outdoor_c": np.full(len(sign), self._outdoor_c[step]),
            "min_c": self._band_c[0][:, 0],
            "max_c": self._band_c[1][:, 0],
            "mode": sign,
        }

    def warnings(self, totals: dict[str, float]) -> list[str]:
        return [
            f"Rooms were too {side} by {hours / totals['buildings']:,.3g} kelvin-hours "
            "per building."
            for side in ("cold", "warm")
            if (hours := totals[f"too_{side}_k_hours"]) > _NOTABLE_K_HOURS * totals["buildings"]
        ]
