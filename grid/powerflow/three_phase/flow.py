"""The three-phase AC power flow of a feeder with agents at some of its buses.

`benchmarks/bench_three_phase.py` times it against OpenDSS and power-grid-model.
"""

from copy import copy
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.phases import ALL_PHASES, CONNECTIONS
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.powerflow.balanced import MOST_UNPRUNED_ENTRIES, in_halves
from districtsim.grid.powerflow.grid_model import BranchEnds, GridModel
from districtsim.grid.powerflow.solver.fixed_point import iterate_lanes
from districtsim.grid.powerflow.solver.inverters import no_inverters
from districtsim.grid.powerflow.solver.newton import Equations, solve_by_newton
from districtsim.grid.powerflow.solver.sensitivities import EVERY_SECTION, derivatives, prune
from districtsim.grid.powerflow.solver.system import Columns, group_by_node
from districtsim.grid.powerflow.three_phase.admittances import read_phases
from districtsim.grid.powerflow.three_phase.circuit import PhaseCircuit
from districtsim.grid.powerflow.three_phase.gauges import read

if TYPE_CHECKING:
    from districtsim.grid.regulation.changers import TapChangers
    from districtsim.grid.regulation.phase_stamps import PhaseTapStamps


class ThreePhaseFlow(GridModel):
    """A terminal is one phase of a bus, or all three, which then each carry a third of its power.

    Power is constant, and drawn between phase and neutral. The feeder must be made for 3 phases.
    """

    feeder: Feeder
    phases = 3
    _stamps: "PhaseTapStamps | None" = None

    def __init__(self, feeder: Feeder, buses: Ints, phase: Ints | None = None) -> None:
        super().__init__(feeder, buses, phase)
        circuit = feeder.model.circuit
        net_node = circuit.bus_node[feeder.rows(self.buses)]
        net = read_phases(feeder.net, circuit)
        self.model = model = PhaseCircuit(net, circuit, feeder.model.ends, net_node)
        is_on = (self.phase[:, None] == np.arange(3)) | (self.phase[:, None] == ALL_PHASES)
        self.wire_terminal, wire_phase = np.nonzero(is_on)
        """A wire joins a terminal to one of the kernel's nodes."""
        self.wire_node = model.node_of(3 * net_node[self.wire_terminal] + wire_phase)
        self.share: Floats = 1 / is_on.sum(axis=1)
        """The part of each terminal's power that each of its wires carries."""
        start, wire = group_by_node(self.wire_node, model.node_count)
        self.columns = Columns(start, self.wire_terminal[wire])
        self._at_source: Bools = np.isin(net_node, circuit.slack)
        self.terminal_section = model.node_section[3 * net_node]
        self.quantity_section = np.concatenate(
            [model.bus_section, model.branch_section, [EVERY_SECTION]]
        )
        self._section_width = np.append(np.diff(start[model.pattern.section_start]), len(wire))
        self._solved_by = self
        self.scales_with_supply = not model.drawn_kva.any()

    def set_to(self, changers: "TapChangers", tap_pos: Ints, supply_scale: float) -> Self:
        """By changing a few admittances, and factoring them again."""
        if self._stamps is None or self._stamps.changers is not changers:
            from districtsim.grid.regulation.phase_stamps import PhaseTapStamps

            net = read_phases(self.feeder.net, self.feeder.model.circuit)
            self._stamps = PhaseTapStamps(self.model, net, self.feeder.model.ends, changers)
        other = copy(self)
        other.model = self._stamps.circuit(tap_pos, supply_scale)
        other._solved_by = other if self._solved_by is self else self._solved_by
        return other

    def everywhere(self) -> "ThreePhaseFlow":
        """With each phase of each bus, and then all three, as terminals."""
        buses, each = self.feeder.buses, np.arange(len(CONNECTIONS))
        other = type(self)(self.feeder, np.repeat(buses, len(each)), np.tile(each, len(buses)))
        other._solved_by = self
        return other

    def solve(self, p_kw: Floats, q_kvar: Floats) -> GridState:
        """By the Z-bus iteration, and by Newton-Raphson for the steps that it leaves unsolved."""
        p_kw, q_kvar = self.checked(p_kw, q_kvar)
        model, steps = self.model, p_kw.shape[1]
        wires = [power * self.share[:, None] for power in (p_kw, q_kvar)]
        phasor_pu, converged = model.blank_phasors(steps), np.ones(steps, bool)
        solving = self.columns, wires[0], wires[1], phasor_pu, converged
        iterate_lanes(model.pattern, model.factors, model.nodes, *solving)
        if not converged.all():
            system = model.pattern, model.admittance, model.factors, model.nodes
            nothing = np.zeros((0, 0))
            equations = Equations(*system, no_inverters(model.node_count), nothing, nothing)
            solve_by_newton(equations, *solving)
        phasor_pu[:, :, ~converged] = np.nan
        return self._measure(p_kw, phasor_pu, converged)

    def _measure(self, p_kw: Floats, phasor_pu: Floats, converged: Bools) -> GridState:
        model, buses = self.model, len(self.model.bus_section)
        figures = np.empty((buses + len(model.branch_section), len(converged)))
        read(model.voltages, phasor_pu, figures[:buses])
        read(model.loadings, phasor_pu, figures[buses:])
        figures[:, ~converged] = np.nan
        own_kw = model.nodes.drawn_kva.real
        # What is drawn at an external grid's bus is imported without passing through the net.
        direct_kw = p_kw[self._at_source].sum(axis=0) + own_kw[model.at_source].sum()
        import_kw = model.sent_kw(phasor_pu) + direct_kw
        import_kw[~converged] = np.nan
        loss_kw = import_kw - p_kw.sum(axis=0) - own_kw.sum() - model.shunt_kw(phasor_pu)
        return GridState(figures[:buses], figures[buses:], import_kw, loss_kw, converged, phasor_pu)

    def unbalance_percent(self, state: GridState) -> Floats:
        """The voltage unbalance factor |V₂|/|V₁| as [bus, step]; NaN where a phase is lacking."""
        sizes = np.empty((2 * len(self.feeder.buses), len(state.converged)))
        read(self.model.sequences, np.ascontiguousarray(state.phasor_pu), sizes)
        sizes[:, ~state.converged] = np.nan
        positive, negative = np.split(sizes, 2)
        negative[~self.feeder.has_phase.all(axis=1)] = np.nan
        return np.asarray(100 * negative / positive)

    def branch_ends(self, phasor_pu: Floats) -> BranchEnds:
        model, gauges = self.model, self.model.loadings
        voltage_pu = (model.recovered @ (phasor_pu[0] + 1j * phasor_pu[1]))[model.end_node]
        return BranchEnds(gauges.start, gauges.phasors(phasor_pu), voltage_pu, model.end_rating_kva)

    def sensitivities(
        self, state: GridState, quantities: Ints, steps: Ints, scale: Floats
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """From the Jacobian at each step's operating point."""
        model, sections = self.model, self.quantity_section[quantities]
        row_start = np.zeros(len(steps) + 1, np.int64)
        np.cumsum(self._section_width[sections] * state.converged[steps], out=row_start[1:])
        if row_start[-1] > MOST_UNPRUNED_ENTRIES and len(steps) > 1:
            return in_halves(self, state, quantities, steps, scale)
        phasor_pu, at = state.phasor_pu, steps
        if self._solved_by is not self:
            wanted, at = np.unique(steps, return_inverse=True)
            phasor_pu = model.phasors_from(self._solved_by.model, phasor_pu[:, :, wanted])
        system = model.pattern, model.admittance, model.nodes, model.meters, self.columns
        order = np.lexsort((sections, steps))
        terminal, value = derivatives(
            *system, phasor_pu, quantities, sections, at, order, row_start
        )
        value += self._at_source[terminal] & np.repeat(sections < 0, np.diff(row_start))
        shape = len(steps), len(self.buses)
        slopes = sparse.csr_array((value * self.share[terminal], terminal, row_start), shape=shape)
        slopes.sum_duplicates()
        entries = slopes.indptr.astype(np.int64), slopes.indices.astype(np.int64)
        by_kw, by_kvar = (
            sparse.csr_array(prune(*entries, part.copy(), scale), shape=shape)
            for part in (slopes.data.real, slopes.data.imag)
        )
        return by_kw, by_kvar
