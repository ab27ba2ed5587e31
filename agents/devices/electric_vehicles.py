"""Electric vehicles as stores. Energy is counted from the departure target, so it is at most 0."""

from datetime import timedelta

import numpy as np

from districtsim.agents.devices.device_model import ConfiguredDevices, DeviceWindow
from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.stores import make_steps
from districtsim.core.arrays import Floats, Records
from districtsim.scenarios.build.district import District

_NOTABLE_KWH = 1e-3


class ElectricVehicles(ConfiguredDevices):
    """An arrival forgets what the store held, and drains it by what the new vehicle needs."""

    name, shortfalls = "ev", ("unmet_kwh",)
    # The expected vehicle's shortfall says nothing about the vehicle that really arrived.
    holds_energy = False

    def __init__(self, district: District) -> None:
        super().__init__(district, "ev", district.equipment.cars)
        stays = district.equipment.stays
        self._arrival = stays["arrival"].copy()
        self._longest = float((stays["departure"] - stays["arrival"]).max(initial=0))
        self._inward, self._rating_kw = self.each("charge_efficiency"), self.each("power_kw")
        self.initial_kwh = np.zeros(len(self.agent))
        self.shortfall_price = self.each("unmet_price_per_kwh") / self._inward

    def _arriving(self, first: float, stop: float) -> Records:
        return self.district.equipment.stays[slice(*np.searchsorted(self._arrival, [first, stop]))]

    def _expected(self, start: int, stop: int) -> Records:
        """The vehicles plugged in, and the last day's arrivals again on each day to come."""
        day = timedelta(days=1) / self.district.clock.step
        found = [self._arriving(start - self._longest, np.nextafter(start, np.inf))]
        latest = self._arriving(np.nextafter(start - day, np.inf), np.nextafter(start, np.inf))
        free = np.zeros(len(self.agent))
        for days in range(1, int((stop - start) / day) + 2):
            np.maximum.at(free, found[-1]["place"], np.ceil(found[-1]["departure"]))
            again = latest.copy()
            again["arrival"] += days * day
            again["departure"] += days * day
            found.append(again[np.floor(again["arrival"]) >= free[again["place"]]])
        return np.concatenate(found)

    def window(self, start: int, stop: int, foreseen: bool) -> DeviceWindow:
        """A vehicle can charge for the part of each step in which it is plugged in."""
        stays = (
            self._arriving(start - self._longest, stop) if foreseen else self._expected(start, stop)
        )
        stays = stays[(stays["departure"] > start) & (stays["arrival"] < stop)]
        first = np.maximum(np.floor(stays["arrival"]), start).astype(np.int64)
        counts = np.minimum(np.ceil(stays["departure"]), stop).astype(np.int64) - first
        stay = np.repeat(stays, counts)
        step = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        device, arrival, departure = stay["place"], stay["arrival"], stay["departure"]
        plugged = np.minimum(departure, step + 1) - np.maximum(arrival, step)
        arrives, need_kwh = arrival >= step, stay["energy_kwh"] * self._inward[device]

        shape, at = (len(self.agent), stop - start), (device, step - start)
        steps = make_steps(
            shape,
            retention=0.0,
            charge_efficiency=self._inward[:, None],
            discharge_efficiency=self.each("discharge_efficiency")[:, None],
            discharge_cost_per_kwh=self.each("wear_cost_per_kwh")[:, None],
        )
        steps["retention"][at], steps["drain_kwh"][at] = ~arrives, need_kwh * arrives
        steps["max_charge_kw"][at] = plugged * self._rating_kw[device]
        steps["max_discharge_kw"][at] = plugged * self.each("v2g_kw")[device]
        steps["min_kwh"][at] = -np.maximum(need_kwh, self.each("v2g_kwh")[device])
        needed_kwh, due = np.zeros(shape), np.zeros(shape, bool)
        hours_left = np.maximum(departure - step - 1, 0) * self.hours
        needed_kwh[at] = -hours_left * (self._inward * self._rating_kw)[device]
        due[at] = departure <= step + 1
        return DeviceWindow(steps, needed_kwh, np.zeros(shape), due, np.ones(shape))

    def states(self, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """What the vehicles still need, at the charger."""
        return {"ev_due_kwh": 0.0 - moved.stored_kwh / self._inward[:, None]}

    def tally(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """A stay is counted when it ends."""
        unmet_kwh = self.states(window, moved)["ev_due_kwh"] * window.due
        return {
            "returned_kwh": self.hours * np.maximum(-moved.power_kw, 0),
            "unmet_kwh": np.where(unmet_kwh > 1e-6, unmet_kwh, 0),
            "stays": window.due.astype(float),
            "short_stays": (unmet_kwh > _NOTABLE_KWH).astype(float),
        }

    def observe(self, step: int, window: DeviceWindow, stored_kwh: Floats) -> dict[str, Floats]:
        """A vehicle's departure is known from the step in which it arrives."""
        stays, now = self._arriving(step - self._longest, step + 1), window.steps[:, 0]
        stays, hours_left = stays[stays["departure"] > step], np.zeros(len(self.agent))
        hours_left[stays["place"]] = (stays["departure"] - step) * self.hours
        return {
            "plugged_in": now["max_charge_kw"] / self._rating_kw,
            "due_kwh": (now["drain_kwh"] - now["retention"] * stored_kwh) / self._inward,
            "hours_to_departure": hours_left,
        }

    def warnings(self, totals: dict[str, float]) -> list[str]:
        if not totals["short_stays"]:
            return []
        return [
            f"Cars left {totals['unmet_kwh']:,.4g} kWh short, in {totals['short_stays']:,.0f} of "
            f"{totals['stays']:,.0f} stays."
        ]
