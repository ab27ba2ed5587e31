"""A community's least joint cost over a whole run, as a program written apart from the product."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def least_cost(
    net_kw, buy, sell, gain, capacity_kwh, power_kw, shares=None, peak=None, exact=False
):
    """Hourly steps. Batteries are 95 % efficient each way, and start and end half full.

    `net_kw` is [member, step], and `gain` what a kWh that each member takes saves the community.
    With `shares`, a meter could gain by drawing and feeding in at once. `exact` forbids that with
    binaries; otherwise the answer is a lower bound. `peak` is a rate and each step's month.
    """
    members, steps = net_kw.shape
    size = members * steps

    def flat(values):
        return np.broadcast_to(values, net_kw.shape).ravel()

    capacity, power = (flat(np.reshape(values, (-1, 1))) for values in (capacity_kwh, power_kw))
    rate, month = peak or (0, np.zeros(steps, int))
    one = sparse.eye(size)
    carry = sparse.kron(sparse.eye(members), sparse.eye(steps) - sparse.eye(steps, k=-1))
    total = sparse.kron(np.ones((1, members)), sparse.eye(steps))
    by_month = sparse.kron(sparse.eye(members), np.eye(month.max() + 1)[month])
    first = flat(np.arange(steps) == 0) * capacity / 2
    net = net_kw.ravel()
    most_in, most_out = np.maximum(net + power, 0), np.maximum(power - net, 0)
    keys = sparse.kron(np.reshape(np.ones(members) if shares is None else shares, (-1, 1)), total)
    # Columns: charge, discharge, energy, drawn, fed, taken, side of the meter, peaks.
    rows = [
        ([-0.95 * one, one / 0.95, carry, None, None, None, None, None], first, first),
        ([-one, one, None, one, -one, None, None, None], net, net),
        ([None, None, None, -one, None, one, None, None], -np.inf, 0),
        ([None, None, None, None, -total, total, None, None], -np.inf, 0),
        ([None, None, None, one, None, None, -sparse.diags(most_in), None], -np.inf, 0),
        ([None, None, None, None, one, None, sparse.diags(most_out), None], -np.inf, most_out),
        ([None, None, None, one, None, None, None, -by_month], -np.inf, 0),
    ]
    if shares is not None:
        rows.append(([None, None, None, None, -keys, one, None, None], -np.inf, 0))
    heights = [next(part for part in row if part is not None).shape[0] for row, *_ in rows]
    lower, upper = (
        np.concatenate([np.broadcast_to(row[i], h) for row, h in zip(rows, heights, strict=True)])
        for i in (1, 2)
    )
    none, free, peaks = np.zeros(size), np.full(size, np.inf), np.ones(by_month.shape[1])
    last = flat(np.arange(steps) == steps - 1) * capacity / 2
    answer = milp(
        np.concatenate([none, none, none, flat(buy), -flat(sell), -flat(gain), none, rate * peaks]),
        constraints=LinearConstraint(sparse.bmat([row for row, *_ in rows]), lower, upper),
        bounds=Bounds(
            np.concatenate([none, none, last, none, none, none, none, 0 * peaks]),
            np.concatenate([power, power, capacity, free, free, free, none + 1, np.inf * peaks]),
        ),
        integrality=np.concatenate([np.zeros(6 * size), none + exact, 0 * peaks]),
        options={"time_limit": 20},
    )
    assert answer.success, answer.message
    return answer.fun
