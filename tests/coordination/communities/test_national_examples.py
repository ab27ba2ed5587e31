"""Each example's bills, worked out again from its meters by the country's rule."""

from pathlib import Path

import numpy as np
import pytest

import districtsim

FOLDER = Path(__file__).parents[3] / "examples" / "national"


def run(country):
    """The accounts, and each meter's kWh with a row for each step."""
    result = districtsim.run(FOLDER / f"{country}.toml")
    assert result.summary["warnings"] == []
    kw = result.agents.pivot(index="time", columns="agent", values="net_kw").astype(float)
    return result.accounts.set_index("agent"), kw * result.summary["step_hours"]


def sides(kwh):
    return kwh.drop(columns="roof"), -kwh.roof


def assert_costs(bills, consumers, roof):
    assert dict(bills.cost) == pytest.approx({**consumers.sum(), "roof": roof.sum()}, abs=1e-3)


def test_france_shares_pro_rata_and_charges_every_fee():
    bills, kwh = run("france")
    drawn, output = sides(kwh)
    got = drawn.mul(np.minimum(output / drawn.sum(axis=1), 1), axis=0)
    paid = 1.2 * (0.14 * (drawn - got) + 0.11 * got + 0.07 * drawn)
    assert_costs(bills, paid, -0.06 * output - 0.05 * got.sum(axis=1))


def test_spain_shares_by_hourly_coefficients():
    bills, kwh = run("spain")
    drawn, output = sides(kwh)
    shop = np.where((kwh.index.hour >= 9) & (kwh.index.hour < 17), 0.6, 0.2)
    got = drawn.apply(lambda own: own.clip(upper=output * (1 - shop) / 4))
    got["shop"] = drawn.shop.clip(upper=output * shop)
    assert_costs(bills, 1.21 * 0.16 * (drawn - got) + 0.05 * got, -0.05 * output)


def test_austria_spares_shared_energy_the_levies_and_57_percent_of_the_network_fee():
    bills, kwh = run("austria")
    drawn, output = sides(kwh)
    got = drawn.apply(lambda own: own.clip(upper=output / (2 if own.name == "shop" else 8)))
    paid = 1.2 * 0.255 * (drawn - got) + (0.10 + 1.2 * 0.43 * 0.08) * got
    assert_costs(bills, paid, -0.05 * output - 0.05 * got.sum(axis=1))


def test_italy_pays_a_premium_that_follows_the_zonal_price():
    bills, kwh = run("italy")
    drawn, output = sides(kwh)
    hour = kwh.index.hour
    premium = np.select([(hour >= 10) & (hour < 16), (hour >= 17) & (hour < 22)], [0.12, 0.08], 0.1)
    earned = premium * np.minimum(output, drawn.sum(axis=1))
    paid = 0.26 * drawn - drawn.mul(0.6 * earned / drawn.sum(axis=1), axis=0)
    assert_costs(bills, paid, -0.09 * output - 0.4 * earned)


def test_flanders_charges_the_mean_of_twelve_peaks():
    bills, kwh = run("flanders")
    peaks_kw = 4 * kwh.home.groupby(kwh.index.month).max()
    assert peaks_kw.min() < 2.5 < peaks_kw.max()
    expected = 0.28 * kwh.home.sum() + 42 * peaks_kw.clip(lower=2.5).mean()
    assert bills.cost["home"] == pytest.approx(expected, abs=1e-3)


def test_norway_picks_a_step_by_the_three_highest_days():
    bills, kwh = run("norway")
    days = kwh.home.resample("D").max()
    mean_kw = days.groupby(days.index.month).apply(lambda month: month.nlargest(3).mean())
    fees = np.array([100, 160, 260, 360, 460])[np.digitize(mean_kw, [2, 5, 10, 15])]
    assert len(set(fees)) > 1
    expected = 1.25 * (1.15 * kwh.home.sum() + fees.sum())
    assert bills.cost["home"] == pytest.approx(expected, abs=0.01)


def test_the_netherlands_net_a_whole_year():
    bills, kwh = run("netherlands")
    small, large = kwh["small roof"].sum(), kwh["large roof"].sum()
    assert large < 0 < small
    assert list(bills.cost) == pytest.approx([1.21 * 0.23 * small, 0.05 * large], abs=1e-3)


def test_germanys_modules_lower_the_network_fee():
    bills, _ = run("germany-14a")
    bills = bills.iloc[:4]
    rebate, by_time = 7 * 137.43 / 365, 3.5 * (5 * 0.07 - 3 * 0.05)
    saved = np.array([0, rebate, 84 * 0.6 * 0.09, rebate + by_time])
    assert list(bills.cost) == pytest.approx(1.19 * (84 * 0.29 + 7 * 0.6 - saved), abs=1e-3)


def test_germanys_chargers_are_dimmed_to_hold_the_cap():
    kw = 4 * run("germany-14a")[1]
    at_cap = kw[kw.sum(axis=1) > 31.9]
    assert len(at_cap) > 0
    assert kw.sum(axis=1).max() <= 32.16
    assert at_cap.max(axis=1).between(4.7, 11.4).all()
