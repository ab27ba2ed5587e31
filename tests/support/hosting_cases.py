"""Small cases for the hosting capacity."""

import pandas as pd
from feeder_nets import radial

import districtsim
from districtsim.studies.hosting.search import HostingSearch

START = "2024-06-10"


def hourly(*values):
    times = pd.date_range(START, periods=len(values), freq="1h", tz="UTC")
    return {"file": pd.Series(values, times, float), "unit": "kW"}


def street(home=None, settings=None, net=None, hours=4, **tables):
    """Hourly steps under `rule`, with a home at each of the net's loads."""
    net = radial() if net is None else net
    count = len(net.load) + len(net.asymmetric_load)
    table = {
        "time": {"start": START, "days": hours / 24, "step": "1h"},
        "feeder": {"network": net},
        "tariff": {"import_price": 0.3, "export_price": 0.05},
        "coordination": {"scheme": "rule"},
        "buildings": [{"name": "home", "count": count, "load": 1.0} | (home or {})],
    }
    return districtsim.load(table | tables, settings)


def searched(scenario, placements=3, shortcuts=True):
    """The search, and its records."""
    search = HostingSearch(scenario, shortcuts)
    return search, pd.DataFrame(search.search(range(placements)))
