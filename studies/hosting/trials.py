"""One uptake tried over the whole run: by a full run, or by adding up the buildings' powers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.plugin import Period
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.errors import Warn
from districtsim.core.sums import sum_rows
from districtsim.grid.powerflow.copper_plate import CopperPlate
from districtsim.grid.site import Site
from districtsim.simulation.model import DistrictModel
from districtsim.studies.hosting.uptake import Uptake
from districtsim.studies.hosting.zones import NO_LIMIT, Strain, Zones

AMOUNTS = "pv_kwh", "curtailed_kwh", "unmet_kwh", "too_cold_k_hours", "too_warm_k_hours"
"""The PV that was available, and then what the buildings went without."""
_SAME_KW = 1e-3
_BLOCK_CELLS = 500_000


class Trial(NamedTuple):
    """Each zone's worst limit and its step, and `amounts[amount, agent]`."""

    excess: Floats
    limit: Ints
    step: Ints
    amounts: Floats
    converged: bool


def block_width(site: Site) -> int:
    """How many power flows to solve at once, so that their results stay in the cache."""
    return 8 * int(np.clip(_BLOCK_CELLS // site.limits.count // 8, 2, 128))


class _Worst:
    """The worst of each zone, over one block of steps after another."""

    def __init__(self, zones: int) -> None:
        self.found = np.full(zones, -np.inf), np.full(zones, NO_LIMIT), np.zeros(zones, np.int64)

    def add(self, start: int, strain: Strain) -> None:
        column = strain.excess.argmax(axis=1)
        at = np.arange(len(column)), column
        worse = strain.excess[at] > self.found[0]
        new = strain.excess[at], strain.limit[at], start + column
        for kept, values in zip(self.found, new, strict=True):
            kept[worse] = values[worse]


class _Run:
    """A model that is run for its powers alone, without the reports and their second runs."""

    def __init__(self, model: DistrictModel) -> None:
        self.model, self.converged = model, True
        self.amounts = np.zeros((len(AMOUNTS), len(model.district.agents)))

    def periods(self) -> Iterator[Period]:
        model, hours = self.model, self.model.district.clock.hours
        while model.running:
            schedule, outcome, _ = period = model.run_period()
            self.converged &= schedule is None or bool(schedule.agreement.converged)
            self.amounts[0] += hours * (outcome.pv_kw + outcome.curtailed_kw).sum(axis=1)
            self.amounts[1] += hours * outcome.curtailed_kw.sum(axis=1)
            yield period
        if (loads := model.fleet.loads) is not None:
            for devices, totals in zip(loads.models, loads.totals, strict=True):
                for name in set(AMOUNTS) & set(devices.shortfalls):
                    np.add.at(self.amounts[AMOUNTS.index(name)], devices.agent, totals[name])


def full_run(uptake: Uptake, site: Site, zones: Zones, warn: Warn, adopts: Bools) -> Trial:
    """The scenario's own run, with its plans and controls, and with these adopters."""
    run, worst = _Run(DistrictModel(uptake.district(adopts), site, warn)), _Worst(zones.count)
    for _, outcome, grid in run.periods():
        drawn = run.model.fleet.drawn(outcome)
        worst.add(outcome.start, zones.strain(grid, run.model.site.flow, outcome.start, *drawn))
    return Trial(*worst.found, run.amounts, run.converged)


class Superposition:
    """Where buildings act alone, two runs give every uptake: one with nobody, and one with all.

    A connection is a building, or on three phases one of its terminals. Those of candidate c are
    the columns `start[c]` to `start[c + 1]` of `added`.
    """

    def __init__(self, uptake: Uptake, site: Site, zones: Zones, warn: Warn) -> None:
        self._uptake, self._site, self._zones, self._warn = uptake, site, zones, warn
        terminals = site.node[:, None] if site.on_phase is None else site.on_phase
        agent, phase = np.nonzero(terminals >= 0)
        terminal, candidates = terminals[agent, phase], uptake.candidates
        own = np.full(terminals.shape, -1)
        own[agent, phase] = np.arange(len(agent))
        self._apart = Site(
            site.scenario.model_copy(update={"feeder": None}),
            None,
            CopperPlate(None, np.zeros(len(agent), np.int64)),
            site.bus,
            own[terminals == site.node[:, None]],
            None if site.on_phase is None else own,
        )
        nobody = np.zeros(len(candidates), bool)
        (without, bare), (with_all, complete) = self._run(nobody), self._run(~nobody)
        self.converged = bare.converged and complete.converged
        self._amounts = bare.amounts, complete.amounts
        added = with_all - without
        self.holds = self._is_confirmed(without, added, agent)
        """Whether a third run, in which every other candidate adopts, gave the powers expected."""
        count, mine = len(site.flow.buses), np.isin(agent, candidates)
        base = np.array([sum_rows(power, terminal, count) for power in without])
        self.base: Floats = np.ascontiguousarray(base.transpose(0, 2, 1))
        """[kW or kvar, step, terminal], with no uptake."""
        self.added: Floats = np.ascontiguousarray(added[:, mine].transpose(0, 2, 1))
        """[kW or kvar, step, connection]"""
        self.added[np.abs(self.added) < 1e-9] = 0
        self.terminal: Ints = terminal[mine]
        self.start: Ints = np.append(np.searchsorted(agent[mine], candidates), mine.sum())

    def _run(self, adopts: Bools) -> tuple[Floats, _Run]:
        district = replace(self._uptake.district(adopts), scenario=self._apart.scenario)
        run = _Run(DistrictModel(district, self._apart, self._warn))
        drawn = [np.array(run.model.fleet.drawn(period.outcome)) for period in run.periods()]
        return np.concatenate(drawn, axis=2), run

    def _is_confirmed(self, without: Floats, added: Floats, agent: Ints) -> bool:
        adopts = np.arange(len(self._uptake.candidates)) % 2 == 0
        expected = without + added * np.isin(agent, self._uptake.candidates[adopts])[:, None]
        return bool(np.abs(self._run(adopts)[0] - expected).max() <= _SAME_KW)

    def amounts(self, adopts: Bools) -> Floats:
        """[amount, agent], with these adopters."""
        amounts, adopters = self._amounts[0].copy(), self._uptake.candidates[adopts]
        amounts[:, adopters] = self._amounts[1][:, adopters]
        return amounts

    def drawn(self, steps: slice, added: Floats) -> list[Floats]:
        """The kW and the kvar [terminal, step], with so much of `added` in these steps."""
        return [
            base.T + sum_rows(np.ascontiguousarray(more.T), self.terminal, base.shape[1])
            for base, more in zip(self.base[:, steps], added, strict=True)
        ]

    def blocks(self) -> Iterator[slice]:
        """The run's steps, a few at a time."""
        width = block_width(self._site)
        return (slice(start, start + width) for start in range(0, self.base.shape[1], width))

    def trial(self, adopts: Bools) -> Trial:
        """Every step in turn, so that taps move as they do in a run."""
        flow, worst = self._site.flow.for_new_run(), _Worst(self._zones.count)
        counts = np.repeat(adopts, np.diff(self.start))
        for steps in self.blocks():
            drawn = self.drawn(steps, self.added[:, steps] * counts)
            flow.advance(state := flow.solve(*drawn))
            worst.add(steps.start, self._zones.strain(state, flow, steps.start, *drawn))
        return Trial(*worst.found, self.amounts(adopts), self.converged)
