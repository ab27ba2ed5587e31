"""The highest loading of each line and transformer, and the headroom that it leaves."""

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.core.phases import PHASES
from districtsim.grid.limits import LOADING_TOLERANCE_PERCENT
from districtsim.grid.powerflow.adapter import BRANCH_TABLES
from districtsim.grid.site import SITE

# Of peaks that are this near each other the first counts, so that rounding does not pick the time.
_SAME_PERCENT = 1e-3


class BranchLoading(Plugin):
    """On three phases, a branch's loading is that of its most loaded phase."""

    needs, in_shards = (SITE,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._site = site = context.get(SITE)
        assert site.feeder is not None and site.scenario.feeder is not None
        self._limit_percent = site.scenario.feeder.max_loading_percent
        self._is_counted = context.comm.leads or not context.comm.shares_nodes
        count = len(site.feeder.model.branch_section)
        self._highest, self._timed = np.full((2, count), -np.inf)
        self._step, self._phase, self._overloaded = np.zeros((3, count), np.int64)

    def record(self, period: Period) -> dict[str, Rows]:
        """Note any new peaks. A step that diverged anywhere in the district is left out."""
        grid, phases = period.grid, self._site.flow.phases
        solved = np.flatnonzero(np.isfinite(grid.import_kw))
        if not (self._is_counted and len(solved) and len(self._highest)):
            return {}
        loading = grid.loading_percent
        if len(solved) < len(grid.import_kw):
            loading = loading[:, solved]
        by_phase = loading.reshape(-1, phases, len(solved))
        loading = by_phase.max(axis=1) if phases > 1 else loading
        highest = loading.max(axis=1)
        np.maximum(self._highest, highest, out=self._highest)
        if len(rows := np.flatnonzero(highest > self._timed + _SAME_PERCENT)):
            nearly = highest[rows, None] - _SAME_PERCENT
            column = (loading[rows] > nearly).argmax(axis=1)
            self._phase[rows] = (by_phase[rows, :, column] > nearly).argmax(axis=1)
            self._step[rows], self._timed[rows] = (
                period.outcome.start + solved[column],
                highest[rows],
            )
        most_percent = self._limit_percent + LOADING_TOLERANCE_PERCENT
        if len(rows := np.flatnonzero(highest > most_percent)):
            self._overloaded[rows] += (loading[rows] > most_percent).sum(axis=1)
        return {}

    def report(self) -> Findings:
        """`branch_headroom.csv`, if any step was solved."""
        feeder = self._site.feeder
        if feeder is None or not np.isfinite(self._highest).any():
            return Findings({}, {})
        table, index = feeder.branch_indices
        rating_kva = np.minimum.reduceat(
            feeder.model.ends.rating_kva, feeder.model.meters.end_start[:-1]
        )
        steps, which = np.unique(self._step, return_inverse=True)
        times = np.array([time.isoformat() for time in self.context.district.clock.local[steps]])
        headroom_percent = self._limit_percent - self._highest
        columns = {
            "element": np.array(BRANCH_TABLES)[table],
            "index": index,
            "name": feeder.branch_names(),
            "rating_kva": rating_kva,
            "max_loading_percent": self._highest,
            "peak_time": times[which],
            **({"phase": np.array(PHASES)[self._phase]} if self._site.flow.phases > 1 else {}),
            "headroom_percent": headroom_percent,
            "headroom_kva": headroom_percent / 100 * rating_kva,
            "overloaded_steps": self._overloaded,
        }
        return Findings({}, {"branch_headroom": pd.DataFrame(columns)})
