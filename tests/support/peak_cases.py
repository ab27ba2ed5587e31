"""Buildings with batteries under demand charges and capacity fees, scaled to their loads."""

import numpy as np
import pandas as pd
from peak_program import least_cost, true_cost
from small_cases import prices, series

import districtsim

EVENING = {"from": "16:00", "to": "21:00", "days": "weekdays"}
MORNING = {"from": "07:00", "to": "12:00"}


def tariffs(kw):
    """Lists of charges by name, for a load whose peaks are near `kw`."""
    on_peak = {"price_per_kw_month": 15, "periods": [EVENING]}
    flat = {"price_per_kw_month": 8}
    bounds = 0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.2
    steps = [{"from_kw": share * kw, "fee_per_month": (1 + 6 * share) * kw} for share in bounds]

    def tiers(*costs):
        ends = [{"up_to_kw": 0.4 * kw}, {"up_to_kw": 0.6 * kw}, {}]
        return [end | {"price": cost} for end, cost in zip(ends, costs, strict=True)]

    return {
        "time of use": [on_peak, {"price_per_kw_month": 5, "periods": [MORNING]}],
        "flat on top": [on_peak, flat],
        "rising tiers": [on_peak, {"tiers": tiers(2, 8, 20)}],
        "falling tiers": [on_peak, {"tiers": tiers(20, 8, 1)}],
        "ratchet": [on_peak, flat | {"ratchet": {"share": 0.9}}],
        "window": [on_peak | {"averaging": "1h"}, flat | {"averaging": "3h"}],
        "Norway": [{"steps": steps, "highest_days": 3, "averaging": "1h"}],
        "Flanders": [{"price_per_kw_year": 55, "floor_kw": 0.3 * kw}],
    }


def as_keys(charges):
    """The charges as keys of a tariff."""
    fees = [keys for keys in charges if "steps" in keys or "price_per_kw_year" in keys]
    listed = {"demand_charges": [keys for keys in charges if keys not in fees]}
    return listed | ({"capacity_fee": fees[0]} if fees else {})


def synthetic_kw(days, seed=0, step="1h", start="2024-01-20"):
    """A shop with some PV, two peaks a day and a few spikes, whose load falls month by month."""
    stamps = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step
    )
    random, hour = np.random.default_rng(seed), stamps.hour.to_numpy()
    kw = 2 + 3 * np.isin(hour, (8, 9)) + 4 * np.isin(hour, (17, 18, 19))
    kw = kw * random.uniform(0.6, 1.2, len(kw)) + 4 * (random.random(len(kw)) < 0.01)
    kw *= 1.2 - 0.2 * (stamps.month - stamps.month[0]).to_numpy()
    return pd.Series(kw - 3 * np.isin(hour, (12, 13, 14)), stamps)


class Case:
    """One building. Nights are cheap, so the battery has more to do than to shave peaks."""

    def __init__(self, net_kw, charges, capacity_kwh=12, power_kw=5):
        self.net_kw, self.charges, self.size = net_kw, charges, (capacity_kwh, power_kw)
        self.buy = np.where(net_kw.index.hour < 6, 0.12, 0.25)
        self.battery = {"capacity_kwh": capacity_kwh, "power_kw": power_kw}
        self.building = {
            "name": "shop",
            "load": series(net_kw.clip(lower=0)),
            "pv": series(-net_kw.clip(upper=0)),
        }

    def scenario(self, **tables):
        stamps = self.net_kw.index
        step = stamps[1] - stamps[0]
        time = {"start": str(stamps[0]), "days": len(stamps) * step / pd.Timedelta("1D")}
        return {
            "time": time | {"step": f"{step.seconds}s"},
            "tariff": {"import_price": prices(self.buy), "export_price": 0.04}
            | as_keys(self.charges),
            "buildings": [self.building | {"battery": self.battery}],
        } | tables

    def run(self, settings=None, **tables):
        return districtsim.run(districtsim.load(self.scenario(**tables), settings), workers=0)

    def idle_cost(self):
        return true_cost(self.net_kw, self.buy, 0.04, self.charges)

    def least_cost(self):
        return least_cost(self.net_kw, self.buy, 0.04, self.charges, *self.size)

    def share_of_saving(self, result):
        idle = self.idle_cost()
        return (idle - result.summary["cost"]["total"]) / (idle - self.least_cost())
