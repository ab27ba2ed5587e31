"""What an auction adds to a run, against its agents' planning: python bench_auction.py [AGENTS]

It counts all that the community brings, with and without storage, but no files.
"""

from harness import report  # isort: skip

import sys
import time
from unittest.mock import patch

import districtsim
from districtsim.coordination.schemes.decentralized import Decentralized
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import prepare

AGENTS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
DAYS = 4
HOMES = {
    "name": "home",
    "count": AGENTS,
    "load": {"profile": "home", "annual_kwh": 4000},
    "pv": {"profile": "pv", "peak_kw": 6},
    "battery": {"capacity_kwh": 10, "power_kw": 5},
    "variety": {"load": 0.4, "pv": 0.4, "battery": 0.3, "shift": "1h", "pv_share": 0.6},
}
TABLE = {
    "time": {"start": "2024-05-13", "days": DAYS},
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


def seconds_per_day(table):
    """The processor time of a day apart from planning, and that of planning.

    Each is the least of the days that plan a whole horizon.
    """
    model = DistrictModel(*prepare(districtsim.load(table), workers=0))
    with patch.object(Decentralized, "plan", timed(Decentralized.plan, plans := [])):
        periods, closing = [], []
        for _ in range(DAYS):
            timed(model.run_period, periods)()
        whole = [period - plan for period, plan in zip(periods, plans, strict=True)]
        timed(model.report, closing)()
    return min(whole[:-1]) + closing[0] / DAYS, min(plans[: DAYS - 1])


def timed(function, timings):
    def wrapper(*arguments):
        start = time.process_time()
        answer = function(*arguments)
        timings.append(time.process_time() - start)
        return answer

    return wrapper


alone_s, planning_s = seconds_per_day(TABLE)
for auction in ({}, {"bidder": "zero_intelligence", "clearing": "pay_as_bid"}):
    market = {"name": "market", "price": "auction", "auction": auction}
    with_auction_s, _ = seconds_per_day(TABLE | {"communities": [market]})
    kind = ", ".join(auction.values()) or "truthful, uniform"
    work = f"a day's 96 auctions among {AGENTS:,} agents ({kind}), settled, against their planning"
    report(work, planning_s, with_auction_s - alone_s, 1)
