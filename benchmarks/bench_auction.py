"""What an auction adds to a run, against its agents' planning: python bench_auction.py [AGENTS]"""

from harness import report  # isort: skip

import sys
import time

import districtsim
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import prepare

AGENTS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
PERIODS = 3
HOMES = {
    "name": "home",
    "count": AGENTS,
    "load": {"profile": "home", "annual_kwh": 4000},
    "pv": {"profile": "pv", "peak_kw": 6},
    "battery": {"capacity_kwh": 10, "power_kw": 5},
    "variety": {"load": 0.4, "pv": 0.4, "battery": 0.3, "shift": "1h", "pv_share": 0.6},
}
TABLE = {
    "time": {"start": "2024-05-13", "days": PERIODS + 1},
    "tariff": {
        "import_price": {
            "default": 0.32,
            "periods": [{"from": "00:00", "to": "06:00", "price": 0.2}],
        },
        "export_price": 0.08,
    },
    "coordination": {"scheme": "decentralized"},
    "output": {"detail": "district"},
    "buildings": [HOMES],
}


def timed(function, timings):
    def wrapper(*arguments):
        start = time.process_time()
        answer = function(*arguments)
        timings.append(time.process_time() - start)
        return answer

    return wrapper


def period_seconds(table):
    """The processor time of the quickest period apart from planning, and that of planning."""
    model = DistrictModel(*prepare(districtsim.load(table), workers=0))
    periods, plans = [], []
    model.scheme.plan = timed(model.scheme.plan, plans)
    for _ in range(PERIODS):
        timed(model.run_period, periods)()
    return min(whole - plan for whole, plan in zip(periods, plans, strict=True)), min(plans)


alone_s, planning_s = period_seconds(TABLE)
for auction in ({}, {"bidder": "zero_intelligence", "clearing": "pay_as_bid"}):
    market = {"name": "market", "price": "auction", "auction": auction}
    with_auction_s, _ = period_seconds(TABLE | {"communities": [market]})
    kind = ", ".join(auction.values()) or "truthful, uniform"
    work = f"a day's 96 auctions among {AGENTS:,} agents ({kind}), settled, against their planning"
    report(work, planning_s, with_auction_s - alone_s, 1)
