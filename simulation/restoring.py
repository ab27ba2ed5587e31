"""The loops of secondary control, within one step.

In each cycle the agents learn an error and how much room they have between them. A PI law turns
the error into a demand, `kp·(error − last error) + ki·error`, and each gives its part of it in
proportion to its room. A store at its bound has no room, so nothing winds up.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.stores import follow
from districtsim.agents.sums import sum_rows
from districtsim.coordination.communication.channels import Channel
from districtsim.grid.state import GridState
from districtsim.scenarios.arrays import Bools, Floats, Ints, Records
from districtsim.simulation.planning import Schedule
from districtsim.simulation.services import is_used

if TYPE_CHECKING:
    from districtsim.simulation.model import DistrictModel

_DEAD_BAND_KW = 1e-3
_DEAD_BAND_SHARE = 1e-3


class Gains(NamedTuple):
    """The PI law's gains, per cycle."""

    proportional: float
    integral: float

    def demand(self, error: Floats, last_error: Floats) -> Floats:
        """The change of the correction."""
        return self.proportional * (error - last_error) + self.integral * error


class Plant:
    """One step's set points, `power_kw` by store and `pv_kw` by agent, and what they would do."""

    def __init__(
        self, model: "DistrictModel", now: Conditions, requests: Requests, schedule: Schedule | None
    ) -> None:
        self.fleet, self.site, self.holdings = model.fleet, model.site, model.fleet.holdings
        self.hours, self._load_kw = model.district.clock.hours, now.load_kw
        self._now, self._asked, self._model = now, requests, model
        steps, asked_kw = self.holdings.steps, requests.power_kw[:, 0]
        real_kwh = self.book_kwh = self.fleet.stored_kwh
        left = model.actuator.left_by_services(now.start)
        if left is not None:
            # What calls took is for their own recovery to win back, and is no error to correct.
            steps, self.book_kwh = left
            asked_kw = self._deliverable_kw(steps, self.book_kwh, asked_kw)
        elif schedule is not None:
            steps = schedule.problem.steps
            steps = steps[:, [min(now.start - schedule.forecast.start, steps.shape[1] - 1)]]
        self.power_kw = self._deliverable_kw(self.holdings.steps, real_kwh, asked_kw)
        least_kw, most_kw = (
            self._deliverable_kw(steps, self.book_kwh, np.full_like(asked_kw, endless_kw))
            for endless_kw in (-np.inf, np.inf)
        )
        if left is not None:
            least_kw = self._deliverable_kw(self.holdings.steps, real_kwh, least_kw)
            most_kw = self._deliverable_kw(self.holdings.steps, real_kwh, most_kw)
        self.least_kw = np.minimum(least_kw, self.power_kw)
        self.most_kw = np.maximum(most_kw, self.power_kw)
        self.pv_kw: Floats = np.minimum(now.pv_kw, requests.max_pv_kw)[:, 0]
        self._first = self.power_kw.copy(), self.pv_kw.copy()

    def _deliverable_kw(self, steps: Records, stored_kwh: Floats, asked_kw: Floats) -> Floats:
        steps, asked_kw = np.ascontiguousarray(steps), asked_kw[:, None].copy()
        return follow(steps, stored_kwh, asked_kw, self.hours)[0][:, 0]

    def requests(self) -> Requests:
        """The set points. What has not been corrected is passed on as it came, to the last bit."""
        asked, (power_kw, pv_kw) = self._asked, self._first
        moved, cut = (self.power_kw != power_kw)[:, None], (self.pv_kw < pv_kw)[:, None]
        return asked._replace(
            power_kw=np.where(moved, self.power_kw[:, None], asked.power_kw),
            max_pv_kw=np.where(cut, self.pv_kw[:, None], asked.max_pv_kw),
        )

    def net_kw(self) -> Floats:
        """What each agent's meter shows, with slices counted at their holders'."""
        return self._net_kw(self.holdings.meter)

    def state(self) -> GridState:
        """The AC power flow, with any droop curves and services at work."""
        if is_used(self.site.scenario):
            return self._model.actuator.preview(self._now, self.requests())
        fleet, net_kw = self.fleet, self._net_kw(self.holdings.host)[:, None]
        kvar = fleet.reactive_kvar(self._load_kw)
        return self.site.flow.solve(fleet.at_nodes(net_kw), fleet.at_nodes(kvar))

    def by_holder(self, values: Floats) -> Floats:
        """The stores' `values[store, number]`, summed for the agents that decide for them."""
        return sum_rows(np.ascontiguousarray(values), self.holdings.meter, len(self.pv_kw))

    def _net_kw(self, place: Ints) -> Floats:
        real_kw = self.holdings.real_power(self.power_kw[:, None])[:, 0]
        return self._load_kw[:, 0] - self.pv_kw + np.bincount(place, real_kw, len(self.pv_kw))


def balance(
    plant: Plant, channel: Channel, planned: Bools, planned_kwh: Floats, pace: float
) -> None:
    """Close `pace` of the gap between each store's distance from its plan and the mean distance."""
    holder = plant.holdings.meter
    size_kwh = plant.holdings.capacity_kwh * planned[holder]
    ahead_kwh = (plant.book_kwh - planned_kwh) * planned[holder]
    if np.abs(ahead_kwh).max(initial=0) * pace < _DEAD_BAND_KW * plant.hours:
        return
    mean = channel.mean(plant.by_holder(np.column_stack([ahead_kwh, size_kwh])))[holder]
    gap_kwh = (ahead_kwh - size_kwh * _ratio(mean[:, 0], mean[:, 1])) * (mean[:, 1] > 0)
    wanted_kw = plant.power_kw - pace * gap_kwh / plant.hours
    plant.power_kw = np.clip(wanted_kw, plant.least_kw, plant.most_kw)


def track(
    plant: Plant, channel: Channel, gains: Gains, planned: Bools, target_kw: Floats
) -> tuple[int, bool]:
    """Bring the agents' summed net power to its target. Returns the cycles, and if it settled."""
    holder, group = plant.holdings.meter, channel.group
    takes_part, last_kw = planned & channel.listens(), np.zeros(len(holder))
    band_kw = max(_DEAD_BAND_KW, _DEAD_BAND_SHARE * np.abs(plant.net_kw() - target_kw).sum())
    for cycle in range(channel.cycles + 1):
        error_kw = (plant.net_kw() - target_kw) * takes_part
        room_kw = np.column_stack([plant.power_kw - plant.least_kw, plant.most_kw - plant.power_kw])
        room_kw *= takes_part[holder, None]
        own = np.column_stack([error_kw, plant.by_holder(room_kw)])
        left_kw, down_kw, up_kw = sum_rows(own, group, group.max() + 1).T
        if np.abs(np.clip(left_kw, -up_kw, down_kw)).max() <= band_kw:
            return cycle, True
        if cycle == channel.cycles:
            break
        mean = channel.mean(own)[holder]
        demand_kw, last_kw = gains.demand(mean[:, 0], last_kw), mean[:, 0]
        down, up = share_given(demand_kw, mean[:, 1]), share_given(-demand_kw, mean[:, 2])
        plant.power_kw = plant.power_kw - down * room_kw[:, 0] + up * room_kw[:, 1]
    return channel.cycles, False


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 1e-12))


def share_given(demand_kw: Floats, room_kw: Floats) -> Floats:
    """The share of its room that each device gives."""
    return np.clip(_ratio(demand_kw, room_kw), 0, 1)
