"""Buildings and units for hand-worked cases of ownership."""

import numpy as np
from small_cases import LOSSLESS, series

SCHEMES = "rule", "decentralized", "centralized", "distributed", "game"


def home(name, net_kw, **keys):
    """A building whose negative net power is PV."""
    load_kw, pv_kw = np.maximum(net_kw, 0), np.maximum(np.negative(net_kw), 0)
    return {"name": name, "load": series(load_kw), "pv": series(pv_kw), **keys}


def store(capacity_kwh, **keys):
    """Lossless, empty, and able to fill in an hour."""
    return (
        {"capacity_kwh": capacity_kwh, "power_kw": capacity_kwh, "initial_soc": 0} | LOSSLESS | keys
    )


def unit(model, capacity_kwh, **keys):
    owner = {"ownership": "shared", "sharing": model}
    if model in ("private", "market"):
        owner = {"ownership": model}
    return {"name": "unit"} | owner | store(capacity_kwh, **keys)


def by_agent(table, column="cost"):
    return dict(zip(table.agent, table[column], strict=True))
