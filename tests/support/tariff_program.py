"""One home's least bill with the whole run known, as a linear program apart from the product."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from small_cases import series

import districtsim

KWH, KW, EFFICIENCY = 10, 4, 0.95


def synthetic_home(days, pv_kw, start="2023-03-01", seed=1):
    """Hourly load with an evening peak, and PV under passing clouds that grows with the season."""
    time, random = pd.date_range(start, periods=24 * days, freq="h"), np.random.default_rng(seed)
    hour = time.hour.to_numpy()
    load = (0.5 + 1.2 * np.exp(-(((hour - 19) / 2.5) ** 2))) * random.uniform(0.6, 1.4, len(time))
    load *= random.uniform(0.7, 1.3, days).repeat(24)
    season = 0.65 - 0.35 * np.cos(2 * np.pi * (time.dayofyear.to_numpy() + 10) / 365)
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * season * random.uniform(0.2, 1, days).repeat(24)
    return time, load, pv_kw * sun


def home_run(time, load, pv, tariff, wear=0.0, **coordination):
    """The product's run of that home, with the default rolling plans."""
    battery = {"capacity_kwh": KWH, "power_kw": KW, "wear_cost_per_kwh": wear}
    home = {"name": "home", "load": series(load), "pv": series(pv), "battery": battery}
    return districtsim.run(
        {
            "time": {"start": str(time[0]), "days": len(time) / 24, "step": "1h"},
            "tariff": tariff,
            "coordination": coordination,
            "output": {"detail": "summary"},
            "buildings": [home],
        },
        workers=0,
    )


def least_bill(net_kw, period, price, sell, tiers=(), nets=False, minimum=None, wear=0.0):
    """`period` numbers whole billing periods. Tiers are (threshold, rise), with rises above 0.

    With `nets`, steps of one price net their kWh, and the credit rolls over to the end.
    """
    steps, periods, prices = len(net_kw), period.max() + 1, np.unique(price)
    bands = len(prices) if nets else 1
    sizes = {"charge": steps, "discharge": steps, "stored": steps, "drawn": steps, "fed": steps}
    sizes |= {"billed": periods * bands, "credit": periods * bands}
    sizes |= {"above": periods * len(tiers), "bill": periods}

    def row(**blocks):
        height = next(iter(blocks.values())).shape[0]
        return sparse.hstack(
            [blocks.get(k, sparse.csr_array((height, n))) for k, n in sizes.items()]
        )

    eye = sparse.eye_array
    cell = period * bands + (np.searchsorted(prices, price) if nets else 0)
    by_cell = sparse.csr_array((np.ones(steps), (cell, np.arange(steps))), (periods * bands, steps))
    by_period = sparse.csr_array((np.ones(steps), (period, np.arange(steps))))
    one, cells = eye(steps), eye(periods * bands)
    rolls = eye(periods * bands, k=-bands) - cells if nets else 0 * cells
    equal = [
        row(charge=-one, discharge=one, drawn=one, fed=-one),
        row(charge=-EFFICIENCY * one, discharge=one / EFFICIENCY, stored=one - eye(steps, k=-1)),
        row(drawn=-by_cell, fed=by_cell * nets, billed=cells, credit=rolls),
    ]
    equals = np.concatenate([net_kw, [KWH / 2], np.zeros(steps - 1 + periods * bands)])

    def each(block):
        return sparse.kron(eye(periods), np.atleast_2d(block))

    thresholds, rises = np.array(tiers, float).reshape(-1, 2).T
    charges = {"billed": each(prices)}
    if not nets:
        charges = {"drawn": by_period * price, "fed": -sell * by_period}
    below, bounds = [], []
    if len(tiers):
        charges["above"] = each(rises)
        below = [row(billed=each(np.ones((len(tiers), bands))), above=-eye(sizes["above"]))]
        bounds = [np.tile(thresholds, periods)]
    below.append(row(**charges, bill=-eye(periods)))

    low = {key: np.zeros(size) for key, size in sizes.items()}
    high = {key: np.full(size, np.inf) for key, size in sizes.items()}
    cost = {key: np.zeros(size) for key, size in sizes.items()}
    high["charge"][:], high["discharge"][:], high["stored"][:] = KW, KW, KWH
    low["stored"][-1], low["bill"][:] = KWH / 2, -np.inf if minimum is None else minimum
    cost["bill"][:], cost["discharge"][:], cost["credit"][-bands:] = 1, wear, -sell * nets
    cost["charge"][:] = wear
    cost, low, high = (np.concatenate(list(table.values())) for table in (cost, low, high))
    answer = linprog(
        cost,
        sparse.vstack(below),
        np.concatenate([*bounds, np.zeros(periods)]),
        sparse.vstack(equal),
        equals,
        np.column_stack([low, high]),
    )
    assert answer.success, answer.message
    return answer.fun
