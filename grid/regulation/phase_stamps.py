"""A three-phase circuit at other tap positions, as `stamps.py` finds a balanced one.

All three phases of a transformer share one tap. Its windings' nodes are never reduced away, so only
its own entries of the reduced matrix change.
"""

from copy import copy

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.grid.powerflow.adapter import Ends
from districtsim.grid.powerflow.three_phase.admittances import PhaseNet, phase_nodes
from districtsim.grid.powerflow.three_phase.circuit import PhaseCircuit
from districtsim.grid.regulation.changers import TapChangers
from districtsim.grid.regulation.stamps import FreeEntries, tapped_ends


class PhaseTapStamps:
    """Where the tap changers' transformers enter a three-phase circuit's arrays."""

    def __init__(
        self, model: PhaseCircuit, net: PhaseNet, ends: Ends, changers: TapChangers
    ) -> None:
        self._model, self.changers = model, changers
        own, changer, is_tapped = tapped_ends(ends, changers)
        branch, count = ends.row[own[::2]], len(changers)
        nodes = model.node_of(phase_nodes(net.branch_nodes[branch].ravel())).reshape(count, 2, 3)
        tapped = is_tapped.reshape(count, 2).astype(np.int64)
        # Entries are [changer, row's end, column's end, row's phase, column's phase].
        self._row, self._column, self._power, self._changer = (
            values.ravel()
            for values in np.broadcast_arrays(
                nodes[:, :, None, :, None],
                nodes[:, None, :, None, :],
                (tapped[:, :, None] + tapped[:, None, :])[..., None, None],
                np.arange(count).reshape(-1, 1, 1, 1, 1),
            )
        )
        self._values = net.branches[branch].ravel()
        self._entries = FreeEntries(model.pattern, model.admittance, self._row, self._column)
        self._is_sent = model.at_source[self._row]

        self._gauges = np.flatnonzero(np.isin(model.end_index, own))
        end = np.searchsorted(own, model.end_index[self._gauges])
        self._gauge_changer = changer[end, None]
        winding = nodes[np.arange(count), tapped.argmax(axis=1)][changer[end]]
        at_winding = (model.loadings.nodes[self._gauges, :, None] == winding[:, None]).any(axis=2)
        self._gauge_power = 1 * is_tapped[end, None] + at_winding

    def circuit(self, tap_pos: Ints, supply_scale: float) -> PhaseCircuit:
        """The circuit at these positions, with its supply voltage scaled."""
        model, turns = copy(self._model), self.changers.turns(tap_pos)
        vars(model).pop("meters", None)
        if (turns != 1).any():
            self._move_taps(model, turns)
        nodes, model.slack_pu = model.nodes, supply_scale * model.slack_pu
        no_load_pu = supply_scale * nodes.no_load_pu
        model.nodes = nodes._replace(
            no_load_pu=no_load_pu,
            start_pu=no_load_pu,
            source_current=supply_scale * nodes.source_current,
        )
        return model

    def _move_taps(self, model: PhaseCircuit, turns: Floats) -> None:
        added = self._values * (turns[self._changer] ** -self._power - 1)
        model.admittance = self._entries.plus(added)
        model.factors, model.nodes = self._entries.factored(model.admittance, model.nodes)
        weights = model.loadings.weights.copy()
        weights[self._gauges] *= turns[self._gauge_changer] ** -self._gauge_power
        model.loadings = model.loadings._replace(weights=weights)
        order = np.argsort(model.source_nodes)
        rows = order[np.searchsorted(model.source_nodes[order], self._row[self._is_sent])]
        entries = added[self._is_sent], (rows, self._column[self._is_sent])
        model.sent = model.sent + sparse.csr_array(entries, shape=model.sent.shape)
