import numpy as np
import pytest

import districtsim
from districtsim.scenarios.build.district import build_district

OWN = {"import_price": 0.1, "levies_per_kwh": 0.02, "vat": 0.25}


def street(own=OWN, **tables):
    return {
        "time": {"start": "2024-01-01", "days": 1, "step": "1h"},
        "tariff": {"import_price": 0.2, "network_fee_per_kwh": 0.08, "fixed_fee_per_day": 1},
        "coordination": {"scheme": "rule"},
        "buildings": [
            {"name": "a", "load": 1},
            {"name": "b", "load": 1, "tariff": own},
            {"name": "c", "load": 1, "tariff": dict(own)},
        ],
    } | tables


def test_each_building_pays_its_own_tariff_part_by_part():
    accounts = districtsim.run(street()).accounts.set_index("agent")
    columns = ["imports", "network_fee", "levies", "fixed_fee", "vat", "cost"]
    assert list(accounts.loc["a", columns]) == pytest.approx([4.8, 1.92, 0, 1, 0, 7.72])
    assert list(accounts.loc["b", columns]) == pytest.approx([2.4, 1.92, 0.48, 1, 1.45, 7.25])


def test_equal_tariffs_are_one_and_keep_their_number_in_a_shard():
    district = build_district(districtsim.load(street()), print)
    assert list(district.agents["tariff"]) == [0, 1, 1]
    part = district.of(np.array([2]))
    assert part.prices.imports_of(part.agents["tariff"]) == pytest.approx(0.25)
    assert part.prices.part_of("network_fee_per_kwh", part.agents["tariff"]) == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"currency": "USD"}, r"buildings\[1\].tariff.currency holds for the whole district"),
        ({"price_slope": 0.1}, "price_slope holds for the whole district"),
        ({"vat": 19}, r"buildings\[1\].tariff.vat is 19.*write 0.19"),
        ({"import_prize": 1}, "import_price"),
    ],
)
def test_a_key_that_a_building_cannot_have_is_named(own, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.load(street(own))


def test_a_pool_pays_its_members_tariff_and_refuses_a_mix():
    pool = {"name": "pool", "ownership": "shared", "capacity_kwh": 1, "power_kw": 1}
    with pytest.raises(districtsim.InputError, match="'a' and 'b' have different tariffs"):
        districtsim.run(street(storage=[pool]))
    district = build_district(
        districtsim.load(street(storage=[pool | {"members": ["b", "c"]}])), print
    )
    assert district.agents["tariff"][-1] == 1
