"""Sampled Shapley shares for a pool of 100 homes over a month: their error, and their time.

The scenario is synthetic. Usage: bench_shapley.py [MEMBERS [DAYS]]
"""

import sys

from harness import seconds

import districtsim


def pool(members, days, method):
    return {
        "time": {"start": "2024-04-01", "days": days, "timezone": "Europe/Berlin"},
        "tariff": {
            "import_price": {
                "default": 0.3,
                "periods": [{"from": "17:00", "to": "21:00", "price": 0.45}],
            },
            "export_price": 0.06,
        },
        "coordination": {"scheme": "decentralized"},
        "buildings": [
            {
                "name": "home",
                "count": members,
                "load": {"profile": "home", "annual_kwh": 5000},
                "pv": {"profile": "pv", "peak_kw": 6},
                "variety": {"load": 0.4, "pv": 0.4, "shift": "1h", "pv_share": 0.4},
            }
        ],
        "storage": [
            {
                "name": "pool",
                "ownership": "shared",
                "cost_sharing": method,
                "capacity_kwh": 5 * members,
                "power_kw": 2.5 * members,
            }
        ],
    }


def main(members=100, days=30):
    districtsim.run(pool(20, 1, "shapley"))
    results = []
    shapley_s, plain_s = (
        seconds(lambda m=method: results.append(districtsim.run(pool(members, days, m))), 1)
        for method in ("shapley", "proportional")
    )
    found = results[0].table("pools").iloc[0]
    error = found.standard_error / abs(found.bill / members)
    print(
        f"Shapley, {members} members, {days} days of 15 min: {found.sampled_orders} orders, "
        f"largest standard error {error:.2%} of the average bill "
        f"(target 1%, {'met' if error < 0.01 else 'MISSED'}). The run takes {shapley_s:.3g} s, "
        f"against {plain_s:.3g} s with a proportional split."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
