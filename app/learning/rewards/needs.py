"""What it costs an agent when its household goes without: a car short, a room or water cold."""

import numpy as np

from districtsim.agents.devices.device_model import DeviceWindow
from districtsim.agents.devices.group import Motion
from districtsim.agents.fleet import Fleet
from districtsim.core.arrays import Bools, Floats

# Plans ease their bounds by a tenth of this, and that is no shortfall.
_NOTABLE_KWH = 1e-3


class UnmetNeeds:
    """Prices the shortfalls of some flexible loads, whoever drives them.

    A need with a price, or a soft bound, costs what it costs a plan. Any other binds every plan, so
    what is missing counts as energy not served: `penalty` for each kWh that the device would have
    had to draw, charged once, when the gap opens or widens. So does energy above a device's upper
    bound that its rule would not have held, as in a room that was preheated before a sunny day.
    """

    def __init__(self, fleet: Fleet, counted: Bools, penalty: float) -> None:
        self._steps, self._agents = fleet.district.clock.steps, len(fleet.node)
        self._cost = np.zeros(len(counted))
        self._owner = np.zeros(0, np.int64) if fleet.loads is None else fleet.loads.agent
        if fleet.loads is None or not counted.any():
            return
        price = fleet.loads.shortfall_price[:, None]
        self._is_priced, self._price = ~np.isnan(price), np.nan_to_num(price)
        self._counted, self._penalty = counted, penalty
        self._gaps_kwh = np.zeros((2, len(counted), 1))
        fleet.loads.on_keep = self._note

    def collect(self) -> Floats:
        """The cost to each building since the last call."""
        cost, self._cost = self._cost, np.zeros(len(self._cost))
        return np.asarray(np.bincount(self._owner, cost, self._agents), float)

    def _note(self, start: int, window: DeviceWindow, moved: Motion, by_rule: Motion) -> None:
        steps, due, stored_kwh = window.steps, window.due | ~self._is_priced, moved.stored_kwh
        if start + due.shape[1] == self._steps:
            # As at the end of a plan, a car that is still there must be able to leave full.
            due[:, -1] = True
        gaps_kwh = np.array(
            [
                np.where(due, window.needed_kwh - stored_kwh, 0),
                stored_kwh - np.maximum(steps["max_kwh"], by_rule.stored_kwh),
            ]
        )
        gaps_kwh[gaps_kwh < _NOTABLE_KWH] = 0
        before_kwh, self._gaps_kwh = self._gaps_kwh, gaps_kwh[..., -1:]
        assert moved.lacking_kwh is not None
        if not (gaps_kwh.any() or moved.lacking_kwh.any() or steps["penalty_per_kwh"].any()):
            return
        before_kwh = np.concatenate([before_kwh, gaps_kwh[..., :-1]], axis=2)
        short_kwh, over_kwh = (gaps_kwh - steps["retention"].clip(0) * before_kwh).clip(0)
        lost_kwh = over_kwh + np.where(self._is_priced, 0, short_kwh + moved.lacking_kwh)
        cost = self._price * (gaps_kwh[0] + moved.lacking_kwh)
        cost += self._penalty * lost_kwh / steps["charge_efficiency"]
        beyond_kwh = steps["soft_min_kwh"] - stored_kwh, stored_kwh - steps["soft_max_kwh"]
        cost += steps["penalty_per_kwh"] * np.maximum(*beyond_kwh).clip(0)
        self._cost += self._counted * cost.sum(axis=1)
