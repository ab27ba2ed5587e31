"""The PI loop of secondary control that returns voltage, loading and caps to their limits."""

import numpy as np

from districtsim.coordination.communication.channels import Channel
from districtsim.coordination.control.secondary.tracking import Gains, Plant, share_given
from districtsim.core.arrays import Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.sums import sum_rows

# Excesses count in the limits' tolerances. The loop starts above what plans may leave.
_WAKES_AT, _CLOSE_ENOUGH = 0.5, 0.2
# A device with less than this share of the strongest one's effect on a limit leaves it to others.
_LEAST_EFFECT = 0.02
_RETREATS = 8


def hold_limits(plant: Plant, channel: Channel, gains: Gains) -> tuple[int, bool]:
    """Return every broken limit to its bound. Returns the cycles, and whether it settled."""
    limits = plant.site.limits
    if not limits.count:
        return 0, True
    state = plant.state()
    if not channel.listens().any() or (
        state.converged[0] and not _broken(plant, state, _WAKES_AT).size
    ):
        return 0, True
    loop = _LimitLoop(plant, channel, gains)
    for cycle in range(channel.cycles):
        if not loop.correct(state):
            return cycle, True
        state = plant.state()
    return channel.cycles, bool(state.converged[0]) and not _broken(plant, state, _WAKES_AT).size


def _broken(plant: Plant, state: GridState, above: float) -> Ints:
    return plant.site.limits.worst(state, above)[0]


class _LimitLoop:
    """The devices are the stores, and then each agent's PV, which draws by being curtailed.

    `given_kw[way, device]` is how far a device has gone down (way 0) or up (way 1) for the limits.
    Where several limits move a device one way, it follows the one that asks most.
    """

    def __init__(self, plant: Plant, channel: Channel, gains: Gains) -> None:
        self._plant, self._channel, self._gains = plant, channel, gains
        fleet, self._stores, agents = plant.fleet, len(plant.holder), len(plant.pv_kw)
        self._owner = np.concatenate([plant.holder, np.arange(agents)])
        placed, hosts = fleet.placement, plant.holdings.host
        self._node = np.concatenate([placed.battery[hosts], placed.loads, placed.pv])
        self._is_pv = np.arange(len(self._owner)) >= self._stores
        self._start_kw = np.concatenate([plant.power_kw, -plant.pv_kw])
        spare_pv_kw = np.maximum(plant.pv_kw, 0) * fleet.district.agents["curtailable"]
        down_kw = np.concatenate([plant.power_kw - plant.least_kw, np.zeros(agents)])
        up_kw = np.concatenate([plant.most_kw - plant.power_kw, spare_pv_kw])
        self._room_kw = np.array([down_kw, up_kw]) * channel.listens()[self._owner]
        self._given_kw = np.zeros_like(self._room_kw)
        self._watched, self._retreats, self._quiet = np.zeros(0, np.int64), 0, False
        self._last_kw = np.zeros((len(self._owner), 0))

    def correct(self, state: GridState) -> bool:
        """Run one cycle, unless there is nothing left to gain."""
        if not state.converged[0]:
            return self._retreat()
        limits = self._plant.site.limits
        new = np.setdiff1d(_broken(self._plant, state, _CLOSE_ENOUGH), self._watched)
        watched = self._watched = np.concatenate([self._watched, new])
        self._last_kw = np.pad(self._last_kw, ((0, 0), (0, len(new))))
        steps = np.zeros_like(watched)
        slope = limits.gradient(state, watched, steps)[0].toarray().T
        # Scaled like this, an error is in kW at the bus that affects its limit most.
        per_kw = np.maximum(np.abs(slope).max(axis=0), 1e-12)
        effect, excess = (slope / per_kw)[self._node], limits.excess_at(state, watched, steps)
        effect[np.abs(effect) < _LEAST_EFFECT] = 0.0
        # Each limit is measured by the agent nearest to it.
        watcher = np.abs(slope[self._plant.fleet.node]).argmax(axis=0)
        error_kw = np.zeros((len(self._plant.pv_kw), len(watched)))
        error_kw[watcher, np.arange(len(watched))] = excess / per_kw

        change_kw, received = self._changes(effect, error_kw)
        shift_kw = change_kw[1] - change_kw[0]
        gain = np.abs(shift_kw) @ np.abs(effect) * per_kw / min(self._gains.integral, 1)
        # The two terms of the PI law can cancel in one cycle, but not in two running.
        was_quiet, self._quiet = self._quiet, received and bool((gain <= _CLOSE_ENOUGH / 2).all())
        if was_quiet and self._quiet:
            return False
        self._apply(self._given_kw + change_kw)
        return True

    def _changes(self, effect: Floats, error_kw: Floats) -> tuple[Floats, bool]:
        """Each device's move [way, device], and whether every limit's measurement arrived.

        Stores give before PV does, and PV is given back before stores are.
        """
        size, is_pv = np.abs(effect), self._is_pv[:, None]
        way, device = (effect < 0).astype(np.int64), np.arange(len(effect))[:, None]
        given_kw = self._given_kw[way, device]
        left_kw = self._room_kw[way, device] - given_kw
        offers = [left_kw * ~is_pv, left_kw * is_pv, given_kw * is_pv, given_kw * ~is_pv]
        sums = [size * offers[0], size * offers[2], *(size**2 * offer for offer in offers)]
        own = sum_rows(np.concatenate(sums, axis=1), self._owner, len(error_kw))
        mean = self._channel.mean(np.concatenate([error_kw, own], axis=1))
        felt_kw, stores_kw, pv_kw, *totals_kw = np.split(mean[self._owner], 1 + len(sums), axis=1)
        demand_kw, self._last_kw = self._gains.demand(felt_kw, self._last_kw), felt_kw
        asked = demand_kw, demand_kw - stores_kw, -demand_kw, -demand_kw - pv_kw
        parts = [
            offer * share_given(kw * size, total)
            for offer, kw, total in zip(offers, asked, totals_kw, strict=True)
        ]
        # Stores that cannot meet a demand between them give all, so that PV is not cut in vain.
        parts[0] = np.where((demand_kw >= stores_kw) & (demand_kw > 0), offers[0], parts[0])
        parts[2] = np.where((-demand_kw >= pv_kw) & (demand_kw < 0), offers[2], parts[2])
        move_kw = parts[0] + parts[1] - parts[2] - parts[3]
        # A limit with room to spare does not hold back a device that hardly affects it.
        acts = (size > 0) & (felt_kw != 0)
        change_kw = np.array(
            [
                np.where(acts & (way == w), move_kw, -np.inf).max(axis=1, initial=-np.inf)
                for w in (0, 1)
            ]
        )
        sent = (error_kw != 0) & self._channel.listens()[:, None]
        received = bool((mean[:, : error_kw.shape[1]][sent] != 0).all())
        return np.where(np.isfinite(change_kw), change_kw, 0.0), received

    def _retreat(self) -> bool:
        """With no solution there are no sensitivities, so every device backs off towards idle."""
        self._retreats += 1
        idle_kw = np.array([self._start_kw, -self._start_kw]).clip(0, self._room_kw)
        if self._retreats > _RETREATS:
            return False
        if self._plant.net_kw().sum() > 0:
            idle_kw[1] = 0.0
        else:
            idle_kw[0] = 0.0
        self._apply(self._given_kw + 0.3 * np.maximum(idle_kw - self._given_kw, 0))
        return True

    def _apply(self, given_kw: Floats) -> None:
        self._given_kw = np.clip(given_kw, 0, self._room_kw)
        power_kw = self._start_kw - self._given_kw[0] + self._given_kw[1]
        self._plant.power_kw, self._plant.pv_kw = (
            power_kw[: self._stores],
            -power_kw[self._stores :],
        )
