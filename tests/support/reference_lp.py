"""A store's plan as a plain linear or quadratic program, written apart from the product."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def program(steps, costs, stored_kwh, final_kwh, hours):
    """Columns: charge, discharge, energy, curtailed, bought, sold, below, above."""
    count = len(steps)
    eye, none = np.eye(count), np.zeros((count, count))
    carry = eye - np.diag(steps["retention"][1:], -1)
    into = np.diag(steps["charge_efficiency"] * hours)
    out_of = np.diag(hours / steps["discharge_efficiency"])
    equal = np.block(
        [
            [-into, out_of, carry, none, none, none, none, none],
            [-eye, eye, none, -eye, eye, -eye, none, none],
        ]
    )
    right = np.concatenate([-steps["drain_kwh"], costs["net_kw"]])
    right[0] += steps["retention"][0] * stored_kwh
    soft = np.block(
        [
            [none, none, -eye, none, none, none, -eye, none],
            [none, none, eye, none, none, none, none, -eye],
        ]
    )
    soft_right = np.concatenate([-steps["soft_min_kwh"], steps["soft_max_kwh"]])
    finite = np.isfinite(soft_right)
    floor = steps["min_kwh"].copy()
    floor[-1] = max(floor[-1], final_kwh)
    lower = np.concatenate([np.zeros(2 * count), floor, np.zeros(5 * count)])
    upper = np.concatenate(
        [
            steps["max_charge_kw"],
            steps["max_discharge_kw"],
            steps["max_kwh"],
            costs["curtailable_kw"],
            np.full(4 * count, np.inf),
        ]
    )
    linear = hours * np.concatenate(
        [
            steps["charge_cost_per_kwh"] + costs["store_price"],
            steps["discharge_cost_per_kwh"] - costs["store_price"],
            np.zeros(count),
            costs["curtail_price"],
            costs["buy"],
            -costs["sell"],
            steps["penalty_per_kwh"] / hours,
            steps["penalty_per_kwh"] / hours,
        ]
    )
    return linear, soft[finite], soft_right[finite], equal, right, lower, upper


def unless_burning(cost, solution, count):
    """None for a solution that charges and discharges at once, since no store can."""
    both = np.minimum(solution[:count], solution[count : 2 * count])
    return None if both.max() > 1e-4 else cost


def least_linear_cost(steps, costs, stored_kwh, final_kwh, hours):
    """By HiGHS, ignoring the curvatures; None where no plan keeps the bounds."""
    *parts, lower, upper = program(steps, costs, stored_kwh, final_kwh, hours)
    answer = linprog(*parts, bounds=np.column_stack([lower, upper]))
    return unless_burning(answer.fun, answer.x, len(steps)) if answer.success else None


def least_quadratic_cost(steps, costs, stored_kwh, final_kwh, hours):
    """By Clarabel; None where no plan keeps the bounds."""
    linear, soft, soft_right, equal, right, lower, upper = program(
        steps, costs, stored_kwh, final_kwh, hours
    )
    store, net, zero = costs["store_curvature"], costs["net_curvature"], np.zeros(len(steps))
    curvature = np.concatenate(
        [store, store, zero, costs["curtail_curvature"], net, net, zero, zero]
    )
    eye, finite = np.eye(len(linear)), np.isfinite(upper)
    rows = np.vstack([equal, soft, -eye, eye[finite]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    answer = clarabel.DefaultSolver(
        sparse.diags(hours * curvature, format="csc"),
        linear,
        sparse.csc_matrix(rows),
        np.concatenate([right, soft_right, -lower, upper[finite]]),
        [clarabel.ZeroConeT(len(right)), clarabel.NonnegativeConeT(len(rows) - len(right))],
        settings,
    ).solve()
    solved = str(answer.status) == "Solved"
    return unless_burning(answer.obj_val, answer.x, len(steps)) if solved else None


def cost_of(steps, costs, stored_kwh, hours, power_kw, curtailed_kw):
    """What a plan costs, and the energy that it leads to."""
    charge, discharge = np.maximum(power_kw, 0), np.maximum(-power_kw, 0)
    gain = (charge * steps["charge_efficiency"] - discharge / steps["discharge_efficiency"]) * hours
    energy = np.empty(len(steps))
    for t, step in enumerate(steps):
        stored_kwh = energy[t] = step["retention"] * stored_kwh + gain[t] - step["drain_kwh"]
    net = costs["net_kw"] + power_kw + curtailed_kw
    hourly = (
        np.where(net > 0, costs["buy"], costs["sell"]) * net
        + costs["net_curvature"] * net**2 / 2
        + costs["store_price"] * power_kw
        + costs["store_curvature"] * power_kw**2 / 2
        + costs["curtail_price"] * curtailed_kw
        + costs["curtail_curvature"] * curtailed_kw**2 / 2
        + charge * steps["charge_cost_per_kwh"]
        + discharge * steps["discharge_cost_per_kwh"]
    )
    outside = np.maximum(
        np.maximum(steps["soft_min_kwh"] - energy, energy - steps["soft_max_kwh"]), 0
    )
    return hours * hourly.sum() + outside @ steps["penalty_per_kwh"], energy
