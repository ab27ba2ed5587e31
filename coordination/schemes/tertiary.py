"""Tertiary control: from a period's problem to its schedule."""

from functools import partial
from typing import Protocol

import numpy as np

from districtsim.agents.fleet import Conditions, Fleet
from districtsim.agents.planning.meter_sides import with_convex_bills
from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Agreement, Schedule
from districtsim.coordination.admm.coordinator import solve_by_admm
from districtsim.coordination.admm.grid_constraints import GridConstraints
from districtsim.coordination.schemes.scheme import PlanningScheme
from districtsim.core.arrays import Floats
from districtsim.core.ordering import Key
from districtsim.grid.site import Site


class PlanningChannel(Protocol):
    """What carries a scheme's messages."""

    def plan(self, scheme: PlanningScheme, problem: Problem, rows: GridConstraints) -> Agreement:
        """The verified agreement that the scheme reaches over it."""


PLANNING_CHANNEL = Key[PlanningChannel]("the channel that carries plans")
"""Without one, every message arrives."""


class TertiaryControl(Protocol):
    """What lets several groups of agents plan."""

    def make_schedule(self, problem: Problem, forecast: Conditions) -> Schedule:
        """The schedule for all agents."""


TERTIARY_CONTROL = Key[TertiaryControl]("the plans of several groups")
"""Without it, one scheme plans for all."""


def make_schedule(
    scheme: PlanningScheme,
    problem: Problem,
    fleet: Fleet,
    site: Site,
    forecast: Conditions,
    channel: PlanningChannel | None = None,
) -> Schedule:
    """Solve the problem that was built on a forecast."""
    problem = with_convex_bills(problem)
    idle_kw, idle_kvar = fleet.idle_at_nodes(problem.meters.net_kw, forecast)
    rows = GridConstraints(
        problem, site.limits, idle_kw, idle_kvar, fleet.batteries.holdings.real_power
    )
    agreement = agree(scheme, problem, rows, channel)
    return as_schedule(forecast, problem, agreement, rows, fleet, site)


def agree(
    scheme: PlanningScheme, problem: Problem, rows: GridConstraints, channel: PlanningChannel | None
) -> Agreement:
    """The scheme's verified plan."""
    if channel is None:
        return scheme.verify(problem, rows, scheme.plan(problem, rows, solve_by_admm))
    return channel.plan(scheme, problem, rows)


def as_schedule(
    forecast: Conditions,
    problem: Problem,
    agreement: Agreement,
    rows: GridConstraints,
    fleet: Fleet,
    site: Site,
) -> Schedule:
    """An agreement, with the prices of the rows that it was reached under."""
    comm = problem.comm
    # A row that every shard holds is counted in the one that leads.
    count = len(rows) if comm.leads else int((rows.section >= 0).sum()) * (not comm.shares_nodes)
    prices = partial(_bus_prices, agreement.congestion_price, rows, site)
    return Schedule(forecast, problem, agreement, len(fleet.batteries.stored_kwh), count, prices)


def _bus_prices(node_price: Floats | None, rows: GridConstraints, site: Site) -> Floats | None:
    if node_price is None or site.feeder is None:
        return None
    if not node_price.any():
        return np.zeros((len(site.feeder.buses) * site.flow.connections, node_price.shape[1]))
    price = rows.price_by(site.limits_everywhere)
    price[site.flow.among_all] = node_price
    return price
