"""The exact search, where buildings act alone and every step's power flow stands by itself.

For each placement, zone and step it finds the first level that breaks a limit, without assuming
that violations grow with uptake. A range of levels is passed over only if it is shown to hold:

- A building that adds no power in a step changes nothing in it.
- On a balanced feeder, every voltage falls as any power rises, and a branch outside a loop carries
  the sum of the powers behind it. So a range holds if the extremes of its powers do, with room for
  the rise in current that a lower voltage brings, and for all that it may send through a loop.

Three-phase feeders have only the first rule. One column of the power flow serves a
different placement, level and step in each group. `benchmarks/bench_hosting.py` times it.
"""

from itertools import product

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints, Records, kernel
from districtsim.core.sums import sum_rows
from districtsim.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from districtsim.grid.powerflow.solver.system import group_by_node
from districtsim.grid.site import Site
from districtsim.studies.hosting.bracketing import Capacity, Placement
from districtsim.studies.hosting.meshes import loop_percent_per_kva
from districtsim.studies.hosting.trials import Superposition, block_width
from districtsim.studies.hosting.zones import BROKEN, NO_LIMIT, Strain, Zones

_RISES, _FALLS = 1, 2
_MOST_OPEN = 200_000
# The columns of a table of questions: the levels above `low`, up to `high`, are in doubt.
_PLACEMENT, _ZONE, _GROUP, _STEP, _LOW, _HIGH = range(6)


def is_monotone(site: Site) -> bool:
    """Whether every voltage falls as any power rises."""
    assert site.feeder is not None
    return (
        site.flow.phases == 1
        and site.feeder.model.is_compiled
        and not site.feeder.model.holds_voltage
    )


class ScreenedSearch:
    """What is the same in every placement is worked out once."""

    def __init__(self, powers: Superposition, site: Site, zones: Zones) -> None:
        self._powers, self._site, self._zones = powers, site, zones
        self._is_monotone = is_monotone(site)
        self._terminals = group_by_node(zones.terminal_group, zones.groups)
        signs = _RISES * (powers.added > 0).any(axis=0) + _FALLS * (powers.added < 0).any(axis=0)
        self._signs = np.bitwise_or.reduceat(signs.astype(np.uint8), powers.start[:-1], axis=1)
        """[step, candidate]"""
        self._corners = [(1, 1), (-1, -1)]
        """For each extreme, whether it takes the rises or the falls in kW, and then in kvar."""
        if powers.added[1].any():
            self._corners = list(product((1, -1), (1, -1)))
        assert site.feeder is not None and site.scenario.feeder is not None
        per_kva = loop_percent_per_kva(site.feeder)[site.feeder.rows(site.flow.buses)]
        per_kva /= LOADING_TOLERANCE_PERCENT * site.scenario.feeder.min_voltage_pu
        in_loops = np.hypot(*powers.added) * per_kva[powers.terminal]
        self._in_loops = np.add.reduceat(in_loops, powers.start[:-1], axis=1)
        """[step, candidate]: the most that it adds to the excess of a branch in a loop."""
        self._bare = powers.trial(np.zeros(len(zones.candidate_group), bool))
        screened = [self._screen(steps) for steps in powers.blocks()]
        severity, self._room = (np.hstack(parts) for parts in zip(*screened, strict=True))
        severity[(self._bare.excess > BROKEN) | (zones.sizes[zones.group] == 0)] = -np.inf
        self._steps = np.argsort(-severity, axis=1, kind="stable")
        """[zone, turn]: the steps, with the likeliest to bind first."""
        self._open_steps = (severity > -np.inf).sum(axis=1)

    def _screen(self, steps: slice) -> tuple[Floats, Floats]:
        """[zone, step]: the worst excess, or −inf if none can break; and the loading's room."""
        powers, site, zones = self._powers, self._site, self._zones
        settings, added, strains, voltages = site.scenario.feeder, powers.added[:, steps], [], []
        assert settings is not None
        for corner in self._corners if self._is_monotone else [(0, 0)]:
            wanted = np.array(corner)[:, None, None] * added >= 0
            drawn = powers.drawn(steps, added * wanted)
            voltages.append((state := site.flow.solve(*drawn)).voltage_pu)
            strains.append(zones.strain(state, site.flow, 0, *drawn))
        excess, _, loading = np.max(strains, axis=0)
        # Between two states that hold, a voltage cannot swing by more than the band.
        band = settings.max_voltage_pu + VOLTAGE_TOLERANCE_PU
        band /= settings.min_voltage_pu - VOLTAGE_TOLERANCE_PU
        swings = np.fmin(np.max(voltages, axis=0) / np.min(voltages, axis=0), band)
        swing = np.ones(excess.shape)
        np.maximum.at(swing, zones.of_limit[: len(swings)], swings)
        # A branch's ends may lie in two zones, and a zone may have no bus of its own.
        widest = np.ones((zones.groups, swing.shape[1]))
        np.maximum.at(widest, zones.group, swing)
        most = settings.max_loading_percent / LOADING_TOLERANCE_PERCENT + BROKEN
        room = BROKEN - most * (1 - 1 / widest[zones.group])
        in_loops = sum_rows(self._in_loops[steps].T.copy(), zones.candidate_group, zones.groups)
        is_safe = self._is_monotone & (excess <= BROKEN) & (loading + in_loops[zones.group] <= room)
        return np.where(is_safe, -np.inf, excess), room

    def search(self, placements: list[Placement]) -> list[Capacity]:
        """The capacity of every zone in these placements."""
        zones, bare, count = self._zones, self._bare, len(placements)
        self._orders = np.array([placement.by_group for placement in placements])
        self._first, is_broken = placements[0].first, bare.excess > BROKEN
        self._top = zones.sizes[zones.group]
        start = np.where(is_broken, 0, self._top + 1), bare.excess
        start_at = np.where(is_broken, bare.limit, NO_LIMIT), bare.step
        self._breaks, self._excess, self._limit, self._step = (
            np.tile(values, (count, 1)) for values in (*start, *start_at)
        )
        # The first steps give a low ceiling, up to which most of the others hold at one try.
        turn, most = 0, max(_MOST_OPEN // (count * zones.count), 1)
        while turn < self._open_steps.max():
            turns = np.arange(turn, turn + min(3 * turn + 1, most))
            zone, at = np.nonzero(turns < self._open_steps[:, None])
            questions = np.zeros((count, len(zone), 6), np.int64)
            questions[..., _PLACEMENT] = np.arange(count)[:, None]
            questions[..., _ZONE], questions[..., _GROUP] = zone, zones.group[zone]
            questions[..., _STEP] = self._steps[zone, turns[at]]
            self._settle(questions.reshape(-1, 6), is_first=turn == 0)
            turn += len(turns)
        return [self._capacity(number, placement) for number, placement in enumerate(placements)]

    def _settle(self, questions: Ints, is_first: bool) -> None:
        """Move each question's `low` up, in strides that halve whenever one is not cleared."""
        ceiling = self._top[questions[:, _ZONE]]
        stride = np.maximum(ceiling // (1 + is_first) * self._is_monotone, 1)
        while True:
            ceiling = np.minimum(ceiling, self._breaks[tuple(questions[:, :_GROUP].T)])
            questions[:, _HIGH] = np.minimum(questions[:, _LOW] + stride, ceiling)
            effects = self._orders, self._first, self._signs, self._in_loops
            changes, signs, in_loops = _survey(questions, ceiling, *effects)
            in_loops = in_loops[changes > 0]
            questions, ceiling, stride, changes, signs = (
                values[changes > 0] for values in (questions, ceiling, stride, changes, signs)
            )
            if not len(questions):
                return
            strain = self._solve(questions, (0, 0))
            broke = strain.excess > BROKEN
            self._note(questions[broke], strain.excess[broke], strain.limit[broke])
            ceiling = np.where(broke, questions[:, _HIGH] - 1, ceiling)
            room = self._room[questions[:, _ZONE], questions[:, _STEP]] - in_loops
            is_clear = self._is_monotone & _has_room(strain, room)
            for corner in self._corners:
                at = np.flatnonzero(is_clear & (changes > 1) & (signs == _RISES + _FALLS))
                is_clear[at] = _has_room(self._solve(questions[at], corner), room[at])
            is_clear |= (changes == 1) & ~broke
            halved = np.maximum((questions[:, _HIGH] - questions[:, _LOW]) // 2, 1)
            stride = np.where(is_clear, stride, halved)
            questions[is_clear, _LOW] = questions[is_clear, _HIGH]

    def _note(self, questions: Ints, excess: Floats, limit: Ints) -> None:
        """Keep each zone's lowest level that breaks, and at that level its worst step."""
        key = questions[:, _PLACEMENT] * self._zones.count + questions[:, _ZONE]
        order = np.lexsort((questions[:, _STEP], -excess, questions[:, _HIGH], key))
        key, first = np.unique(key[order], return_index=True)
        best = order[first]
        level, known = questions[best, _HIGH], self._breaks.flat[key]
        wins = (level < known) | ((level == known) & (excess[best] > self._excess.flat[key]))
        key, best = key[wins], best[wins]
        self._breaks.flat[key], self._step.flat[key] = level[wins], questions[best, _STEP]
        self._excess.flat[key], self._limit.flat[key] = excess[best], limit[best]

    def _solve(self, questions: Ints, corner: tuple[int, int]) -> Strain:
        """Each question's own zone at `high`, or at a corner of the levels from `low` to there."""
        count, flow, powers = len(questions), self._site.flow, self._powers
        found = Strain(np.empty(count), np.empty(count, np.int64), np.empty(count))
        if not count:
            return found
        # Each group fills the columns from the left.
        start, by_group = group_by_node(questions[:, _GROUP], self._zones.groups)
        column = np.argsort(by_group) - start[questions[:, _GROUP]]
        order, width = np.argsort(column, kind="stable"), block_width(self._site)
        edges = np.searchsorted(column[order], np.arange(width, column.max() + 1, width))
        for block in np.split(order, edges):
            at = column[block] % width
            drawn = np.zeros((2, len(flow.buses), at.max() + 1))
            placed = self._orders, self._first, powers.start, powers.terminal, *self._terminals
            _fill(questions[block], at, np.array(corner), powers.base, powers.added, *placed, drawn)
            strain = self._zones.strain(flow.solve(*drawn), flow, 0, *drawn)
            for values, own in zip(found, strain, strict=True):
                values[block] = own[questions[block, _ZONE], at]
        return found

    def _capacity(self, number: int, placement: Placement) -> Capacity:
        return Capacity(
            self._breaks[number] - 1,
            self._excess[number],
            self._limit[number],
            self._step[number],
            lambda _, overall: self._powers.amounts(placement.rank < overall),
            np.full(self._zones.count, self._powers.converged),
            np.zeros(self._zones.count, bool),
        )


def _has_room(strain: Strain, room: Floats) -> Bools:
    return np.asarray((strain.excess <= BROKEN) & (strain.loading_excess <= room))


@kernel()
def _survey(
    questions: Ints, ceiling: Ints, orders: Ints, first: Ints, signs: Records, in_loops: Floats
) -> tuple[Ints, Ints, Floats]:
    """How many adopters change each question's step, which ways, and their sum of `in_loops`.

    `high` moves down to the last of them, or if there is none, up to the next below the ceiling.
    """
    changes, seen = np.zeros(len(questions), np.int64), np.zeros(len(questions), np.int64)
    looped = np.zeros(len(questions))
    for i in range(len(questions)):
        placement, _, group, step, low, high = questions[i]
        for level in range(low, ceiling[i]):
            if level >= high and changes[i]:
                break
            candidate = orders[placement, first[group] + level]
            if signs[step, candidate]:
                looped[i] += in_loops[step, candidate]
                changes[i] += 1
                seen[i] |= signs[step, candidate]
                questions[i, _HIGH] = level + 1
    return changes, seen, looped


@kernel(_nrt=False)
def _fill(
    questions: Ints,
    column: Ints,
    corner: Ints,
    base: Floats,
    added: Floats,
    orders: Ints,
    first: Ints,
    start: Ints,
    terminal: Ints,
    group_start: Ints,
    group_terminal: Ints,
    drawn: Floats,
) -> None:
    """Put each question's powers on the terminals of its group, in its column of `drawn`."""
    for i in range(len(questions)):
        placement, _, group, step, low, high = questions[i]
        at, order = column[i], orders[placement, first[group] :]
        for row in group_terminal[group_start[group] : group_start[group + 1]]:
            drawn[0, row, at], drawn[1, row, at] = base[0, step, row], base[1, step, row]
        for level in range(high):
            for own in range(start[order[level]], start[order[level] + 1]):
                for part in range(2):
                    power = added[part, step, own]
                    if power and (level < low or power * corner[part] >= 0):
                        drawn[part, terminal[own], at] += power
