"""Choosing each option's size. A kWh that is moved in these two hours saves 876 a year."""

import itertools

import numpy as np
import pandas as pd
import pytest
from ownership_cases import home, store
from pytest import approx
from report_cases import answer
from small_cases import LOSSLESS, prices, series, small

import districtsim
from districtsim import InputError
from districtsim.simulation import run as running
from districtsim.studies.compare.sizing import best_sizes_kwh

TERMS = {"capital_cost_per_kwh": 3000, "discount_rate": 0, "years": 10, "battery_life_years": 10}
TARIFF = {"import_price": prices([0.1, 0.3])}
GAIN = "net_gain_per_year"


def street(settings=None, **tables):
    """Three homes of a table need 0, 1 and 3 kWh in the dear hour."""
    table = pd.DataFrame({"name": ["ann", "bob", "eve"], "load.scale": [0, 1, 3]})
    homes = {"name": "homes", "table": {"file": table}, "load": series([0, 1]), "battery": store(2)}
    own = {"buildings": [homes], "tariff": TARIFF, "economics": TERMS}
    return small(2, settings=settings, **own | {"compare": {"capacity_kwh": [1, 3]}} | tables)


def sized(scenario, ownership="private", scheme="decentralized", **keys):
    return districtsim.compare(scenario, ownership=ownership, scheme=scheme, workers=0, **keys)


def column(study, option, name):
    return study.table("statements").query("option == @option")[name].tolist()


def test_each_home_gets_its_own_size_or_none_from_one_run_for_each_size():
    study = sized(street())
    assert column(study, "private_sized", "storage_kwh") == [0, 1, 3]
    assert column(study, "private_sized", GAIN) == approx([0, 576, 3 * 576], abs=0.01)
    assert study.table("trials")["storage_kwh"].tolist() == [3, 9, 4]
    assert "gain most with private 1 to 3 kWh batteries in 2 homes" in answer(study)
    assert "The largest is among those chosen" in answer(study)
    again = districtsim.run(study.result("private_sized").scenario)
    assert again.summary["cost"]["total"] == approx(0.4, abs=1e-6)


def test_a_shared_unit_is_sized_too_and_no_size_is_chosen_where_none_pays():
    study = sized(street({"compare.capacity_kwh": [0.5, 1, 3]}), "pooled", "centralized")
    assert column(study, "pooled_sized", "storage_kwh") == approx([1, 1, 1])
    assert study.table("trials")[GAIN].tolist() == approx([864, 1728, 804], abs=0.01)
    dear = sized(street({"economics.capital_cost_per_kwh": 9000}))
    assert dear.summary["verdict"]["option"] == "today"
    assert "Storage pays at none of them" in answer(dear)


def test_with_sharing_the_homes_do_not_all_buy_for_the_same_surplus():
    # Alone, Ann's 2 kWh of surplus are worth storing. Bob can use them at once, for nothing.
    ann = home("ann", [0, 2], pv=series([2, 0]), battery=store(1))
    tables = {"tariff": {"import_price": 0.3, "export_price": 0.1}, "economics": TERMS}
    keys = {"capacity_kwh": [1, 2]}
    study = sized(small(2, buildings=[ann, home("bob", [2, 0])], compare=keys, **tables))
    assert column(study, "private_sized", "storage_kwh") == [2, 0]
    assert study.summary["verdict"]["option"] == "sharing"
    assert (
        study.table("options").set_index("option").at["private_sharing_sized", "status"]
        == "skipped"
    )


def test_a_size_that_breaks_a_limit_is_passed_over():
    study = sized(street({"coordination.max_import_kw": 3.5}))
    # With no storage the dear hour draws 4 kW, and with each home's best the cheap one does.
    assert study.summary["verdict"]["option"] == "private_sized"
    assert column(study, "private_sized", "storage_kwh") == [1, 1, 1]


def test_a_district_without_storage_is_sized_from_its_load():
    homes = [home("ann", [0, 0.5]), home("bob", [0, 0])]
    study = sized(small(2, buildings=homes, tariff=TARIFF, economics=TERMS), size=True)
    assert study.summary["verdict"]["sizes_kwh"] == [1, 2, 3]
    assert study.summary["verdict"]["option"] == "private_sized"
    # Half a kW for an hour saves 438 less the losses, and the kWh costs 300.
    assert column(study, "private_sized", "storage_kwh") == [1, 0]
    with pytest.raises(InputError, match="chosen by the storage's price"):
        sized(small(2, buildings=homes, tariff=TARIFF), size=True)


@pytest.mark.parametrize(
    ("faults", "runs"),
    [
        # The row, today, no storage, two sizes, the mix and the best; and the interrupted one.
        ({6: KeyboardInterrupt}, 8),
        # The first size fails and succeeds on resuming, so the mix is made again too.
        ({4: RuntimeError, 7: KeyboardInterrupt}, 10),
    ],
)
def test_sizing_is_resumed_and_repeats_only_what_it_must(faults, runs, tmp_path, monkeypatch):
    count, conclude = itertools.count(1), running.conclude

    def counted(*arguments):
        if fault := faults.get(next(count)):
            raise fault
        return conclude(*arguments)

    monkeypatch.setattr(running, "conclude", counted)
    with pytest.raises(KeyboardInterrupt):
        sized(street(), out=tmp_path)
    study = sized(street(), out=tmp_path, resume=True)
    assert column(study, "private_sized", "storage_kwh") == [0, 1, 3]
    assert next(count) - 1 == runs


def test_less_capacity_is_kept_where_it_earns_most():
    sizes_kwh, random = np.array([1.0, 2, 5]), np.random.default_rng(0)
    for gains in random.normal(5, 5, (20, 3, 4)):
        table = np.vstack([np.zeros(4), gains])
        every = np.array(list(itertools.product(range(4), repeat=4)))
        kwh, gain = np.append(0, sizes_kwh)[every].sum(axis=1), table[every, range(4)].sum(axis=1)
        whole_kwh = kwh[gain.argmax()]
        for share in (1, 0.5):
            chosen = best_sizes_kwh(sizes_kwh, gains, share)
            found = table[np.append(0, sizes_kwh).searchsorted(chosen), range(4)].sum()
            assert chosen.sum() <= share * whole_kwh
            assert found == approx(gain[kwh <= chosen.sum()].max(), abs=0.1)


def test_listed_capacities_keep_each_batterys_proportions():
    table = pd.DataFrame({"name": ["a", "b", "c"], "battery.capacity_kwh": [8, 0, 4]})
    battery = {"capacity_kwh": 4, "power_kw": 2, "initial_soc": 0, **LOSSLESS}
    homes = {"name": "homes", "table": {"file": table}, "battery": battery, "load": series([0, 9])}
    scenario = small(
        2, buildings=[homes | {"variety": {"battery_kwh": {"a": 4, "b": 6}}}], tariff=TARIFF
    )
    assert districtsim.run(scenario).agents["storage_kw"][:3].tolist() == approx(
        [1, 3, 0], abs=1e-5
    )
    with pytest.raises(InputError, match="names 'd', which is none of its buildings"):
        districtsim.run(districtsim.load(scenario, {"buildings.variety.battery_kwh.d": 1}))
    with pytest.raises(InputError, match="cannot be sized"):
        districtsim.size(scenario)
