"""The power flow as the iteration V ← V₀ − Y⁻¹·conj(S/V), from the no-load voltages V₀.

S is the power drawn, and Y is factored once. Many steps are solved side by side, in lanes: real
and imaginary parts lie apart and time is the inner loop, so that it vectorises.
"""

import numpy as np

from districtsim.grid.solver.system import Columns, Complexes, Entries, Nodes, Pattern
from districtsim.scenarios.arrays import Bools, Floats, kernel

LANES = 32
# Fewer steps than this are quicker one by one than in a block of mostly idle lanes.
FEWEST_LANES = 5
# Slower convergence means a feeder near collapse, which is Newton's work.
MOST_ITERATIONS = 30
# On the sum of squared changes in a section, which unlike a maximum carries NaN along.
TOLERANCE_PU2 = 2e-10**2

# A node's row in the work array: power, voltage, and the right-hand side being solved.
_P, _Q, _V_RE, _V_IM, _X_RE, _X_IM = (part * LANES for part in range(6))
_ROW = 6 * LANES
_FUSED = {"contract"}


@kernel(fastmath=_FUSED, inline="always")
def _subtract_multiple(work: Floats, target: int, source: int, factor: complex) -> None:
    to, of = np.uint64(target), np.uint64(source)
    for lane in range(LANES):
        re, im = work[of, _X_RE + lane], work[of, _X_IM + lane]
        work[to, _X_RE + lane] -= factor.real * re - factor.imag * im
        work[to, _X_IM + lane] -= factor.real * im + factor.imag * re


@kernel(fastmath=_FUSED)
def _sweep_lanes(
    pattern: Pattern,
    factors: Entries,
    no_load_pu: Complexes,
    first: int,
    last: int,
    work: Floats,
    change: Floats,
) -> None:
    """One iteration of a section, whose node `first` is in row 0 of `work`."""
    _, start, node = pattern
    diagonal, upper, lower = factors
    for k in range(last - first):
        row = np.uint64(k)
        for lane in range(LANES):
            p, q = work[row, _P + lane], work[row, _Q + lane]
            re, im = work[row, _V_RE + lane], work[row, _V_IM + lane]
            scale = -1.0 / (re * re + im * im)
            work[row, _X_RE + lane] = (p * re + q * im) * scale
            work[row, _X_IM + lane] = (p * im - q * re) * scale
    for k in range(first, last):
        for link in range(start[k], start[k + 1]):
            _subtract_multiple(work, node[link] - first, k - first, lower[link])
    change[:] = 0.0
    for k in range(last - 1, first - 1, -1):
        for link in range(start[k], start[k + 1]):
            _subtract_multiple(work, k - first, node[link] - first, upper[link])
        row, pivot, no_load = np.uint64(k - first), diagonal[k], no_load_pu[k]
        for lane in range(LANES):
            re, im = work[row, _X_RE + lane], work[row, _X_IM + lane]
            re, im = pivot.real * re - pivot.imag * im, pivot.real * im + pivot.imag * re
            work[row, _X_RE + lane], work[row, _X_IM + lane] = re, im
            re, im = re + no_load.real, im + no_load.imag
            change[lane] += (re - work[row, _V_RE + lane]) ** 2
            change[lane] += (im - work[row, _V_IM + lane]) ** 2
            work[row, _V_RE + lane], work[row, _V_IM + lane] = re, im


@kernel()
def _fill_lanes(
    nodes: Nodes,
    columns: Columns,
    p_kw: Floats,
    q_kvar: Floats,
    first: int,
    last: int,
    step: int,
    width: int,
    work: Floats,
) -> None:
    for k in range(first, last):
        row, drawn, no_load = np.uint64(k - first), nodes.drawn_kva[k], nodes.no_load_pu[k]
        for lane in range(LANES):
            work[row, _P + lane], work[row, _Q + lane] = drawn.real, drawn.imag
            work[row, _V_RE + lane], work[row, _V_IM + lane] = no_load.real, no_load.imag
        for at in range(columns.start[k], columns.start[k + 1]):
            column = columns.row[at]
            for lane in range(width):
                work[row, _P + lane] += p_kw[column, np.uint64(step + lane)]
                work[row, _Q + lane] += q_kvar[column, np.uint64(step + lane)]


@kernel()
def iterate_lanes(
    pattern: Pattern,
    factors: Entries,
    nodes: Nodes,
    columns: Columns,
    p_kw: Floats,
    q_kvar: Floats,
    phasor_pu: Floats,
    converged: Bools,
) -> None:
    """Fill in the free nodes' voltages, and clear `converged` for steps that did not settle."""
    sections, steps = pattern.section_start, len(converged)
    largest = 0
    for section in range(len(sections) - 1):
        largest = max(largest, sections[section + 1] - sections[section])
    work, change = np.empty((largest, _ROW)), np.empty(LANES)
    for section in range(len(sections) - 1):
        first, last = sections[section], sections[section + 1]
        for step in range(0, steps, LANES):
            width = min(LANES, steps - step)
            _fill_lanes(nodes, columns, p_kw, q_kvar, first, last, step, width, work)
            for _ in range(MOST_ITERATIONS):
                _sweep_lanes(pattern, factors, nodes.no_load_pu, first, last, work, change)
                moving = False
                for lane in range(width):
                    moving |= change[lane] > TOLERANCE_PU2
                if not moving:
                    break
            for lane in range(width):
                converged[step + lane] &= change[lane] <= TOLERANCE_PU2
            for k in range(first, last):
                for lane in range(width):
                    phasor_pu[0, k, np.uint64(step + lane)] = work[k - first, _V_RE + lane]
                    phasor_pu[1, k, np.uint64(step + lane)] = work[k - first, _V_IM + lane]


@kernel()
def gather_power(
    nodes: Nodes, columns: Columns, p_kw: Floats, q_kvar: Floats, step: int, drawn_kva: Complexes
) -> None:
    """Fill in what the net and the agents together draw at each node in one step."""
    for k in range(len(drawn_kva)):
        drawn_kva[k] = nodes.drawn_kva[k]
        for at in range(columns.start[k], columns.start[k + 1]):
            drawn_kva[k] += complex(p_kw[columns.row[at], step], q_kvar[columns.row[at], step])


@kernel(fastmath=_FUSED)
def iterate_singly(
    pattern: Pattern,
    factors: Entries,
    nodes: Nodes,
    columns: Columns,
    p_kw: Floats,
    q_kvar: Floats,
    phasor_pu: Floats,
    converged: Bools,
) -> None:
    """The same as `iterate_lanes`, one step after another."""
    sections, start, node = pattern
    diagonal, upper, lower = factors
    no_load = nodes.no_load_pu
    free = len(diagonal)
    work = np.empty((3, free), np.complex128)
    drawn, voltage, x = work[0], work[1], work[2]
    for step in range(len(converged)):
        gather_power(nodes, columns, p_kw, q_kvar, step, drawn)
        for k in range(free):
            voltage[k] = no_load[k]
        for section in range(len(sections) - 1):
            first, last = sections[section], sections[section + 1]
            for _ in range(MOST_ITERATIONS):
                for k in range(first, last):
                    v = voltage[k]
                    x[k] = drawn[k].conjugate() * v * (-1.0 / (v.real**2 + v.imag**2))
                for k in range(first, last):
                    for link in range(start[k], start[k + 1]):
                        x[node[link]] -= lower[link] * x[k]
                change = 0.0
                for k in range(last - 1, first - 1, -1):
                    rest = x[k]
                    for link in range(start[k], start[k + 1]):
                        rest -= upper[link] * x[node[link]]
                    x[k] = diagonal[k] * rest
                    moved = no_load[k] + x[k] - voltage[k]
                    change += moved.real**2 + moved.imag**2
                    voltage[k] = no_load[k] + x[k]
                if not change > TOLERANCE_PU2:
                    break
            converged[step] &= change <= TOLERANCE_PU2
        for k in range(free):
            phasor_pu[0, k, step], phasor_pu[1, k, step] = voltage[k].real, voltage[k].imag
