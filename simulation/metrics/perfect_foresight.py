"""The same run on perfect forecasts, beside the real one, to find what the errors cost."""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.plugin import Period
from districtsim.agents.tariffs.terminal_value import adjusted_cost
from districtsim.grid.site import SITE
from districtsim.grid.violations import violating_steps
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.forecasts import KINDS
from districtsim.simulation.metrics.counterfactual import CounterfactualRun

_BESIDE = {
    "perfect_emissions_kg": ("emissions", "total_kg"),
    "perfect_score": ("objective", "score"),
}


def _with_foresight(district: District) -> District:
    scenario, keys = district.scenario, {f"forecast_{kind}": None for kind in KINDS}
    settings = scenario.coordination.model_copy(update={"forecast": "perfect", **keys})
    return replace(district, scenario=scenario.model_copy(update={"coordination": settings}))


class PerfectForesight:
    """The run on perfect forecasts, and the steps in which either run breaks limits."""

    def __init__(self, context: Context) -> None:
        self._real, self._perfect = context, CounterfactualRun(context, _with_foresight)
        self._broken = np.zeros((2, context.district.clock.steps))
        """Whether each step broke a limit, in the real run and in the perfect one."""

    def note(self, period: Period, perfect: bool = False) -> None:
        """Note where a period broke limits."""
        steps = violating_steps(self._real.get(SITE).limits, period.grid)
        self._broken[int(perfect), period.outcome.start + steps] = 1

    def catch_up(self, stop: int) -> None:
        """Run on perfect forecasts up to this step."""
        for period in self._perfect.periods(stop):
            self.note(period, perfect=True)

    def compare(self) -> dict[str, float | None]:
        """The summary's entries."""
        real, comm, perfect = self._real, self._real.comm, self._perfect.run
        self.catch_up(real.district.clock.steps)
        found = perfect.report().summary
        if not self._perfect.converged():
            real.warn(
                "Planning on perfect forecasts did not converge in some periods, so "
                "forecast.error_cost is approximate. Try a higher coordination.max_rounds."
            )
        cost, least = (adjusted_cost(run.fleet, run.ledger) for run in (real, perfect))
        broken, unavoidable = (
            comm.max(self._broken, "steps that break limits").sum(axis=1).astype(int).tolist()
        )
        return {
            "error_cost": cost - least,
            "perfect_cost": least,
            "error_violation_steps": broken - unavoidable,
            **{name: found[table][key] for name, (table, key) in _BESIDE.items() if table in found},
        }
