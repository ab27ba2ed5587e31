import math

import pytest
from small_cases import LOSSLESS, column, prices, series, small
from street import street

import districtsim

BATTERY = {"capacity_kwh": 4, "power_kw": 2, "initial_soc": 0, **LOSSLESS}
HOME = {"name": "a", "load": series([0, 0, 3, 3]), "pv": series([3, 1, 0, 0]), "battery": BATTERY}
CODE = """import districtsim

class Trickle(districtsim.Strategy):
    def request_kw(self, now):
        return {}
"""


def test_self_consumption_stores_the_surplus_within_the_ratings():
    result = districtsim.run(small(4, "rule", buildings=[HOME]))
    assert column(result, "storage_kw", "a") == [2, 1, -2, -1]
    energy = result.summary["energy"]
    assert (energy["self_consumption"], energy["self_sufficiency"]) == (3 / 4, 1 / 2)
    assert energy["battery_cycles"] == 3 / 4 and result.summary["grid"]["peak_import_kw"] == 2
    assert result.summary["grid"]["ramping_kw"] == 1


@pytest.mark.parametrize("scheme", ["rule", "decentralized", "centralized", "distributed", "game"])
def test_a_private_unit_trades_at_the_wholesale_price(scheme):
    tariff = {"import_price": 9, "wholesale_price": prices([0.1, 0.2, 0.2, 0.5])}
    unit = {"name": "unit", **BATTERY, "capacity_kwh": 2}
    result = districtsim.run(small(4, scheme, tariff=tariff, storage=[unit]))
    assert result.accounts.cost.tolist() == pytest.approx([2 * (0.1 - 0.5)], abs=1e-6)


@pytest.mark.parametrize(("usual", "rare"), [(0.2, 0.5), (0.5, 0.2)])
def test_price_threshold_uses_a_period_shorter_than_a_quarter_of_the_day(usual, rare):
    tariff = {"import_price": 9, "wholesale_price": prices([usual] * 6 + [rare, usual])}
    unit = {"name": "unit", **BATTERY, "capacity_kwh": 2}
    result = districtsim.run(small(8, "rule", tariff=tariff, storage=[unit]))
    assert column(result, "storage_kw", "unit")[6] == (-2 if rare > usual else 2)


@pytest.mark.parametrize("dear_steps", [2, 6])
def test_price_threshold_weighs_the_whole_spread_of_a_period_of_exactly_a_quarter(dear_steps):
    # After losses a kWh bought at 0.30 costs 0.375, which the dear price of 0.40 covers.
    tariff = {
        "import_price": 9,
        "wholesale_price": prices([0.3] * (8 - dear_steps) + [0.4] * dear_steps),
    }
    unit = {"name": "unit", **BATTERY, "capacity_kwh": 2, "charge_efficiency": 0.8}
    result = districtsim.run(small(8, "rule", tariff=tariff, storage=[unit]))
    assert result.accounts.cost.tolist() == pytest.approx([2 * (0.375 - 0.4)])


def test_a_users_class_sees_each_step_and_runs_beside_built_in_rules():
    seen = []

    class Greedy(districtsim.Strategy):
        def request_kw(self, now):
            seen.append(now)
            return math.inf

    homes = [HOME, HOME | {"name": "b", "strategy": Greedy}]
    result = districtsim.run(small(4, "rule", buildings=homes, feeder={"network": street()}))
    assert column(result, "storage_kw", "a") == [2, 1, -2, -1]
    assert column(result, "storage_kw", "b") == [2, 2, 0, 0]
    assert [(now.time.hour, now.net_kw, now.stored_kwh) for now in seen[:2]] == [
        (0, -3, 0),
        (1, -1, 2),
    ]
    voltages = result.buses[result.buses.bus == 2].voltage_pu.tolist()
    assert math.isnan(seen[0].voltage_pu) and [now.voltage_pu for now in seen[1:]] == voltages[:3]


def test_a_strategy_in_a_file_runs_again_from_the_saved_scenario(tmp_path):
    (tmp_path / "mine.py").write_text(CODE.format(0.5))
    control = {"strategy": f"{tmp_path / 'mine.py'}:Trickle"}
    first = districtsim.run(small(4, "rule", buildings=[HOME], control=control), tmp_path / "out")
    assert first.scenario.control.strategy == "../mine.py:Trickle"
    assert column(districtsim.run(first.scenario), "stored_kwh", "a") == [0.5, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("body", "name", "message"),
    [
        ("1 / 0", "Trickle", "mine.py, line 5: ZeroDivisionError"),
        ("float('nan')", "Trickle", r"mine.py, line 4\), for 'a' at 2024.*returned nan"),
        ("None", "Trickle", "must return a number"),
        ("(", "Trickle", "SyntaxError"),
        ("1", "Trikle", "Did you mean 'Trickle'"),
    ],
)
def test_a_faulty_strategy_gets_a_message(tmp_path, body, name, message):
    (tmp_path / "mine.py").write_text(CODE.format(body))
    control = {"strategy": f"{tmp_path / 'mine.py'}:{name}"}
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(small(4, "rule", buildings=[HOME], control=control))


def test_a_strategy_that_the_scheme_overrules_is_pointed_out():
    result = districtsim.run(small(buildings=[HOME | {"strategy": "idle"}]))
    assert "strategies act only" in result.summary["warnings"][0]
