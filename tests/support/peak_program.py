"""One mixed-integer program for a battery's whole run under any charges on peaks."""

import highspy
import numpy as np
import pandas as pd
from peak_bills import is_billed, measured, monthly_bills, price

EFFICIENCY = 0.95


def true_cost(net_kw, buy, sell, charges):
    hours = (net_kw.index[1] - net_kw.index[0]) / pd.Timedelta("1h")
    energy = hours * np.where(net_kw > 0, buy * net_kw, sell * net_kw).sum()
    return energy + sum(monthly_bills(keys, net_kw).sum() for keys in charges)


def least_cost(net_kw, buy, sell, charges, capacity_kwh, power_kw):
    """The battery starts half full, and ends at least so. Its plan is billed by `true_cost`."""
    model, count = highspy.Highs(), len(net_kw)
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-6)
    # With so few binaries, branching alone is many times faster.
    for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
        model.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
    model.setOptionValue("mip_allow_restart", False)
    model.setOptionValue("mip_pscost_minreliable", 0)
    hours = (net_kw.index[1] - net_kw.index[0]) / pd.Timedelta("1h")
    buy, sell = np.broadcast_to(buy, count), np.broadcast_to(sell, count)

    def variables(size, upper=np.inf, cost=0.0, lower=0.0, binary=False):
        numbers = model.getNumCol() + np.arange(size)
        model.addVars(size, np.full(size, float(lower)), np.full(size, float(upper)))
        model.changeColsCost(size, numbers, np.zeros(size) + cost)
        if binary:
            model.changeColsIntegrality(size, numbers, np.full(size, highspy.HighsVarType.kInteger))
        return numbers

    def row(numbers, factors, lower=-np.inf, upper=0.0):
        model.addRow(lower, upper, len(numbers), np.array(numbers), np.array(factors, float))

    bought, sold = variables(count, cost=hours * buy), variables(count, cost=-hours * sell)
    into, out = variables(count, power_kw), variables(count, power_kw)
    stored = variables(count + 1, capacity_kwh)
    row([stored[0]], [1], capacity_kwh / 2, capacity_kwh / 2)
    row([stored[-1]], [1], capacity_kwh / 2, np.inf)
    for t, kw in enumerate(net_kw):
        row([bought[t], sold[t], into[t], out[t]], [1, -1, -1, 1], kw, kw)
        factors = [-1, 1, hours * EFFICIENCY, -hours / EFFICIENCY]
        row([stored[t + 1], stored[t], into[t], out[t]], factors, 0)

    def add_price(keys, billed):
        """One binary picks the step or the tier that the billed power lies in."""
        edges = [step["from_kw"] for step in keys.get("steps", [{"from_kw": 0}])]
        edges += [tier["up_to_kw"] for tier in keys.get("tiers", [{}])[:-1]]
        low = np.array(edges, float)
        high = np.append(
            low[1:] - 1e-5, low[-1] + keys.get("floor_kw", 0) + 3 * (net_kw.max() + power_kw)
        )
        fee, top = (np.array([price(keys, kw) for kw in kws]) for kws in (low, high))
        picked = variables(len(low), 1, fee, binary=len(low) > 1)
        part = variables(len(low), 1, top - fee)
        row(picked, np.ones(len(low)), 1, 1)
        row([billed, *picked, *part], [1, *-low, *(low - high)])
        for pair in zip(part, picked, strict=True):
            row(pair, [1, -1])

    month = net_kw.index.to_period("M")
    for keys in charges:
        ratchet, peaks = keys.get("ratchet", {"share": 0}), {}
        for number in month.unique():
            (peak,) = peaks[number] = variables(1)
            steps = pd.Series(bought, net_kw.index)[
                (month == number) & measured(keys, net_kw.index)
            ]
            days = {day: variables(1)[0] for day in steps.index.day.unique()}
            for stamp, own in steps.groupby(
                steps.index.floor(keys.get("averaging", "1s"))
            ).indices.items():
                row([*steps.to_numpy()[own], days[stamp.day]], [*np.ones(len(own)), -len(own)])
            highest = max(min(keys.get("highest_days", 1), len(days)), 1)
            (cut,), above = variables(1), variables(len(days))
            for daily, excess in zip(days.values(), above, strict=True):
                row([daily, cut, excess], [1, -1, -1])
            row([cut, *above, peak], [highest, *np.ones(len(days)), -highest])
            if is_billed(keys, number.month):
                (billed,) = variables(1, lower=keys.get("floor_kw", 0))
                for earlier, (variable,) in peaks.items():
                    back = (number - earlier).n
                    counts = earlier.month in ratchet.get("months", range(1, 13))
                    share = ratchet["share"] * counts * (back <= ratchet.get("lookback_months", 11))
                    row([variable, billed], [share if back else 1, -1])
                add_price(keys, billed)
    model.run()
    values = np.array(model.getSolution().col_value)
    cost = true_cost(net_kw + values[into] - values[out], buy, sell, charges)
    assert abs(cost - model.getObjectiveValue()) <= 1e-5 * abs(cost)
    return cost
