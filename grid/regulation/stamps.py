"""A feeder's kernel arrays at other tap positions, without pandapower.

A tap is an ideal transformer at the tapped winding's terminal. With t times the turns, the row and
the column of that terminal in the transformer's admittance matrix are divided by t. So only a few
entries of the feeder's matrix change, and it is factored again on the same pattern.
"""

from copy import copy

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.grid.powerflow.adapter import BRANCH_TABLES, Setting
from districtsim.grid.powerflow.circuit import KernelCircuit
from districtsim.grid.powerflow.solver.ordering import factor_admittance
from districtsim.grid.powerflow.solver.system import Entries
from districtsim.grid.regulation.changers import TapChangers


class TapStamps:
    """Where the tap changers' transformers enter a circuit's arrays."""

    def __init__(self, model: KernelCircuit, changers: TapChangers) -> None:
        self._model, self.changers, ends = model, changers, model.ends
        self._ends = np.flatnonzero(
            (ends.table == BRANCH_TABLES.index("trafo")) & np.isin(ends.element, changers.trafo)
        )
        # Each transformer has its high-voltage end, and then its low-voltage end.
        self._changer = np.searchsorted(changers.trafo, ends.element[self._ends])[:, None]
        is_tapped = changers.on_lv_side[self._changer[:, 0]] == (np.arange(len(self._ends)) % 2)
        self._power = np.stack([2 * is_tapped, np.ones_like(is_tapped, np.int64)], axis=1)
        self._values = ends.admittances[self._ends].ravel()

        nodes = model.meters.end_nodes[self._ends]
        row, column = np.repeat(nodes[:, 0], 2), nodes.ravel()
        arrays = *model.admittance, model.nodes.source_current, model.meters.import_weight
        self._flat = np.concatenate(arrays)
        self._splits = np.cumsum([len(array) for array in arrays])[:-1]
        upper, lower, source, sent = self._splits
        free, slack_pu, pattern = model.free_count, model.nodes.no_load_pu, model.pattern
        links = np.repeat(np.arange(free), np.diff(pattern.link_start)) * free + pattern.link_node
        link = np.searchsorted(links, np.minimum(row, column) * free + np.maximum(row, column))
        cases = [row >= free, column >= free, row == column, row < column]
        places = [sent + column, source + row, row, upper + link]
        self._place: Ints = np.select(cases, places, lower + link)
        self._weight = np.select(cases[:2], [slack_pu[row].conj(), slack_pu[column]], 1)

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
        factor = turns[self._changer] ** -self._power
        flat, weights = self._flat.copy(), model.meters.end_weights.copy()
        np.add.at(flat, self._place, self._weight * self._values * (factor.ravel() - 1))
        weights[self._ends] *= factor
        *entries, source_current, import_weight = np.split(flat, self._splits)
        model.admittance = Entries(*entries)
        model.factors, free_pu = factor_admittance(model.pattern, model.admittance, source_current)
        no_load_pu = np.concatenate([free_pu, model.nodes.no_load_pu[model.free_count :]])
        start_pu = model.nodes.start_pu if model.holds_voltage else no_load_pu
        model.nodes = model.nodes._replace(
            no_load_pu=no_load_pu, start_pu=start_pu, source_current=source_current
        )
        model.meters = model.meters._replace(end_weights=weights, import_weight=import_weight)


def _scale_supply(model: KernelCircuit, scale: float) -> None:
    nodes, model.slack_pu = model.nodes, scale * model.slack_pu
    model.nodes = nodes._replace(
        no_load_pu=scale * nodes.no_load_pu,
        start_pu=nodes.start_pu if model.holds_voltage else scale * nodes.start_pu,
        source_current=scale * nodes.source_current,
    )
    model.meters = model.meters._replace(import_weight=scale * model.meters.import_weight)
