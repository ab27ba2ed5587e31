"""A feeder's kernel arrays at other tap positions, without pandapower.

A tap is an ideal transformer at the tapped winding's terminal. With t times the turns, the row and
the column of that terminal in the transformer's admittance matrix are divided by t. So only a few
entries of the feeder's matrix change, and it is factored again on the same pattern.
"""

from copy import copy

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.grid.powerflow.adapter import BRANCH_TABLES, Ends, Setting
from districtsim.grid.powerflow.circuit import KernelCircuit
from districtsim.grid.powerflow.solver.ordering import factor_admittance
from districtsim.grid.powerflow.solver.system import Complexes, Entries, Nodes, Pattern
from districtsim.grid.regulation.changers import TapChangers


def tapped_ends(ends: Ends, changers: TapChangers) -> tuple[Ints, Ints, Bools]:
    """The two ends of each changer's transformer, with that changer, and whether each is tapped."""
    is_trafo = ends.table == BRANCH_TABLES.index("trafo")
    own = np.flatnonzero(is_trafo & np.isin(ends.element, changers.trafo))
    changer = np.searchsorted(changers.trafo, ends.element[own])
    return own, changer, changers.on_lv_side[changer] == (ends.side[own] == 1)


class FreeEntries:
    """Some places in the admittance matrix of the free nodes."""

    def __init__(self, pattern: Pattern, admittance: Entries, row: Ints, column: Ints) -> None:
        self._pattern, self._flat = pattern, np.concatenate(admittance)
        free, links = len(admittance.diagonal), len(admittance.upper)
        self._splits = free, free + links
        codes = np.repeat(np.arange(free), np.diff(pattern.link_start)) * free + pattern.link_node
        link = np.searchsorted(codes, np.minimum(row, column) * free + np.maximum(row, column))
        self._place = np.select(
            [row == column, row < column], [row, free + link], free + links + link
        )

    def plus(self, added: Complexes) -> Entries:
        """The matrix with these values added at those places."""
        flat = self._flat.copy()
        np.add.at(flat, self._place, added)
        return Entries(*np.split(flat, self._splits))

    def factored(self, admittance: Entries, nodes: Nodes) -> tuple[Entries, Nodes]:
        """The factors of such a matrix, and the nodes with their new voltages at no load."""
        factors, free_pu = factor_admittance(self._pattern, admittance, nodes.source_current)
        no_load_pu = np.append(free_pu, nodes.no_load_pu[len(free_pu) :])
        start_pu = nodes.start_pu if nodes.held_pu.any() else no_load_pu
        return factors, nodes._replace(no_load_pu=no_load_pu, start_pu=start_pu)


class TapStamps:
    """Where the tap changers' transformers enter a balanced circuit's arrays."""

    def __init__(self, model: KernelCircuit, changers: TapChangers) -> None:
        self._model, self.changers = model, changers
        self._ends, self._changer, is_tapped = tapped_ends(model.ends, changers)
        # An end's current has one weight on its own voltage, and one on that across the branch.
        self._power = np.stack([2 * is_tapped, np.ones_like(self._changer)], axis=1)
        nodes = model.meters.end_nodes[self._ends]
        self._row, self._column = row, column = np.repeat(nodes[:, 0], 2), nodes.ravel()
        self._is_free = free = np.maximum(row, column) < model.free_count
        self._entries = FreeEntries(model.pattern, model.admittance, row[free], column[free])

    def circuit(self, tap_pos: Ints, supply_scale: float) -> KernelCircuit:
        """The circuit at these positions, with its supply voltage scaled."""
        model, turns = copy(self._model), self.changers.turns(tap_pos)
        if (turns != 1).any():
            self._move_taps(model, turns)
        if supply_scale != 1:
            _scale_supply(model, supply_scale)
        model.setting = Setting(self.changers.trafo, self.changers.on_lv_side, turns, supply_scale)
        return model

    def _move_taps(self, model: KernelCircuit, turns: Floats) -> None:
        factor, meters, nodes = (
            turns[self._changer, None] ** -self._power,
            model.meters,
            model.nodes,
        )
        added = (model.ends.admittances[self._ends] * (factor - 1)).ravel()
        row, column, slack_pu = self._row, self._column, nodes.no_load_pu
        fed, sent = column >= model.free_count, row >= model.free_count
        source_current, import_weight = nodes.source_current.copy(), meters.import_weight.copy()
        np.add.at(source_current, row[fed], added[fed] * slack_pu[column[fed]])
        np.add.at(import_weight, column[sent], added[sent] * slack_pu[row[sent]].conj())
        weights = meters.end_weights.copy()
        weights[self._ends] *= factor
        model.meters = meters._replace(end_weights=weights, import_weight=import_weight)
        model.admittance = self._entries.plus(added[self._is_free])
        nodes = nodes._replace(source_current=source_current)
        model.factors, model.nodes = self._entries.factored(model.admittance, nodes)


def _scale_supply(model: KernelCircuit, scale: float) -> None:
    nodes, model.slack_pu = model.nodes, scale * model.slack_pu
    model.nodes = nodes._replace(
        no_load_pu=scale * nodes.no_load_pu,
        start_pu=nodes.start_pu if model.holds_voltage else scale * nodes.start_pu,
        source_current=scale * nodes.source_current,
    )
    model.meters = model.meters._replace(import_weight=scale * model.meters.import_weight)
