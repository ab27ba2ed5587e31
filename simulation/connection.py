"""Between the devices and the feeder: what flows when they ask for some power."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from districtsim.agents.fleet import Fleet, Motion
from districtsim.grid.state import GridState
from districtsim.scenarios.arrays import Floats, Ints
from districtsim.simulation.site import Site


class Powers(NamedTuple):
    """Each agent's devices, as [agent, step]. `kvar` is what its inverters draw."""

    load_kw: Floats
    pv_kw: Floats
    storage_kw: Floats
    kvar: Floats

    def at(self, steps: Ints | slice) -> "Powers":
        """These powers in some of their steps."""
        return Powers._make(values[:, steps] for values in self)


class Flows(NamedTuple):
    """What the inverters let through, and the grid that results."""

    powers: Powers
    grid: GridState
    caps_kw: Floats | None = None
    """The most that each agent's battery may discharge, and then charge, at these voltages."""

    def head(self, steps: int) -> "Flows":
        """The first steps."""
        arrays = {f.name: getattr(self.grid, f.name) for f in fields(self.grid)}
        cut: dict[str, Any] = {"drawn": None}
        cut |= {k: v[..., :steps].copy() for k, v in arrays.items() if isinstance(v, np.ndarray)}
        caps_kw = None if self.caps_kw is None else self.caps_kw[..., :steps]
        return Flows(self.powers.at(slice(steps)), replace(self.grid, **cut), caps_kw)


class Draft(NamedTuple):
    """What the stores would do, with the extremes of their power within each step."""

    motion: Motion
    lowest_kw: Floats
    highest_kw: Floats
    powers: Powers


class Connection:
    """Inverters that pass on whatever is asked of them."""

    def __init__(self, fleet: Fleet, site: Site) -> None:
        self._fleet, self._site = fleet, site

    def solve(self, asked: Powers) -> Flows:
        """Each step on its own."""
        return Flows(asked, self.grid_under(asked))

    def grid_under(self, powers: Powers) -> GridState:
        """The grid with exactly these powers."""
        fleet = self._fleet
        p_kw = fleet.at_nodes(powers.load_kw - powers.pv_kw + powers.storage_kw)
        q_kvar = fleet.at_nodes(fleet.reactive_kvar(powers.load_kw) + powers.kvar)
        return self._site.flow.solve(p_kw, q_kvar)
