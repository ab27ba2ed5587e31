"""A year of hourly bills for 1,000 buildings, against PySAM's utility rate model.

The synthetic rate has time-of-use prices, tiers, net metering, a fixed fee and a demand charge.
"""

import json
import sys
import tempfile
from copy import deepcopy
from pathlib import Path

from harness import report, seconds

# isort: split
import numpy as np
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

import districtsim
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.scenarios.build.district import build_district

RATE = {
    "dgrules": "Net Metering",
    "energyratestructure": [[{"rate": p, "max": 300}, {"rate": p + 0.05}] for p in (0.12, 0.3)],
    "energyweekdayschedule": [[0] * 16 + [1] * 5 + [0] * 3 for _ in range(12)],
    "energyweekendschedule": [[0] * 24 for _ in range(12)],
    "flatdemandstructure": [[{"rate": 4}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 10,
    "fixedchargeunits": "$/month",
}


def district_of(buildings, rate_file):
    """PySAM's year starts on a Monday, as 2018 did."""
    homes = {
        "name": "home",
        "count": buildings,
        "load": {"profile": "home", "annual_kwh": 8000},
        "pv": {"profile": "pv", "peak_kw": 5},
        "variety": {"load": 0.5, "pv": 0.5, "pv_share": 0.6},
    }
    scenario = {
        "time": {"start": "2018-01-01", "days": 365, "step": "1h"},
        "tariff": {"urdb": str(rate_file), "currency": "USD"},
        "buildings": [homes],
    }
    return build_district(districtsim.load(scenario), print)


def our_bills(district, load_kw, pv_kw):
    ledger = Ledger(district)
    ledger.add_power(0, load_kw - pv_kw)
    return ledger.bills()


def pysam_bills(load_kw, pv_kw):
    """One model serves all buildings, whose series come as the lists that it takes."""
    model = Utilityrate5.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(deepcopy(RATE)))
    model.ElectricityRates.assign({"rate_escalation": [0], "ur_nm_yearend_sell_rate": 0})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.degradation = [0]
    bills = []
    for load, pv in zip(load_kw, pv_kw, strict=True):
        model.Load.load, model.SystemOutput.gen = load, pv
        model.execute()
        bills.append(model.Outputs.utility_bill_w_sys_year1)
    return bills


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "rate.json").write_text(json.dumps(RATE))
        district = district_of(count, file)
        series = [power.window(0, 8760) for power in (district.load, district.pv)]
        lists, theirs = [power.tolist() for power in series], []
        reference_s = seconds(lambda: theirs.extend(pysam_bills(*lists)), 1)
        ours_s = seconds(lambda: our_bills(district, *series), 3)
        gap = np.abs(our_bills(district, *series) - theirs).max()
    report(f"A year of bills for {count:,} buildings (PySAM)", reference_s, ours_s, 20)
    print(f"The largest difference in a year's bill is {gap:.2g} USD")
    assert gap < 0.005
