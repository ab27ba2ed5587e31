"""Devices that a user describes in Python, as a device model."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from districtsim.agents.devices.device_model import DeviceModel, DeviceWindow
from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.stores import make_steps
from districtsim.core.arrays import Floats, Ints, Records
from districtsim.scenarios.build.district import District
from districtsim.scenarios.own_devices.checked import CheckedDevice, Numbers

# Plans meet a bound to within less than this.
_ROUNDING_KWH = 1e-3
_NOTABLE = 0.01
# The fields of a step that grow with a device's size.
_SIZED = (
    *("drain_kwh", "max_charge_kw", "max_discharge_kw"),
    *("max_kwh", "soft_min_kwh", "soft_max_kwh"),
)


class OwnDevices(DeviceModel):
    """All devices of one name. `own_model` gives each name its subclass."""

    empty_kwh = 0.0
    shortfalls = "unmet_kwh", "beyond_bounds_kwh_hours", "beyond_soft_bounds_kwh_hours"

    def __init__(self, district: District) -> None:
        super().__init__(district)
        entries, devices = district.equipment.own_entries, district.equipment.own
        self._entries = [number for number, entry in enumerate(entries) if entry.name == self.name]
        devices = devices[np.isin(devices["settings"], self._entries)]
        self.agent, self._entry = devices["agent"].copy(), devices["settings"].copy()
        self.phase = devices["phase"].copy()
        self._size: Floats = devices["size"][:, None].copy()
        first = entries[self._entries[0]]
        self._columns, self.averaged = first.column_names, tuple(first.device.averaged)
        initial_kwh = np.array([entry.initial_kwh for entry in entries])
        self.initial_kwh = self._size[:, 0] * initial_kwh[self._entry]
        self.final_kwh = np.full(len(devices), -np.inf)
        self.shortfall_price = np.full(len(devices), np.nan)

    def _groups(self) -> Iterator[tuple[CheckedDevice, Ints]]:
        """Each entry that has devices here, with their rows."""
        for number in self._entries:
            if len(rows := np.flatnonzero(self._entry == number)):
                yield self.district.equipment.own_entries[number], rows

    def window(self, start: int, stop: int, foreseen: bool) -> DeviceWindow:
        """Without foresight, the user's class is shown yesterday's weather and series."""
        shape, times = (len(self.agent), stop - start), np.arange(start, stop)
        steps, (needed_kwh, rule_kwh) = make_steps(shape), np.zeros((2, *shape))
        for entry, rows in self._groups():
            if foreseen or not entry.series_read:
                store = {key: values[start:stop] for key, values in entry.truth.items()}
            else:
                store = entry.expected(times, self.stand_ins(start, stop, foreseen))
            steps[rows] = _as_steps(store, self.hours, entry.charges)
            needed_kwh[rows], rule_kwh[rows] = store["min_kwh"], store["rule_kwh"]
        for key in _SIZED:
            steps[key] *= self._size
        levels_kwh = self._size * needed_kwh, self._size * rule_kwh
        # `due` is for needs that have a price, and for stores that leave. These have neither.
        return DeviceWindow(steps, *levels_kwh, np.zeros(shape, bool), np.ones(shape))

    def states(self, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """The energy at each step's end."""
        return {f"{self.name}_kwh": moved.stored_kwh}

    def columns(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """The user's class sees each device at the size that it describes."""
        found = {name: np.zeros(moved.power_kw.shape) for name in self._columns}
        steps, names = start + np.arange(moved.power_kw.shape[1]), self.district.names
        stored_kwh, power_kw = moved.stored_kwh / self._size, moved.power_kw / self._size
        for entry, rows in self._groups() if found else ():
            agents = [names[agent] for agent in self.agent[rows].tolist()]
            given = entry.columns(steps, stored_kwh[rows], power_kw[rows], agents)
            for name, values in given.items():
                found[name][rows] = values
        # An agent's column is the sum over its devices.
        share = 1 / np.bincount(self.agent)[self.agent, None]
        for name, values in found.items():
            values *= share if name in self.averaged else self._size
        return self.states(window, moved) | found

    def tally(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """What a device fed back, what it could not give, and how far it left its bounds."""
        steps, stored_kwh = window.steps, moved.stored_kwh
        assert moved.lacking_kwh is not None

        def beyond(low_kwh: Floats, high_kwh: Floats) -> Floats:
            off_kwh = np.maximum(low_kwh - stored_kwh, stored_kwh - high_kwh)
            return self.hours * np.where(off_kwh > _ROUNDING_KWH, off_kwh, 0.0)

        lacking_kwh = np.where(moved.lacking_kwh > 1e-6, moved.lacking_kwh, 0.0)
        return {
            "returned_kwh": self.hours * np.maximum(-moved.power_kw, 0),
            "unmet_kwh": lacking_kwh / _retained(-np.log(steps["retention"])),
            "beyond_bounds_kwh_hours": beyond(window.needed_kwh, steps["max_kwh"]),
            "beyond_soft_bounds_kwh_hours": beyond(steps["soft_min_kwh"], steps["soft_max_kwh"]),
        }

    def warnings(self, totals: dict[str, float]) -> list[str]:
        texts = {
            "unmet_kwh": "ran empty, and missed {:,.2f} kWh of its outflow",
            "beyond_bounds_kwh_hours": "was beyond min_kwh or max_kwh by {:,.2f} kWh × hours",
        }
        return [
            f"The device {self.name} {text.format(totals[key])}."
            for key, text in texts.items()
            if totals[key] > _NOTABLE
        ]


@cache
def own_model(name: str) -> type[DeviceModel]:
    """The model of the devices that have this name."""
    return type(OwnDevices.__name__, (OwnDevices,), {"name": name})


def _retained(decay: Floats) -> Floats:
    """The share of a step's steady flow that is still there at its end."""
    return np.asarray(np.divide(-np.expm1(-decay), decay, np.ones(decay.shape), where=decay > 0))


def _as_steps(store: Numbers, hours: float, charges: bool) -> Records:
    """One device's `STEP` records. `min_kwh` is a need, so their own floor is the empty store."""
    decay = hours * store["loss_per_hour"]
    retained = _retained(decay)
    # Stored energy is valued at what it costs to charge. If nothing can, at what it gives.
    inward = store["charge_efficiency"] if charges else 1 / store["discharge_efficiency"]
    same = (
        *("max_charge_kw", "max_discharge_kw", "max_kwh", "soft_min_kwh", "soft_max_kwh"),
        *("charge_cost_per_kwh", "discharge_cost_per_kwh"),
    )
    return make_steps(
        len(decay),
        retention=np.exp(-decay),
        charge_efficiency=retained * inward,
        discharge_efficiency=store["discharge_efficiency"] / retained,
        drain_kwh=retained * hours * (store["outflow_kw"] - store["inflow_kw"]),
        penalty_per_kwh=hours * store["penalty_per_kwh_hour"],
        **{key: store[key] for key in same},
    )
