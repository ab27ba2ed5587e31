"""Whether taps that stay fixed decide a run's violations or its curtailment."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.fleet import Outcome
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from districtsim.grid.powerflow.grid_model import GridModel
from districtsim.grid.site import SITE
from districtsim.scenarios.schema.feeder import TapControl

if TYPE_CHECKING:
    from districtsim.grid.regulation.flow import RegulatedFlow

# Bounds what the check adds to a long run on a feeder with many transformers.
_MOST_TRIED_BUS_STEPS = 2_000_000
_LEAST_CURTAILED_KW = 1e-3


class FrozenTaps(Plugin):
    """Solves periods with a voltage violation or curtailed PV again, with regulating taps."""

    needs, in_shards = (SITE,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._site, scenario = context.get(SITE), context.district.scenario
        assert scenario.feeder is not None
        self._settings = feeder = scenario.feeder
        low, high = feeder.min_voltage_pu, feeder.max_voltage_pu
        self._target_pu = 1.0 if low + 0.02 <= 1 <= high - 0.02 else round((low + high) / 2, 3)
        if feeder.tap_control is not None:
            self._target_pu = feeder.tap_control.target_pu
        self._trial: RegulatedFlow | None = None
        self._broken, self._left = np.zeros((2, context.district.clock.steps), bool)
        self._spared_kwh, self._tried = 0.0, 0

    def record(self, period: Period) -> dict[str, Rows]:
        """Note which of the period's violations and curtailment regulation would remove."""
        outcome, grid, comm = period.outcome, period.grid, self.context.comm
        start, broken = outcome.start, self._breaks_voltage(grid)
        steps = slice(start, start + len(broken))
        self._broken[steps] = self._left[steps] = broken
        trial = self._regulated() if broken.any() else None
        if trial is not None and (broken & trial.would_move(grid)).any():
            # The whole period, since a tap that cures noon can spoil the evening.
            at = np.arange(len(broken))
            state = self._solve(trial, start + at, self._drawn(outcome, at))
            self._left[steps] = self._breaks_voltage(state) | (broken & ~state.converged)
        # No tap spares what a connection's fixed cap would curtail anyway.
        room_kw = outcome.net_kw + self.context.district.agents["max_export_kw"][:, None]
        cut_kw = np.minimum(outcome.curtailed_kw, room_kw.clip(0))
        curtailed_kw = comm.at_nodes(cut_kw.sum(axis=0), "curtailed kW")
        at = np.flatnonzero(curtailed_kw > _LEAST_CURTAILED_KW)
        if len(at) and (trial := self._regulated()) is not None:
            self._try_uncurtailed(trial, period, cut_kw, at)
        return {}

    def _try_uncurtailed(
        self, trial: "RegulatedFlow", period: Period, cut_kw: Floats, at: Ints
    ) -> None:
        outcome = period.outcome
        uncut = replace(outcome, net_kw=outcome.net_kw - cut_kw, pv_kw=outcome.pv_kw + cut_kw)
        drawn = self._drawn(uncut, at)
        fixed = self._solve(self._site.flow, outcome.start + at, drawn)
        chosen = self._calls_for_curtailment(fixed) & trial.would_move(fixed)
        if len(at := at[chosen]):
            state = self._solve(trial, outcome.start + at, drawn[:, :, chosen])
            most_percent = self._settings.max_loading_percent + LOADING_TOLERANCE_PERCENT
            holds = state.converged & ~self._calls_for_curtailment(state)
            holds &= state.loading_percent.max(axis=0, initial=0) <= most_percent
            if (cap_kw := self.context.district.scenario.coordination.max_export_kw) is not None:
                holds &= -np.minimum(state.import_kw, period.grid.import_kw[at]) < 0.99 * cap_kw
            hours = self.context.district.clock.hours
            self._spared_kwh += hours * float(cut_kw[:, at[holds]].sum())

    def _calls_for_curtailment(self, state: GridState) -> Bools:
        """The steps beyond a voltage limit, or in which volt-watt would act at an agent's bus."""
        site, curve = self._site, self.context.district.scenario.control.volt_watt
        if curve == "off" or site.feeder is None:
            return self._breaks_voltage(state)
        from districtsim.grid.powerflow.droop import VOLT_WATT_PRESETS

        points = VOLT_WATT_PRESETS[curve] if isinstance(curve, str) else np.array(curve).T
        curve_pu, share = np.asarray(points)
        by_bus = state.voltage_pu.reshape(len(site.feeder.buses), -1, len(state.converged))
        highest_pu = by_bus[site.feeder.rows(site.flow.buses)].max(axis=(0, 1))
        return np.asarray(
            self._breaks_voltage(state) | (highest_pu > curve_pu[share == share[0]][-1])
        )

    def _regulated(self) -> "RegulatedFlow | None":
        """The feeder with all its taps regulating, if that adds any, and there is time left."""
        if self._trial is None:
            from districtsim.grid.regulation.flow import RegulatedFlow

            control = TapControl(target_pu=float(np.clip(self._target_pu, 0.5, 1.5)))
            self._trial = RegulatedFlow(self._site.flow.fixed, self.context.district, control)
        adds = len(self._trial.changers) > len(self._site.flow.tap_section)
        return self._trial if adds and self._tried < _MOST_TRIED_BUS_STEPS else None

    def _drawn(self, outcome: Outcome, at: Ints) -> Floats:
        """The kW and then the kvar at each terminal, in some of an outcome's steps."""
        own = np.array([power[:, at] for power in self.context.fleet.drawn(outcome)])
        return self.context.comm.at_nodes(own, "power under other taps")

    def _solve(self, flow: GridModel, steps: Ints, drawn: Floats) -> GridState:
        self._tried += len(steps) * len(flow.quantity_section)
        return flow.at(steps).solve(*drawn)

    def _breaks_voltage(self, state: GridState) -> Bools:
        under_pu = self._settings.min_voltage_pu - state.voltage_pu.min(axis=0)
        over_pu = state.voltage_pu.max(axis=0) - self._settings.max_voltage_pu
        return np.asarray(np.maximum(under_pu, over_pu) > VOLTAGE_TOLERANCE_PU)

    def report(self) -> Findings:
        """Warn, if regulation would remove any."""
        comm, is_partial = self.context.comm, self._tried >= _MOST_TRIED_BUS_STEPS
        flags = comm.max(np.append([self._broken, self._left], is_partial) * 1.0, "frozen taps") > 0
        broken, left = (int(part.sum()) for part in np.split(flags[:-1], 2))
        spared_kwh = comm.sum(np.array([self._spared_kwh]), "curtailed for frozen taps")[0]
        fewer, more = ("at most", "at least") if flags[-1] else ("about", "about")
        effects = []
        if broken > left:
            remaining = f"{fewer} {left:,}" if left else "none"
            effects.append(f"cut the steps with a voltage violation from {broken:,} to {remaining}")
        if spared_kwh >= 1:
            effects.append(f"spare {more} {spared_kwh:,.0f} kWh of curtailed PV")
        if effects:
            fix = f"set feeder.tap_control = {{ target_pu = {self._target_pu} }}"
            if self._settings.tap_control is not None:
                fix = "add them to feeder.tap_control.trafos"
            self.context.warn(
                "Fixed taps decide this result. Tap changers that regulate to "
                f"{self._target_pu:g} pu would {', and '.join(effects)}. If the transformers can "
                f"change taps on load, {fix}. If not, state their position with feeder.tap_pos."
            )
        return Findings({}, {})
