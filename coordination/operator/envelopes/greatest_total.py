"""The envelopes with the greatest sum, by sequential linear programming."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from districtsim.coordination.admm.step_rows import on_cells
from districtsim.coordination.operator.envelopes.search import Search
from districtsim.core.arrays import Floats, Ints
from districtsim.core.sums import sum_rows

_MOST_ROUNDS, _STEADY = 40, 5e-3
# Tangents can be too strict as well as too lax, so the last search begins a little further out.
_STRETCH = 1.05
# In the limits' tolerances: which limits get a row, and how nearly they must be met in the end.
_NEAR, _ACCURACY = -10.0, 0.2


class _Program:
    """Rows `matrix @ envelopes ≤ bound`, over a flattened array [agent, step].

    Loading is all but convex in the power, so its earlier tangents are kept. Voltage is not, so its
    rows are replaced in each round.
    """

    def __init__(self, search: Search, way: int) -> None:
        self._search, self._way = search, way
        self._known: list[Ints] = [np.zeros(0, np.int64) for _ in search.corners]
        self._rows: list[tuple[sparse.csr_array, Floats]] = []
        self._lasting: list[tuple[sparse.csr_array, Floats]] = []

    def linearise(self, envelope_kw: Floats) -> float:
        """Make rows at these envelopes, and return how far they are beyond what is allowed."""
        search, flows, steps = self._search, self._search.flows, envelope_kw.shape[2]
        self._rows, worst = [], -np.inf
        for number, corner in enumerate(search.corners):
            state, excess = flows.solve(envelope_kw, corner)
            beyond = excess - search.allowed
            worst = np.fmax.reduce(beyond, axis=None, initial=worst)
            limit, step = flows.near(state, _NEAR)
            self._known[number] = np.union1d(self._known[number], limit * steps + step)
            limit, step = np.divmod(self._known[number], steps)
            solved = np.isfinite(beyond[limit, step])
            if not len(limit := limit[solved]):
                continue
            step = step[solved]
            matrix = on_cells(flows.gradient(state, corner, self._way, limit, step), step, steps)
            bound = matrix @ envelope_kw[self._way].ravel() - beyond[limit, step]
            # The least envelopes are allowed by definition, whatever a tangent says.
            bound = np.maximum(bound, matrix @ flows.least_kw[self._way].ravel())
            for rows, chosen in (
                (self._rows, np.flatnonzero(flows.limits.is_voltage(limit))),
                (self._lasting, np.flatnonzero(~flows.limits.is_voltage(limit))),
            ):
                rows.append((matrix[chosen], bound[chosen]))
        return float(worst)

    def solve(self) -> Floats | None:
        """The best envelopes [agent, step] under the rows, unless the solver fails."""
        flows, rows = self._search.flows, self._rows + self._lasting
        least_kw, most_kw = flows.least_kw[self._way], flows.most_kw[self._way]
        if not rows:
            return np.asarray(most_kw)
        found = linprog(
            -np.ones(most_kw.size),
            sparse.vstack([matrix for matrix, _ in rows]),
            np.concatenate([bound for _, bound in rows]),
            bounds=np.column_stack([least_kw.ravel(), most_kw.ravel()]),
        )
        return found.x.reshape(most_kw.shape) if found.success else None


def greatest_total(search: Search, way: int, first_kw: Floats) -> tuple[Floats, bool]:
    """Aims that hold the limits and add up to no less than `first_kw`; and whether it converged."""
    envelope_kw = first_kw = search.envelope_kw(first_kw)
    if (first_kw[way] >= search.flows.most_kw[way]).all():
        return first_kw, True
    program, converged = _Program(search, way), False
    program.linearise(envelope_kw)
    for _ in range(_MOST_ROUNDS):
        if (found_kw := program.solve()) is None:
            break
        before_kw, envelope_kw = envelope_kw[way].sum(axis=0), envelope_kw.copy()
        envelope_kw[way] = found_kw
        beyond = program.linearise(envelope_kw)
        is_steady = np.allclose(found_kw.sum(axis=0), before_kw, rtol=_STEADY, atol=_STEADY)
        if converged := bool(is_steady and beyond <= _ACCURACY):
            break
    best_kw, sections = search.envelope_kw(search.fit(_STRETCH * envelope_kw)), search.sections
    gain_kw = sum_rows(best_kw[way] - first_kw[way], sections.of_agent, sections.count)
    return np.where(gain_kw[sections.of_agent] > 0, best_kw, first_kw), converged
