"""What an appraisal needs of a shard beyond its accounts, with a row for each agent."""

import numpy as np
import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.core.arrays import Floats
from districtsim.simulation.economics.baseline import BASELINE
from districtsim.simulation.economics.pv import WITHOUT_PV

READINGS = "readings"
"""The name of its table, which goes into the books and is never written."""


class Readings(Plugin):
    """Each agent's meters, and its costs in the baseline."""

    needs, follows, in_shards = (BASELINE,), (WITHOUT_PV,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._baseline, self._without_pv = context.get(BASELINE), context.find(WITHOUT_PV)
        self._load_kwh, self._discharged_kwh = np.zeros((2, len(context.district.agents)))

    def record(self, period: Period) -> dict[str, Rows]:
        """Add up what each agent consumes, and what its battery gives."""
        hours, outcome = self.context.district.clock.hours, period.outcome
        self._load_kwh += hours * outcome.load_kw.sum(axis=1)
        self._discharged_kwh -= hours * np.minimum(outcome.storage_kw, 0).sum(axis=1)
        return {}

    def report(self) -> Findings:
        context, baseline, loads = self.context, self._baseline, self.context.fleet.loads
        columns = {
            "agent": context.district.names,
            "baseline": baseline.costs(),
            "baseline_demand_charge": sum(baseline.ledger.monthly_peak_charges().values()),
            "demand_charge": sum(context.ledger.monthly_peak_charges().values()),
            "lasting_saving": self._lasting_saving(),
            "car_wear": 0.0 if loads is None else loads.wear,
            "load_kwh": self._load_kwh,
            "discharged_kwh": self._discharged_kwh,
        }
        if self._without_pv is not None:
            columns["without_pv"] = self._without_pv.costs()
            peaks = self._without_pv.ledger.monthly_peak_charges()
            columns["without_pv_demand_charge"] = sum(peaks.values())
        return Findings({}, {READINGS: pd.DataFrame(columns)})

    def _lasting_saving(self) -> Floats:
        """The fees saved on contracts that worn stores would still hold."""
        bare, real = (
            ledger.parts.get("contract_fee", 0.0) + ledger.parts.get("contract_excess", 0.0)
            for ledger in (self._baseline.ledger, self.context.ledger)
        )
        return np.where(self._baseline.contract_needs.are_met_when_worn(), bare - real, 0.0)
