"""What a scheme declares of itself, and what it hands back for each period."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.problem import Plan, Problem
from districtsim.core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class SchemeTraits:
    """All that the rest of the program may know of a scheme."""

    plans: bool = True
    """Whether it makes plans. If not, each store follows its strategy."""
    holds_limits: bool = False
    """Whether its plans keep to the feeder's limits and the district's caps."""
    takes_prices: bool = False
    """Whether each account plans alone, expecting all others to leave their stores idle."""
    finds_optimum: bool = False
    """Whether it minimises the district's total cost, or the scenario's `[objective]`."""
    finds_equilibrium: bool = False
    """Whether it finds a Nash equilibrium, which has a price of anarchy."""
    needs_all_data: bool = False
    """Whether one coordinator plans for all, and so must reach each agent."""
    talks_over_graph: bool = False
    """Whether it plans through the ADMM solver that it is given, which neighbours can run too."""
    in_shards: bool = False
    """Whether it can plan for a part of the agents, and takes all wider figures from `comm`."""
    is_users: bool = False
    """Whether a user wrote it."""
    is_mixed: bool = False
    """Whether these are the traits of several schemes, each with its own agents."""

    @property
    def coordinates(self) -> bool:
        """Whether its agents' plans depend on one another."""
        return self.plans and not self.takes_prices


class Residuals(NamedTuple):
    """How far one round of ADMM was from convergence.

    `primal` is the mismatch between the schedules and what the couplings allow, as a share of
    the energy in play. `dual` is the error in the prices that devices answered, as a share of the
    price level.
    """

    primal: float
    dual: float


@dataclass(frozen=True)
class Agreement:
    """A period's plan, and what it took to reach it."""

    plan: Plan
    converged: bool
    rounds: int
    messages: int
    residuals: list[Residuals] = field(default_factory=list)
    congestion_price: Floats | None = None
    """Per kWh drawn, as [node, step], from a scheme that holds the limits."""
    deviation_gain: float | None = None
    """The most that one account could save by deviating alone, from a game."""
    fallback: bool = False
    """Whether the scheme's own solver failed, and ADMM made the plan."""


class Schedule(NamedTuple):
    """A plan over the horizon that begins at `forecast.start`."""

    forecast: Conditions
    problem: Problem
    agreement: Agreement
    batteries: int
    """How many of the problem's stores are stationary. The flexible loads come after them."""
    limit_rows: int
    """How many linearised grid constraints this shard counts."""
    bus_prices: Callable[[], Floats | None]
    """Finds the congestion price [terminal, step] at all possible terminals, if there is one."""

    def requests(self, start: int, stop: int) -> Requests:
        """What the plan asks in some steps. PV that it does not curtail runs free."""
        steps = slice(start - self.forecast.start, stop - self.forecast.start)
        plan = self.agreement.plan
        curtailed_kw = plan.curtailed_kw[:, steps]
        max_pv_kw = np.where(curtailed_kw > 0, self.forecast.pv_kw[:, steps] - curtailed_kw, np.inf)
        return Requests(plan.power_kw[: self.batteries, steps], max_pv_kw)
