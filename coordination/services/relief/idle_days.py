"""The run's days with all stores idle, and with the flexible loads on their rules."""

from itertools import pairwise

import numpy as np

from districtsim.agents.fleet import Conditions, Fleet
from districtsim.coordination.control.primary.inverters import AgentPowers


class IdleDays:
    """`days` holds each day's first step, and the step after its last."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, clock = fleet, fleet.district.clock
        anew = Fleet(fleet.district, fleet.node, fleet.nodes, fleet.on_phase)
        self._whole = anew.loads and anew.with_loads_by_rule(anew.conditions(0, clock.steps))
        edges = np.searchsorted(clock.day, np.arange(clock.day[-1] + 2)).tolist()
        self.days = [(start, stop) for start, stop in pairwise(edges) if stop > start]

    def conditions(self, start: int, stop: int) -> Conditions:
        """The loads and PV of these steps."""
        whole = self._whole
        return whole.window(start, stop) if whole else self._fleet.conditions(start, stop)

    def powers(
        self, start: int, stop: int, load_scale: float = 1, pv_scale: float = 1
    ) -> AgentPowers:
        """What the agents draw in these steps, with their loads and PV scaled."""
        now = self.conditions(start, stop)
        load = load_scale * now.load_kw, load_scale * self._fleet.load_kvar(now)
        each_kw = None if now.each_load_kw is None else load_scale * now.each_load_kw
        storage_kw, kvar = np.zeros((2, *now.pv_kw.shape))
        return AgentPowers(*load, pv_scale * now.pv_kw, storage_kw, kvar, each_kw)
