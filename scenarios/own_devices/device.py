"""The public contract of a user's device: a store that is described over a window of steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from districtsim.core.arrays import Floats
from districtsim.core.errors import InputError

TEMPERATURE, IRRADIANCE = "weather.temperature", "weather.irradiance"


class DeviceInputs:
    """What a device may know of some steps. Each array has one value for each of `times`.

    In a plan that is made without foresight, the weather and the series are forecasts.
    """

    times: pd.DatetimeIndex
    """The local start of each step."""
    hours: float
    """The length of a step."""

    def __init__(self, times: pd.DatetimeIndex, hours: float, series: Mapping[str, Floats]) -> None:
        self.times, self.hours, self._series = times, hours, series

    @property
    def temperature_c(self) -> Floats:
        """The outdoor air, from the scenario's `[weather]`."""
        return self._read(TEMPERATURE, "the scenario has no outdoor temperature in [weather]")

    @property
    def irradiance_w_m2(self) -> Floats:
        """The sun on the horizontal, from the scenario's `[weather]`."""
        return self._read(IRRADIANCE, "the scenario has no irradiance in [weather]")

    def series(self, name: str) -> Floats:
        """One of the `series` of the device's entry in the scenario."""
        return self._read(name, f"the device's entry has no series = {{ {name} = ... }}")

    def _read(self, name: str, absent: str) -> Floats:
        try:
            return self._series[name]
        except KeyError:
            raise InputError(f"{absent}; add it there, or do without it here") from None


@dataclass(frozen=True, kw_only=True, eq=False)
class DeviceStore:
    """A device as a store. Each field is one number, or one for each step of the inputs.

        dE/dt = charge_efficiency·charge − discharge/discharge_efficiency
                + inflow_kw − outflow_kw − loss_per_hour·E

    Charge and discharge are electric, at the terminals. The energy E and its flows may be of any
    kind, such as cold or hydrogen, and E is 0 when the store is empty. Each step is solved exactly
    for steady powers, and bounds hold at its end.
    """

    max_kwh: ArrayLike
    """The most that it may hold."""
    min_kwh: ArrayLike = 0.0
    """The least that it must hold. No price and no feeder limit takes this away."""
    initial_kwh: float | None = None
    """What it holds when the run begins. By default, the first step's `rule_kwh`."""
    rule_kwh: ArrayLike | None = None
    """The level that it steers to by itself, as fast as it can. By default, `max_kwh`."""
    max_charge_kw: ArrayLike = 0.0
    """The most that it draws."""
    max_discharge_kw: ArrayLike = 0.0
    """The most that it feeds back."""
    charge_efficiency: ArrayLike = 1.0
    """The kWh stored for each kWh drawn. A coefficient of performance may be above 1."""
    discharge_efficiency: ArrayLike = 1.0
    """The kWh fed back for each kWh taken from the store."""
    loss_per_hour: ArrayLike = 0.0
    """The standing loss in kW for each kWh held: one over the time constant in hours."""
    inflow_kw: ArrayLike = 0.0
    """What flows in by itself."""
    outflow_kw: ArrayLike = 0.0
    """What is taken from it, such as a demand. What an empty store cannot give is unmet."""
    charge_cost_per_kwh: ArrayLike = 0.0
    """Paid on each kWh drawn, and billed as wear."""
    discharge_cost_per_kwh: ArrayLike = 0.0
    """The same on each kWh fed back."""
    soft_min_kwh: ArrayLike = -np.inf
    """A level that plans go below only where that saves more than the penalty."""
    soft_max_kwh: ArrayLike = np.inf
    """The same from above."""
    penalty_per_kwh_hour: ArrayLike = 0.0
    """What plans count for an hour one kWh beyond a soft bound. It is not billed."""


class Device(ABC):
    """Subclass this to add a flexible load or a store to buildings.

    An entry of a building's `devices` makes one instance, with its further keys as arguments. All
    buildings of a group share it. It is asked about the same steps many times and in any order, so
    it must not keep any state, and each step's numbers should follow from that step's inputs.
    """

    averaged: ClassVar[tuple[str, ...]] = ()
    """Those of its `columns` that are averaged over devices, as temperatures are, and not added."""

    @abstractmethod
    def store(self, inputs: DeviceInputs) -> DeviceStore:
        """The device in these steps."""

    def columns(
        self, inputs: DeviceInputs, stored_kwh: Floats, power_kw: Floats
    ) -> Mapping[str, ArrayLike]:
        """Further columns of the results, by name. They must be the same ones in every call.

        The energy at each step's end, and the power drawn in it, are arrays [building, step].
        """
        return {}
