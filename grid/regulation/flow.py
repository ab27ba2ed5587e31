"""A grid model whose taps regulate, or whose supply voltage varies, from step to step.

In each step, every tap changer whose voltage is outside its band moves one position, and the power
flow is solved again, until none moves. That is pandapower's `DiscreteTapControl`. Steps in which
nothing moves are solved together. `benchmarks/bench_taps.py` times it against pandapower.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.powerflow.grid_model import GridModel, SolveColumns
from districtsim.grid.powerflow.solver.lanes import LANES
from districtsim.grid.regulation.changers import find_tap_changers
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.feeder import TapControl

# Bounds the memory of the factors that are kept for tap positions which may come again.
_MOST_KEPT_NODES = 200_000
_LONGEST_FIRST_WINDOW = 96
_SolveAtTaps = Callable[[Ints, Ints], GridState]
"""Takes the tap positions, and the columns to solve."""


class _TapHistory:
    """Where a run's taps have stood. `step` is the first that has not yet happened."""

    def __init__(self, start: Ints) -> None:
        self.step = 0
        self._moved_at, self._positions = [-1], [start]

    def before(self, step: int) -> Ints:
        return self._positions[bisect_right(self._moved_at, max(step - 1, -1)) - 1]

    def add(self, tap_pos: Ints) -> None:
        moved = np.diff(tap_pos, prepend=self._positions[-1][:, None]).any(axis=0)
        for column in np.flatnonzero(moved).tolist():
            self._moved_at.append(self.step + column)
            self._positions.append(tap_pos[:, column].copy())
        self.step += tap_pos.shape[1]


class _Settings(dict[tuple[bytes, float], GridModel]):
    """The fixed model at the settings that were used last. A checkpoint leaves them out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Settings, ()


class RegulatedFlow(GridModel):
    """Wraps a model of fixed taps. The columns of a solve are the steps from the present on."""

    varies = True
    _steps: Ints | None

    def __init__(self, fixed: GridModel, district: District, control: TapControl | None) -> None:
        assert fixed.feeder is not None
        self.changers = changers = find_tap_changers(fixed.feeder, control)
        self._history, self._steps = _TapHistory(changers.start), None
        whole = district.whole or district
        self._supply_pu = whole.supply_voltage_pu if whole.supply_varies else None
        self._net_pu = float(fixed.feeder.net.ext_grid.vm_pu.iloc[0])
        self._follow(district)
        self._day_steps = max(timedelta(days=1) // district.clock.step, 1)
        self._expects = False
        self.voltage_leeway_pu = float((changers.upper_pu - changers.lower_pu).max(initial=0))
        if self._supply_pu is not None:
            self.voltage_leeway_pu += float(np.abs(self._supply_pu - self._net_pu).max())
        rows = fixed.phases * fixed.feeder.rows(changers.bus)
        self._sensed = rows + np.arange(fixed.phases)[:, None]
        self._wrap(fixed)

    def _follow(self, district: District) -> None:
        """A counterfactual has forecasts of its own, and a window begins later in the series."""
        self._is_foreseen = district.scenario.coordination.is_perfect
        self._offset = district.clock.offset

    def _wrap(self, fixed: GridModel) -> None:
        self._fixed, self._settings = fixed, _Settings()
        super().__init__(fixed.feeder, fixed.buses, fixed.phase)
        self.phases = fixed.phases
        self.terminal_section = fixed.terminal_section
        self.quantity_section = fixed.quantity_section

    @property
    def fixed(self) -> GridModel:
        return self._fixed

    @property
    def step(self) -> int:
        return self._history.step

    @property
    def tap_section(self) -> Ints:
        return np.asarray(self.quantity_section[self._sensed[0]])

    def everywhere(self) -> Self:
        other = copy(self)
        other._wrap(self._fixed.everywhere())
        return other

    def unbalance_percent(self, state: GridState) -> Floats:
        return self._fixed.unbalance_percent(state)

    def for_new_run(self, district: District | None = None) -> Self:
        other = copy(self)
        other._history = _TapHistory(self.changers.start)
        if district is not None:
            other._follow(district)
        return other

    def advance(self, state: GridState) -> None:
        assert state.tap_pos is not None
        self._history.add(state.tap_pos)

    def at(self, steps: Ints) -> Self:
        other = copy(self)
        other._steps = np.asarray(steps, np.int64)
        return other

    def as_expected(self) -> Self:
        other = copy(self)
        other._expects = not self._is_foreseen
        return other

    def timeless(self) -> Self:
        other = self.for_new_run()
        other._supply_pu, other._steps = None, np.full(1, -1)
        return other

    def in_state(self, state: GridState, column: int) -> GridModel:
        assert state.tap_pos is not None
        return self._set_to(state.tap_pos[:, column], float(self._scales(state)[column]))

    def feeder_in(self, state: GridState, column: int) -> Feeder:
        """The feeder built anew, with the taps and the supply of one column of a state."""
        assert self.feeder is not None and state.tap_pos is not None
        net = copy(self.feeder.source_net)
        net.trafo, net.ext_grid = net.trafo.copy(), net.ext_grid.copy()
        net.trafo.loc[self.changers.trafo, "tap_pos"] = state.tap_pos[:, column]
        net.ext_grid["vm_pu"] *= self._scales(state)[column]
        return self.feeder.rebuilt(net, "feeder.network")

    def sensed_pu(self, state: GridState) -> Floats:
        """The voltage that each tap changer regulates [changer, step]: the phases' mean."""
        return np.asarray(state.voltage_pu[self._sensed].mean(axis=0))

    def would_move(self, state: GridState) -> Bools:
        """The steps of any state of this feeder in which a voltage is outside its band."""
        return np.asarray(self.changers.outside(self.sensed_pu(state)).any(axis=0))

    def solve(self, p_kw: Floats, q_kvar: Floats) -> GridState:
        """Regulate in each step. The real taps stay where they are."""
        p_kw, q_kvar = np.asarray(p_kw, float), np.asarray(q_kvar, float)
        if self._supply_pu is None or not self._fixed.scales_with_supply:
            return self.regulate(
                lambda flow, at: flow.solve(p_kw[:, at], q_kvar[:, at]), p_kw.shape[1]
            )
        steps = self._steps_of(p_kw.shape[1])
        supply_pu = self._supply_at(steps)

        def solve(tap_pos: Ints, at: Ints) -> GridState:
            # With s times the supply and s² times the power, voltages and currents are s times.
            scale = supply_pu[at] / self._net_pu
            powers = p_kw[:, at] / scale**2, q_kvar[:, at] / scale**2
            return _scaled(self._set_to(tap_pos, 1.0).solve(*powers), scale)

        return replace(self._regulate(solve, steps), supply_voltage_pu=supply_pu)

    def regulate(self, solve: SolveColumns, columns: int) -> GridState:
        steps = self._steps_of(columns)
        if self._supply_pu is None:
            return self._regulate(lambda tap_pos, at: solve(self._set_to(tap_pos, 1.0), at), steps)
        supply_pu = self._supply_at(steps)

        def at_each_supply(tap_pos: Ints, at: Ints) -> GridState:
            found = _Gathered(len(at))
            for (level_pu,), own in _groups(supply_pu[None, at]):
                found.put(own, solve(self._set_to(tap_pos, level_pu / self._net_pu), at[own]))
            return found.state()

        return replace(self._regulate(at_each_supply, steps), supply_voltage_pu=supply_pu)

    def sensitivities(
        self, state: GridState, quantities: Ints, steps: Ints, scale: Floats
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """With each step's taps held where the state has them."""
        assert state.tap_pos is not None
        if not len(steps):
            return self._fixed.sensitivities(state, quantities, steps, scale)
        supply = self._scales(state)
        settings = np.vstack([state.tap_pos, supply])
        if state.supply_voltage_pu is not None and self._fixed.scales_with_supply:
            state = replace(state, phasor_pu=state.phasor_pu / supply)
            is_import = quantities == len(self.quantity_section) - 1
            scale, settings[-1] = np.where(is_import, scale, scale / supply[steps]), 1.0
        used, rank = np.unique(steps, return_inverse=True)
        parts, rows = [], []
        for setting, alike in _groups(settings[:, used]):
            flow = self._set_to(setting[:-1].astype(np.int64), float(setting[-1]))
            rows.append(own := np.flatnonzero(np.isin(rank, alike)))
            parts.append(flow.sensitivities(state, quantities[own], steps[own], scale[own]))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(rows))
        by_kw, by_kvar = (sparse.vstack(part, "csr")[order] for part in zip(*parts, strict=True))
        return by_kw, by_kvar

    def _steps_of(self, columns: int) -> Ints:
        if self._steps is None:
            return self.step + np.arange(columns)
        return np.broadcast_to(self._steps, columns)

    def _supply_at(self, steps: Ints) -> Floats:
        assert self._supply_pu is not None
        steps, present = steps + self._offset, self.step + self._offset
        if self._expects:
            # The same time on the last day that has passed, or else the present voltage.
            days_ahead = np.maximum(-((present - steps) // self._day_steps), 0)
            steps = steps - days_ahead * self._day_steps
            steps = np.where(steps < 0, present, steps)
        return self._supply_pu.take(steps, mode="clip")

    def _scales(self, state: GridState) -> Floats:
        if state.supply_voltage_pu is None:
            return np.ones(len(state.converged))
        return state.supply_voltage_pu / self._net_pu

    def _set_to(self, tap_pos: Ints, supply_scale: float) -> GridModel:
        key, settings = (tap_pos.tobytes(), supply_scale), self._settings
        if (flow := settings.pop(key, None)) is None:
            flow = self._fixed.set_to(self.changers, tap_pos, supply_scale)
            if len(settings) > max(_MOST_KEPT_NODES // max(len(self.quantity_section), 1000), 2):
                del settings[next(iter(settings))]
        settings[key] = flow
        return flow

    def _regulate(self, solve: _SolveAtTaps, steps: Ints) -> GridState:
        columns = np.arange(len(steps))
        tap_pos = np.empty((len(self.changers), len(steps)), np.int64)
        if not tap_pos.size:
            return replace(solve(self.changers.start, columns), tap_pos=tap_pos)
        found = _Gathered(len(steps))
        if (np.diff(steps) == 1).all():
            self._in_sequence(solve, self._history.before(int(steps[0])), found, tap_pos)
        else:
            starts = np.stack([self._history.before(step) for step in steps.tolist()], axis=1)
            for start, alike in _groups(starts):
                self._each_alone(solve, [start], alike, found, tap_pos)
        return replace(found.state(), tap_pos=tap_pos)

    def _in_sequence(
        self, solve: _SolveAtTaps, at: Ints, found: "_Gathered", tap_pos: Ints
    ) -> None:
        """Each step starts from the taps of the one before. A window is kept up to a move."""
        first, count, width, tried = 0, tap_pos.shape[1], _LONGEST_FIRST_WINDOW, list[Ints]()
        while first < count:
            window = np.arange(first, min(first + width, count))
            state = solve(at, window)
            moves = self.changers.moves(self.sensed_pu(state), at[:, None])
            moving = np.asarray(moves.any(axis=0))
            moving[0] &= not _hunts(at, tried)
            kept = int(moving.argmax()) if moving.any() else len(window)
            if kept:
                found.put(window[:kept], state, slice(kept))
                tap_pos[:, first : first + kept], first, tried = at[:, None], first + kept, []
            if kept < len(window):
                tried.append(at)
                at = at + moves[:, kept]
            width = 2 * width if kept == len(window) else LANES * (1 + kept // LANES)

    def _each_alone(
        self,
        solve: _SolveAtTaps,
        path: list[Ints],
        columns: Ints,
        found: "_Gathered",
        tap_pos: Ints,
    ) -> None:
        """Columns that are alternatives, and have so far all moved along `path`."""
        *tried, at = path
        state = solve(at, columns)
        moves = self.changers.moves(self.sensed_pu(state), at[:, None]) * (not _hunts(at, tried))
        for move, alike in _groups(moves):
            if move.any():
                self._each_alone(solve, [*path, at + move], columns[alike], found, tap_pos)
            else:
                found.put(columns[alike], state, alike)
                tap_pos[:, columns[alike]] = at[:, None]


def _hunts(tap_pos: Ints, tried: list[Ints]) -> bool:
    """Whether the taps are back where they have been in this step. They then stay there."""
    return any((tap_pos == earlier).all() for earlier in tried)


def _groups(values: Any) -> Iterator[tuple[Any, Ints]]:
    """Each distinct column of a table, and where it stands."""
    places: dict[bytes, list[int]] = {}
    for place, column in enumerate(rows := np.ascontiguousarray(values.T)):
        places.setdefault(column.tobytes(), []).append(place)
    return ((rows[alike[0]], np.array(alike)) for alike in places.values())


def _scaled(state: GridState, scale: Floats) -> GridState:
    for values in (state.voltage_pu, state.loading_percent, state.phasor_pu):
        values *= scale
    return replace(state, import_kw=state.import_kw * scale**2, loss_kw=state.loss_kw * scale**2)


class _Gathered:
    """One state, from the columns of several."""

    def __init__(self, columns: int) -> None:
        self._count = columns
        self._parts: list[tuple[Ints, GridState, Ints | slice]] = []

    def put(self, columns: Ints, state: GridState, own: Ints | slice = slice(None)) -> None:
        self._parts.append((columns, state, own))

    def state(self) -> GridState:
        columns, first, _ = self._parts[0]
        if len(columns) == len(first.converged) == self._count:
            return first
        order = np.concatenate([columns for columns, _, _ in self._parts])
        in_order = (np.diff(order) > 0).all()

        def joined(values: list[Any]) -> Any:
            if isinstance(values[0], tuple):
                return tuple(joined(list(each)) for each in zip(*values, strict=True))
            if not isinstance(values[0], np.ndarray):
                return values[0]
            kept = [part[..., own] for part, (_, _, own) in zip(values, self._parts, strict=True)]
            whole = np.concatenate(kept, axis=-1)
            return np.ascontiguousarray(whole if in_order else whole[..., np.argsort(order)])

        states = [state for _, state, _ in self._parts]
        names = first.__dataclass_fields__
        return replace(first, **{n: joined([getattr(s, n) for s in states]) for n in names})
