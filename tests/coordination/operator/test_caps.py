"""Fixed caps on each connection: in what happens, and in plans."""

import numpy as np
import pandas as pd
import pytest
from device_cases import SCHEMES, car, home, pump
from scipy.optimize import linprog
from small_cases import LOSSLESS, column, prices, series, small

import districtsim

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "initial_soc": 0} | LOSSLESS
HOURS = 24


def connection(result, agent="home"):
    return pd.read_csv(result.folder / "connections.csv").set_index("agent").loc[agent]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("curtailable", [True, False])
def test_pv_is_curtailed_to_the_cap(scheme, curtailable):
    keys = {"load": 1, "pv": series([0, 3, 8, 6]), "curtailable": curtailable}
    result = districtsim.run(home(4, scheme, max_export_kw=4, **keys))
    assert column(result, "net_kw", "home") == pytest.approx([1, -2, -4, -4], abs=1e-5)
    lost = connection(result)
    assert [lost.curtailed_kwh, lost.curtailed_percent] == pytest.approx([4, 400 / 17], abs=1e-4)
    assert lost.hours_at_limit == 2
    # With no storage there is nothing to save, since the cap holds without it too.
    assert pd.read_csv(result.folder / "savings.csv").saving[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_plan_keeps_room_for_what_would_be_curtailed(scheme):
    battery = BATTERY | {"capacity_kwh": 4}
    keys = {"load": series([0, 0, 0, 4]), "pv": series([4, 4, 8, 0]), "battery": battery}
    result = districtsim.run(home(4, scheme, max_export_kw=4, **keys))
    assert column(result, "storage_kw", "home") == pytest.approx([0, 0, 4, -4], abs=1e-3)
    by_rule = districtsim.run(home(4, "rule", max_export_kw=4, **keys))
    assert connection(by_rule).curtailed_kwh == pytest.approx(4)


def random_home(seed):
    draw = np.random.default_rng(seed)
    sun = np.sin(np.linspace(-np.pi / 2, 3 * np.pi / 2, HOURS)).clip(0)
    buy = draw.uniform(0.1, 0.5, HOURS)
    sell = buy - draw.uniform(0.02, 0.2, HOURS)
    return draw.uniform(0.2, 2.5, HOURS), 9 * sun * draw.uniform(0.6, 1, HOURS), buy, sell


def least_cost(load, pv, buy, sell, import_kw, export_kw, car_kwh, per_peak_kw):
    """The variables: bought, sold, charge, discharge, curtailed and the car, and then the peak."""
    one, zero, past = np.eye(HOURS), np.zeros((HOURS, HOURS)), np.tri(HOURS)

    def rows(*blocks, peak=0.0):
        return np.column_stack([*blocks, np.full(len(blocks[0]), peak)])

    stored = rows(zero, zero, 0.9 * past, -past / 0.9, zero, zero)
    found = linprog(
        np.concatenate([buy, -sell, np.zeros(4 * HOURS), [per_peak_kw]]),
        np.vstack([stored, -stored, rows(one, *[zero] * 5, peak=-1)]),
        np.repeat([10, 0, 0], HOURS),
        np.vstack([rows(one, -one, -one, one, -one, -one), rows(*[zero[:1]] * 5, past[-1:])]),
        np.append(load - pv, car_kwh),
        [(0, most) for most in np.repeat([import_kw, export_kw, 5, 5], HOURS)]
        + [(0, most) for most in (*pv, *[10 * (hour < 8) for hour in range(HOURS)], None)],
    )
    return found.fun


@pytest.mark.parametrize("scheme", ["decentralized", "centralized"])
@pytest.mark.parametrize(
    ("seed", "export_kw", "car_kwh", "per_peak_kw"),
    [(0, 2, 0, 0), (1, 0, 0, 0), (2, 3, 12, 0), (3, 2, 0, 0.1), (4, 1, 12, 0.1), (5, 2, 12, 2)],
)
def test_the_bill_is_that_of_a_linear_program(scheme, seed, export_kw, car_kwh, per_peak_kw):
    load, pv, buy, sell = random_home(seed)
    # A program would burn energy at negative prices, which no store may.
    sell = sell.clip(0.01)
    tariff = {"import_price": prices(buy), "export_price": prices(sell)}
    tariff |= {"demand_charge_per_kw_month": per_peak_kw}
    battery = BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    keys = {"load": series(load), "pv": series(pv), "battery": battery}
    keys |= {"ev": car((0, 8, car_kwh))} if car_kwh else {}
    caps = {"max_import_kw": 4, "max_export_kw": export_kw}
    result = districtsim.run(home(HOURS, scheme, tables={"tariff": tariff}, **keys, **caps))
    expected = least_cost(load, pv, buy, sell, 4, export_kw, car_kwh, per_peak_kw)
    assert result.summary["cost"]["total"] == pytest.approx(expected, abs=2e-3)
    assert result.agents.net_kw.between(-export_kw - 1e-5, 4 + 1e-5).all()


@pytest.mark.parametrize("seed", range(3))
def test_schemes_agree_with_a_price_slope_and_negative_prices(seed):
    load, pv, buy, sell = random_home(seed)
    tariff = {"import_price": prices(buy - 0.2), "export_price": prices(sell - 0.2)}
    keys = {"load": series(load), "pv": series(pv), "battery": BATTERY, "count": 2}
    keys |= {"max_import_kw": 3, "max_export_kw": 1.5}
    tables = {"tariff": tariff | {"price_slope": 0.005}}
    central, by_admm = (
        districtsim.run(home(HOURS, scheme, tables=tables, **keys)).summary["cost"]["total"]
        for scheme in ("centralized", "distributed")
    )
    assert by_admm == pytest.approx(central, abs=0.01)


def test_the_battery_gives_way_before_the_car():
    tariff = {"import_price": prices([0.1, 0.3, 0.3, 0.5]), "export_price": 0}
    keys = {"load": 1, "battery": BATTERY, "ev": car((0, 4, 10)), "strategy": "price_threshold"}
    result = districtsim.run(home(4, tables={"tariff": tariff}, max_import_kw=7, **keys))
    assert column(result, "ev_kw", "home") == pytest.approx([6, 4, 0, 0])
    assert column(result, "storage_kw", "home")[0] == 0
    assert connection(result).deferred_kwh == pytest.approx(4)


def test_a_car_that_can_wait_gives_way_before_the_heat_that_is_needed():
    keys = {"ev": car((0, 4, 10)), "heat_pump": pump(power_kw=5, min_c=21, setpoint_c=21)}
    result = districtsim.run(home(4, outdoor=1, max_import_kw=6, **keys))
    free = districtsim.run(home(4, outdoor=1, **keys))
    heat_kw = column(free, "heat_pump_kw", "home")
    assert column(result, "heat_pump_kw", "home") == pytest.approx(heat_kw)
    assert column(result, "net_kw", "home")[:2] == pytest.approx([6, 6])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_what_cannot_be_met_is_reported(scheme):
    keys = {"load": series([1, 7, 1, 1]), "ev": car((0, 4, 20))}
    result = districtsim.run(home(4, scheme, max_import_kw=5, **keys))
    assert column(result, "net_kw", "home") == pytest.approx([5, 7, 5, 5], abs=1e-4)
    lost = connection(result)
    assert [lost.excess_import_kwh, lost.unmet_kwh] == pytest.approx([2, 8], abs=1e-3)
    assert any("2 kWh beyond their import limits" in text for text in result.summary["warnings"])


def test_a_units_caps_bound_its_trades():
    tariff = {"import_price": 0.3, "wholesale_price": prices([0.1, 0.1, 0.5, 0.4])}
    unit = {"name": "unit", "max_import_kw": 2, "max_export_kw": 3} | BATTERY
    result = districtsim.run(small(tariff=tariff, storage=[unit]))
    assert column(result, "net_kw", "unit") == pytest.approx([2, 2, -3, -1], abs=1e-4)


def test_a_table_sets_caps_only_by_name():
    rows = pd.DataFrame({"name": ["a", "b", "c"], "max_export_kw": [1, None, 0]})
    entry = {"name": "homes", "pv": 5, "max_export_kw": 3}
    named = {"file": rows, "columns": {"max_export_kw": "max_export_kw"}}
    for table, exports in ((named, [1, 3, 0]), ({"file": rows}, [3, 3, 3])):
        result = districtsim.run(small(1, "rule", buildings=[entry | {"table": table}]))
        assert (-result.agents.net_kw).tolist() == exports
    shares = np.array([4, 2, 5])
    result = districtsim.run(small(1, "rule", buildings=[entry | {"table": named}]))
    fairness = result.summary["operator"]["curtailed_jain_index"]
    assert fairness == pytest.approx(shares.sum() ** 2 / (3 * (shares**2).sum()))
