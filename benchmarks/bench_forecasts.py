"""Fitting and forecasting with `linear` for 1,000 buildings, against planning for them."""

from harness import report  # isort: skip

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import districtsim
from districtsim.scenarios.build.profiles import Profiles
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import prepare

COLD_DAYS, TIMED_DAYS = 9, 14
CASES = {
    "decentralized": {"coordination.scheme": "decentralized", "feeder": None},
    "distributed, no limit": {"feeder": None},
    "distributed, on feeders": {"feeder.copies": "fit"},
}


def distinct(profiles, rng):
    """Every building gets synthetic noise of its own, so that no two can share a fit."""
    values = profiles.window(0, profiles.shapes.shape[1])
    values *= rng.uniform(0.7, 1.3, values.shape)
    count = len(values)
    return Profiles(values, np.arange(count), np.ones(count), np.zeros(count, np.int64))


def village(homes, step, settings):
    """The village's homes, all with PV and a battery, on a synthetic dynamic price."""
    rng, days = np.random.default_rng(0), COLD_DAYS + TIMED_DAYS + 1
    hour = np.arange(24 * days)
    price = 0.27 - 0.07 * np.cos((hour - 2) * np.pi / 6) + rng.normal(0, 0.015, len(hour))
    changes = {
        "buildings.count": homes,
        "buildings.variety": {"load": 0.4, "pv": 0.4, "battery": 0.4},
        "time.days": days,
        "time.step": step,
        "tariff.import_price": {"file": pd.Series(price), "unit": "EUR/kWh", "step": "1h"},
        "coordination.horizon": "48h",
        "coordination.replan": "24h",
        "coordination.forecast": "linear",
        "coordination.forecast_cost": False,
    }
    district, site, warn = prepare(districtsim.load("village", changes | settings))
    load, pv = distinct(district.load, rng), distinct(district.pv, rng)
    return DistrictModel(replace(district, load=load, pv=pv), site, warn)


def timed(work, spent):
    def wrapped(*arguments):
        began = time.process_time()
        result = work(*arguments)
        spent.append(time.process_time() - began)
        return result

    return wrapped


def race(homes, step, name):
    """Each day has one fit, one forecast of 48 h and one plan on it, in a real run."""
    model, forecasting, both = village(homes, step, CASES[name]), [], []
    model.forecaster = timed(model.forecaster, forecasting)
    model._plan = timed(model._plan, both)
    for _ in range(COLD_DAYS + TIMED_DAYS):
        model.run_period()
    ours_s = np.mean(forecasting[COLD_DAYS:])
    planning_s = np.mean(both[COLD_DAYS:]) - ours_s
    report(f"Fit and forecast against {name}, {homes:,} homes, {step}", planning_s, ours_s, 1)


if __name__ == "__main__":
    for step in ("1h", "15min"):
        for name in CASES:
            race(int(sys.argv[1]) if sys.argv[1:] else 1000, step, name)
