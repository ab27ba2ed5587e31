"""The variational Nash equilibrium: each account for itself, knowing that it moves the price."""

from dataclasses import replace

import numpy as np

from districtsim.agents.problem import Problem
from districtsim.coordination.couplings import slope_couplings
from districtsim.coordination.limit_rows import LimitRows
from districtsim.coordination.negotiation import negotiate
from districtsim.coordination.scheme import Agreement
from districtsim.scenarios.arrays import Floats
from districtsim.scenarios.schema.settings import Coordination


class Game:
    """An account with net power n pays k·L·n on top of its bill, where L = Σ n.

    The equilibrium minimises the potential Σ bills + (k/2)·(L² + Σ n²) within the limits, whose
    congestion price is the same for everyone at a bus.
    """

    def __init__(self, settings: Coordination) -> None:
        self._max_rounds = settings.max_rounds

    def plan(self, problem: Problem, rows: LimitRows) -> Agreement:
        """The equilibrium, with its certificate."""
        slope, free = problem.price_slope, np.zeros(len(problem.month))
        potential = problem.with_account_terms(free, free, slope)
        found = negotiate(potential, slope_couplings(problem, slope), rows, self._max_rounds)
        gains, solved = deviation_gains(problem, found, self._max_rounds)
        gain = float(problem.team.max(gains.max(initial=0, keepdims=True))[0])
        return replace(found, deviation_gain=gain, converged=found.converged and solved)


def deviation_gains(problem: Problem, found: Agreement, max_rounds: int) -> tuple[Floats, bool]:
    """What each account would save by its best response to the others' plans, and if all solved.

    Against others who draw R, an account pays k·(R + n)·n, and the congestion price.
    """
    meter_kw = problem.meters.net_kw + problem.at_meters(found.plan)
    pool_kw = problem.pools.net_kw + problem.team.sum(problem.at_pools(found.plan)[1:])
    total_kw, slope = problem.team.sum(meter_kw.sum(axis=0)), problem.price_slope
    own = problem.with_account_terms(
        slope * (total_kw - meter_kw), slope * (total_kw - pool_kw), 2 * slope
    )
    price = found.congestion_price
    best = negotiate(own, [], None, max_rounds, price)
    return own.account_costs(found.plan, price) - own.account_costs(
        best.plan, price
    ), best.converged
