import numpy as np
import pytest
from community_cases import community
from run_control import run_with_a_break
from small_cases import series

import districtsim

STREET = {"roof": [-2, -6], "small": [1, 1], "large": [3, 2]}
UNIT = {"name": "unit", "capacity_kwh": 5, "power_kw": 5}
OWN = UNIT | {"ownership": "shared", "sharing": "community"}
TRADING = {"import_price": 0.3, "wholesale_price": 0.1}
INDEXED = {"base": 0.08, "strike_price": 0.18, "max_premium": 0.04}


def static(**shares):
    return {"allocation": "static", "shares": shares}


def two(**second):
    return {
        "communities": [{"name": "one", "members": ["roof", "small"]}, {"name": "two"} | second]
    }


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        (static(small=0.6, large=0.5), {}, r"communities\[0\].shares add up to 110 %;"),
        (static(small=series([0.2, 0.6], "1"), large=0.5), {}, "110 % on 2024-01-10 01:00"),
        (static(small=-0.1), {}, "shares.small is -0.1; it must be at least 0"),
        (static(smal=1), {}, "shares names 'smal', which is no building. .*small"),
        (static(large=1) | {"members": ["roof", "small"]}, {}, "'large', which is no building of"),
        ({"shares": {"small": 1}}, {}, 'shares needs allocation = "static"'),
        ({"allocation": "prorata"}, {}, "allocation is 'prorata'.*pro_rata"),
        ({"price": "midmarket"}, {}, r"communities\[0\].price is .midmarket..*mid_market"),
        ({"price": 0.1, "netting": False}, {}, "price has no meaning with netting = false"),
        ({"incentive_per_kwh": INDEXED}, {}, "tariff.wholesale_price is missing"),
        ({"incentive_per_kwh": {"base": 0.1}}, {}, "incentive_per_kwh.strike_price is missing"),
        ({"members": ["roof", "lage"]}, {}, "members names 'lage', which is no building. .*large"),
        ({}, {"tariff": TRADING | {"net_metering": "yearly"}}, "'roof', .* by net metering"),
        ({"members": ["roof"]}, {}, "at least one more member"),
        ({}, two(members=["small", "large"]), r"'small', which is also in communities\[0\]"),
        ({}, two(name="one"), r"communities\[1\].name is taken"),
        ({}, {"storage": [UNIT | {"ownership": "shared"}]}, r"also in the pool of storage\[0\]"),
        (
            {},
            {"storage": [UNIT | {"ownership": "market"}], "tariff": TRADING},
            r"may also rent from storage\[0\]",
        ),
        (
            {"members": ["roof", "unit"]},
            {"storage": [UNIT], "tariff": TRADING},
            "the unit 'unit', which is not the community's own",
        ),
        ({"members": list(STREET)}, {"storage": [OWN]}, "no community lists 'unit'"),
        ({}, {"storage": [OWN], "communities": []}, "communities is missing"),
    ],
)
def test_an_impossible_community_is_refused_by_place(keys, tables, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(community(STREET, keys, **tables))


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        (static(small=0.3, large=0.5), ["add up to only 80 %"]),
        ({"price": 0.4}, ["above what a shared kWh saves 'roof' and 2", "'large' 0.35, 'small'"]),
        ({"price": 0.01}, ["below the export price of", "1 member would pay less alone"]),
        ({"sharing_fee_per_kwh": 0.3}, ["3 members would pay less alone"]),
        ({"network_fee_reduction": 0.5}, ["no member's tariff has network_fee_per_kwh"]),
        ({"storage_fee_exemption": True}, ["storage_fee_exemption has no effect"]),
        ({"price": 0.2}, []),
    ],
)
def test_a_doubtful_community_is_warned_of(keys, messages):
    warnings = districtsim.run(community(STREET, keys)).summary["warnings"]
    assert len(warnings) == len(messages)
    assert all(any(message in warning for warning in warnings) for message in messages)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 0.5, "on 2024-01-10 00:00, gave shares .* add up to 1.5"),
        (lambda: np.nan, "its answer is nan"),
        (lambda: [0.2, 0.3, 0.5], r"has the shape \(3,\)"),
        (lambda: 1 / 0, r"'street' from 2024-01-10 00:00 on, failed in test_.*ZeroDivisionError"),
    ],
)
def test_a_users_key_that_goes_wrong_is_named(answer, message):
    class Key(districtsim.AllocationKey):
        def shares(self, readings):
            return answer()

    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(community(STREET, {"allocation": Key}))


def test_a_users_key_survives_a_checkpoint(tmp_path):
    class Half(districtsim.AllocationKey):
        def shares(self, readings):
            return readings.static_shares / 2

    periods = {"scheme": "decentralized", "horizon": "1h", "replan": "1h"}
    scenario = community(STREET, {"allocation": Half, "price": 1}, coordination=periods)
    result = run_with_a_break(scenario, tmp_path / "out", 1)
    assert list(result.accounts.community_purchases) == pytest.approx([0, 4 / 3, 4 / 3])


def test_stored_results_hold_the_keys_and_the_users_file(tmp_path):
    (tmp_path / "key.py").write_text(
        "import districtsim\n"
        "class Half(districtsim.AllocationKey):\n"
        "    def shares(self, readings):\n"
        "        return readings.static_shares / 2\n"
    )
    keys = static(small=series([0.5, 0.25], "1"), large=0.5)
    keys |= {"allocation": f"{tmp_path / 'key.py'}:Half", "price": series([0.1, 0.2], "EUR/kWh")}
    first = districtsim.run(community(STREET, keys), tmp_path / "out")
    assert list(first.accounts.community_purchases) == pytest.approx([0, 0.2, 0.35])
    again = districtsim.run(districtsim.open(tmp_path / "out").scenario)
    assert list(again.accounts.cost) == pytest.approx(list(first.accounts.cost))
