"""Where and when the grid was beyond its limits."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.grid.limits import Limit, Limits

_KINDS = "undervoltage", "overvoltage", "loading", "import", "export"
_COLUMNS = {"kind": object, "element": object, "index": np.int64, "name": object, "limit": float}


class Violations(NamedTuple):
    """The worst spot of each area that is more than one tolerance beyond a limit, by step."""

    step: Ints
    excess: Floats
    columns: dict[str, NDArray[Any]]

    def only(self, chosen: Bools | Ints) -> "Violations":
        """Some of them, by a mask or by position."""
        columns = {key: column[chosen] for key, column in self.columns.items()}
        return Violations(self.step[chosen], self.excess[chosen], columns)


def join_violations(parts: list[Violations]) -> Violations:
    """Those of several parts of a feeder, in the order that the whole would give."""
    columns = {key: np.concatenate([p.columns[key] for p in parts]) for key in parts[0].columns}
    step = np.concatenate([part.step for part in parts])
    joined = Violations(step, np.concatenate([part.excess for part in parts]), columns)
    kind = np.array([_KINDS.index(kind) for kind in columns["kind"]], np.int64)
    return joined.only(np.lexsort((columns["index"], columns["element"].astype(str), kind, step)))


def find_violations(limits: Limits, state: GridState) -> Violations:
    """The violations in a state, in the order of its steps."""
    limit, step = limits.worst(state, 1.0)
    kinds = _COLUMNS | ({"phase": object} if limits.power_flow.phases > 1 else {})
    if not len(step):
        nothing = {key: np.zeros(0, kind) for key, kind in (kinds | {"value": float}).items()}
        return Violations(step, np.zeros(0), nothing)
    order = np.lexsort((limit, step))
    limit, step = limit[order], step[order]
    distinct, which = np.unique(limit, return_inverse=True)
    described: list[Limit] = [limits.describe(number) for number in distinct]
    columns = {
        key: np.array([row[field] for row in described], kind)[which]
        for field, (key, kind) in enumerate(kinds.items())
    }
    columns["value"] = limits.value_at(state, limit, step)
    return Violations(step, limits.excess_at(state, limit, step), columns)


def violating_steps(limits: Limits, state: GridState) -> Ints:
    """The steps that break a limit, or whose power flow has no solution. Some may repeat."""
    return np.append(limits.worst(state, 1.0)[1], np.flatnonzero(~state.converged)).astype(np.int64)
