"""Turn pandapower's circuit into the arrays that the kernels work on."""

import numpy as np

from districtsim.core.arrays import Ints
from districtsim.core.grid_state import GridState
from districtsim.grid.powerflow.adapter import Circuit, Setting
from districtsim.grid.powerflow.solver.ordering import entries_on, factor_admittance, order_nodes
from districtsim.grid.powerflow.solver.system import Complexes, MeasuringPoints, Nodes


class KernelCircuit:
    """A feeder in kernel order; `solver/system.py` explains the arrays."""

    setting: Setting | None = None
    """How it differs from its net, if it is a copy at other taps or another supply voltage."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._order, self.pattern = order_nodes(circuit.admittance, circuit.slack)
        order, position = self._order, np.argsort(self._order)
        self.node_count = len(order)
        self.free_count = free = len(order) - len(circuit.slack)
        self.is_compiled = not circuit.has_power_electronics
        """Whether the kernels model this net; if not, only pandapower can solve it."""
        self.holds_voltage = bool(circuit.held_pu.any())
        self.needs_newton = self.holds_voltage or bool(circuit.current_kva.any())
        """Whether the net has more than the fixed-point iteration models."""

        matrix = circuit.admittance[order][:, order]
        self.admittance = entries_on(self.pattern, matrix)
        source_current = matrix[:, free:] @ circuit.slack_pu
        self.factors, no_load_pu = factor_admittance(self.pattern, self.admittance, source_current)
        no_load_pu = np.concatenate([no_load_pu, circuit.slack_pu])
        self.slack_pu = np.stack([circuit.slack_pu.real, circuit.slack_pu.imag])[:, :, None]
        # Generators can hold a net far from its no-load voltages.
        base_pu = self.newton(np.zeros(len(order), complex)) if self.holds_voltage else None
        self.nodes = Nodes(
            no_load_pu,
            no_load_pu if base_pu is None else base_pu,
            circuit.drawn_kva[order],
            circuit.current_kva[order],
            source_current,
            circuit.held_pu[order[:free]],
        )

        self.ends = ends = circuit.ends()
        is_first = (np.diff(ends.table, prepend=-1) != 0) | (np.diff(ends.element, prepend=-1) != 0)
        self.meters = MeasuringPoints(
            position[circuit.bus_node],
            np.append(np.flatnonzero(is_first), len(is_first)),
            np.ascontiguousarray(position[ends.nodes]),
            np.ascontiguousarray(100 * ends.admittances / ends.rating_kva[:, None]),
            matrix[free:].T @ circuit.slack_pu.conj(),
            circuit.shunt_kw[order],
        )

        # Each slack node is a section of its own, numbered after the others.
        sizes = np.diff(self.pattern.section_start)
        self.section_count = len(sizes)
        sizes = np.concatenate([sizes, np.ones(len(circuit.slack), np.int64)])
        node_section = np.repeat(np.arange(len(sizes)), sizes)
        self.bus_section: Ints = node_section[self.meters.bus_node]
        end_section = node_section[self.meters.end_nodes].min(axis=1)
        self.branch_section: Ints = end_section[self.meters.end_start[:-1]]

    def blank_state(self, steps: int) -> GridState:
        """A state to solve into: no step has converged, and only the slack phasors are set."""
        nodes, buses = 2 * self.node_count, len(self.bus_section)
        # One block is recycled by the allocator; several cost as much in page faults as the solve.
        rows = np.empty((nodes + buses + len(self.branch_section), steps))
        phasor_pu = rows[:nodes].reshape(2, self.node_count, steps)
        phasor_pu[:, self.free_count :] = self.slack_pu
        figures = rows[nodes : nodes + buses], rows[nodes + buses :]
        totals = np.empty(steps), np.empty(steps)
        return GridState(*figures, *totals, np.zeros(steps, bool), phasor_pu)

    def newton(self, extra_kva: Complexes) -> Complexes | None:
        """Node voltages from pandapower's Newton solver with more power drawn, or None."""
        unordered = np.empty_like(extra_kva)
        unordered[self._order] = extra_kva
        voltage_pu = self.circuit.newton(unordered, self.setting)
        return None if voltage_pu is None else voltage_pu[self._order]
