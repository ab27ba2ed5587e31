"""The order in which a connection's devices give way."""

import numpy as np

from districtsim.agents.fleet import Conditions, Fleet, Requests
from districtsim.coordination.operator.contracts import Allowance
from districtsim.core.arrays import Bools, Floats
from districtsim.core.sums import sum_rows

_ROUNDING_KW = 1e-9


class SetPoints:
    """What the devices would do on some requests, to be cut back. No request is turned around.

    `power_kw` is by store, with the batteries before the flexible loads. A cut changes what a store
    holds afterwards, so it is exact for one step at a time.
    """

    def __init__(self, fleet: Fleet, now: Conditions, requests: Requests) -> None:
        self._fleet, self._now, self._requests = fleet, now, requests
        self.agent = fleet.batteries.holdings.meter
        self._batteries = len(self.agent)
        self.power_kw = fleet.batteries.follow(now.start, requests.power_kw).power_kw
        if (loads := fleet.loads) is not None:
            assert requests.device_kw is not None
            drawn_kw = loads.follow(now.start, requests.device_kw).power_kw
            self.agent = np.append(self.agent, loads.agent)
            self.power_kw = np.concatenate([self.power_kw, drawn_kw])
        self.pv_kw: Floats = np.minimum(now.pv_kw, requests.max_pv_kw)
        self._asked = self.power_kw, self.pv_kw
        self._is_battery = (np.arange(len(self.agent)) < self._batteries)[:, None]

    def at_agents(self, power_kw: Floats) -> Floats:
        """The stores' values [store, step], summed for each connection."""
        return sum_rows(power_kw, self.agent, len(self.pv_kw))

    @property
    def net_kw(self) -> Floats:
        """What each connection would draw."""
        return self._now.load_kw - self.pv_kw + self.at_agents(self.power_kw)

    @property
    def is_cut(self) -> bool:
        """Whether anything may differ from what was asked."""
        return self.power_kw is not self._asked[0] or self.pv_kw is not self._asked[1]

    def hold(self, allowed: Allowance) -> None:
        """Cut back until each connection is within its limits, or has nothing left to cut."""
        net_kw = self.net_kw
        if (excess_kw := np.maximum(net_kw - allowed.import_kw, 0)).max(initial=0) > _ROUNDING_KW:
            released_kw = np.minimum(excess_kw, self._now.pv_kw - self.pv_kw)
            self.pv_kw = self.pv_kw + released_kw
            self.draw_less(excess_kw - released_kw)
        if (excess_kw := np.maximum(-net_kw - allowed.export_kw, 0)).max(initial=0) > _ROUNDING_KW:
            for which in (self._is_battery, ~self._is_battery):
                excess_kw = self._cut(excess_kw, np.maximum(-self.power_kw, 0) * which, -1)
            self.pv_kw = self.pv_kw - np.minimum(excess_kw, np.maximum(self.pv_kw, 0))

    def draw_less(self, less_kw: Floats, among: Bools | bool = True) -> None:
        """Batteries charge less; then flexible loads draw only what they need; and then less."""
        loads, needed_kw = self._fleet.loads, np.zeros(self.power_kw.shape)
        if loads is not None:
            window = loads.window(self._now.start, self._now.stop)
            needed_kw[self._batteries :] = loads.reach(window, window.needed_kwh).power_kw.clip(0)
        for which, kept_kw in ((self._is_battery, 0.0), (True, needed_kw), (True, 0.0)):
            less_kw = self._cut(less_kw, np.maximum(self.power_kw - kept_kw, 0) * which * among, 1)

    def _cut(self, wanted_kw: Floats, room_kw: Floats, sign: int) -> Floats:
        """Share each connection's cut in proportion to its stores' room. Returns what is left."""
        whole_kw = self.at_agents(room_kw)
        cut_kw = np.minimum(wanted_kw, whole_kw)
        share = cut_kw / np.where(whole_kw > 0, whole_kw, 1)
        self.power_kw = self.power_kw - sign * room_kw * share[self.agent]
        return np.asarray(wanted_kw - cut_kw)

    def withheld_kw(self) -> Floats:
        """What has been cut from each connection's stores, and what from its loads' consumption."""
        cut_kw = self._asked[0] - self.power_kw
        from_loads = (cut_kw > 0) & ~self._is_battery
        parts = np.abs(cut_kw) * ~from_loads, cut_kw * from_loads
        return np.array([self.at_agents(part) for part in parts])

    def requests(self) -> Requests:
        """The requests with the cuts. Whatever was not cut is asked for as it was."""
        old, batteries = self._requests, self._batteries
        if not self.is_cut:
            return old
        cut, new_kw = self.power_kw != self._asked[0], self.power_kw
        device_kw = old.device_kw
        if device_kw is not None:
            device_kw = np.where(cut[batteries:], new_kw[batteries:], device_kw)
        return old._replace(
            power_kw=np.where(cut[:batteries], new_kw[:batteries], old.power_kw),
            max_pv_kw=np.where(self.pv_kw != self._asked[1], self.pv_kw, old.max_pv_kw),
            device_kw=device_kw,
        )
