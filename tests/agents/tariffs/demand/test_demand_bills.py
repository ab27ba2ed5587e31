import numpy as np
import pandas as pd
import pytest
from peak_bills import monthly_bills
from small_cases import series

import districtsim
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.scenarios.build.district import build_district

SUMMER, WINTER = [6, 7, 8, 9], [1, 2, 3, 4, 5, 10, 11, 12]
EVENING = {"from": "16:00", "to": "21:00"}
STEPS = [{"from_kw": kw, "fee_per_month": fee} for kw, fee in ((0, 10), (2, 20), (5, 35))]


def home(load, start="2024-01-01", step="1h", zone="UTC", days=None, **tariff):
    days = days or len(load) * pd.Timedelta(step) / pd.Timedelta("1D")
    return {
        "time": {"start": start, "days": days, "step": step, "timezone": zone},
        "tariff": {"import_price": 0} | tariff,
        "coordination": {"scheme": "rule"},
        "buildings": [{"name": "home", "load": series(load)}],
    }


def bill(scenario, net_kw, cuts=()):
    """The columns of the bill after each piece of this net power."""
    ledger = Ledger(build_district(districtsim.load(scenario), lambda message: None))
    rows = []
    for start, stop in zip([0, *cuts], [*cuts, len(net_kw)], strict=True):
        ledger.add_power(start, np.array([net_kw[start:stop]], float))
        rows.append({column: amounts[0] for column, amounts in ledger.parts.items()})
    return pd.DataFrame(rows)


def test_charges_are_itemised_and_bear_vat():
    load = np.ones(48)
    load[[3, 18]] = 9, 6
    tiers = [{"up_to_kw": 4, "price": 1}, {"price": 3}]
    charges = [
        {"name": "evening", "price_per_kw_month": 10, "periods": [EVENING]},
        {"tiers": tiers},
        {"name": "evening", "price_per_kw_month": 1, "floor_kw": 20},
    ]
    tariff = {"demand_charge_per_kw_month": 2, "contract_fee_per_kw_year": 365, "vat": 0.5}
    fee = {"steps": STEPS, "highest_days": 3}
    result = districtsim.run(home(load, demand_charges=charges, capacity_fee=fee, **tariff))
    expected = {
        "demand_charge": 18,
        "contract_fee": 18,
        "demand_charge_evening": 60 + 20,
        "demand_charge_2": 4 + 15,
        # The run has only two days, whose peaks of 9 and 1 kW just reach the third step.
        "capacity_fee": 35,
        "vat": 85,
        "cost": 255,
    }
    assert result.accounts.iloc[0][list(expected)].to_dict() == pytest.approx(expected)


def test_each_building_pays_its_own_charges():
    scenario = home(np.ones(24), demand_charge_per_kw_month=2, capacity_fee={"steps": STEPS})
    own = {"demand_charge_per_kw_month": 0, "demand_charges": [{"price_per_kw_month": 7}]}
    contract = {"contract_fee_per_kw_year": 365, "excess_fee_per_kw_year": 730, "vat": 0.1}
    scenario["buildings"] += [
        {"name": "shop", "load": 3, "tariff": own},
        {"name": "mill", "load": series([6] + [1] * 23), "contracted_kw": 4, "tariff": contract},
    ]
    result = districtsim.run(scenario)
    columns = [
        "demand_charge",
        "demand_charge_1",
        "capacity_fee",
        "contract_fee",
        "contract_excess",
        "vat",
    ]
    expected = [[2, 0, 10, 0, 0, 0], [0, 21, 20, 0, 0, 0], [12, 0, 35, 4, 4, 5.5]]
    np.testing.assert_allclose(result.accounts[columns], expected)
    assert list(result.table("contracts").agent) == ["mill"]


def test_flanders_bills_the_mean_of_twelve_quarter_hour_peaks():
    stamps = pd.date_range("2024-01-01", "2025-01-01", freq="15min", inclusive="left")
    load = pd.Series(1.0, stamps)
    load[["2024-02-29 18:15", "2024-07-01 00:00", "2024-12-31 23:45"]] = 8, 4, 5.5
    fee = {"price_per_kw_year": 48, "floor_kw": 2.5, "averaging": "15min"}
    found = bill(home(load, step="15min", capacity_fee=fee), load.to_numpy())
    assert found.capacity_fee[0] == pytest.approx(48 * (8 + 4 + 5.5 + 9 * 2.5) / 12)


def test_the_hour_that_the_clocks_repeat_is_two_windows():
    load = np.zeros(100)
    load[8:12] = 4
    charges = [{"price_per_kw_month": 1, "averaging": "1h"}]
    scenario = home(load, "2024-10-27", "15min", "Europe/Oslo", 1, demand_charges=charges)
    assert bill(scenario, load).demand_charge_1[0] == 4


def test_exports_do_not_offset_imports_within_a_window():
    charges = [{"price_per_kw_month": 1, "averaging": "1h"}]
    scenario = home(np.zeros(4), step="15min", demand_charges=charges)
    assert bill(scenario, [8, -8, 4, -4], cuts=[1, 2]).demand_charge_1.tolist() == [0, 0, 3]


@pytest.mark.parametrize("seed", range(8))
def test_any_charge_matches_a_separate_calculation_however_the_run_is_cut(seed):
    random = np.random.default_rng(seed)

    def some_months():
        return sorted({3, *random.integers(1, 13, 9).tolist()})

    options = {
        "periods": [
            {"from": "22:00", "to": "06:00", "months": some_months()},
            EVENING | {"days": "weekdays", "months": some_months()},
        ],
        "months": some_months(),
        "averaging": ["30min", "1h"][seed % 2],
        "highest_days": 3,
        "floor_kw": 4.0,
        "ratchet": {
            "share": 0.9,
            "lookback_months": 2,
            "months": some_months(),
            "earlier_peaks_kw": [30, 12, 3],
        },
    }
    keys = {key: value for key, value in options.items() if random.random() < 0.7}
    keys["tiers"] = [{"up_to_kw": 3, "price": 5}, {"up_to_kw": 6, "price": 9}, {"price": 2}]
    stamps = pd.date_range(
        "2023-10-20", "2024-04-03", freq="15min", inclusive="left", tz="Europe/Brussels"
    )
    size = random.uniform(0.3, 1.5, 13)[stamps.month]
    net_kw = pd.Series(size * random.normal(1, 3, len(stamps)), stamps)
    scenario = home(
        net_kw.abs(), "2023-10-20", "15min", "Europe/Brussels", 166, demand_charges=[keys]
    )
    cuts = np.unique([*random.integers(1, len(stamps), 150), *range(1145, 1160)]).tolist()
    found = bill(scenario, net_kw.to_numpy(), cuts).demand_charge_1
    assert found.iloc[-1] == pytest.approx(monthly_bills(keys, net_kw).sum())
    assert (found.diff()[1:] >= -1e-9).all()


def _tiers(first, second):
    return [{"up_to_kw": 100, "price": first}, {"price": second}]


_TIME_OF_USE = [
    {"name": "flat", "price_per_kw_month": 30.63},
    {"name": "tou", "price_per_kw_month": 45.61, "periods": [EVENING], "months": [*SUMMER, 10]},
    {
        "name": "tou",
        "price_per_kw_month": 32.93,
        "periods": [EVENING | {"months": [*WINTER[:5], 11, 12]}],
    },
]
_TIERED = [
    {"name": "flat", "tiers": _tiers(13.5, 12.1), "months": WINTER},
    {"name": "flat", "tiers": _tiers(16.3, 14.9), "months": SUMMER},
]
_RATCHETED = [
    {"name": "flat", "price_per_kw_month": price, "months": months, "ratchet": {"share": 0.35}}
    for price, months in ((11.5, [5, *SUMMER, 10]), (10.5, [1, 2, 3, 4, 11, 12]))
]


def _by_month(folder, net, **tariff):
    inputs = pd.read_csv(folder / "inputs.csv", index_col=0, parse_dates=True)
    net_kw, cuts = inputs.eval(net).to_numpy(), np.flatnonzero(np.diff(inputs.index.month)) + 1
    found = bill(home(abs(net_kw), "2018-01-01", **tariff), net_kw, cuts.tolist())
    return found - found.shift(fill_value=0)


@pytest.mark.parametrize(
    ("case", "net", "charges"),
    [
        ("campus-tou-demand", "campus_load_kw", _TIME_OF_USE),
        ("campus-tou-demand-pv", "campus_load_kw - campus_pv_kw", _TIME_OF_USE),
        ("campus-kwh-per-kw", "campus_load_kw", _TIERED),
        ("ratchet-35", "seasonal_load_kw", _RATCHETED),
    ],
)
def test_each_month_matches_pysam_to_the_cent(shared, case, net, charges):
    folder = shared / "cases" / "tariffs"
    expected = pd.read_csv(folder / "reference_bills.csv").query("case == @case")
    found = _by_month(folder, net, demand_charges=charges)
    for name in ("flat", "tou"):
        amounts = found.get(f"demand_charge_{name}", 0)
        np.testing.assert_allclose(amounts, expected[f"{name}_demand"], rtol=0, atol=0.001)


def test_norways_stepped_fee_matches_the_reference(shared):
    folder = shared / "cases" / "tariffs"
    table = pd.read_csv(folder / "elvia-2026-07-steps.csv").to_numpy(float)
    steps = [{"from_kw": kw, "fee_per_month": yearly / 12} for kw, yearly in table]
    fee = {"steps": steps, "highest_days": 3, "averaging": "1h"}
    charges = [{"price_per_kw_month": 1, "highest_days": 3}]
    found = _by_month(folder, "home_load_kw", capacity_fee=fee, demand_charges=charges)
    expected = pd.read_csv(folder / "reference_capacity.csv")
    np.testing.assert_allclose(found.capacity_fee, expected.elvia_capacity_fee_nok)
    np.testing.assert_allclose(found.demand_charge_1, expected.mean_of_3_daily_peaks_kw, atol=1e-5)
