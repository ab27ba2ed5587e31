"""A net's admittances between phases, from its symmetrical components.

As in pandapower's `runpp_3ph`, lines are transposed and the neutral is merged with the earth.
Node 3·k + p is phase p of pandapower's node k. Admittances are in kVA per phase and pu².
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.grid.network.sequence_data import phase_powers_kva
from districtsim.grid.powerflow.adapter import Circuit, Net
from districtsim.grid.powerflow.solver.system import Complexes

_TURN = np.exp(2j * np.pi / 3)
POSITIVE: Complexes = _TURN ** np.array([0, 2, 1])
"""The phasors of a balanced set of 1 pu."""
_SEQUENCES = np.array([np.ones(3), POSITIVE, POSITIVE.conj()])
_PROJECTIONS = np.einsum("sp,sq->spq", _SEQUENCES, _SEQUENCES.conj()) / 3
# IEC 60909's voltage factor, by which pandapower turns a short-circuit power into an impedance.
_VOLTAGE_FACTOR = 1.1
# An external grid is ideal in the positive sequence. This admittance stands for that: as large as
# it can be without rounding errors swamping the other two sequences.
_STIFFER, _LEAST_STIFF_KVA, _MOST_STIFF_KVA = 1e6, 1e9, 1e13
# A delta winding leaves a net without a path to earth floating, which this share prevents.
_LEAKAGE = 1e-9


def to_phases(by_sequence: Complexes) -> Complexes:
    """Blocks [..., 3, 3] from admittances [sequence, ...] in the order zero, positive, negative."""
    return np.asarray(np.tensordot(by_sequence, _PROJECTIONS, (0, 0)))


def phase_nodes(nodes: Ints) -> Ints:
    """The three phases of each of pandapower's nodes, in one row."""
    return np.asarray((3 * nodes[:, None] + np.arange(3)).ravel())


def block_matrix(
    blocks: Complexes, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> sparse.csr_array:
    """The matrix that has each 3×3 block at its row and column, which count blocks."""
    row, column = np.broadcast_arrays(
        phase_nodes(rows).reshape(-1, 3, 1), phase_nodes(columns).reshape(-1, 1, 3)
    )
    entries = blocks.ravel(), (row.ravel(), column.ravel())
    return sparse.csr_array(entries, shape=(3 * shape[0], 3 * shape[1]))


class PhaseNet(NamedTuple):
    """What a net has between and at its nodes."""

    branch_nodes: Ints
    """[branch, 2]"""
    branches: Complexes
    """[branch, 2, 2, 3, 3]: the current into each end, by the voltages at each end."""
    shunt_kva: Complexes
    """[node]: what the shunts draw from one phase at 1 pu."""
    drawn_kva: Complexes
    """[node, phase]: the net's own loads and generators."""
    sources: Complexes
    """[slack node, 3, 3]: the admittance between each and its ideal balanced voltage."""

    def matrix(self) -> sparse.csr_array:
        """The admittance matrix, without the sources."""
        count, own = len(self.shunt_kva), np.flatnonzero(self.shunt_kva)
        rows, columns = np.repeat(self.branch_nodes, 2), np.tile(self.branch_nodes, 2).ravel()
        shunts = to_phases(np.outer([1, 1, 1], self.shunt_kva[own].conj()))
        blocks = np.concatenate([self.branches.reshape(-1, 3, 3), shunts])
        return block_matrix(blocks, np.append(rows, own), np.append(columns, own), (count, count))


def read_phases(net: Net, circuit: Circuit) -> PhaseNet:
    """From a net that `prepare_phases` has completed, and its balanced circuit."""
    nodes, by_sequence = circuit.branches_by_sequence()
    for end in range(2):
        floating = np.abs(by_sequence[0, :, end, end]) < _LEAKAGE * np.abs(by_sequence[1, :, 0, 0])
        by_sequence[0, floating, end, end] = _LEAKAGE * by_sequence[1, floating, end, end]
    node_of = dict(zip(circuit.buses.tolist(), circuit.bus_node.tolist(), strict=True))

    # The balanced circuit has each asymmetric element's sum, so only its differences are added.
    drawn_kva = np.repeat(circuit.drawn_kva[:, None] / 3, 3, axis=1)
    for name, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = net[name][net[name].in_service & net[name].bus.isin(circuit.buses)]
        kva = sign * phase_powers_kva(table) * table.scaling.to_numpy(float)[:, None]
        at = table.bus.map(node_of).to_numpy(np.int64)
        np.add.at(drawn_kva, at, kva - kva.mean(axis=1, keepdims=True))

    grids = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(circuit.buses)]

    def column(name: str) -> Floats:
        return np.asarray(grids[name], float)

    reactance = (
        3 * _VOLTAGE_FACTOR / (1000 * column("s_sc_max_mva") * np.hypot(column("rx_max"), 1))
    )
    impedances = column("x0x_max") * (column("r0x0_max") + 1j), column("rx_max") + 1j
    zero, negative = at_nodes = np.zeros((2, len(drawn_kva)), complex)
    for total, impedance in zip(at_nodes, impedances, strict=True):
        np.add.at(total, grids.bus.map(node_of).to_numpy(np.int64), 1 / (reactance * impedance))
    zero, negative = zero[circuit.slack], negative[circuit.slack]
    stiff = np.clip(
        _STIFFER * np.minimum(abs(zero), abs(negative)), _LEAST_STIFF_KVA, _MOST_STIFF_KVA
    )
    sources = to_phases(np.array([zero, -1j * stiff, negative]))
    return PhaseNet(nodes, to_phases(by_sequence), circuit.shunt_kva / 3, drawn_kva, sources)
