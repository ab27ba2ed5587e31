"""A persistence forecast of the agents whose own code decides what their devices do."""

import numpy as np

from districtsim.agents.fleet import Fleet, Outcome
from districtsim.agents.planning.problem import Problem
from districtsim.core.arrays import Bools, Floats, Ints


class Habits:
    """What the `watched` agents' flexible loads and batteries drew in the last 24 hours."""

    def __init__(self, fleet: Fleet, watched: Bools) -> None:
        self._fleet, self._rows = fleet, np.flatnonzero(watched)
        self.day = max(round(24 / fleet.district.clock.hours), 1)
        self._drawn_kw = np.full((2, len(self._rows), self.day), np.nan)
        """[loads or batteries, agent, step modulo a day]."""

    def add(self, outcome: Outcome) -> None:
        """Take in a period."""
        rows, steps = self._rows, outcome.start + np.arange(outcome.net_kw.shape[1])
        stores_kw = outcome.billed_kw[rows] - outcome.load_kw[rows] + outcome.pv_kw[rows]
        loads_kw = 0 * stores_kw if outcome.device_kw is None else outcome.device_kw[rows]
        latest = slice(-self.day, None)
        self._drawn_kw[..., steps[latest] % self.day] = np.array([loads_kw, stores_kw])[..., latest]

    def expect(self, problem: Problem, agents: Bools, otherwise_kw: Floats) -> Floats:
        """Each store's power: for these agents', their share of yesterday's, where it is known."""
        meter, power_kw = problem.wiring.store_meter, otherwise_kw.copy()
        stores = np.flatnonzero(agents[meter] & np.isin(meter, self._rows))
        if not len(stores):
            return power_kw
        assert problem.start is not None
        is_battery = (problem.store_key[stores] >= self._fleet.batteries.first_key).astype(np.int64)
        row: Ints = np.searchsorted(self._rows, meter[stores])
        rating_kw, kind = problem.rating_kw[stores], 2 * row + is_battery
        share = rating_kw / np.bincount(kind, rating_kw)[kind]
        steps = (problem.start + np.arange(len(problem.month))) % self.day
        before_kw = share[:, None] * self._drawn_kw[is_battery, row][:, steps]
        power_kw[stores] = np.where(np.isnan(before_kw), power_kw[stores], before_kw)
        return power_kw
