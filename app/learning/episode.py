"""One run, stepped from outside."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.device_model import DeviceWindow
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.plugin import Period
from districtsim.core.arrays import Floats
from districtsim.learning.controls import Controls
from districtsim.learning.holders import Holders
from districtsim.learning.playing import Play
from districtsim.learning.rewards.costs import StepCosts
from districtsim.learning.rewards.needs import UnmetNeeds
from districtsim.simulation.prepare import Prepared

# A step with no power flow solution counts as if a voltage were 1 pu beyond its limit.
DIVERGED_EXCESS = 1000.0


class LoadStep(NamedTuple):
    """The flexible loads in the step to come, and two powers for each."""

    window: DeviceWindow
    rule_kw: Floats
    needed_kw: Floats
    """The least that leaves the household served at the step's end, as far as the rating goes."""


class Episode:
    """It keeps the periods of a run, so that services, ageing and rentals act as they do there."""

    def __init__(self, prepared: Prepared, controls: Controls, unmet_penalty: float) -> None:
        self.prepared, self.controls, self.rows = prepared, controls, controls.rows
        self.play = Play(prepared)
        self.model = model = self.play.model
        self.costs = StepCosts(model, self.rows)
        self.needs = UnmetNeeds(model.fleet, controls.controlled, unmet_penalty)
        self.step, self.steps = 0, model.district.clock.steps
        self.solved: Period | None = None
        """The latest step whose power flow has a solution."""
        self.excess = 0.0
        """How far the last step's worst limit was beyond its tolerance, in tolerances."""
        self._blocks: list[Period] = []
        self._holders = Holders(self.rows, model.fleet.batteries.holdings)
        self._open_period()
        self.now = self._conditions()
        """The step to come, or the last one when none is left."""
        self.loads = self._load_step()

    @property
    def is_over(self) -> bool:
        """Whether the last step has been taken."""
        return self.step == self.steps

    @property
    def holders(self) -> Holders:
        """The agents' batteries and slices as they now are."""
        if self._holders.holdings is not self.model.fleet.batteries.holdings:
            self._holders = Holders(self.rows, self.model.fleet.batteries.holdings)
        return self._holders

    def advance(self, actions: Floats) -> Floats:
        """Carry out the actions [agent, entry], and return what the step adds to each bill."""
        block = self.model.act(self.now, self._requests(actions))
        self._blocks.append(block)
        self.costs.add(block.outcome)
        self._watch(block)
        self.step += 1
        if self.step == self._stop:
            self._close_period()
        costs = self.costs.collect(self.step)
        if not self.is_over:
            if self.step == self._stop:
                self._open_period()
            self.now = self._conditions()
        self.loads = self._load_step()
        return costs

    def _requests(self, actions: Floats) -> Requests:
        """Whatever no agent drives follows its rule, and sees what the agents' loads draw."""
        controls, now, fleet = self.controls, self.now, self.model.fleet
        shares = actions[:, 0] * controls.has_battery
        power_kw = self.holders.requests_kw(shares, fleet)
        requests = Requests(power_kw, now.pv_kw, device_kw=self._device_kw(actions))
        if not controls.has_all_batteries:
            seen = (
                fleet.with_flexible_loads(now, requests)
                if controls.slots
                else fleet.with_loads_by_rule(now)
            )
            by_rule = np.ones(len(power_kw), bool)
            by_rule[self.holders.stores] = not controls.has_battery
            power_kw[by_rule] = self.model.local.requests(seen).power_kw[by_rule]
        return requests

    def _device_kw(self, actions: Floats) -> Floats | None:
        """As in a plan, a need without a price comes before any wish to save."""
        if (step := self.loads) is None or (loads := self.model.fleet.loads) is None:
            return None
        store, share = step.window.steps[:, 0], actions.ravel()[self.controls.cell]
        asked_kw = share * np.where(share > 0, store["max_charge_kw"], store["max_discharge_kw"])
        least_kw = np.where(np.isnan(loads.shortfall_price), step.needed_kw, -np.inf)
        chosen_kw = np.maximum(asked_kw, least_kw)
        return np.where(self.controls.controlled, chosen_kw, step.rule_kw)[:, None]

    def _load_step(self) -> LoadStep | None:
        if not self.controls.slots or (loads := self.model.fleet.loads) is None:
            return None
        window = loads.window(self.now.start, self.now.start + 1)
        needed_kw = loads.reach(window, window.needed_kwh).power_kw
        return LoadStep(window, loads.by_rule(window)[:, 0], needed_kw[:, 0])

    def _watch(self, block: Period) -> None:
        self.excess = DIVERGED_EXCESS
        if block.grid.converged[0]:
            self.solved = block
            self.excess = float(self.model.site.limits.excess(block.grid).max(initial=1)) - 1

    def _open_period(self) -> None:
        self._stop = self.model.open_period()
        self.costs.reconcile()
        ahead = self.model.fleet.conditions(self.step, self._stop)
        self._start, self._by_step = self.step, np.stack([ahead.load_kw.T, ahead.pv_kw.T], axis=1)

    def _conditions(self) -> Conditions:
        load_kw, pv_kw = self._by_step[self.step - self._start, :, :, None].copy()
        prices = self.model.district.prices.window(self.step, self.step + 1)
        return Conditions(self.step, load_kw, pv_kw, prices)

    def _close_period(self) -> None:
        blocks, self._blocks = self._blocks, []
        self.last_load_kw = blocks[-1].outcome.load_kw
        self.play.note_period(self.model.close_period(blocks))
        if self.is_over:
            self.play.settle()
        self.costs.reconcile()
