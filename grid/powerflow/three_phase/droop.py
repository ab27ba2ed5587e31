"""Volt-var and volt-watt on three phases.

A single-phase inverter follows its own phase. A three-phase one follows the positive-sequence
voltage, one of the measures that IEEE 1547 allows, and draws a third of its power from each phase.

Newton's method knows only inverters that follow their own node. So each bus with a three-phase
inverter gets a further node, which a stiff link holds at that voltage. The link draws equal
currents, and a few passes move the small difference from equal powers between the phases.
"""

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.core.phases import ALL_PHASES
from districtsim.grid.powerflow.droop import Droop, DroopInputs, DroopResult
from districtsim.grid.powerflow.grid_model import GridModel
from districtsim.grid.powerflow.solver.newton import Equations, solve_by_newton
from districtsim.grid.powerflow.solver.system import Columns, Complexes, group_by_node
from districtsim.grid.powerflow.three_phase.admittances import POSITIVE
from districtsim.grid.powerflow.three_phase.circuit import NodeEquations, PhaseCircuit
from districtsim.grid.powerflow.three_phase.flow import ThreePhaseFlow

_LINK_KVA = 1e9
_MOST_PASSES, _TOLERANCE_KVA = 30, 1e-5
_MOST_KEPT = 8


class PhaseDroop(Droop):
    """Each inverter is given by its terminal, in place of its bus."""

    def _connect(self, power_flow: GridModel, buses: Ints) -> Columns:
        assert isinstance(power_flow, ThreePhaseFlow)
        self._row, free = np.array(buses, np.int64), power_flow.model.free_count
        first_wire = np.searchsorted(power_flow.wire_terminal, self._row)
        self._node = power_flow.wire_node[first_wire]
        self._on_three = power_flow.phase[self._row] == ALL_PHASES
        wires, sensor = np.unique(first_wire[self._on_three], return_inverse=True)
        self._sensed: Ints = power_flow.wire_node[wires[:, None] + np.arange(3)]
        self._node[self._on_three] = free + sensor
        self._free = free
        self._systems: list[tuple[PhaseCircuit, NodeEquations]] = []
        return group_by_node(self._node, free + len(wires))

    def own_voltage_pu(self, phasor_pu: Floats) -> Floats:
        phases_pu = phasor_pu[0, : self._free] + 1j * phasor_pu[1, : self._free]
        positive_pu = POSITIVE.conj() @ phases_pu[self._sensed] / 3
        return np.asarray(np.abs(np.concatenate([phases_pu, positive_pu])[self._node]))

    def _solve_on(self, flow: GridModel, powers: DroopInputs) -> DroopResult:
        assert isinstance(flow, ThreePhaseFlow)
        system, steps = self._system_of(flow.model), powers.p_kw.shape[1]
        count, position = system.free_count, system.position
        inverters = self._inverters._replace(at_node=group_by_node(position[self._node], count))
        equations = Equations(
            system.pattern, system.admittance, system.factors, system.nodes, inverters, *powers[2:]
        )
        others_kva = np.zeros((count, steps), complex)
        wires_kva = (flow.share[:, None] * (powers.p_kw + 1j * powers.q_kvar))[flow.wire_terminal]
        np.add.at(others_kva, flow.wire_node, wires_kva)
        columns, moved_kva = group_by_node(position[:count], count), np.zeros_like(others_kva)
        phasor_pu = system.blank_phasors(steps)
        solved, settled = np.zeros((2, steps), bool)
        for _ in range(_MOST_PASSES):
            drawn_kva, solved = others_kva + moved_kva, settled.copy()
            drawn = drawn_kva.real.copy(), drawn_kva.imag.copy()
            solve_by_newton(equations, columns, *drawn, phasor_pu, solved)
            found_pu = phasor_pu[:, position]
            voltage_pu = np.where(solved, self.own_voltage_pu(found_pu), 1.0)
            own_kw, own_kvar, total_kw, total_kvar = self._settle(voltage_pu, powers)
            before_kva, moved_kva = moved_kva, np.zeros_like(moved_kva)
            moved_kva[:, solved] = self._evened(
                (own_kw + 1j * own_kvar)[:, solved], found_pu[..., solved]
            )
            settled = solved & (np.abs(moved_kva - before_kva).max(axis=0) < _TOLERANCE_KVA)
            if (settled == solved).all():
                break
        total_kw[:, ~settled] = np.nan
        return DroopResult(own_kw, own_kvar, flow.solve(total_kw, total_kvar))

    def _evened(self, own_kva: Complexes, phasor_pu: Floats) -> Complexes:
        """What each node must draw besides the links, for all phases to carry equal power."""
        at_nodes_kva = np.zeros((self._free + len(self._sensed), own_kva.shape[1]), complex)
        np.add.at(at_nodes_kva, self._node, own_kva)
        turned_pu = POSITIVE.conj()[:, None] * (phasor_pu[0] + 1j * phasor_pu[1])[self._sensed]
        shares = turned_pu / turned_pu.sum(axis=1, keepdims=True)
        moved_kva = np.zeros_like(at_nodes_kva)
        np.add.at(moved_kva, self._sensed, at_nodes_kva[self._free :, None] * (1 / 3 - shares))
        return moved_kva

    def _system_of(self, model: PhaseCircuit) -> NodeEquations:
        """The circuit at its present taps, with the further nodes. One slack stands for all."""
        for known, system in self._systems:
            if known is model:
                return system
        free, sensors, pattern = self._free, len(self._sensed), model.pattern
        own, size = np.arange(free), free + sensors + 1
        earlier = np.repeat(own, np.diff(pattern.link_start))
        rows = np.concatenate([own, earlier, pattern.link_node, own])
        columns = np.concatenate([own, pattern.link_node, earlier, np.full(free, size - 1)])
        values = np.concatenate([*model.admittance, model.nodes.source_current[:free]])
        ends = np.column_stack([self._sensed, free + np.arange(sensors)])
        weights = np.tile(np.append(-POSITIVE.conj() / 3, 1), sensors)
        gaps = sparse.csr_array(
            (weights, ends.ravel(), 4 * np.arange(sensors + 1)), (sensors, size)
        )
        matrix = sparse.csr_array((values, (rows, columns)), shape=(size, size))
        matrix += _LINK_KVA * gaps.conj().T @ gaps
        system = NodeEquations(matrix, np.ones(1, complex), model.nodes.drawn_kva[:free])
        self._systems = [(model, system), *self._systems[: _MOST_KEPT - 1]]
        return system
