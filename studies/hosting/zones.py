"""The feeder divided for the search.

A zone is a set of limits that has one capacity: a transformer with the buses and lines that it
supplies directly, or else what is left over, such as a line above several transformers.
A group is a set of zones whose uptake changes nothing outside it. All groups are searched at once.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, dijkstra

from districtsim.core.arrays import Floats, Ints, kernel
from districtsim.core.grid_state import GridState
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.topology import adjacency
from districtsim.grid.powerflow.grid_model import GridModel
from districtsim.grid.site import Site

NO_LIMIT, NO_SOLUTION, CURTAILMENT = -1, -2, -3
"""They stand where a limit's number would."""
BROKEN = 1.0
"""The excess, in tolerances, above which a limit counts as broken, as it does in a run."""
_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
}


class Area(NamedTuple):
    """A transformer, or an external grid that feeds buildings directly, and all that is behind."""

    element: str
    element_index: int
    name: str
    bus: int
    rating_kva: float | None
    agents: Ints
    candidates: Ints
    """As positions among all candidates."""


class Strain(NamedTuple):
    """Each zone's worst limit, as [zone, column]. With no solution, its excess is infinite."""

    excess: Floats
    limit: Ints
    loading_excess: Floats
    """The worst of its lines and transformers alone."""


class Zones:
    """The first zones are those of `areas`, in the same order."""

    def __init__(self, site: Site, candidates: Ints, is_coupled: bool) -> None:
        """`is_coupled` says that something other than the feeder joins its sections."""
        feeder, flow, limits = site.feeder, site.flow, site.limits
        assert feeder is not None
        self._limits = limits
        tree = _SupplyTree(feeder)
        agent_area = tree.area[site.bus_row]
        behind = tree.agents_behind(agent_area)
        direct = set(agent_area[candidates].tolist())
        position = np.full(len(agent_area), -1)
        position[candidates] = np.arange(len(candidates))
        shown = [
            area
            for area, agents in sorted(behind.items(), key=lambda item: tree.source(item[0])[:2])
            if (position[agents] >= 0).any() and (area in direct or tree.parent[area] >= 0)
        ]
        self.areas = [
            Area(*tree.source(a), behind[a], (own := position[behind[a]])[own >= 0]) for a in shown
        ]
        zone_of_area = np.full(len(feeder.buses), -1)
        zone_of_area[shown] = np.arange(len(shown))

        section = limits.section(np.arange(limits.count))
        places = np.concatenate([tree.area, tree.area, tree.branch_areas()])
        zone = zone_of_area[np.repeat(places, flow.phases)]
        zone = np.append(zone, np.full(limits.count - len(zone), -1))
        agent_section = flow.terminal_section[site.node]
        links = np.append(zone, zone_of_area[agent_area]), np.append(section, agent_section)
        of_zone, of_section = _join(*links, len(shown), is_coupled or bool((section < 0).any()))
        # The parts in which nobody adopts need no search, and share the last group.
        active = np.unique(of_section[agent_section[candidates]])

        def group(labels: Ints) -> Ints:
            return np.where(np.isin(labels, active), np.searchsorted(active, labels), len(active))

        self.groups = len(active) + 1
        self.terminal_group = group(of_section[flow.terminal_section])
        self.candidate_group = group(of_section[agent_section[candidates]])
        self.sizes: Ints = np.bincount(self.candidate_group, minlength=self.groups)
        """The candidates in each group."""
        area_group, limit_group = group(of_zone), group(of_section[section])
        # A line that leads to one transformer alone is that transformer's limit.
        only = np.full(self.groups, -1)
        only[area_group] = np.arange(len(shown))
        only[np.bincount(area_group, minlength=self.groups) != 1] = -1
        zone = np.where(zone < 0, only[limit_group], zone)
        rest, which = np.unique(limit_group[zone < 0], return_inverse=True)
        zone[zone < 0] = len(shown) + which
        self.of_limit: Ints = zone
        self.group: Ints = np.append(area_group, rest)
        """The group of each zone."""
        self.count = len(self.group)

    @property
    def are_independent(self) -> bool:
        """Whether no two zones share a group."""
        return bool(np.bincount(self.group).max() == 1)

    def strain(
        self, state: GridState, flow: GridModel, start: int, p_kw: Floats, q_kvar: Floats
    ) -> Strain:
        """The strain in the state that these powers gave, in the steps from `start` on."""
        strain = self._measure(state)
        if not len(lost := np.flatnonzero(~state.converged)):
            return strain
        # One group with no solution leaves a column with no figures, so each is solved alone.
        for group in np.unique(self.group):
            inside, zones = self.terminal_group[:, None] == group, self.group == group
            if not inside.all():
                powers = (np.where(inside, power[:, lost], 0.0) for power in (p_kw, q_kvar))
                alone = self._measure(flow.at(start + lost).solve(*powers))
                for values, own in zip(strain, alone, strict=True):
                    values[np.ix_(zones, lost)] = own[zones]
        unexplained = lost[(strain.limit[:, lost] != NO_SOLUTION).all(axis=0)]
        strain.excess[:, unexplained], strain.limit[:, unexplained] = np.inf, NO_SOLUTION
        return strain

    def _measure(self, state: GridState) -> Strain:
        shape = self.count, len(state.converged)
        excess, limit = np.full(shape, -np.inf), np.full(shape, NO_LIMIT)
        kinds = self._limits.by_kind(state)
        _note_worst(*kinds.pop("loading"), self.of_limit, excess, limit)
        strain = Strain(excess, limit, excess.copy())
        for kind in kinds.values():
            _note_worst(*kind, self.of_limit, excess, limit)
        excess[:, ~state.converged], limit[:, ~state.converged] = np.inf, NO_SOLUTION
        return strain


@kernel(_nrt=False)
def _note_worst(
    first: int, values: Floats, bound: float, scale: float, zone: Ints, worst: Floats, limit: Ints
) -> None:
    for row in range(len(values)):
        own = zone[first + row]
        for column in range(values.shape[1]):
            excess = (values[row, column] - bound) * scale
            # Of limits that differ only by rounding, as lines in series do, the first is named.
            if excess > worst[own, column] + 1e-6:
                worst[own, column], limit[own, column] = excess, first + row


def _join(zone: Ints, section: Ints, zones: int, all_one: bool) -> tuple[Ints, Ints]:
    """Labels for the zones and the sections, which are equal where the pairs given link them."""
    count = zones + int(section.max()) + 1
    labels = np.zeros(count, np.int64)
    if not all_one:
        pairs = np.unique(np.column_stack([zone, zones + section])[zone >= 0], axis=0)
        labels[:] = connected_components(adjacency(pairs, count))[1]
    return labels[:zones], labels[zones:]


class _SupplyTree:
    """Areas go by the row of their busbar. Those of one three-winding transformer are one."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, net = feeder, feeder.net
        self.area = area = feeder.rows(feeder.supply_bus(feeder.buses))
        grids = net.ext_grid.bus[net.ext_grid.in_service]
        roots = np.unique(area[np.isin(feeder.buses, grids)])
        links = adjacency(area[feeder.edges.rows[feeder.edges.is_transformer]], len(area))
        self._depth, self.parent, _ = dijkstra(
            links, False, roots, True, unweighted=True, min_only=True
        )
        self._sources: dict[int, list[tuple[str, int]]] = {}
        for element, index in feeder.branches:
            if element != "line":
                ends = self._rows(net[element].loc[index, _ENDS[element]].to_numpy(np.int64))
                ends = area[ends[ends >= 0]]
                if len(fed := ends[self._depth[ends] > self._depth[ends].min()]):
                    area[np.isin(area, fed)] = fed[0]
                    self.parent[np.isin(self.parent, fed)] = fed[0]
                    self._sources.setdefault(int(fed[0]), []).append((element, index))

    def _rows(self, buses: Ints) -> Ints:
        rows = pd.Index(self._feeder.buses).get_indexer(pd.Index(buses.ravel()))
        return np.asarray(rows.reshape(buses.shape))

    def source(self, area: int) -> tuple[str, int, str, int, float | None]:
        """What feeds an area, as the first fields of an `Area`. Parallel ratings are added up."""
        feeder, bus = self._feeder, int(self._feeder.buses[area])
        if not (sources := self._sources.get(area)):
            return "bus", bus, feeder.name_of("bus", bus), bus, None
        rows = [feeder.net[element].loc[index] for element, index in sources]
        mva = sum(r.get("sn_mva", r.get("sn_hv_mva")) * r.get("parallel", 1) for r in rows)
        return *sources[0], feeder.name_of(*sources[0]), bus, 1000 * float(mva)

    def agents_behind(self, agent_area: Ints) -> dict[int, Ints]:
        """For each area, its own agents and those of all the areas that it supplies."""
        agents, areas, found = np.arange(len(agent_area)), agent_area, []
        while len(agents):
            found.append(pd.Series(agents, areas))
            above = self.parent[areas]
            agents, areas = agents[above >= 0], above[above >= 0]
        pairs = pd.concat(found).sort_values()
        return {area: own.to_numpy() for area, own in pairs.groupby(level=0)}

    def branch_areas(self) -> Ints:
        """The lower of the areas at a branch's ends. An open end does not count."""
        feeder, model = self._feeder, self._feeder.model
        elements, indices = np.array(feeder.branches, object).reshape(-1, 2).T
        found = np.zeros(len(elements), np.int64)
        for element, columns in _ENDS.items():
            at = np.flatnonzero(elements == element)
            ends = self._rows(feeder.net[element].loc[indices[at], columns].to_numpy(np.int64))
            is_closed = model.bus_section[ends] == model.branch_section[at, None]
            rank = np.where(ends < 0, -2, np.where(is_closed, self._depth[self.area[ends]], -1))
            found[at] = self.area[ends[np.arange(len(at)), rank.argmax(axis=1)]]
        return found
