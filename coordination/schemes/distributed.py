"""The least total cost within the limits, reached by ADMM on prices and schedules alone."""

from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Agreement, SchemeTraits
from districtsim.coordination.admm.couplings import Coupling, slope_couplings
from districtsim.coordination.admm.grid_constraints import GridConstraints
from districtsim.coordination.admm.warm_start import WarmStart
from districtsim.coordination.schemes.scheme import Admm, PlanningScheme
from districtsim.scenarios.schema.settings import Coordination


class Distributed(PlanningScheme):
    """With a price slope k, the accounts pay k·L² between them on the district's net power L."""

    traits = SchemeTraits(
        holds_limits=True, finds_optimum=True, talks_over_graph=True, in_shards=True
    )
    title, phrase = "Negotiated", "a negotiated plan"
    description = (
        "Owners agree on the lowest cost for all, within the grid's limits, by exchanging "
        "schedules and nothing else."
    )

    def __init__(self, settings: Coordination) -> None:
        super().__init__(settings)
        self._memory = WarmStart()

    def plan(self, problem: Problem, rows: GridConstraints, admm: Admm) -> Agreement:
        couplings = district_couplings(problem)
        return admm(problem, couplings, rows, self.settings.max_rounds, memory=self._memory)


def district_couplings(problem: Problem) -> list[Coupling]:
    """The district's costs on its net power, beside the accounts' own."""
    couplings = slope_couplings(problem, 2 * problem.price_slope)
    if problem.ramping is not None:
        from districtsim.coordination.admm.ramping import RampCoupling

        couplings.append(RampCoupling(problem.ramping, problem))
    return couplings
