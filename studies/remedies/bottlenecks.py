"""Which branches a run overloads, and along which its voltages leave their band."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from districtsim.core.arrays import Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.phases import PHASES
from districtsim.grid.limits import VOLTAGE_TOLERANCE_PU, Limit
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.topology import adjacency
from districtsim.grid.site import Site
from districtsim.studies.runner.jobs import Row

_MOST_SPOTS = 200
_ENDS = {"line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"]}


class Branch(NamedTuple):
    """A line or transformer, and the package in which it would be reinforced."""

    element: str
    element_index: int
    package: str


class Overload(NamedTuple):
    """A branch's highest loading, over the highest allowed."""

    branch: Branch
    share: float


class VoltageGap(NamedTuple):
    """How far a bus is beyond its band, and what each branch on the way to it adds to that."""

    gap_pu: float
    drops_pu: list[tuple[Branch, float]]


class SupplyTree:
    """Each live bus's shortest path from a supply. Buses go by their position."""

    def __init__(self, feeder: Feeder) -> None:
        net, count = feeder.net, len(feeder.buses)
        supplies = np.flatnonzero(np.isin(feeder.buses, net.ext_grid.bus[net.ext_grid.in_service]))
        links = adjacency(feeder.edges.rows, count)
        depth, parent, _ = dijkstra(links, False, supplies, True, unweighted=True, min_only=True)
        self.depth: Floats = depth
        self.parent: Ints = parent
        ends: dict[tuple[str, int], Ints] = {}
        for element, columns in _ENDS.items():
            table = net[element][net[element].in_service]
            table = table[table[columns].isin(feeder.buses).all(axis=1)]
            rows = feeder.rows(table[columns].to_numpy(np.int64).ravel()).reshape(-1, 2)
            ends |= zip(((element, int(index)) for index in table.index), rows, strict=True)
        self._far_end = {key: int(rows[depth[rows].argmax()]) for key, rows in ends.items()}
        self._feeding = {far: key for key, far in self._far_end.items() if parent[far] in ends[key]}
        self._first_line = np.full(count, -1)
        for bus in np.argsort(depth, kind="stable")[len(supplies) :].tolist():
            element, index = self._feeding.get(bus, ("", -1))
            above = self._first_line[parent[bus]] if element != "trafo" else -1
            self._first_line[bus] = index if element == "line" and above < 0 else above

    def branch(self, element: str, index: int) -> Branch:
        """The lines behind one outgoing feeder make a package, and a transformer its own."""
        first = self._first_line[self._far_end[element, index]] if element == "line" else -1
        return Branch(element, index, f"{element} {index if first < 0 else first}")

    def path(self, bus: int) -> list[tuple[int, Branch]]:
        """The branches from a bus up to its supply, each with its far end."""
        found = []
        while self.parent[bus] >= 0:
            if bus in self._feeding:
                found.append((bus, self.branch(*self._feeding[bus])))
            bus = int(self.parent[bus])
        return found


def worst_spots(site: Site, state: GridState, excess: Floats, above: float = 1.0) -> Ints:
    """The limits that are at some time the worst of their area, with the most exceeded first."""
    limits = np.unique(site.limits.worst(state, above)[0])
    return limits[np.argsort(-excess[limits].max(axis=1), kind="stable")[:_MOST_SPOTS]]


def find_bottlenecks(site: Site, tree: SupplyTree, state: GridState, excess: Floats) -> Row:
    """Plain lists, for the journal. `excess` is [limit, step], and −inf where the flow diverged."""
    limits, shares = site.limits, dict[Branch, float]()
    broken = np.flatnonzero(excess.max(axis=1) > 1)
    broken = broken[~limits.is_voltage(broken)]
    values = limits.value_at(state, broken, excess[broken].argmax(axis=1))
    for limit, value in zip(map(limits.describe, broken.tolist()), values.tolist(), strict=True):
        if limit.kind == "loading":
            branch = tree.branch(limit.element, limit.element_index)
            shares[branch] = max(shares.get(branch, 0), value / limit.bound)
    spots, violations, gaps = worst_spots(site, state, excess), [], []
    steps = excess[spots].argmax(axis=1)
    for spot, step, value in zip(spots, steps, limits.value_at(state, spots, steps), strict=True):
        limit = limits.describe(spot)
        violations.append([*limit, float(value)])
        if limit.element == "bus":
            gap_pu = float(excess[spot, step]) * VOLTAGE_TOLERANCE_PU
            gaps.append(VoltageGap(gap_pu, _drops(site, tree, state, limit, int(step))))
    overloads = [Overload(*entry) for entry in shares.items()]
    return {"violations": violations, "overloads": overloads, "voltage_gaps": gaps}


def _drops(
    site: Site, tree: SupplyTree, state: GridState, limit: Limit, step: int
) -> list[tuple[Branch, float]]:
    assert site.feeder is not None and site.scenario.feeder is not None
    rows = slice(PHASES.index(limit.phase) if limit.phase else 0, None, site.flow.phases)
    # A transformer's ratio changes the voltage too, but no rating does anything about that.
    fallen_pu = site.limits.no_load.voltage_pu[rows, 0] - state.voltage_pu[rows, step]
    sign = 1 if limit.kind == "undervoltage" else -1
    control, found = site.scenario.feeder.tap_control, list[tuple[Branch, float]]()
    for bus, branch in tree.path(int(site.feeder.rows(np.array([limit.element_index]))[0])):
        regulates = branch.element == "trafo" and control is not None
        if regulates and branch.element_index in (
            (control and control.trafos) or [branch.element_index]
        ):
            # Its taps make up for all that lies above, but not for the difference between phases.
            phases_pu = state.voltage_pu[:, step].reshape(-1, site.flow.phases)[bus]
            return [*found, (branch, sign * float(phases_pu.mean() - phases_pu[rows][0]))]
        drop_pu = float(np.nan_to_num(fallen_pu[bus] - fallen_pu[tree.parent[bus]]))
        found.append((branch, sign * drop_pu))
    return found
