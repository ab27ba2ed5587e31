"""Bills with tiers, net metering and minimums, against hand calculation and a plain loop."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_cases import prices, series

import districtsim
from districtsim.agents.tariffs.billing_periods.part import period_charges
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.scenarios.build.district import build_district

TIERS = [{"above_kwh": 300, "extra_per_kwh": 0.05}, {"above_kwh": 600, "extra_per_kwh": 0.2}]
EVENING = {"from": "16:30", "to": "21:00"}
TIME_OF_USE = {"default": 0.1, "periods": [EVENING | {"price": 0.3}]}


def scenario(tariff, /, start="2023-01-01", days=31, step="1h", zone="UTC", **home):
    return {
        "time": {"start": start, "days": days, "step": step, "timezone": zone},
        "tariff": {"import_price": 0.1} | tariff,
        "coordination": {"scheme": "rule"},
        "buildings": [{"name": "home"} | home],
    }


def ledger(tariff, net_kw, *time, at_once=10**9, **keys):
    """`net_kw` is a number, or a function of the local times."""
    district = build_district(districtsim.load(scenario(tariff, *time, **keys)), print)
    books, local = Ledger(district), district.clock.local
    kw = np.zeros((1, len(local))) + (net_kw(local) if callable(net_kw) else net_kw)
    for start in range(0, len(local), at_once):
        books.add_power(start, kw[:, start : start + at_once])
    return books


def bill(*arguments, **keys):
    return ledger(*arguments, **keys).table().drop(columns="agent").iloc[0]


def by_month(*kw):
    return lambda local: np.array(kw)[
        np.unique(local.year * 12 + local.month, return_inverse=True)[1]
    ]


def test_each_tier_prices_its_own_part_of_the_month():
    found = bill({"tiers": TIERS, "vat": 0.2}, 1)
    assert found["imports"] == pytest.approx(74.4)
    assert found["tiers"] == pytest.approx(300 * 0.05 + 144 * 0.2)
    assert found["cost"] == pytest.approx(1.2 * (74.4 + 43.8))


@pytest.mark.parametrize(
    ("tier", "keys", "time", "above_kwh"),
    [
        ({"above_kwh": 20}, {"tier_period": "day"}, ("2023-01-01", 3), 3 * 4),
        (
            {"above_kwh": 23.5},
            {"tier_period": "day"},
            ("2023-03-25", 2, "1h", "Europe/Berlin"),
            0.5,
        ),
        ({"above_kwh": 24}, {"tier_period": "day"}, ("2023-10-28", 3, "1h", "Europe/Berlin"), 1),
        ({"above_kwh_per_day": 20}, {}, ("2024-02-01", 29), 29 * 4),
        ({"above_kwh_per_kw": 300}, {}, ("2023-01-01", 31), 444),
        ({"above_kwh": 310}, {}, ("2023-01-05", 10), 240 - 100),
        ({"above_kwh": 8000}, {"tier_period": "year"}, ("2024-01-01", 366), 784),
        (
            {"above_kwh": 3660},
            {"tier_period": "year", "settlement_month": 3},
            ("2024-03-01", 41),
            41 * 24 - 310 - 3660 * 10 / 365,
        ),
    ],
)
def test_thresholds_follow_the_calendar(tier, keys, time, above_kwh):
    found = bill({"tiers": [tier | {"extra_per_kwh": 1}]} | keys, 1, *time)
    assert found["tiers"] == pytest.approx(above_kwh)


def test_a_band_with_tiers_of_its_own_bears_its_share_of_the_total():
    tiers = [EVENING | {"above_kwh": 372, "extra_per_kwh": 0.2}]
    assert bill({"tiers": tiers}, 1)["tiers"] == pytest.approx(31 * 4.5 / 2 * 0.2)


def test_credit_rolls_forward_and_the_rest_is_paid_at_the_settlement():
    tariff = {"net_metering": "monthly", "export_price": 0.02, "levies_per_kwh": 0.05, "vat": 0.1}
    kw = by_month(1, -2, 1, 1)
    rolled = bill(tariff, kw, "2023-01-01", 120)
    assert rolled["cost"] == pytest.approx(1.1 * 0.15 * (744 + 744 + 720 - 1344))
    assert rolled["exports"] == pytest.approx(0, abs=1e-9)
    settled = bill(tariff | {"settlement_month": 3}, kw, "2023-01-01", 120)
    assert settled["exports"] == pytest.approx(-0.02 * 600)
    assert settled["net_metering"] == pytest.approx(-0.15 * 744)
    assert settled["cost"] == pytest.approx(1.1 * 0.15 * (744 + 720) - 12)


def test_only_yearly_netting_sets_later_exports_against_earlier_imports():
    monthly, yearly = (
        bill({"net_metering": how}, by_month(1, -1), "2023-01-01", 59)["cost"]
        for how in ("monthly", "yearly")
    )
    assert (monthly, yearly) == pytest.approx((74.4, 7.2))


def test_credit_stays_with_its_hours_when_the_season_changes():
    february = [{"months": [2], "price": 0.2}, EVENING | {"months": [2], "price": 0.5}]
    price = TIME_OF_USE | {"periods": TIME_OF_USE["periods"] + february}
    tariff = {"import_price": price, "net_metering": "monthly"}
    found = bill(tariff, by_month(-0.5, 1), "2023-01-01", 59)
    assert found["cost"] == pytest.approx((28 - 15.5) * (19.5 * 0.2 + 4.5 * 0.5))


def test_a_minimum_counts_every_charge_of_its_own_month():
    tariff = {"minimum_bill_per_month": 50, "fixed_fee_per_month": 5, "network_fee_per_day": 0.5}
    tariff |= {"demand_charge_per_kw_month": 10, "vat": 0.2}
    found = bill(tariff, by_month(1, 0.1), "2023-01-01", 59)
    assert found["minimum_bill"] == pytest.approx(50 - 6.72 - 5 - 14 - 1)
    assert found["network_fixed_fee"] == pytest.approx(29.5)
    assert found["cost"] == pytest.approx(1.2 * (74.4 + 5 + 15.5 + 10 + 50))


def test_exports_cannot_take_a_bill_below_its_minimum():
    tariff = {"minimum_bill_per_day": 1, "export_price": 0.1, "vat": 0.2}
    assert bill(tariff, -1)["cost"] == pytest.approx(1.2 * 31)


def test_a_yearly_minimum_comes_on_top_of_the_monthly_ones():
    tariff = {"minimum_bill_per_month": 10, "minimum_bill_per_year": 500}
    assert bill(tariff, by_month(1, *[0] * 11), "2023-01-01", 365)["cost"] == pytest.approx(500)
    assert bill(tariff, by_month(6, *[0] * 11), "2023-01-01", 365)["cost"] == pytest.approx(556.4)


def test_monthly_fees_go_by_days_in_part_of_a_month():
    found = bill({"fixed_fee_per_month": 29 * 31}, 0, "2024-02-20", 41, "1h", "Europe/Berlin")
    assert found["fixed_fee"] == pytest.approx(10 * 31 + 29 * 31)


def plain_bill(local, kw, nets, least):
    """Quarter hours, for TIME_OF_USE with TIERS, exports at 0.04 and 3 a month."""
    minute = local.hour * 60 + local.minute
    steps = pd.DataFrame({"month": local.month, "kwh": kw / 4})
    steps["price"] = np.where((minute >= 990) & (minute < 1260), 0.3, 0.1)
    total, credit = 0.0, {0.1: 0.0, 0.3: 0.0}
    for _, month in steps.groupby("month"):
        charges, all_kwh = 3.0, 0.0
        for price, band in month.groupby("price"):
            kwh = band.kwh.clip(lower=0).sum()
            if nets:
                kwh = band.kwh.sum() - credit[price]
                kwh, credit[price] = max(kwh, 0), max(-kwh, 0)
            else:
                charges += 0.04 * band.kwh.clip(upper=0).sum()
            charges, all_kwh = charges + price * kwh, all_kwh + kwh
        charges += 0.05 * min(max(all_kwh - 300, 0), 300) + 0.2 * max(all_kwh - 600, 0)
        total += max(charges, least)
    return total - 0.04 * sum(credit.values())


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([25, 96, 1000, 10**9]))
def test_any_power_is_billed_as_by_a_plain_loop_at_any_step(seed, nets, at_once):
    random = np.random.default_rng(seed)
    tariff = {"import_price": TIME_OF_USE, "export_price": 0.04, "tiers": TIERS}
    tariff |= {"fixed_fee_per_month": 3, "minimum_bill_per_month": 40}
    tariff["net_metering"] = "monthly" if nets else "off"
    local = pd.date_range("2024-02-01", "2024-05-01", freq="15min", tz="Europe/Berlin")[:-1]
    hourly_kw = random.normal(random.uniform(-1, 1.5, 3)[local.month[::4] - 2], 1)
    expected = plain_bill(local, hourly_kw.repeat(4), nets, 40)
    for step, kw, count in (
        ("1h", hourly_kw, at_once),
        ("15min", hourly_kw.repeat(4), 4 * at_once),
    ):
        found = bill(tariff, kw, "2024-02-01", 90, step, "Europe/Berlin", at_once=count)
        assert found["cost"] == pytest.approx(expected)
        assert found.drop("cost").sum() == pytest.approx(expected)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["off", "monthly"]))
def test_plans_are_given_the_slope_of_the_true_bill(seed, netting):
    tiers = [EVENING | {"above_kwh": 100, "extra_per_kwh": 0.3}]
    tariff = {"import_price": TIME_OF_USE, "export_price": 0.04, "tiers": tiers, "vat": 0.2}
    tariff |= {"net_metering": netting, "minimum_bill_per_month": 30}
    random = np.random.default_rng(seed)
    kw = random.normal(random.uniform(-1, 1.5, 3).repeat([744, 672, 744]), 1)
    whole = ledger(tariff, kw, "2023-01-01", 90)
    books, listed = period_charges(whole.tariff).books[0], whole.district.prices
    rate, spans = books.rate, books.rate.periods.spans(0, len(kw))
    totals = [
        rate.totals(a, kw[None, a:b], kw[None, a:b].clip(0), *books.listed(listed.window(a, b)))
        for _, a, b in spans
    ]
    cost, gradient = rate.cost(rate.opening(1), np.stack(totals, axis=1), np.zeros((1, 3)))
    assert cost == pytest.approx(whole.bills())
    buy, sell = rate.step_prices(0, gradient, 0, *books.listed(listed))
    for step in (17 + 24 * random.integers(90), random.integers(len(kw))):
        more = ledger(tariff, kw + 1e-4 * (np.arange(len(kw)) == step), "2023-01-01", 90).bills()
        price = (buy if kw[step] > 0 else sell)[0, step]
        assert (more - cost) / 1e-4 == pytest.approx(price, abs=1e-5)


def test_a_run_says_what_it_made_of_a_part_of_a_period():
    tariff = {"tiers": TIERS, "net_metering": "monthly"}
    warnings = " ".join(districtsim.run(scenario(tariff, days=2, pv=1)).summary["warnings"])
    assert "Tier thresholds are scaled by days" in warnings
    assert "with 48 kWh of net metering credit" in warnings


def test_periods_that_straddle_a_month_bill_the_wear_once():
    battery = {"capacity_kwh": 4, "power_kw": 1, "wear_cost_per_kwh": 0.01}
    home = {"load": series([1, 0] * 24), "pv": series([0, 1] * 24), "battery": battery}
    plain, floored = (
        districtsim.run(scenario(tariff, "2023-01-31 12:00", 2, **home)).summary["cost"]
        for tariff in ({}, {"minimum_bill_per_day": 5})
    )
    assert floored["wear"] == pytest.approx(plain["wear"]) and plain["wear"] > 0
    assert floored["total"] == pytest.approx(10 + plain["wear"])


POOL = {"name": "pool", "ownership": "shared", "capacity_kwh": 1, "power_kw": 1}
MONTHLY = {"net_metering": "monthly"}


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"tiers": TIERS[::-1]}, r"tiers\[1\].above_kwh is 300, which is not above the 600"),
        ({"tiers": [TIERS[0], {"above_kwh_per_kw": 900, "extra_per_kwh": 1}]}, "use one key"),
        ({"tiers": [{"extra_per_kwh": 1}]}, r"tiers\[0\].above_kwh or"),
        (MONTHLY | {"import_price": prices([0.1] * 744)}, "import_price changes from step to step"),
        (MONTHLY | {"export_price": TIME_OF_USE}, "export_price must be one number"),
        (MONTHLY | {"tiers": TIERS, "tier_period": "day"}, 'set it to "month"'),
        ({"net_metering": "yearly", "minimum_bill_per_month": 1}, "needs monthly bills"),
        ({"urdb": "rate.json", "import_price": 1}, "urdb stands in place of import_price"),
    ],
)
@pytest.mark.parametrize("own", [False, True])
def test_keys_that_make_no_bill_are_named(tariff, message, own):
    table = scenario({}, tariff=tariff) if own else scenario(tariff)
    with pytest.raises(districtsim.InputError, match=message) as caught:
        districtsim.run(table)
    assert ("buildings[0].tariff." in str(caught.value)) == own


def test_a_pool_is_refused_what_holds_for_one_customer():
    with pytest.raises(districtsim.InputError, match="hold for one customer"):
        districtsim.run(scenario({"tiers": TIERS}) | {"storage": [POOL]})
