"""Site factors: the share of a service's calls that power at each bus can relieve."""

from collections import Counter

import numpy as np

from districtsim.coordination.control.primary.inverters import Inverters
from districtsim.coordination.services.commitments import Commitment
from districtsim.coordination.services.relief.effects import NO_SLACK, CallingLimits, Effects
from districtsim.coordination.services.relief.idle_days import IdleDays
from districtsim.coordination.services.relief.providers import ProviderSites
from districtsim.core.arrays import Floats
from districtsim.core.phases import PHASES

# Losses and voltage shifts alone can cost a well-sited provider this much.
_WELL_SITED = 0.9
_AS_GOOD = 0.98
_MOST_NAMED = 3


class _CallSums:
    """Sums over calls, each of which weighs by its size."""

    def __init__(self, buses: int, capacity: float) -> None:
        self._relieved, self._capacity = np.zeros(buses), capacity
        self.size = 0.0
        self.by_limit: Counter[int] = Counter()

    def add(self, effects: Effects, need: Floats) -> None:
        if len(need) and need.max() > 0:
            size = np.minimum(need, self._capacity)
            self._relieved += (size[:, None] * effects.effectiveness).max(axis=0)
            self.size += float(size.max())
            self.by_limit[int(effects.limits[need.argmax()])] += size.max()

    @property
    def factor(self) -> Floats:
        return self._relieved / self.size if self.size else np.ones(len(self._relieved))


class Siting:
    """Readiness is paid in steps with no call too, so the calls are sought before the run.

    They are those of the run with all stores idle. If it has none, the real calls so far stand
    in, and before the first of those the limit that comes nearest to being broken.
    """

    def __init__(
        self, commitment: Commitment, inverters: Inverters, idle: IdleDays, sites: ProviderSites
    ) -> None:
        self._commitment, self._site, self.sites = commitment, inverters.site, sites
        self._limits = CallingLimits(commitment, self._site)
        assert self._site.feeder is not None
        self._feeder = self._site.feeder
        self._expected, self._real, self._nearest = (self._no_calls() for _ in range(3))
        self._nearest_excess = -np.inf
        for start, stop in idle.days:
            if commitment.on[start:stop].any():
                self._survey(inverters, idle, start, stop)

    def _no_calls(self) -> _CallSums:
        return _CallSums(self._limits.terminals, self._commitment.capacity)

    def _survey(self, inverters: Inverters, idle: IdleDays, start: int, stop: int) -> None:
        steps = np.flatnonzero(self._commitment.on[start:stop])
        grid = inverters.solve(idle.powers(start, stop).at(steps), start + steps).grid
        limits = self._limits
        for step, broken in enumerate(limits.broken(grid, NO_SLACK)):
            if len(broken):
                effects = limits.effects(grid, broken, step)
                excess = limits.excess(grid, effects.limits, step)
                self._expected.add(effects, excess / effects.excess_per_unit)
        if self._expected.size:
            return
        nearest, excess = limits.nearest(grid)
        for step in np.argsort(-excess, kind="stable").tolist():
            if excess[step] <= self._nearest_excess:
                break
            if len((effects := limits.effects(grid, nearest[[step]], step)).limits):
                self._nearest, self._nearest_excess = self._no_calls(), excess[step]
                self._nearest.add(effects, np.ones(1))

    @property
    def _basis(self) -> _CallSums:
        return next((calls for calls in (self._expected, self._real) if calls.size), self._nearest)

    @property
    def factor(self) -> Floats:
        """Each terminal's site factor, from 0 to 1, in the order of `GridModel.everywhere`."""
        return self._basis.factor

    def note_call(self, effects: Effects, need: Floats) -> None:
        """Take note of one step of the real run, with the relief that each limit needed."""
        self._real.add(effects, need)

    def mean_factor(self, award: Floats) -> float:
        """The site factor of the providers together, given each agent's award."""
        return self._mean(self._basis, award)

    def _mean(self, calls: _CallSums, award: Floats) -> float:
        factor = self.sites.at(calls.factor)
        return float(factor @ award / award.sum()) if award.any() else 1.0

    def warning(self, award: Floats, names: list[str]) -> str | None:
        """What to tell of providers with these awards, unless they are well sited."""
        calls = min((self._basis, self._real), key=lambda calls: self._mean(calls, award))
        if (mean := self._mean(calls, award)) >= _WELL_SITED:
            return None
        mine, factor = self._commitment, self.sites.at(calls.factor)
        limit = self._limits.describe(calls.by_limit.most_common(1)[0][0])
        role = "calls it most" if calls is self._real else "would call it most with stores idle"
        if calls is self._nearest:
            role = "comes nearest to calling it"
        poor = np.flatnonzero((award > 0) & (factor < _WELL_SITED))
        worst = poor[factor[poor].argmin()]
        who = f"{names[worst]!r} at bus {self._label('bus', self._site.bus[worst])}"
        on_phase = f", phase {limit.phase}" if limit.phase else ""
        if (providers := np.count_nonzero(award)) > 1:
            who = f"{len(poor)} of its {providers} providers, such as {who}"
        return (
            f"The service {mine.name!r} gets little from the site of {who}: "
            f"{100 * mean:.1f} % of all the {'kvar' if mine.reactive else 'kW'} promised count as "
            f"relief, and only those are paid. The limit that {role} is {limit.kind} at "
            f"{limit.element} {self._label(limit.element, limit.element_index)}{on_phase}. "
            f"{self._advice(calls.factor, mean)}"
        )

    def _advice(self, factor: Floats, mean: float) -> str:
        buses = self._feeder.own_buses
        by_phase = factor.reshape(len(self._feeder.buses), -1)[self._feeder.rows(buses)]
        # All three phases are preferred, unless one alone does clearly better.
        phase = int(by_phase.max(axis=0).argmax())
        if by_phase[:, -1].max() >= _AS_GOOD * by_phase.max():
            phase = -1
        factor, on = by_phase[:, phase], f", on phase {PHASES[phase]}" if phase >= 0 else ""
        if _WELL_SITED * factor.max() <= mean:
            return "No single bus would do much better."
        best = buses[factor >= _AS_GOOD * factor.max()]
        # A bus with a customer is a place where a provider can connect.
        named = best[np.argsort(~np.isin(best, self._feeder.load_buses), kind="stable")]
        places = ", ".join(self._label("bus", bus) for bus in named[:_MOST_NAMED])
        more = f" or {len(best) - _MOST_NAMED} more" if len(best) > _MOST_NAMED else ""
        return (
            f"At bus {places}{more}{on}, {100 * factor.max():.0f} % would count. Place storage "
            "there, or list only those nearby in providers."
        )

    def _label(self, element: str, index: int) -> str:
        name = self._feeder.name_of(element, int(index))
        return f"{index} ({name})" if name and name != str(index) else str(index)
