"""A scheme scored against the optimum: the same district and forecasts under one central plan."""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.agents.tariffs.terminal_value import adjusted_cost
from districtsim.grid.site import SITE
from districtsim.grid.violations import violating_steps
from districtsim.scenarios.build.district import District
from districtsim.simulation.metrics.counterfactual import ANOTHER_MODEL, CounterfactualRun

# Beyond this many steps of all stores together, one program takes far longer than ADMM.
_MOST_PROGRAM_STEPS = 20_000
_OWN_CONTROL = {"scheme": None, "agent": None, "scheme_share": 1.0}


class Optimum(Plugin):
    """It keeps pace with the run. Every agent takes part in it, and no message is lost."""

    needs, in_shards = (SITE, ANOTHER_MODEL), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        district, comm = context.district, context.comm
        stores = comm.sum(np.array([float(len(context.fleet.store_meter))]), "stores")[0]
        steps = min(
            district.scenario.coordination.horizon // district.clock.step, district.clock.steps
        )
        is_small = stores * steps <= _MOST_PROGRAM_STEPS and not comm.any(not comm.leads, "shards")
        self._scheme = "centralized" if is_small else "distributed"
        self._counterfactual = CounterfactualRun(context, self._all_together)
        self._broken = np.zeros(district.clock.steps)

    def _all_together(self, district: District) -> District:
        scenario = district.scenario
        usual_rounds = type(scenario.coordination).model_fields["max_rounds"].default
        rounds = max(scenario.coordination.max_rounds, usual_rounds)
        settings = {"scheme": self._scheme, "max_rounds": rounds, "ties": "spread"}
        changes = {
            "coordination": scenario.coordination.model_copy(update=settings),
            "communication": None,
            "buildings": tuple(b.model_copy(update=_OWN_CONTROL) for b in scenario.buildings),
            "storage": tuple(unit.model_copy(update=_OWN_CONTROL) for unit in scenario.storage),
        }
        return replace(district, scenario=scenario.model_copy(update=changes))

    def record(self, period: Period) -> dict[str, Rows]:
        limits = self.context.get(SITE).limits
        for best in self._counterfactual.periods(period.outcome.start + len(period.grid.import_kw)):
            self._broken[best.outcome.start + violating_steps(limits, best.grid)] = 1
        return {}

    def report(self) -> Findings:
        """Both costs are adjusted for the energy left in the stores."""
        context, best = self.context, self._counterfactual.run
        best.report()
        if not (converged := self._counterfactual.converged()):
            context.warn(
                "The optimum's plans did not converge in some periods, so optimum.cost and "
                "optimum.gap are approximate. Try a higher coordination.max_rounds."
            )
        cost, least = (adjusted_cost(run.fleet, run.ledger) for run in (context, best))
        summary = {
            "scheme": self._scheme,
            "cost": least,
            "gap": cost - least,
            # A share of the cost means nothing where the district earns money.
            "gap_share": cost / least - 1 if least > 0.005 else None,
            "violation_steps": int(context.comm.max(self._broken, "optimum's violations").sum()),
            "converged": converged,
        }
        return Findings({"optimum": summary}, {})
