"""One entry of a building's `devices`, whose class is called here and its answers checked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import fields

import numpy as np
import pandas as pd

from districtsim.core.arrays import Floats, Ints
from districtsim.core.clock import Clock
from districtsim.core.users_code import LARGEST, UsersCodeError, users_code, wrong_answer
from districtsim.scenarios.own_devices.device import Device, DeviceInputs, DeviceStore

Numbers = dict[str, Floats]
"""The fields of a `DeviceStore` but `initial_kwh`, each with one value for each step."""

_SOFT = {"soft_min_kwh": -np.inf, "soft_max_kwh": np.inf}
_STEPWISE = [field.name for field in fields(DeviceStore) if field.name != "initial_kwh"]
_ORDER = (
    ("min_kwh", "max_kwh"),
    ("min_kwh", "rule_kwh"),
    ("rule_kwh", "max_kwh"),
    ("soft_min_kwh", "soft_max_kwh"),
    ("soft_min_kwh", "max_kwh"),
    ("min_kwh", "soft_max_kwh"),
)
_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 0.001, 1000
# Beyond this many time constants in a step, a store keeps nothing of what it is charged.
_MOST_DECAY = 100
_ROUNDING = 1e-9


class _Shown(Mapping[str, Floats]):
    """Copies of the series in some steps. It notes which of them are read."""

    def __init__(self, series: Mapping[str, Floats], steps: Ints, read: set[str]) -> None:
        self._series, self._steps, self._read = series, steps, read

    def __getitem__(self, name: str) -> Floats:
        values = self._series[name][self._steps]
        self._read.add(name)
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)


class CheckedDevice:
    """The whole run is described once, so that all parts of a run meet the same truth.

    `building` is the name of its entry of `[[buildings]]`. `series` holds the weather too.
    """

    def __init__(
        self, device: Device, name: str, building: str, clock: Clock, series: Mapping[str, Floats]
    ) -> None:
        self.device, self.name, self._building = device, name, building
        self._clock, self._series = clock, series
        self.series_read: set[str] = set()
        steps = np.arange(clock.steps)
        store, self.truth = self._describe(steps, steps)
        self.charges = bool(self.truth["max_charge_kw"].any())
        self._check_whole_run()
        self.initial_kwh, self._starts_by_rule = self._initial_kwh(store), store.initial_kwh is None
        first = np.full((1, 1), self.initial_kwh), np.zeros((1, 1))
        with np.errstate(all="ignore"):
            self.column_names = tuple(self._ask_columns(steps[:1], *first))

    def within(self, clock: Clock) -> "CheckedDevice":
        """The device in a window of the run, which it begins as it would begin a run."""
        part, steps = copy(self), slice(clock.offset, clock.offset + clock.steps)
        part._clock, part._series = clock, {k: v[steps] for k, v in self._series.items()}
        part.truth = {key: values[steps] for key, values in self.truth.items()}
        if self._starts_by_rule:
            part.initial_kwh = float(part.truth["rule_kwh"][0])
        return part

    def expected(self, steps: Ints, stand_ins: Ints) -> Numbers:
        """The device in some steps, if their weather and series are those of other steps."""
        return self._describe(steps, stand_ins)[1]

    def columns(
        self, steps: Ints, stored_kwh: Floats, power_kw: Floats, agents: Sequence[str]
    ) -> dict[str, Floats]:
        """Its own columns [building, step], for the buildings that `agents` names."""
        given = self._ask_columns(steps, stored_kwh.copy(), power_kw.copy())
        function, times = self.device.columns, self._clock.local[steps]
        if set(given) != set(self.column_names):
            fault = f"returned the columns {list(given)}, after {list(self.column_names)} before"
            raise self._wrong(function, times[0], f"{fault}; they must stay the same.")
        found = {
            name: self._numbers(function, name, values, stored_kwh.shape, times)
            for name, values in given.items()
        }
        for name, values in found.items():
            if len(wrong := np.argwhere(~(np.abs(values.T) <= LARGEST))):
                step, row = wrong[0]
                fault = f"gave {name} = {values[row, step]:g}; it must be a finite number."
                raise wrong_answer(function, f"for {agents[row]!r} at {times[step]}", fault)
        return found

    def _inputs(self, steps: Ints, stand_ins: Ints) -> DeviceInputs:
        shown = _Shown(self._series, stand_ins, self.series_read)
        return DeviceInputs(self._clock.local[steps], self._clock.hours, shown)

    def _call(self, method: str, steps: Ints) -> str:
        what = f"{type(self.device).__name__}.{method}, for {self._building!r}"
        return f"{what} in the steps from {self._clock.local[steps[0]]},"

    def _wrong(
        self, function: Callable[..., object], time: pd.Timestamp, fault: str
    ) -> UsersCodeError:
        return wrong_answer(function, f"for {self._building!r} at {time}", fault)

    def _ask_columns(self, steps: Ints, stored_kwh: Floats, power_kw: Floats) -> dict[str, object]:
        with users_code(self._call("columns", steps)):
            given = self.device.columns(self._inputs(steps, steps), stored_kwh, power_kw)
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            fault = f"returned {repr(given)[:60]}; it must return a dict of arrays by name."
            raise self._wrong(self.device.columns, self._clock.local[steps[0]], fault)
        return dict(given)

    def _describe(self, steps: Ints, stand_ins: Ints) -> tuple[DeviceStore, Numbers]:
        function, times = self.device.store, self._clock.local[steps]
        with users_code(self._call("store", steps)):
            store = function(self._inputs(steps, stand_ins))
        if not isinstance(store, DeviceStore):
            fault = f"returned {repr(store)[:60]}; it must return a districtsim.DeviceStore."
            raise self._wrong(function, times[0], fault)
        given = {key: getattr(store, key) for key in _STEPWISE}
        if store.rule_kwh is None:
            given["rule_kwh"] = store.max_kwh
        found = {k: self._numbers(function, k, v, steps.shape, times) for k, v in given.items()}
        for wrong, keys, rule in _requirements(found, self._clock.hours):
            if wrong.any():
                step = int(wrong.argmax())
                said = " and ".join(f"{key} = {found[key][step]:g}" for key in keys)
                raise self._wrong(function, times[step], f"gave {said}; {rule}.")
        return store, found

    def _numbers(
        self,
        function: Callable[..., object],
        name: str,
        given: object,
        shape: tuple[int, ...],
        times: pd.DatetimeIndex,
    ) -> Floats:
        try:
            values = np.asarray(given)
        except (TypeError, ValueError):
            values = np.array(None)
        if values.dtype.kind not in "iufb":
            fault = f"gave {name} = {repr(given)[:60]}; it must hold numbers."
            raise self._wrong(function, times[0], fault)
        if values.shape not in ((), shape[-1:], shape):
            wanted = f"one for each of the {len(times):,} steps"
            if len(shape) > 1:
                wanted += f", or have the shape {shape}"
            fault = f"gave {name} the shape {values.shape}; it must be one number, or {wanted}."
            raise self._wrong(function, times[0], fault)
        return np.broadcast_to(values.astype(float), shape)

    def _check_whole_run(self) -> None:
        truth, fault = self.truth, None
        has_soft_bounds = any(np.isfinite(truth[key]).any() for key in _SOFT)
        if not (self.charges or truth["max_discharge_kw"].any()):
            fault = "gave no max_charge_kw and no max_discharge_kw in any step; it needs one."
        elif has_soft_bounds != truth["penalty_per_kwh_hour"].any():
            fault = "gave only one of a soft bound and penalty_per_kwh_hour; give both or neither."
        if fault:
            raise self._wrong(self.device.store, self._clock.local[0], fault)

    def _initial_kwh(self, store: DeviceStore) -> float:
        given: object = store.initial_kwh
        if given is None:
            return float(self.truth["rule_kwh"][0])
        most_kwh = self.truth["max_kwh"].max()
        if isinstance(given, int | float | np.integer | np.floating) and 0 <= given <= most_kwh:
            return float(given)
        fault = f"gave initial_kwh = {str(given)[:60]}; it must be one number from 0 to max_kwh."
        raise self._wrong(self.device.store, self._clock.local[0], fault)


def _requirements(store: Numbers, hours: float) -> Iterator[tuple[np.ndarray, Sequence[str], str]]:
    """For each requirement: the steps that break it, the fields that it is about, and its words."""
    for key, values in store.items():
        is_absent = values == _SOFT.get(key, np.nan)
        yield ~(np.abs(values) <= LARGEST) & ~is_absent, [key], "it must be a finite number"
        yield (values < 0) & ~is_absent, [key], "it must not be below 0"
    for key in ("charge_efficiency", "discharge_efficiency"):
        wrong = (store[key] < _LEAST_EFFICIENCY) | (store[key] > _MOST_EFFICIENCY)
        yield wrong, [key], f"it must lie between {_LEAST_EFFICIENCY} and {_MOST_EFFICIENCY}"
    too_fast = store["loss_per_hour"] * hours > _MOST_DECAY
    yield too_fast, ["loss_per_hour"], f"at this step it must be at most {_MOST_DECAY / hours:g}"
    for low, high in _ORDER:
        wrong = store[low] > store[high] + _ROUNDING
        yield wrong, [low, high], "the first must not be above the second"
    both_ways = (store["max_charge_kw"] > 0) & (store["max_discharge_kw"] > 0)
    gains = store["charge_efficiency"] * store["discharge_efficiency"] > 1 + _ROUNDING
    efficiencies = ["charge_efficiency", "discharge_efficiency"]
    yield both_ways & gains, efficiencies, "their product must be at most 1, or it makes energy"
