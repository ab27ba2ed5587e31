"""The device model contract: each flexible load is a store that must be kept full enough."""

from abc import ABC, abstractmethod
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.constants import zero_Celsius

from districtsim.agents.devices.group import Motion
from districtsim.agents.devices.stores import advance, power_for
from districtsim.core.arrays import Bools, Floats, Ints, Records, kernel
from districtsim.core.phases import UNSET
from districtsim.scenarios.build.devices import settings_of
from districtsim.scenarios.build.district import District

# Real machines gain little once the lift is this small.
_LEAST_LIFT_K = 15.0


class DeviceWindow(NamedTuple):
    """Some devices over some steps, as [device, step]. Energies are those at each step's end."""

    steps: Records
    """Their physics. A retention below 0 marks where a store of heat becomes one of cold."""
    needed_kwh: Floats
    """The least that serves the household; for a vehicle, from which it can still leave full."""
    rule_kwh: Floats
    """What the device's own rule aims for."""
    due: Bools
    """Where holding less than is needed does harm: a vehicle's last step, and any step of heat."""
    sign: Floats
    """−1 where it stores cold, and else 1."""

    def part(self, devices: slice | Ints, steps: slice = slice(None)) -> "DeviceWindow":
        """Some of these devices and steps."""
        return DeviceWindow._make(np.ascontiguousarray(values[devices, steps]) for values in self)

    def worth_per_kwh(self, price: Floats) -> Floats:
        """What a kWh is worth that each device holds after the last step, up to its rule's level.

        It is the cost of charging it, for plans and `cost.adjusted` alike. More than the rule aims
        for may never be of use, and is worth nothing. A vehicle that has just left is no longer
        anyone's to charge, and what it lacks is counted as unmet.
        """
        last = self.steps[:, -1]
        gone = self.due[:, -1] & (last["min_kwh"] > -np.inf)
        return np.where(gone, 0.0, np.maximum(price, 0.0) / last["charge_efficiency"])


class DeviceModel(ABC):
    """The physics of one type of flexible load. Arrays have one entry for each device.

    A model is made from a district alone, which may be a shard with none of its devices.
    """

    name: str
    """What results call it."""
    empty_kwh = -np.inf
    """Below this, nothing more can be drawn."""
    holds_energy = True
    """Where a forecast was wrong, whether it keeps to its plan's energy, or else to its power."""
    averaged: tuple[str, ...] = ()
    """Those of its `states` that the district averages, and that are NaN where there is none."""
    shortfalls: ClassVar[tuple[str, ...]] = ()
    """Those of its `tally` that households went without. Studies rank by them before the cost."""
    agent: Ints
    phase: Ints | int = UNSET
    """The phase that each is on, if not its building's."""
    kvar_per_kw: Floats | float = 0.0
    """The reactive power that each draws with every kW."""
    initial_kwh: Floats
    final_kwh: Floats
    """The least that a plan leaves, beyond what is needed; or −inf."""
    shortfall_price: Floats
    """What a plan pays in a step for each stored kWh that is due and missing; NaN if priceless."""

    def __init__(self, district: District) -> None:
        self.district, self.hours = district, district.clock.hours

    def stand_ins(self, start: int, stop: int, foreseen: bool) -> Ints:
        """The steps to read weather and draws from: these if foreseen, or else yesterday's."""
        if foreseen:
            return np.arange(start, stop)
        day = max(round(timedelta(days=1) / self.district.clock.step), 1)
        source = start - day + np.arange(stop - start) % day
        return np.where(source >= 0, source, max(start - 1, 0))

    @abstractmethod
    def window(self, start: int, stop: int, foreseen: bool) -> DeviceWindow:
        """The devices in some steps: as they will be if `foreseen`, else as expected at `start`."""

    @abstractmethod
    def states(self, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """Columns of `agents.parquet` beside the power, by device."""

    def columns(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """The `states`, and any further columns that depend on the time."""
        return self.states(window, moved)

    @abstractmethod
    def tally(self, start: int, window: DeviceWindow, moved: Motion) -> dict[str, Floats]:
        """Amounts [device, step] that add up over a run."""

    def observe(self, step: int, window: DeviceWindow, stored_kwh: Floats) -> dict[str, Floats]:
        """What a controller reads from each device as a step begins. `window` is that one step."""
        return {"stored_kwh": stored_kwh}

    def warnings(self, totals: dict[str, float]) -> list[str]:
        """Where households went without, from the district's `tally` and count of `buildings`."""
        return []


class ConfiguredDevices(DeviceModel):
    """A model whose devices the scenario lists under a key of `[[buildings]]`."""

    def __init__(self, district: District, key: str, devices: Records) -> None:
        super().__init__(district)
        self.agent, self.phase = devices["agent"].copy(), devices["phase"].copy()
        self.size: Floats = devices["size"].copy()
        self.which: Ints = devices["settings"].copy()
        self.settings: list[Any] = [found for *_, found in settings_of(district.scenario, key)]
        self.final_kwh = np.full(len(devices), -np.inf)
        factors = np.array([getattr(found, "power_factor", 1.0) for found in self.settings])
        self.kvar_per_kw = np.tan(np.arccos(factors))[self.which]

    def each(self, key: str) -> Floats:
        """One of the scenario's numbers, for each device. An absent one is NaN."""
        return np.array([getattr(found, key) for found in self.settings], float)[self.which]


def carnot_cop(share: Floats, supply_c: Floats, lift_k: Floats) -> Floats:
    """A share of Carnot's coefficient of performance, and no less than a plain heater's."""
    return np.asarray(
        np.maximum(share * (supply_c + zero_Celsius) / np.maximum(lift_k, _LEAST_LIFT_K), 1.0)
    )


@kernel()
def steer(
    steps: Records, stored_kwh: Floats, empty_kwh: Floats, aim: Floats, by_level: bool, hours: float
) -> tuple[Floats, Floats, Floats]:
    """A `Motion`, as each device follows `aim`: powers, or else energies to reach."""
    power_kw, after_kwh, lacking_kwh = np.empty(aim.shape), np.empty(aim.shape), np.empty(aim.shape)
    for device in range(aim.shape[0]):
        held_kwh = stored_kwh[device]
        for t in range(aim.shape[1]):
            step, request_kw = steps[device, t], aim[device, t]
            if by_level:
                gain_kwh = aim[device, t] - step.retention * held_kwh + step.drain_kwh
                request_kw = power_for(step, gain_kwh, hours) if abs(gain_kwh) > 1e-11 else 0.0
            power_kw[device, t], held_kwh = advance(step, held_kwh, request_kw, hours)
            lacking_kwh[device, t] = max(empty_kwh[device] - held_kwh, 0.0)
            held_kwh = after_kwh[device, t] = max(held_kwh, empty_kwh[device])
    return power_kw, after_kwh, lacking_kwh
