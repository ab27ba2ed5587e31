"""Small communities whose bills can be worked out by hand."""

from small_cases import series, small

import districtsim


def community(net_kw, keys=None, scheme="rule", extra=None, **tables):
    """Buildings with this net power in each hour, in one community. `extra` adds their keys."""
    buildings = [
        {
            "name": name,
            "load": series(max(kw, 0) for kw in power),
            "pv": series(max(-kw, 0) for kw in power),
        }
        | (extra or {}).get(name, {})
        for name, power in net_kw.items()
    ]
    hours = len(next(iter(net_kw.values())))
    tables = {"buildings": buildings, "communities": [{"name": "street", **(keys or {})}]} | tables
    return small(hours, scheme, **tables)


def accounts(*arguments, **keys):
    """The accounts of such a community's run, by agent."""
    return districtsim.run(community(*arguments, **keys)).accounts.set_index("agent")
