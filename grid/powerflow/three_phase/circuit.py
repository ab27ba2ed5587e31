"""A feeder's three phases as the arrays that the kernels work on."""

from functools import cached_property

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.grid.powerflow.adapter import BRANCH_TABLES, Circuit, Ends
from districtsim.grid.powerflow.solver.ordering import entries_on, factor_admittance, order_nodes
from districtsim.grid.powerflow.solver.system import Complexes, MeasuringPoints, Nodes
from districtsim.grid.powerflow.three_phase.admittances import (
    POSITIVE,
    PhaseNet,
    block_matrix,
    phase_nodes,
)
from districtsim.grid.powerflow.three_phase.gauges import Gauges
from districtsim.grid.powerflow.three_phase.reduction import recovery, with_junctions

# A weight below this share of those that it was summed from is rounding noise.
_NOISE = 1e-12


class NodeEquations:
    """The equations Y·V + conj(S/V) = 0 in kernel order. The last `slack_pu` nodes are fixed."""

    def __init__(self, matrix: sparse.csr_array, slack_pu: Complexes, drawn_kva: Complexes) -> None:
        self.node_count = count = matrix.shape[0]
        self.free_count = free = count - len(slack_pu)
        self.order, self.pattern = order_nodes(matrix, np.arange(free, count))
        self.position = np.argsort(self.order)
        matrix = matrix[self.order][:, self.order]
        self.admittance = entries_on(self.pattern, matrix)
        source_current = matrix[:, free:] @ slack_pu
        self.factors, no_load_pu = factor_admittance(self.pattern, self.admittance, source_current)
        no_load_pu = np.append(no_load_pu, slack_pu)
        drawn_kva = np.append(drawn_kva, np.zeros(count - len(drawn_kva)))[self.order]
        self.nodes = Nodes(
            no_load_pu, no_load_pu, drawn_kva, 0 * drawn_kva, source_current, np.zeros(free)
        )

    def blank_phasors(self, steps: int) -> Floats:
        """Voltages to solve into, of which only the slack nodes' are set."""
        phasor_pu, slack_pu = np.empty((2, self.node_count, steps)), self.nodes.no_load_pu
        for part, values in zip(phasor_pu, (slack_pu.real, slack_pu.imag), strict=True):
            part[self.free_count :] = values[self.free_count :, None]
        return phasor_pu


class PhaseCircuit(NodeEquations):
    """The net reduced to the nodes where power is drawn, which include those that are `needed`.

    Behind each external grid's bus lie three slack nodes.
    """

    def __init__(self, net: PhaseNet, circuit: Circuit, ends: Ends, needed: Ints) -> None:
        self._bus_nodes = phase_nodes(circuit.bus_node)
        kept = net.drawn_kva.any(axis=1) | (net.shunt_kva != 0)
        windings = ends.nodes[ends.table == BRANCH_TABLES.index("trafo")]
        kept[np.concatenate([needed, circuit.slack, windings.ravel()])] = True
        kept, whole = with_junctions(net.branch_nodes, kept), net.matrix()
        count, sources = int(kept.sum()), len(circuit.slack)
        recovered = recovery(whole, net.branch_nodes, kept)
        recovered.resize(whole.shape[0], 3 * (count + sources))
        self._kept = phase_nodes(np.flatnonzero(kept))
        self._column = np.cumsum(np.repeat(kept, 3)) - 1

        reduced = whole[self._kept] @ recovered
        reduced.resize(reduced.shape[1], reduced.shape[1])
        bus, behind = np.cumsum(kept)[circuit.slack] - 1, count + np.arange(sources)
        links = np.concatenate([net.sources, -net.sources]), np.tile(bus, 2), np.append(bus, behind)
        matrix = reduced + block_matrix(*links, (count + sources, count + sources))
        self.slack_pu: Complexes = np.outer(circuit.slack_pu, POSITIVE).ravel()
        self.drawn_kva: Complexes = net.drawn_kva[kept].ravel()
        super().__init__(matrix, self.slack_pu, self.drawn_kva)

        self.recovered = recovered[:, self.order]
        """Every phase of every node of the net, from the voltages in kernel order."""
        self.source_nodes = self.position[phase_nodes(bus)]
        self.sent = reduced[phase_nodes(bus)][:, self.order]
        self._shunt_kw = np.repeat(net.shunt_kva.real[kept], 3)
        self.voltages = Gauges.of(_denoised(self.recovered[self._bus_nodes], 1.0))
        self._rate(net, ends)

        sizes = np.diff(self.pattern.section_start)
        section = np.repeat(np.arange(len(sizes)), sizes)
        self.node_section: Ints = section[self.recovered.indices[self.recovered.indptr[:-1]]]
        """By the net's own phase nodes."""
        self.bus_section: Ints = self.node_section[self._bus_nodes]
        self.branch_section: Ints = self.node_section[self.end_node[self.loadings.start[:-1]]]

    def _rate(self, net: PhaseNet, ends: Ends) -> None:
        """A gauge for each phase of each branch, with a row for each end whose current differs."""
        count = len(ends.side)
        blocks = net.branches[ends.row, ends.side] * (300 / ends.rating_kva)[:, None, None, None]
        at = np.repeat(np.arange(count), 2), net.branch_nodes[ends.row].ravel()
        rows = block_matrix(blocks, *at, (count, len(net.shunt_kva))) @ self.recovered
        size = np.repeat(np.abs(blocks).max(axis=(1, 2, 3), initial=0), 3)
        is_first = (np.diff(ends.table, prepend=-1) != 0) | (np.diff(ends.element, prepend=-1) != 0)
        figure = phase_nodes(np.cumsum(is_first) - 1)
        second = phase_nodes(np.flatnonzero(~is_first))
        used = np.ones(3 * count, bool)
        used[second] = np.diff(_denoised(rows[second] + rows[second - 3], size[second]).indptr) > 0
        # A tap that moves makes a transformer's two currents differ.
        used |= np.repeat(ends.table == BRANCH_TABLES.index("trafo"), 3)
        order = np.flatnonzero(used)[np.argsort(figure[used], kind="stable")]
        start = np.searchsorted(figure[order], np.arange(3 * is_first.sum() + 1))
        self.loadings = Gauges.of(_denoised(rows[order], size[order]), start)
        self.end_index: Ints = order // 3
        """For each row of `loadings`, its position in `ends`."""
        self.end_node: Ints = phase_nodes(ends.nodes[:, 0])[order]
        """For each row of `loadings`, the net's phase node at which its current flows."""
        self.end_rating_kva: Floats = np.repeat(ends.rating_kva, 3)[order]
        """For each such row, the rating of all three phases together."""

    def node_of(self, net_nodes: Ints) -> Ints:
        """The kernel's node for each of the net's phase nodes, which must be kept ones."""
        return np.asarray(self.position[self._column[net_nodes]])

    def phasors_from(self, other: "PhaseCircuit", phasor_pu: Floats) -> Floats:
        """This circuit's voltages, given those of the same net reduced in another way."""
        found = other.recovered[self._kept] @ (phasor_pu[0] + 1j * phasor_pu[1])
        own_pu = self.blank_phasors(phasor_pu.shape[2])
        own_pu[:, self.position[: len(found)]] = found.real, found.imag
        return own_pu

    def sent_kw(self, phasor_pu: Floats) -> Floats:
        """What the external grids' buses send into the branches and shunts, in each step."""
        used = np.union1d(self.sent.indices, self.source_nodes)
        voltage_pu = phasor_pu[0, used] + 1j * phasor_pu[1, used]
        own_pu = voltage_pu[np.searchsorted(used, self.source_nodes)]
        return np.asarray((own_pu * (self.sent[:, used] @ voltage_pu).conj()).real.sum(axis=0))

    def shunt_kw(self, phasor_pu: Floats) -> Floats:
        """What the shunts consume in each step."""
        own = np.flatnonzero(self._shunt_kw)
        return np.asarray(self._shunt_kw[own] @ (phasor_pu[:, self.position[own]] ** 2).sum(axis=0))

    @cached_property
    def sequences(self) -> Gauges:
        """Three times each bus's positive-sequence voltage, and then its negative-sequence one."""
        buses = sparse.eye_array(len(self._bus_nodes) // 3)
        sums = sparse.vstack([sparse.kron(buses, [turns]) for turns in (POSITIVE.conj(), POSITIVE)])
        return Gauges.of(_denoised(sparse.csr_array(sums) @ self.recovered[self._bus_nodes], 1.0))

    @cached_property
    def meters(self) -> MeasuringPoints:
        """The gauges for the sensitivities, to which a voltage is a branch with one end."""
        parts = self.voltages, self.loadings
        width = max(part.nodes.shape[1] for part in parts)
        nodes, weights = (
            np.concatenate([np.pad(table, ((0, 0), (0, width - table.shape[1]))) for table in both])
            for both in list(zip(*parts, strict=True))[1:]
        )
        start = np.append(self.voltages.start[:-1], self.voltages.start[-1] + self.loadings.start)
        # This counts the little that unbalanced currents lose in a source, as the import does not.
        import_weight = self.sent.T @ self.slack_pu.conj()
        none = np.zeros(0, np.int64)
        return MeasuringPoints(none, start, nodes, weights, import_weight, np.zeros(0))

    @cached_property
    def at_source(self) -> Bools:
        """Which of the kernel's nodes are at an external grid's bus."""
        return np.isin(np.arange(self.node_count), self.source_nodes)


def _denoised(rows: sparse.csr_array, size: Floats | float) -> sparse.csr_array:
    rows = sparse.csr_array(rows, copy=True)
    least = np.repeat(_NOISE * np.broadcast_to(size, rows.shape[0]), np.diff(rows.indptr))
    rows.data[np.abs(rows.data) <= least] = 0
    rows.eliminate_zeros()
    return rows
