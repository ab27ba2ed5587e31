"""What the published strategies achieved: load shifted, and power above the contract."""

from typing import Any

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.agents.strategies.registry import published_names
from districtsim.scenarios.build.prices import window_share

# Less than this share above a contract, or than this many kW of discharge, is rounding.
_TOLERANCE = 1e-6
_SPREAD = (
    "prices that differ within a day by more than the losses, with the cheap hours below "
    "control.pairing's threshold load and the dear ones above it"
)
_NEEDS = {
    "e7": _SPREAD,
    "e5": f"working days, and {_SPREAD}",
    "e0": f"load on working days, and {_SPREAD}",
    "ranked": "surplus generation before a time of need, since it never charges from the grid",
}


class StrategyReport(Plugin):
    """Counts for each agent with a published strategy. A pool's unit counts for its whole pool."""

    in_shards = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        names = published_names(context.district.scenario)
        district, accounts = context.district, context.ledger.accounts
        self._limits = "peak_limit" in names
        strategy = np.array(names)[district.agents["entry"]]
        self._rows = rows = np.flatnonzero(strategy != "")
        self._strategy = strategy[rows]
        payer = accounts.payer[rows]
        self._counted_by_pool = (payer != rows) & (strategy[payer] != "")
        contracted_kw = district.agents["contracted_kw"][rows]
        self._limit_kw = np.where(self._strategy == "peak_limit", contracted_kw, np.nan)
        self._in_peak = window_share(district.scenario.control.peak_hours, district.clock)
        self._peak_load_kwh, self._shifted_kwh, self._above_kwh = np.zeros((3, len(rows)))
        self._above_steps = np.zeros(len(rows), np.int64)
        self._steps_with_any = 0
        self._had_store, self._discharged = np.zeros((2, len(rows)), bool)

    def record(self, period: Period) -> dict[str, Rows]:
        context, outcome, rows = self.context, period.outcome, self._rows
        bare_kw, billed_kw = (
            context.ledger.accounts.served_kw(kw)[rows].clip(min=0)
            for kw in (outcome.load_kw - outcome.pv_kw, outcome.billed_kw)
        )
        hours = context.district.clock.hours
        peak_hours = hours * self._in_peak[outcome.start : outcome.start + bare_kw.shape[1]]
        self._peak_load_kwh += bare_kw @ peak_hours
        self._shifted_kwh += np.maximum(bare_kw - billed_kw, 0) @ peak_hours
        self._had_store |= np.isin(rows, context.fleet.batteries.holdings.meter)
        stores_kw = (outcome.billed_kw - outcome.load_kw + outcome.pv_kw)[rows]
        self._discharged |= (stores_kw < -_TOLERANCE).any(axis=1)
        if self._limits:
            limit_kw = self._limit_kw[:, None]
            above = billed_kw > limit_kw * (1 + _TOLERANCE)
            self._above_kwh += hours * np.where(above, billed_kw - limit_kw, 0).sum(axis=1)
            self._above_steps += above.sum(axis=1)
            self._steps_with_any += int(
                context.comm.max(above.any(axis=0).astype(float), "steps above contracts").sum()
            )
        return {}

    def report(self) -> Findings:
        """The district's figures, and each agent's."""
        context, once = self.context, ~self._counted_by_pool
        sums = self._peak_load_kwh[once].sum(), self._shifted_kwh[once].sum(), self._above_kwh.sum()
        peak_load_kwh, shifted_kwh, above_kwh = context.comm.sum(
            np.array(sums), "shifted load"
        ).tolist()
        summary: dict[str, Any] = {
            "peak_load_kwh": peak_load_kwh,
            "shifted_kwh": shifted_kwh,
            "peak_shifted_share": shifted_kwh / peak_load_kwh if peak_load_kwh else None,
        }
        table = pd.DataFrame(
            {
                "agent": [context.district.names[row] for row in self._rows],
                "strategy": self._strategy,
                "peak_load_kwh": self._peak_load_kwh,
                "shifted_kwh": self._shifted_kwh,
            }
        )
        table["peak_shifted_share"] = table["shifted_kwh"] / table["peak_load_kwh"]
        if self._limits:
            summary["above_contract_kwh"] = above_kwh
            summary["above_contract_steps"] = self._steps_with_any
            table["contracted_kw"] = self._limit_kw
            table["above_contract_kwh"] = self._above_kwh
            table["above_contract_steps"] = self._above_steps
        if self._steps_with_any:
            context.warn(
                f"The contracted power was exceeded in {self._steps_with_any:,} of "
                f"{context.district.clock.steps:,} steps, by {above_kwh:.4g} kWh in all. It takes "
                "more storage, or a higher contracted_kw, to hold it. See strategies.csv."
            )
        self._note_idle_stores()
        return Findings({"strategy": summary}, {"strategies": table})

    def _note_idle_stores(self) -> None:
        idle = self._strategy[self._had_store & ~self._discharged]
        counts = self.context.comm.sum(
            np.array([(idle == name).sum() for name in _NEEDS], float), "idle strategies"
        )
        for (name, need), count in zip(_NEEDS.items(), counts, strict=True):
            if count:
                self.context.warn(
                    f'Under "{name}", the storage of {count:,.0f} of the agents never discharged. '
                    f"It needs {need}."
                )
