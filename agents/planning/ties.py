"""Among equally cheap plans, the one in which every store acts as early as it can."""

from dataclasses import replace

import numpy as np

from districtsim.agents.planning.by_account import by_account
from districtsim.agents.planning.problem import Plan, Problem, Wiring
from districtsim.agents.planning.response import Responder
from districtsim.core.communicator import Communicator

# In price levels for each step. It outweighs the planner's preference for an even spread.
_DELAY_PRICE = 4e-7
# Two plans tie if their costs differ by less than this share of the price level for each kWh moved.
_SAME_COST = 2e-3


def earliest(problem: Problem, plan: Plan) -> Plan:
    """The plan brought forward, for each account to which that makes no difference in cost.

    Each store of an account plans anew in turn, beside the others' latest plans.
    """
    accounts = by_account(problem)
    bills, account = accounts.meters, accounts.wiring.store_meter
    net_kw = problem.meters.net_kw + problem.at_meters(plan)
    net_kw = np.concatenate([net_kw, problem.pools.net_kw + problem.at_pools(plan)[1:]])
    bills = bills.having_paid_for(net_kw, problem.month)
    order, power_kw = np.argsort(account, kind="stable"), plan.power_kw.copy()
    turn = np.arange(len(order)) - np.searchsorted(account[order], account[order])
    for number in range(turn.max(initial=-1) + 1):
        stores = order[turn == number]
        meters, nowhere = account[stores], np.zeros(len(stores), np.int64)
        others_kw = net_kw[meters] - power_kw[stores]
        fleet = Responder(
            replace(
                accounts,
                wiring=Wiring(np.arange(len(stores)), nowhere, nowhere, nowhere, 1, 0),
                meters=bills.of(meters)._replace(net_kw=others_kw),
                curtailable_kw=np.zeros(others_kw.shape),
                steps=accounts.steps[stores],
                stored_kwh=accounts.stored_kwh[stores],
                final_kwh=accounts.final_kwh[stores],
                terminal=accounts.terminal[stores],
                comm=Communicator(),
                reactive=None,
                delay_price=_DELAY_PRICE * problem.price_scale,
            )
        )
        fleet.settle(fleet.zero_signals())
        power_kw[stores], net_kw[meters] = fleet.plan.power_kw, others_kw + fleet.plan.power_kw

    change = problem.account_costs(plan._replace(power_kw=power_kw)) - problem.account_costs(plan)
    moved_kwh = problem.hours * np.abs(power_kw - plan.power_kw).sum(axis=1)
    moved_kwh = np.bincount(account, moved_kwh, len(change))
    ties = np.abs(change) <= _SAME_COST * problem.price_scale * moved_kwh
    return plan._replace(power_kw=np.where(ties[account, None], power_kw, plan.power_kw))
