"""What planning for listed demand charges and capacity fees costs, beside the single flat charge.

The homes are synthetic. Usage: bench_demand_charges.py [HOMES [DAYS [STEP]]]
"""

import sys

from harness import seconds

import districtsim

FLAT = {"price_per_kw_month": 5}
EVENING = {"price_per_kw_month": 10, "periods": [{"from": "16:00", "to": "21:00"}]}
STEPS = [{"from_kw": kw, "fee_per_month": 10 + 4 * kw} for kw in (0, 2, 5, 10, 15, 20, 25, 50)]
TARIFFS = {
    "Time of use and flat": {"demand_charges": [EVENING, FLAT]},
    "With a ratchet": {"demand_charges": [EVENING, FLAT | {"ratchet": {"share": 0.8}}]},
    "Steps": {"capacity_fee": {"steps": STEPS, "highest_days": 3, "averaging": "1h"}},
}


def run(homes, days, step, keys):
    price = {"default": 0.3, "periods": [{"from": "00:00", "to": "06:00", "price": 0.15}]}
    home = {
        "name": "home",
        "count": homes,
        "load": {"profile": "home", "annual_kwh": 12000},
        "battery": {"capacity_kwh": 10, "power_kw": 5},
        "variety": {"load": 0.4, "shift": "1h"},
    }
    time = {"start": "2023-01-01", "days": days, "step": step}
    scenario = {"time": time, "tariff": {"import_price": price} | keys, "buildings": [home]}
    return seconds(lambda: districtsim.run(scenario, workers=0), 1)


def main(homes="10", days="365", step="1h"):
    size, released = (int(homes), int(days), step), {"demand_charge_per_kw_month": 5}
    for keys in (released, TARIFFS["Steps"]):
        run(1, 4, step, keys)
    plain_s = run(*size, released)
    print(f"{homes} homes, {days} days of {step}, demand_charge_per_kw_month: {plain_s:.3g} s")
    for name, keys in TARIFFS.items():
        own_s = run(*size, keys)
        print(f"{name}: {own_s:.3g} s, {own_s / plain_s:.2g} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
