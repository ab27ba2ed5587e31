"""What each agent pays, beside what it would pay on a bill of its own with no storage."""

from dataclasses import replace

import pandas as pd

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.agents.tariffs.terminal_value import value_by_agent


class Savings(Plugin):
    """The plug-in that writes `savings.csv`. Every run has it."""

    in_shards = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        scenario = context.district.scenario
        shares = scenario.communities or any(unit.model == "pooled" for unit in scenario.storage)
        self._apart = (
            Ledger(replace(context.district, shared_units=()), context.comm) if shares else None
        )

    def record(self, period: Period) -> dict[str, Rows]:
        """Bill the members of pools and communities as if there were none."""
        if self._apart is not None:
            self._apart.add_power(period.outcome.start, period.outcome.without_storage_kw)
            self._apart.add_rule_wear(period.outcome.rule_wear_per_hour)
        return {}

    def report(self) -> Findings:
        context = self.context
        cost = context.ledger.table()["cost"]
        alone = (self._apart or context.ledger_without_storage).bills()
        columns = {"cost": cost, "without_storage": alone, "saving": alone - cost}
        columns["stored_energy_value"] = value_by_agent(context.fleet, context.comm) + 0.0
        return Findings({}, {"savings": pd.DataFrame({"agent": context.district.names, **columns})})
