"""Sums of the agents' power by where it flows, when devices may be on phases of their own."""

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.core.phases import UNSET
from districtsim.core.sums import sum_rows


class Placement:
    """The row, out of `count`, at which each building draws, and each of its devices.

    `on_phase[agent, phase]` is the row of each of an agent's connections. Without it, every device
    is at its building's row. The arguments from `load_agent` on describe the flexible loads.
    """

    def __init__(
        self,
        count: int,
        building: Ints,
        on_phase: Ints | None,
        pv_phase: Ints,
        battery_phase: Ints,
        load_agent: Ints,
        load_phase: Ints,
        load_kvar_per_kw: Floats | None = None,
    ) -> None:
        def rows(agent: Ints, phase: Ints) -> Ints:
            if on_phase is None:
                return building[agent]
            return np.where(phase == UNSET, building[agent], on_phase[agent, phase])

        everyone = np.arange(len(building))
        self.count, self.building = count, building
        self.pv, self.battery = rows(everyone, pv_phase), rows(everyone, battery_phase)
        self.loads, self._load_agent = rows(load_agent, load_phase), load_agent
        self._load_kvar_per_kw = load_kvar_per_kw
        self._moves = (
            self._move(building, self.pv),
            self._move(building, self.battery),
            self._move(building[load_agent], self.loads),
        )

    def _move(self, home: Ints, own: Ints) -> sparse.csr_array | None:
        """The matrix that takes devices' power off their buildings' rows and onto their own."""
        if not len(away := np.flatnonzero(home != own)):
            return None
        entries = np.append(own[away], home[away]), np.tile(away, 2)
        signs = np.repeat([1.0, -1.0], len(away))
        return sparse.csr_array((signs, entries), shape=(self.count, len(own)))

    def sum(
        self,
        total: Floats,
        generated: Floats | None = None,
        battery: Floats | None = None,
        loads: Floats | None = None,
    ) -> Floats:
        """The sums [row, step] of the agents' `total[agent, step]`.

        The other arguments are the parts of that total which PV feeds in, and which the batteries
        and each flexible load draw. Whatever is not named in them counts at the building's row.
        """
        sums = sum_rows(total, self.building, self.count)
        for move, part, sign in zip(
            self._moves, (generated, battery, loads), (-1, 1, 1), strict=True
        ):
            if move is not None and part is not None:
                sums += sign * (move @ part)
        return sums

    def priced(
        self, price: Floats, total: Floats, generated: Floats, battery: Floats, loads: Floats | None
    ) -> Floats:
        """What each agent's power, given as for `sum`, costs in an hour at `price[row, step]`."""
        cost: Floats = price[self.building] * total
        pv_move, battery_move, load_move = self._moves
        if pv_move is not None:
            cost -= (pv_move.T @ price) * generated
        if battery_move is not None:
            cost += (battery_move.T @ price) * battery
        if load_move is not None and loads is not None:
            cost += sum_rows((load_move.T @ price) * loads, self._load_agent, len(cost))
        return cost

    def sum_kvar(
        self, total: Floats, inverters: Floats | None, pv: Floats | None, loads_kw: Floats | None
    ) -> Floats:
        """The same for reactive power, of which `inverters` draw a part, and `pv` part of that.

        The flexible loads' part follows from their active power.
        """
        ratio = self._load_kvar_per_kw
        loads = None if ratio is None or loads_kw is None else ratio[:, None] * loads_kw
        if inverters is None or pv is None:
            return self.sum(total, None, inverters, loads)
        return self.sum(total, -pv, inverters - pv, loads)
