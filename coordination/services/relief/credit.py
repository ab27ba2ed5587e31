"""How much of what providers gave counts as relief, by the grid with and without them."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.fleet import Fleet
from districtsim.coordination.control.primary.inverters import Inverters
from districtsim.coordination.services.commitments import Commitment
from districtsim.coordination.services.log import ServicePowers
from districtsim.coordination.services.relief.effects import (
    NO_SLACK,
    PLAN_SLACK,
    CallingLimits,
    Effects,
)
from districtsim.coordination.services.relief.idle_days import IdleDays
from districtsim.coordination.services.relief.providers import ProviderSites
from districtsim.coordination.services.relief.siting import Siting
from districtsim.core.arrays import Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.sums import sum_rows
from districtsim.grid.site import Site


class ReliefResponse(NamedTuple):
    """What happened in some steps. Arrays are [agent, step], in kW or kvar."""

    before: GridState
    after: GridState
    change: Floats
    """What each agent draws more in `after`."""
    own: Floats
    """The part of `change` that is from the service's providers."""
    award: Floats
    sold: Floats
    """The relief that other services have already been credited with."""
    sites: ProviderSites | None = None
    """Where the providers' power flowed, if that differs from step to step."""
    curtailed: Floats | None = None
    """The part of `change` that is curtailed PV."""


class Credit(NamedTuple):
    """All as [agent, step]. The first three are relief, and add up to the call."""

    delivered: Floats
    withheld: Floats
    """What the providers could have relieved from their buses, and did not."""
    out_of_reach: Floats
    """What their whole awards would not have relieved."""
    site_factor: Floats

    def work(self, committed: Floats, held: Floats, host: Ints) -> ServicePowers:
        """The same for stores [store, step], which share their host's credit by their awards."""
        part = committed / np.maximum(sum_rows(committed, host, len(self.delivered))[host], 1e-300)
        delivered, withheld, out_of_reach = (values[host] * part for values in self[:3])
        missed = withheld + out_of_reach
        return ServicePowers(
            committed, held, delivered + missed, missed, out_of_reach, self.site_factor[host]
        )


class ReliefMeter:
    """Measures congestion relief or voltage support at the limits that call for it."""

    def __init__(self, commitment: Commitment, site: Site, siting: Siting, fleet: Fleet) -> None:
        self._commitment, self._limits = commitment, CallingLimits(commitment, site)
        self.siting, self._pv = siting, None
        if (fleet.placement.pv != fleet.placement.battery).any():
            self._pv = ProviderSites.of(site, np.arange(len(site.bus)), fleet.placement.pv)

    def credit(self, start: int, response: ReliefResponse) -> Credit:
        """Judge the steps from `start` on."""
        found = Credit._make(np.zeros((4, *response.change.shape)))
        before = self._limits.broken(response.before, NO_SLACK)
        after = self._limits.broken(response.after, PLAN_SLACK)
        for step, on in enumerate(self._commitment.on[start : start + len(before)]):
            collapsed = not response.before.converged[step]
            if on and (len(before[step]) or len(after[step]) or collapsed):
                effects = self._effects(response, np.union1d(before[step], after[step]), step)
                if len(effects.limits):
                    for table, values in zip(
                        found, self._step(response, effects, step), strict=False
                    ):
                        table[:, step] = values
            found.site_factor[:, step] = (response.sites or self.siting.sites).at(
                self.siting.factor
            )
        return found

    def _effects(self, response: ReliefResponse, limits: Ints, step: int) -> Effects:
        """Each limit is linearised where it is broken: without the providers, if it is there."""
        before, after = response.before, response.after
        if not before.converged[step]:
            if not len(limits) and after.converged[step]:
                limits = self._limits.nearest(after)[0][[step]]
            return self._limits.effects(after, limits, step)
        early = self._limits.excess(before, limits, step) > 0
        parts = (
            self._limits.effects(before, limits[early], step),
            self._limits.effects(after, limits[~early], step),
        )
        return Effects._make(np.concatenate(pair) for pair in zip(*parts, strict=True))

    def _step(self, response: ReliefResponse, effects: Effects, step: int) -> tuple[Floats, ...]:
        """What each agent delivered, withheld and could not reach. Tables are [limit, agent]."""
        change, own, award, sold = (values[:, step] for values in response[2:6])
        sites = response.sites or self.siting.sites
        effect, effectiveness = sites.at(effects.effect), sites.at(effects.effectiveness)
        everyone, given, capacity = -effect * change, -effect * own, self._commitment.capacity
        if self._pv is not None and response.curtailed is not None:
            everyone += (effect - self._pv.at(effects.effect)) * response.curtailed[:, step]
        need, left = self._need(response, effects, everyone.sum(axis=1), step)
        self.siting.note_call(effects, np.maximum(need, left))

        # All who help share the need, and providers who work against each other cancel.
        counted = np.minimum(_share(need, everyone), _share(given.sum(axis=1), given))
        # Limits in series are relieved by the same power, so a provider's best one counts.
        delivered = ((given.clip(0) * counted[:, None]).max(axis=0) - sold).clip(0)
        delivered = _at_most(delivered, capacity)

        short = (need - given.sum(axis=1)).clip(0, left)
        unused = award * effectiveness - (given - np.minimum(sold, given.clip(0)))
        owed = _share(np.minimum(short, unused.sum(axis=1)), unused)
        rest = max(capacity - delivered.sum(), 0.0)
        withheld = _at_most((unused.clip(0) * owed[:, None]).max(axis=0), rest)
        beyond = max(min(short.max(), rest) - withheld.sum(), 0.0)
        weight = award * (1 + 1e-9 - effectiveness[short.argmax()])
        return delivered, withheld, beyond * weight / max(weight.sum(), 1e-300)

    def _need(
        self, response: ReliefResponse, effects: Effects, relief: Floats, step: int
    ) -> tuple[Floats, Floats]:
        """The relief that each limit needed, and what it still needs after all agents' `relief`."""
        grids = response.before, response.after
        start, end = (self._limits.excess(grid, effects.limits, step) for grid in grids)
        left = end.clip(0) / effects.excess_per_unit
        share = self._limits.share_needed(*grids, effects.limits, step)
        # Power that swings an overload round into the opposite one has relieved nothing.
        met = np.minimum(share, 1) * relief * (end <= PLAN_SLACK)
        need = np.where(share < 1 - 1e-6, met, relief + left).clip(0)
        return np.where(start > 0, need, 0.0), np.where(end > PLAN_SLACK, left, 0.0)


def relief_meters(
    commitments: list[Commitment], fleet: Fleet, inverters: Inverters
) -> dict[str, ReliefMeter]:
    """A meter for each service whose worth depends on its providers' buses, by name."""
    if not (local := [mine for mine in commitments if mine.is_local]):
        return {}
    idle, site = IdleDays(fleet), inverters.site
    return {
        c.name: ReliefMeter(c, site, Siting(c, inverters, idle, _sites(c, site, fleet)), fleet)
        for c in local
    }


def _sites(commitment: Commitment, site: Site, fleet: Fleet) -> ProviderSites:
    if not commitment.devices or (loads := fleet.loads) is None:
        return ProviderSites.of_batteries(site, fleet)
    provides = np.concatenate(
        [np.full(len(m.agent), m.name in commitment.devices) for m in loads.models]
    )
    return ProviderSites.of(site, loads.agent, fleet.placement.loads, 1.0 * provides)


def _share(total: Floats, parts: Floats) -> Floats:
    """For each limit, how much of its positive parts makes up this total."""
    return np.asarray(
        (total.clip(0, 1e100) / np.maximum(parts.clip(0).sum(axis=1), 1e-100)).clip(0, 1)
    )


def _at_most(parts: Floats, total: float) -> Floats:
    return parts * (total / float(parts.sum())) if parts.sum() > total else parts
