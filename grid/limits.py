"""Voltage, loading and exchange limits: how far a state is beyond them, and what would help."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.phases import PHASES
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.topology import adjacency
from districtsim.grid.powerflow.grid_model import GridModel
from districtsim.grid.powerflow.solver.peaks import Junctions, Neighbours, find_peaks
from districtsim.grid.powerflow.solver.system import group_by_node

VOLTAGE_TOLERANCE_PU = 0.001
LOADING_TOLERANCE_PERCENT = 0.5
CAP_TOLERANCE_SHARE = 0.005
LEAST_CAP_TOLERANCE_KW = 0.01
_OUT_OF_REACH_PU = 1.0


class Limit(NamedTuple):
    """One limit, in words."""

    kind: str
    """undervoltage, overvoltage, loading, import or export."""
    element: str
    """bus, line, trafo, trafo3w or district."""
    element_index: int
    """The pandapower index; −1 for the district."""
    name: str
    bound: float
    """In pu, percent or kW."""
    phase: str = ""
    """a, b or c for a voltage or a loading on three phases."""


class _LimitGroup(NamedTuple):
    """A run of limits that share a bound. Their excess is (quantity − bound)·scale."""

    name: str
    first_quantity: int
    size: int
    bound: float
    scale: float


class Limits:
    """Limits numbered from 0: undervoltage and overvoltage by bus, loading, then the caps given.

    On three phases, each bus and each branch has a limit for a, b and c, one after the other.
    An excess is negative inside the limit, NaN at a diverged step, and counts in tolerances:
    0.001 pu, 0.5 points of loading, or 0.5 % of a cap but at least 0.01 kW.
    """

    def __init__(
        self,
        power_flow: GridModel,
        min_voltage_pu: float,
        max_voltage_pu: float,
        max_loading_percent: float,
        max_import_kw: float | None,
        max_export_kw: float | None,
    ) -> None:
        self.power_flow = power_flow
        self._feeder = power_flow.feeder
        self._bus_count = buses = power_flow.phases * len(self._feeder.buses) if self._feeder else 0
        branches = power_flow.phases * len(self._feeder.model.branch_section) if self._feeder else 0
        self._import = buses + branches
        self._kinds = kinds = [
            _LimitGroup("undervoltage", 0, buses, min_voltage_pu, -1 / VOLTAGE_TOLERANCE_PU),
            _LimitGroup("overvoltage", 0, buses, max_voltage_pu, 1 / VOLTAGE_TOLERANCE_PU),
            _LimitGroup(
                "loading", buses, branches, max_loading_percent, 1 / LOADING_TOLERANCE_PERCENT
            ),
        ]
        for name, cap_kw, sign in (("import", max_import_kw, 1), ("export", max_export_kw, -1)):
            if cap_kw is not None:
                tolerance_kw = max(CAP_TOLERANCE_SHARE * abs(cap_kw), LEAST_CAP_TOLERANCE_KW)
                kinds.append(_LimitGroup(name, self._import, 1, sign * cap_kw, sign / tolerance_kw))

        sizes = [kind.size for kind in kinds]
        self.count = sum(sizes)
        self._kind = np.repeat(np.arange(len(kinds)), sizes)
        self._quantity: Ints = np.concatenate([k.first_quantity + np.arange(k.size) for k in kinds])
        self._bound: Floats = np.repeat([float(kind.bound) for kind in kinds], sizes)
        self._scale: Floats = np.repeat([kind.scale for kind in kinds], sizes)
        self._sign: Floats = np.repeat(
            [-1.0 if kind.name == "export" else 1.0 for kind in kinds], sizes
        )

        if self._feeder is not None and power_flow.phases > 1:
            # The model has three phases everywhere, but one that a bus lacks has no limit.
            absent = np.flatnonzero(np.tile(~self._feeder.has_phase.ravel(), 2))
            self._bound[absent] += _OUT_OF_REACH_PU * np.sign(self._scale[absent])

    def relaxed(self, allowance: Floats) -> "Limits":
        """These limits, each moved outwards by so many tolerances."""
        other = copy(self)
        other._bound = self._bound + allowance / self._scale
        return other

    @cached_property
    def no_load(self) -> GridState:
        """The grid's state while no agent draws or feeds in. The net's kept loads stay."""
        nothing = np.zeros((len(self.power_flow.buses), 1))
        return self.power_flow.timeless().solve(nothing, nothing)

    def is_voltage(self, limits: Ints) -> Bools:
        """Which limits are on a bus's voltage."""
        return np.asarray(self._quantity[limits] < self._bus_count)

    def kind(self, limits: Ints) -> Ints:
        """A number for each limit, which is the same for all limits of a kind."""
        return np.asarray(self._kind[limits])

    def excess(self, state: GridState) -> Floats:
        """The excess of every limit, as [limit, step]."""
        excess = np.concatenate([_values(state, kind.name) for kind in self._kinds])
        excess -= self._bound[:, None]
        excess *= self._scale[:, None]
        return excess

    def excess_at(self, state: GridState, limits: Ints, steps: Ints) -> Floats:
        """The excess of each (limit, step) pair."""
        beyond = self._quantity_at(state, limits, steps) - self._bound[limits]
        return beyond * self._scale[limits]

    def value_at(self, state: GridState, limits: Ints, steps: Ints) -> Floats:
        """Each pair's voltage, loading, import or export, in the unit of its bound."""
        return self._quantity_at(state, limits, steps) * self._sign[limits]

    def by_kind(self, state: GridState) -> dict[str, tuple[int, Floats, float, float]]:
        """Each kind's first limit, and the values, bound and scale of its excess, unrelaxed."""
        firsts = np.cumsum([0, *(kind.size for kind in self._kinds)]).tolist()
        return {
            k.name: (first, np.ascontiguousarray(_values(state, k.name)), float(k.bound), k.scale)
            for first, k in zip(firsts, self._kinds, strict=False)
        }

    def value_of(self, limit: int, excess: float) -> float:
        """The voltage, loading, import or export at which a limit has this excess."""
        return float((self._bound[limit] + excess / self._scale[limit]) * self._sign[limit])

    def worst(self, state: GridState, above: float) -> tuple[Ints, Ints]:
        """The (limit, step) pairs over `above` that are the worst of their kind in their area.

        The worst of each kind, section and step is always among them.
        """
        limits, steps, first = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], 0
        for kind in self._kinds:
            values = _values(state, kind.name)
            if (moved := self._bound[first : first + kind.size] - kind.bound).any():
                values = values - moved[:, None]
            # Most runs break no limit, and need not compile the search.
            furthest = np.fmax if kind.scale > 0 else np.fmin
            extreme = furthest.reduce(values, axis=None, initial=np.nan)
            if (extreme - kind.bound) * kind.scale > above:
                bounds = float(kind.bound), kind.scale, float(above)
                layout = self._layouts[kind.name]
                places, at = find_peaks(np.ascontiguousarray(values), *bounds, *layout)
                limits.append(places + first)
                steps.append(at)
            first += kind.size
        return np.concatenate(limits), np.concatenate(steps)

    def gradient(
        self, state: GridState, limits: Ints, steps: Ints
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The derivatives of each pair's excess by the kW and the kvar drawn at each terminal."""
        limits, steps = np.asarray(limits, np.int64), np.ascontiguousarray(steps, np.int64)
        quantities, scale = self._quantity[limits], self._scale[limits]
        return self.power_flow.sensitivities(state, quantities, steps, scale)

    def section(self, limits: Ints) -> Ints:
        """The section of the grid model that each limit is in, or −1 for the district's caps."""
        return self.power_flow.quantity_section[self._quantity[limits]]

    def describe(self, limit: int) -> Limit:
        """What a limit is, and where."""
        kind, quantity = self._kinds[self._kind[limit]].name, int(self._quantity[limit])
        bound = float(self._bound[limit] * self._sign[limit])
        if self._feeder is None or quantity == self._import:
            return Limit(kind, "district", -1, "", bound)
        row, phase = divmod(quantity, phases := self.power_flow.phases)
        if kind == "loading":
            element, index = self._feeder.branches[row - len(self._feeder.buses)]
        else:
            element, index = "bus", int(self._feeder.buses[row])
        name = self._feeder.name_of(element, index)
        return Limit(kind, element, index, name, bound, PHASES[phase] if phases > 1 else "")

    def _quantity_at(self, state: GridState, limits: Ints, steps: Ints) -> Floats:
        quantity, steps = self._quantity[limits], np.asarray(steps, np.int64)
        values = state.import_kw[steps]
        is_bus = quantity < self._bus_count
        is_branch = ~is_bus & (quantity < self._import)
        values[is_bus] = state.voltage_pu[quantity[is_bus], steps[is_bus]]
        branches = quantity[is_branch] - self._bus_count
        values[is_branch] = state.loading_percent[branches, steps[is_branch]]
        return values

    @cached_property
    def _layouts(self) -> dict[str, tuple[Neighbours, Junctions]]:
        none = np.zeros(0, np.int64)
        no_junctions = Junctions(np.zeros(1, np.int64), none, none, np.zeros(0))
        alone = Neighbours(np.zeros(2, np.int64), none), no_junctions
        layouts = {kind.name: alone for kind in self._kinds}
        if self._feeder:
            buses = _bus_neighbours(self._feeder, self.power_flow.phases), no_junctions
            branches = _branch_junctions(self._feeder, self.power_flow.phases)
            layouts.update(undervoltage=buses, overvoltage=buses, loading=branches)
        return layouts


def _values(state: GridState, kind: str) -> Floats:
    if kind in ("import", "export"):
        return state.import_kw[None, :]
    return state.loading_percent if kind == "loading" else state.voltage_pu


def _bus_neighbours(feeder: Feeder, phases: int) -> Neighbours:
    """Each phase is searched by itself, since one can be high where another is low."""
    sections = feeder.model.bus_section[feeder.edges.rows]
    pairs = feeder.edges.rows[sections[:, 0] == sections[:, 1]]
    pairs = np.concatenate([phases * pairs + phase for phase in range(phases)])
    matrix = adjacency(pairs, phases * len(feeder.buses))
    return Neighbours(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


def _branch_junctions(feeder: Feeder, phases: int) -> tuple[Neighbours, Junctions]:
    model, meters = feeder.model, feeder.model.meters
    branch = np.repeat(np.arange(len(meters.end_start) - 1), np.diff(meters.end_start))
    branch, node = (
        (phases * rows[:, None] + np.arange(phases)).ravel()
        for rows in (branch, meters.end_nodes[:, 0])
    )
    end_start, order = group_by_node(branch, phases * len(model.branch_section))
    branch, rating_kva = branch[order], np.repeat(model.ends.rating_kva, phases)[order]
    start, end = group_by_node(node[order], phases * model.free_count)
    return Neighbours(end_start, branch), Junctions(start, branch[end], end, rating_kva[end])
