"""What the operator's limits cost each connection, and how evenly that falls."""

from typing import Any

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period
from districtsim.coordination.operator.connections import AT_LIMIT_KW
from districtsim.coordination.operator.contracts import Allowance, Dimmer
from districtsim.core.arrays import Bools, Floats
from districtsim.core.sums import sum_rows

_ROUNDING_KW = 1e-3
# Each loss, with the energy that it is a share of.
_SHARES = {"curtailed": "pv_available_kwh", "deferred": "flexible_load_kwh"}


class Losses:
    """Sums over the run, for each connection."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._sums: dict[str, Floats] = {}

    def add(self, period: Period, allowed: Allowance, withheld_kw: Floats) -> None:
        """Count a period. `withheld_kw` is as in `SetPoints`."""
        outcome, hours = period.outcome, self._context.district.clock.hours
        over_kw, under_kw = outcome.net_kw - allowed.import_kw, -outcome.net_kw - allowed.export_kw
        at_export_limit = under_kw >= -AT_LIMIT_KW
        at_limit = (over_kw >= -AT_LIMIT_KW) | at_export_limit
        device_kw = np.zeros(over_kw.shape) if outcome.device_kw is None else outcome.device_kw
        for key, values in {
            "pv_available_kwh": outcome.pv_kw + outcome.curtailed_kw,
            "curtailed_kwh": outcome.curtailed_kw * at_export_limit,
            "flexible_load_kwh": np.maximum(device_kw, 0),
            "deferred_kwh": np.minimum(withheld_kw[1], self._behind_kw(period)),
            "storage_cut_kwh": withheld_kw[0],
            "excess_import_kwh": over_kw.clip(0) * (over_kw > _ROUNDING_KW),
            "excess_export_kwh": under_kw.clip(0) * (under_kw > _ROUNDING_KW),
            "hours_at_limit": at_limit,
        }.items():
            self._sums[key] = self._sums.get(key, 0.0) + hours * values.sum(axis=1)

    def _behind_kw(self, period: Period) -> Floats:
        """How much less the flexible loads drew than by their plan or by their rules.

        A load that is cut asks again in the next step. This keeps that from counting twice.
        """
        schedule, outcome = period.schedule, period.outcome
        if outcome.device_kw is None or outcome.rule_load_kw is None:
            return np.zeros(outcome.net_kw.shape)
        behind_kw = outcome.rule_load_kw - outcome.load_kw
        if schedule is not None:
            loads, steps = slice(schedule.batteries, None), behind_kw.shape[1]
            power_kw = np.ascontiguousarray(schedule.agreement.plan.power_kw[loads, :steps])
            meter = schedule.problem.wiring.store_meter[loads]
            planned_kw = sum_rows(power_kw, meter, len(behind_kw))
            behind_kw = np.maximum(behind_kw, planned_kw - outcome.device_kw)
        return np.asarray(behind_kw.clip(0))

    def findings(self, limited: Bools, dimmer: Dimmer | None) -> Findings:
        """`connections.csv`, and the summary's `operator` table."""
        district, comm = self._context.district, self._context.comm
        sums = self._sums | self._shortfalls()
        if dimmer is not None:
            limited = limited | dimmer.dimmable
            sums["hours_dimmed"] = district.clock.hours * dimmer.dimmed_steps
        table = pd.DataFrame({"agent": district.names, **sums})[limited].reset_index(drop=True)
        added = [key for key in sums if not key.startswith("hours_")]
        totals = comm.sum(np.append(len(table), table[added].sum()), "the connections' losses")
        summary: dict[str, Any] = {"connections": int(totals[0])}
        summary |= dict(zip(added, totals[1:].tolist(), strict=True))
        for loss, whole in _SHARES.items():
            percent = 100 * table[f"{loss}_kwh"] / table[whole].where(table[whole] > 0)
            table.insert(list(table).index(f"{loss}_kwh") + 1, f"{loss}_percent", percent)
            summary |= self._fairness(loss, percent.dropna().to_numpy())
        self._warn(summary)
        return Findings({"operator": summary}, {"connections": table})

    def _shortfalls(self) -> dict[str, Floats]:
        """What households went without, for whatever cause."""
        loads, count = self._context.fleet.loads, len(self._context.district.names)
        found: dict[str, Floats] = {}
        for model, totals in zip(loads.models, loads.totals, strict=True) if loads else ():
            for key in (key for key in model.shortfalls if key in totals):
                own = np.bincount(model.agent, totals[key], count).astype(float)
                found[key] = found.get(key, 0.0) + own
        return found

    def _fairness(self, loss: str, percent: Floats) -> dict[str, float | None]:
        """Jain's index (Σx)²/(n·Σx²): 1 if all lose the same share, 1/n if one bears it all."""
        comm, moments = self._context.comm, [len(percent), percent.sum(), (percent**2).sum()]
        count, total, squares = comm.sum(np.array(moments, float), f"shares {loss}").tolist()
        worst = float(comm.max(percent.max(initial=0, keepdims=True), f"most {loss}")[0])
        index = total**2 / (count * squares) if worst > 1e-6 else None
        return {f"{loss}_jain_index": index, f"highest_{loss}_percent": worst}

    def _warn(self, summary: dict[str, Any]) -> None:
        for way, why in (
            ("import", "Plain load is never shed, and a store only helps where it was planned to."),
            ("export", "Only PV and stores can be cut."),
        ):
            if excess_kwh := summary[f"excess_{way}_kwh"]:
                self._context.warn(
                    f"Connections went {excess_kwh:,.4g} kWh beyond their {way} limits. {why} "
                    "See connections.csv."
                )
