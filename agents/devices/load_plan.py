"""Devices in a plan: as further stores of its problem, and then as energies for them to hold."""

from typing import Protocol

import numpy as np

from districtsim.agents.devices.device_model import DeviceWindow, steer
from districtsim.agents.devices.group import Motion, Stores
from districtsim.agents.devices.stores import follow, make_terminal
from districtsim.core.arrays import Bools, Floats, Ints, Records

# A bound that is out of reach is eased by this much more, as an interior-point solver needs room.
_SLACK_KWH = 1e-4
_ROUNDING_KWH = 1e-9
# Very light rooms keep next to nothing over a long step, and such factors upset solvers.
_LEAST_RETENTION = 1e-6


class _Loads(Protocol):
    """What a plan reads of the flexible loads, which in turn make their plans."""

    agent: Ints
    number: Ints
    hours: float
    pinned: Bools
    final_kwh: Floats
    empty_kwh: Floats
    shortfall_price: Floats
    holds_energy: Bools

    @property
    def book_kwh(self) -> Floats: ...

    def reach(self, window: DeviceWindow, level_kwh: Floats) -> Motion: ...

    def follow_in(self, window: DeviceWindow, request_kw: Floats, stored_kwh: Floats) -> Motion: ...


class LoadPlan:
    """The devices' part of one plan, over a window that begins at their present state.

    What they hold at its end is worth as much as it would cost to charge at their agent's
    `refill_price`.
    """

    def __init__(self, loads: _Loads, expected: DeviceWindow, refill_price: Floats) -> None:
        self._terminal = make_terminal(len(loads.agent))
        self._terminal["target_kwh"] = expected.rule_kwh[:, -1]
        self._terminal["price"] = expected.worth_per_kwh(refill_price[loads.agent])
        if (pinned := loads.pinned[:, None]).any():
            steps, path_kwh = (
                expected.steps.copy(),
                loads.reach(expected, expected.rule_kwh).stored_kwh,
            )
            steps["max_kwh"] = np.where(pinned, path_kwh, steps["max_kwh"])
            needed_kwh = np.where(pinned, path_kwh, expected.needed_kwh)
            expected = expected._replace(steps=steps, needed_kwh=needed_kwh)
        self._loads, self.expected = loads, expected
        self._stored_kwh = loads.book_kwh
        self._steps = steps = self._without_turns(expected)
        self._floor_kwh = self._ease(steps, expected.needed_kwh)
        last_kwh = self._floor_kwh[:, -1]
        self._final_kwh = np.where(loads.final_kwh > -np.inf, last_kwh, -np.inf)
        np.minimum(last_kwh, expected.needed_kwh[:, -1], out=last_kwh)
        price = loads.shortfall_price[:, None]
        priced, due = ~np.isnan(price), expected.due.copy()
        due[:, -1] = True
        steps["min_kwh"] = np.maximum(steps["min_kwh"], np.where(priced, -np.inf, self._floor_kwh))
        steps["soft_min_kwh"] = np.where(priced & due, self._floor_kwh, steps["soft_min_kwh"])
        steps["penalty_per_kwh"] = np.where(priced & due, price, steps["penalty_per_kwh"])
        # A charger that no vehicle visits in the window would only slow its meter's plan.
        rating_kw = steps["max_charge_kw"] + steps["max_discharge_kw"]
        self._active = np.flatnonzero(rating_kw.any(axis=1))

    def _without_turns(self, window: DeviceWindow) -> Records:
        """Use the thermostat's energy where heating turns to cooling, which no store can model."""
        steps = window.steps.copy()
        if (turns := steps["retention"] < 0).any():
            usual_kwh = self._loads.reach(window, window.rule_kwh).stored_kwh
            before_kwh = np.column_stack([self._stored_kwh, usual_kwh[:, :-1]])
            steps["drain_kwh"] -= turns * steps["retention"] * before_kwh
        steps["retention"][steps["retention"] < _LEAST_RETENTION] = 0.0
        return steps

    def _ease(self, steps: Records, needed_kwh: Floats) -> Floats:
        """Take out of the steps what no plan could meet, and return the needs that are left."""
        loads, needed_kwh = self._loads, needed_kwh.copy()
        needed_kwh[:, -1] = np.maximum(needed_kwh[:, -1], loads.final_kwh)
        level_kwh = np.maximum(_in_time(steps, needed_kwh, loads.hours), steps["min_kwh"])
        _, least_kwh, lacking_kwh = steer(
            steps, self._stored_kwh, loads.empty_kwh, level_kwh, True, loads.hours
        )
        steps["drain_kwh"] -= lacking_kwh
        most_kwh = steps["max_kwh"]
        steps["max_kwh"] = np.where(least_kwh > most_kwh, least_kwh + _SLACK_KWH, most_kwh)
        return np.where(least_kwh < needed_kwh - _ROUNDING_KWH, least_kwh - _SLACK_KWH, needed_kwh)

    @property
    def stores(self) -> Stores:
        """The devices that have anything to plan."""
        active, meter = self._active, self._loads.agent[self._active]
        parts = self._steps, self._stored_kwh, self._final_kwh, self._terminal, self._loads.number
        return Stores._make([meter, meter, *(values[active] for values in parts)])

    def power_kw(self, planned_kw: Floats) -> Floats:
        """What a plan asks of each device, if these are the last of its stores."""
        power_kw = np.zeros(self._steps.shape)
        power_kw[self._active] = planned_kw[len(planned_kw) - len(self._active) :]
        return power_kw

    def targets_kwh(self, planned_kw: Floats, real: DeviceWindow) -> Floats:
        """The energies to hold in the plan's first steps, of which `real` is the truth.

        They are never less than is really needed, but for what the plan chose to pay for. No step's
        target depends on a later step's truth.
        """
        loads, first = self._loads, slice(real.due.shape[1])
        expected, power_kw = self.expected.part(slice(None), first), self.power_kw(planned_kw)
        planned_kwh = follow(self._steps, self._stored_kwh, power_kw, loads.hours)[1]
        chosen = (planned_kwh < self._floor_kwh - _SLACK_KWH)[:, first]
        chosen &= ~np.isnan(loads.shortfall_price)[:, None]
        planned_kwh = planned_kwh[:, first]
        waived_kwh = np.where(chosen, expected.needed_kwh - planned_kwh, 0)
        followed_kwh = loads.follow_in(real, power_kw[:, first], self._stored_kwh).stored_kwh
        target_kwh = np.where(loads.holds_energy[:, None], planned_kwh, followed_kwh)
        target_kwh = np.minimum(target_kwh, real.steps["max_kwh"])
        target_kwh = np.maximum(target_kwh, real.needed_kwh - waived_kwh)
        # A pump that is not in the mode that was planned for follows its thermostat.
        return np.where(expected.sign == real.sign, target_kwh, real.rule_kwh)


def _in_time(steps: Records, needed_kwh: Floats, hours: float) -> Floats:
    """The least to hold at each step's end from which all later needs can be met, if it fits."""
    level_kwh, kept = needed_kwh.T.copy(), steps["retention"].T.copy()
    gain_kwh = (hours * steps["charge_efficiency"] * steps["max_charge_kw"] - steps["drain_kwh"]).T
    most_kwh = steps["max_kwh"].T
    for t in range(len(level_kwh) - 1, 0, -1):
        before_kwh = np.full(len(steps), -np.inf)
        np.divide(level_kwh[t] - gain_kwh[t], kept[t], out=before_kwh, where=kept[t] > 0)
        level_kwh[t - 1] = np.maximum(level_kwh[t - 1], np.minimum(before_kwh, most_kwh[t - 1]))
    return np.ascontiguousarray(level_kwh.T)
