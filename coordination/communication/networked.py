"""The schemes, as they run over a network that can fail."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Agreement, SchemeTraits
from districtsim.coordination.admm.coordinator import solve_by_admm
from districtsim.coordination.admm.couplings import Coupling
from districtsim.coordination.admm.grid_constraints import GridConstraints
from districtsim.coordination.admm.rounds import Accept
from districtsim.coordination.admm.warm_start import WarmStart
from districtsim.coordination.communication.network import Medium, Network, Topology, Traffic
from districtsim.coordination.communication.owners import DeviceOwners
from districtsim.coordination.communication.peer_admm import PeerToPeerAdmm
from districtsim.coordination.communication.relaying import Relay
from districtsim.coordination.communication.tree_sum import TreeSum
from districtsim.coordination.schemes.decentralized import Decentralized
from districtsim.coordination.schemes.scheme import PlanningScheme
from districtsim.core.arrays import Bools, Ints
from districtsim.core.ordering import Key


@runtime_checkable
class Talking(Protocol):
    """A scheme whose agents send their own messages."""

    def talk(self, problem: Problem, network: Network, medium: Medium, deadline: int) -> Agreement:
        """The plan that they reach within so many rounds."""


class Networked:
    """Carries any scheme over the links that work at `step`. Each plan leaves its `traffic`."""

    def __init__(self, network: Network, traits: SchemeTraits) -> None:
        self._network, self._traits = network, traits
        self._deadline = int(network.settings.deadline.total_seconds() / network.settings.round_s)
        self.step, self.traffic = 0, Traffic()
        self.planned: Bools = np.ones(len(network.graph), bool)
        """Which agents have a plan."""
        self.cut_off: Bools = ~self.planned
        """Which agents were left out of the coordinator's plan, or of the largest group's."""

    def parties(self, topology: Topology) -> Ints:
        """A label for each agent. Where the labels change, the plan is made anew."""
        if self._traits.needs_all_data:
            return topology.coordinated.astype(np.int64)
        return topology.group

    def plan(self, scheme: PlanningScheme, problem: Problem, rows: GridConstraints) -> Agreement:
        """The plans of all agents that can make or receive one. All others stand idle."""
        self.traffic, topology = Traffic(), self._network.at(self.step)
        medium = self._network.medium(self.traffic, "plan", str(self.step))
        if isinstance(scheme, Talking):
            group = topology.group
            self.cut_off = problem.planned & (group != np.bincount(group).argmax())
            return scheme.talk(problem, self._network, medium, self._deadline)
        solve = self._centrally if self._traits.needs_all_data else self._in_groups
        found = solve(scheme, problem, rows, topology, medium)
        self.planned, self.cut_off = self.planned | ~problem.planned, self.cut_off & problem.planned
        verified = scheme.verify(problem, rows, found)
        # Disconnected groups make no claim about the district as a whole.
        converged = found.converged if self.cut_off.any() else verified.converged
        return replace(verified, converged=converged, messages=self.traffic.sent)

    def _centrally(
        self,
        scheme: PlanningScheme,
        problem: Problem,
        rows: GridConstraints,
        topology: Topology,
        medium: Medium,
    ) -> Agreement:
        # Load and PV go up, and a store's and the PV's set points come down.
        self.planned, _ = Relay(topology).exchange(medium, self._deadline, 2 * len(problem.month))
        self.cut_off = ~self.planned
        if not self.planned.any():
            return Agreement(problem.idle(), True, 0, 0, congestion_price=rows.node_price())
        return scheme.plan(DeviceOwners(problem).only(self.planned), rows, solve_by_admm)

    def _in_groups(
        self,
        scheme: PlanningScheme,
        problem: Problem,
        rows: GridConstraints,
        topology: Topology,
        medium: Medium,
    ) -> Agreement:
        """Each group plans as if all outside it stood idle. An agent on its own ignores limits."""
        devices, group, selfish = DeviceOwners(problem), topology.group, self._traits.takes_prices
        sizes, pooled = np.bincount(group), problem.wiring.meter_pool > 0
        self.cut_off = (group != sizes.argmax()) | ((sizes[group] == 1) & (len(group) > 1))
        lonely = self.cut_off & (sizes[group] == 1) | selfish
        if selfish:
            homes = np.unique(np.column_stack([problem.wiring.meter_pool, group])[pooled], axis=0)
            divided = np.bincount(homes[:, 0], minlength=problem.wiring.pools + 1) > 1
            self.cut_off &= divided[problem.wiring.meter_pool]

        found, blank = [], copy(rows)
        on_its_own = scheme if selfish else Decentralized(scheme.settings)
        if (alone := lonely & ~pooled).any():
            own = devices.only(alone).without_pools()
            found.append((alone, on_its_own.plan(own, copy(blank), solve_by_admm)))
        for number in np.unique(group[~alone & problem.flexible]):
            mine, apart = (group == number) & ~alone, lonely[group == number].all()
            tree = TreeSum(topology, int(mine.argmax()), medium, self._deadline)
            # The largest group's rows are the ones from which results take prices by bus.
            own_rows = rows if number == sizes.argmax() and not apart else copy(blank)
            planner = on_its_own if apart else scheme
            found.append(
                (mine, planner.plan(devices.only(mine), own_rows, partial(_by_peers, tree)))
            )
        return _merge(devices, problem, found, rows if self._traits.holds_limits else None)


def _by_peers(
    tree: TreeSum,
    problem: Problem,
    couplings: list[Coupling],
    rows: GridConstraints | None,
    max_rounds: int,
    *,
    accept: Accept | None = None,
    memory: WarmStart | None = None,
) -> Agreement:
    """Groups change from period to period, so no warm start applies."""
    return PeerToPeerAdmm(problem, couplings, rows, tree).agree(max_rounds, accept)


def _merge(
    devices: DeviceOwners,
    problem: Problem,
    found: list[tuple[Bools, Agreement]],
    rows: GridConstraints | None,
) -> Agreement:
    """Each agent's plan from its own group. The residuals are those of the slowest."""
    power = devices.stack(problem.idle())
    for agents, agreement in found:
        mine = agents[devices.owner]
        power[mine] = devices.stack(agreement.plan)[mine]
    history = max((agreement.residuals for _, agreement in found), key=len, default=[])
    converged = all(agreement.converged for _, agreement in found)
    price = None if rows is None else rows.node_price()
    return Agreement(devices.unstack(power), converged, len(history), 0, history, price)


NETWORKED = Key[Networked]("who has a plan over the network")
