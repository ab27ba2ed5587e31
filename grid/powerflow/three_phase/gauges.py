"""Voltages and currents as the sizes of weighted sums of the solved nodes' voltages."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints, kernel
from districtsim.grid.powerflow.solver.lanes import LANES, load, store
from districtsim.grid.powerflow.solver.system import Complexes

# So many steps of all nodes' voltages stay in the processor's cache.
_BLOCK = 256


class Gauges(NamedTuple):
    """Figure f is the largest |Σ w·V| of its rows, `start[f]` to `start[f + 1]`.

    A row's terms come first in `nodes[row]` and `weights[row]`, and zeros fill the rest.
    """

    start: Ints
    nodes: Ints
    weights: Complexes

    @classmethod
    def of(cls, rows: sparse.csr_array, start: Ints | None = None) -> "Gauges":
        """From a matrix over the nodes. By default, each row is a figure."""
        terms = np.diff(rows.indptr)
        used = np.arange(terms.max(initial=1)) < terms[:, None]
        nodes, weights = np.zeros(used.shape, np.int64), np.zeros(used.shape, complex)
        nodes[used], weights[used] = rows.indices, rows.data
        return cls(np.arange(len(terms) + 1) if start is None else start, nodes, weights)

    def phasors(self, phasor_pu: Floats) -> Complexes:
        """Each row's sum, given one step's voltages [real or imaginary, node]."""
        return np.asarray((self.weights * (phasor_pu[0] + 1j * phasor_pu[1])[self.nodes]).sum(1))


@kernel(fastmath={"contract"})
def read(gauges: Gauges, phasor_pu: Floats, figures: Floats) -> None:
    """Fill in `figures[figure, step]`."""
    start, nodes, weights = gauges
    count, steps = phasor_pu.shape[1:]
    room = min(_BLOCK, -(-steps // LANES) * LANES)
    voltage, square, largest = np.zeros((2, count, room)), np.empty(room), np.empty(room)
    for first in range(0, steps, _BLOCK):
        width = min(_BLOCK, steps - first)
        for part in range(2):
            for k in range(count):
                for t in range(width):
                    voltage[part, k, t] = phasor_pu[part, k, first + t]
        for figure in range(len(start) - 1):
            for t in range(width):
                largest[t] = 0.0
            for row in range(start[figure], start[figure + 1]):
                _square(nodes[row], weights[row], voltage, width, square)
                for t in range(width):
                    largest[t] = max(largest[t], square[t])
            target = figures[figure, first : first + width]
            for t in range(width):
                target[t] = np.sqrt(largest[t])


@kernel(inline="always")
def _square(nodes: Ints, weights: Complexes, voltage: Floats, width: int, square: Floats) -> None:
    """|Σ w·V|² in each step of a block."""
    count, room = voltage.shape[1:]
    terms = np.count_nonzero(weights)
    for t in range(0, width, LANES):
        store(square, t, 0.0)
        re = im = load(square, t)
        for term in range(terms):
            at, weight = nodes[term] * room + t, weights[term]
            v_re, v_im = load(voltage, at), load(voltage, at + count * room)
            re = re + (weight.real * v_re - weight.imag * v_im)
            im = im + (weight.real * v_im + weight.imag * v_re)
        store(square, t, re * re + im * im)
