import pytest
from ownership_cases import unit
from small_cases import small

import districtsim
from districtsim.scenarios.build.district import build_district

HOMES = [{"name": "mill", "load": 1}, {"name": "flat", "count": 12, "load": 1}]


def shared_units(*units, warn=print):
    scenario = small(settings={"tariff.wholesale_price": 0.1}, buildings=HOMES, storage=list(units))
    return build_district(scenario, warn).shared_units


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ([unit("pooled", 1, members=["mil"])], r"storage\[0\].members names 'mil'.*mean 'mill'"),
        ([unit("pooled", 1, members=["flat", "flat-2"])], "names 'flat-2' twice"),
        ([unit("pooled", 1, members=[])], "list of building or group names"),
        (
            [unit("pooled", 1), unit("pooled", 1, name="other", members=["flat-3"])],
            r"storage\[1\].members holds 'flat-3'.*pool of storage\[0\]",
        ),
        ([unit("sliced", 1, slices={"mill": 0.5, "flat": 0.6})], "add up to 110 %"),
        ([unit("sliced", 1, slices={"barn": 0.5})], "slices names 'barn'"),
        ([unit("sliced", 1, members=["flat"], slices={"mill": 1})], "'mill', which is no member"),
        ([unit("sliced", 1, members=["flat", "mill"], slices={"flat": 1})], "leaves out.*'mill'"),
        ([unit("pooled", 1, slices={"mill": 0.5})], "must add up to 1"),
        ([unit("market", 1, slices={"mill": 1})], 'needs ownership = "shared"'),
        ([unit("pooled", 1, rent_per_kwh_day=1)], 'needs ownership = "market"'),
        ([unit("pooled", 1, cost_sharing="nucleolus")], "at most 12 members.*has 13.*shapley"),
        ([unit("market", 1), unit("pooled", 1, name="other")], r"storage\[0\] has nobody to rent"),
    ],
)
def test_impossible_units_are_refused_by_place(units, message):
    with pytest.raises(districtsim.InputError, match=message):
        shared_units(*units)


def test_a_group_splits_its_slice_and_an_unused_rest_is_noted():
    warnings = []
    (found,) = shared_units(
        unit("sliced", 1, slices={"mill": 0.3, "flat": 0.6}), warn=warnings.append
    )
    assert found.shares.tolist() == pytest.approx([0.3] + [0.05] * 12)
    assert "10 % of the unit unused" in warnings[0]


def test_buildings_in_a_pool_stay_out_of_a_market():
    warnings, units = [], [unit("market", 1), unit("pooled", 1, name="other", members=["flat"])]
    assert shared_units(*units, warn=warnings.append)[0].members.tolist() == [0]
    assert "'flat-1'" in warnings[0]
