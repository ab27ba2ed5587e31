"""The positions of the regulating taps, and a count of their operations."""

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.grid.network.checks import listed
from districtsim.grid.regulation.flow import RegulatedFlow
from districtsim.grid.regulation.transformers import names_of
from districtsim.grid.site import SITE


class TapOperations(Plugin):
    """An operation is a move by one position between two steps.

    The first step's moves only correct the position that the net was saved with, and do not count.
    """

    needs, in_shards = (SITE,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        flow = context.get(SITE).flow
        assert isinstance(flow, RegulatedFlow)
        self._flow, self._changers, count = flow, flow.changers, len(flow.changers)
        self._is_counted = context.comm.leads or not context.comm.shares_nodes
        self._last = np.zeros((count, 0), np.int64)
        self._lowest, self._highest = self._changers.highest, self._changers.lowest
        self._operations, self._at_end_stop, self._hunting = np.zeros((3, count), np.int64)

    def record(self, period: Period) -> dict[str, Rows]:
        """The rows of `taps.parquet`."""
        changers, tap_pos = self._changers, period.grid.tap_pos
        assert tap_pos is not None
        if not self._is_counted:
            return {}
        self._operations += np.abs(np.diff(np.hstack([self._last, tap_pos]))).sum(axis=1)
        self._last = tap_pos[:, -1:].copy()
        self._lowest = np.minimum(self._lowest, tap_pos.min(axis=1))
        self._highest = np.maximum(self._highest, tap_pos.max(axis=1))
        voltage_pu = self._flow.sensed_pu(period.grid)
        could_move = changers.moves(voltage_pu, tap_pos) != 0
        self._hunting += could_move.sum(axis=1)
        self._at_end_stop += ((changers.outside(voltage_pu) != 0) & ~could_move).sum(axis=1)
        steps = period.outcome.start + np.arange(tap_pos.shape[1])
        rows = {"step": steps.repeat(len(changers)), "trafo": np.tile(changers.trafo, len(steps))}
        return {"taps": rows | {"tap_pos": tap_pos.T.ravel()}}

    def report(self) -> Findings:
        """The summary's counts, and `tap_changers.csv`."""
        comm, clock, changers = self.context.comm, self.context.district.clock, self._changers
        per_day = self._operations / (clock.steps * clock.hours / 24)
        own = self._is_counted * np.array([len(changers), self._operations.sum()], float)
        count, operations = comm.sum(own, "tap operations")
        busiest = comm.max(per_day.max(initial=0, keepdims=True), "busiest tap changer")[0]
        summary = {
            "tap_changers": int(count),
            "tap_operations": int(operations),
            "max_tap_operations_per_day": float(busiest),
        }
        if not self._is_counted or not len(changers):
            return Findings({"grid": summary}, {})
        self._warn()
        assert self._flow.feeder is not None
        table = {
            "trafo": changers.trafo,
            "name": names_of(self._flow.feeder.net)[changers.trafo].to_numpy(),
            "operations": self._operations,
            "operations_per_day": per_day,
            "lowest_tap_pos": self._lowest,
            "highest_tap_pos": self._highest,
            "steps_outside_band": self._at_end_stop + self._hunting,
        }
        return Findings({"grid": summary}, {"tap_changers": pd.DataFrame(table)})

    def _warn(self) -> None:
        for steps, cause in (
            (self._at_end_stop, "is at its end stop. Check the target and the supply voltage"),
            (self._hunting, "has no position inside it, and stays where it was. Widen band_pu"),
        ):
            if steps.any():
                trafos = listed("trafo", self._changers.trafo[steps > 0].tolist())
                self.context.warn(
                    f"feeder.tap_control: {trafos}: the voltage is outside the band in up to "
                    f"{steps.max()} of {self.context.district.clock.steps} steps, since the tap "
                    f"{cause}."
                )
