"""A synthetic substation whose load grows, and pandapower's view of its years."""

import copy

import pandapower as pp
from feeder_nets import empty
from small_cases import series

import districtsim

RATE = 0.05
PRICES = {
    "loss_price_per_kwh": 0.1,
    "transformer": {"cost_fixed": 5000, "cost_per_kva": 50},
    "cables": {"cost_per_km": 80_000},
}


def feeder(kva=100, km=0.01, max_i_ka=1.0):
    """A transformer from bus 0 to bus 1, and two like cables on to buses 2 and 3."""
    net = empty()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, kva / 1000, 20, 0.4, 1, 4, kva / 500, 0.3)
    pp.create_lines_from_parameters(net, [1, 1], [2, 3], km, 0.2, 0.08, 0, max_i_ka)
    pp.create_loads(net, [2, 3], 0.001)
    return net


def substation(settings=None, net=None, **tables):
    """80 kW on 100 kVA, which grow by 5 % in each of ten years. `tables` replace its own."""
    table = {
        "time": {"start": "2030-01-07", "days": 1, "step": "2h"},
        "feeder": {"network": feeder() if net is None else net},
        "tariff": {"import_price": 0.3, "export_price": 0.05},
        "coordination": {"scheme": "rule"},
        "buildings": [{"name": "works", "bus": 2, "load": 80}],
        "remedies": {"years": 10, "options": ["reinforcement"], **PRICES},
    }
    growth = {"remedies.growth.load_per_year": 0.05}
    return districtsim.load(table | tables, growth | (settings or {}))


def with_peak(usual_kw, peak_kw):
    """A day of two-hour steps, with a peak from 18:00 to 20:00."""
    return series([usual_kw] * 9 + [peak_kw] + [usual_kw] * 2)


def solved(net, drawn_kw):
    """A copy of the net after pandapower's power flow, with these powers by bus."""
    net = copy.deepcopy(net)
    net.load["p_mw"] = [drawn_kw.get(bus, 0) / 1000 for bus in net.load.bus]
    pp.runpp(net, numba=False)
    return net


def first_year(is_broken, years=10):
    return next(year for year in range(years) if is_broken(year))


def present(amount, year):
    return amount / (1 + RATE) ** year
