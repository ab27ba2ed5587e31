"""Convex bills for steps in which selling pays more than buying.

There the bill is the smaller of two lines, `buy·n` and `sell·n`, and so concave. A search decides
on which side of the meter each such step falls, and that side's line then stands for the bill. It
never understates it, so every scheme can plan on it and do at least as well as it expects.
"""

from dataclasses import replace

import numpy as np

from districtsim.agents.devices.stores import ADDED, AVERAGED, STEP, make_terminal
from districtsim.agents.planning.by_account import by_account
from districtsim.agents.planning.problem import NO_MONTH, Bills, Problem
from districtsim.core.arrays import Floats, Ints, Records
from districtsim.core.sums import sum_rows


def with_convex_bills(problem: Problem) -> Problem:
    """The problem with one price in each step where an account's bill is concave."""
    if not any((bills.sell > bills.buy).any() for bills in (problem.meters, problem.pools)):
        return problem
    accounts = by_account(problem)
    bills, count = accounts.meters, len(problem.meters.buy)
    net_kw = _best_net_kw(accounts)
    dark_kw = net_kw + accounts.curtailable_kw
    as_buyer = np.minimum(bills.buy * net_kw, bills.buy * dark_kw)
    as_seller = np.minimum(bills.sell * net_kw, bills.sell * dark_kw)
    price, inverted = np.where(as_buyer <= as_seller, bills.buy, bills.sell), bills.sell > bills.buy
    buy, sell = np.where(inverted, price, bills.buy), np.where(inverted, price, bills.sell)
    return replace(
        problem,
        meters=problem.meters._replace(buy=buy[:count], sell=sell[:count]),
        pools=problem.pools._replace(buy=buy[count:], sell=sell[count:]),
    )


def _best_net_kw(accounts: Problem) -> Floats:
    """Each account's net power under a nearly cheapest plan."""
    from districtsim.agents.planning.planner.grid_search import search_meters

    bills, month = accounts.meters, accounts.month
    meter, steps, stored_kwh, final_kwh, terminal = _merged(accounts)
    trading = np.nonzero(bills.sell > bills.buy)[0]
    if accounts.is_forecast:
        # Trading fills the peak that is paid for, each error of the forecast then raises that
        # peak, and so on. So such accounts stay on the side where their own load puts them.
        trading = trading[bills.peak_charge[trading] == 0]
    stores = np.flatnonzero(np.isin(meter, trading))
    stores = stores[np.argsort(meter[stores], kind="stable")]
    return search_meters(
        bills,
        accounts.curtailable_kw,
        np.ascontiguousarray(_caps_kw(bills, month)),
        meter[stores],
        steps[stores],
        stored_kwh[stores],
        final_kwh[stores],
        terminal[stores],
        accounts.hours,
    )


def _caps_kw(bills: Bills, month: Ints) -> Floats:
    """The import [account, step] that raises no charge on a peak."""
    if bills.levels.size:
        return np.where(bills.groups(month) < 0, np.inf, bills.levels["kw"])
    # With no peak paid for, a plan is at least free to keep the one that the load alone sets.
    paid_kw = bills.paid_kw(month)
    paid_kw = np.where(paid_kw > 0, paid_kw, bills.peaks_kw(bills.net_kw, month))
    return np.where(month == NO_MONTH, np.inf, paid_kw[:, np.maximum(month - month[0], 0)])


def _merged(accounts: Problem) -> tuple[Ints, Records, Floats, Floats, Records]:
    """The stores, with each meter's batteries as one. Alone, none might turn a large meter."""
    meter, steps = accounts.wiring.store_meter, accounts.steps
    stores = meter, steps, accounts.stored_kwh, accounts.final_kwh, accounts.terminal
    plain = (steps["retention"] > 0) & (steps["drain_kwh"] == 0) & (steps["penalty_per_kwh"] == 0)
    alike = plain.all(axis=1) & steps["max_discharge_kw"].any(axis=1)
    alike &= (np.bincount(meter[alike], minlength=len(accounts.curtailable_kw)) > 1)[meter]
    if not alike.any():
        return stores
    meters, group = np.unique(meter[alike], return_inverse=True)

    def total(values: Floats) -> Floats:
        return sum_rows(values[alike].reshape(len(group), -1), group, len(meters))

    weight = accounts.rating_kw[:, None]
    joint, terminal = np.zeros((len(meters), steps.shape[1]), STEP), make_terminal(len(meters))
    for name in ADDED:
        joint[name] = total(steps[name])
    for name in AVERAGED:
        joint[name] = total(weight * steps[name]) / total(weight)
    terminal["target_kwh"] = total(accounts.terminal["target_kwh"])[:, 0]
    terminal["price"] = (total(weight[:, 0] * accounts.terminal["price"]) / total(weight))[:, 0]
    final_kwh = total(np.maximum(accounts.final_kwh, steps["min_kwh"][:, -1]))[:, 0]
    merged = meters, joint, total(accounts.stored_kwh)[:, 0], final_kwh, terminal
    found = [np.concatenate([one, own[~alike]]) for one, own in zip(merged, stores, strict=True)]
    return found[0], found[1], found[2], found[3], found[4]
