import numpy as np
import pandas as pd
import pytest
from community_cases import accounts, community

import districtsim

# In the first hour 2 kWh meet a demand of 4, and in the second 6 kWh meet a demand of 3.
STREET = {"roof": [-2, -6], "small": [1, 1], "large": [3, 2]}


def test_pro_rata_keys_at_the_mid_market_price_itemise_each_bill():
    result = districtsim.run(community(STREET))
    bills = result.accounts.set_index("agent")
    assert list(bills.community_purchases) == pytest.approx([0, 1.5 * 0.175, 3.5 * 0.175])
    assert list(bills.community_sales) == pytest.approx([-5 * 0.175, 0, 0])
    assert list(bills.imports) == pytest.approx([0, 0.5 * 0.3, 1.5 * 0.3])
    assert list(bills.exports) == pytest.approx([-3 * 0.05, 0, 0])
    trades = result.table("trades")
    assert list(trades.columns) == ["time", "agent", "energy_kwh", "price"]
    assert list(trades.agent) == 2 * list(STREET)
    assert list(trades.energy_kwh) == pytest.approx([-2, 0.5, 1.5, -3, 1, 2])
    assert list(trades.price) == pytest.approx(6 * [0.175])


@pytest.mark.parametrize("detail", ["district", "summary"])
def test_only_full_detail_keeps_the_trades(detail):
    result = districtsim.run(community(STREET, output={"detail": detail}))
    assert "trades" not in result.tables
    assert result.summary["cost"]["total"] == pytest.approx(2 * 0.3 - 3 * 0.05)


@pytest.fixture(scope="module")
def week(shared):
    folder = shared / "cases" / "local-market"
    net_kw = pd.read_csv(folder / "net_kw.csv", index_col="row").to_dict("list")
    tables = (pd.read_csv(folder / f"reference_{name}.csv") for name in ("bills", "prices"))
    return net_kw, *tables


@pytest.mark.parametrize(
    ("price", "column"),
    [("mid_market", "mid_market_price"), ("supply_demand_ratio", "sdr_sell_price")],
)
def test_the_reference_week_has_its_bills_and_prices(week, price, column):
    net_kw, bills, prices = week
    tariff = {"import_price": 0.3, "export_price": 0.08}
    result = districtsim.run(community(net_kw, {"price": price}, tariff=tariff))
    assert list(result.accounts.cost) == pytest.approx(list(bills[price]), abs=1e-5)
    alone = result.table("savings").without_storage
    assert list(alone) == pytest.approx(list(bills.alone), abs=1e-5)
    traded = prices[np.minimum(prices.supply_kwh, prices.demand_kwh) > 0]
    found = result.table("trades").groupby("time").price.mean()
    assert list(found) == pytest.approx(list(traded[column]), abs=1e-6)


@pytest.mark.parametrize(
    ("key", "column"),
    [("pro_rata", "received_dynamic_key_kwh"), ("static", "received_static_equal_key_kwh")],
)
def test_the_reference_week_has_its_keys(week, key, column):
    net_kw, bills, _ = week
    bought = accounts(net_kw, {"allocation": key, "price": 1}).community_purchases
    assert list(bought) == pytest.approx(list(bills[column]), abs=1e-5)
