"""When the keys of a tariff's parts have no effect."""

from collections.abc import Callable
from functools import partial

from districtsim.scenarios.schema.fields import Section
from districtsim.scenarios.schema.scenario import whole_tariff
from districtsim.scenarios.schema.tariff import DISTRICT_KEYS, Tariff, given_keys
from districtsim.simulation.checks.unused_keys.rule import KeyRule
from districtsim.simulation.checks.unused_keys.usage import Usage

# `[tariff]` must have a price, whether or not anyone pays it.
_OPTIONAL = [k for k in Tariff.model_fields if k not in (*DISTRICT_KEYS, "import_price", "urdb")]
_RETAIL = [
    *("network_fee_per_kwh", "levies_per_kwh", "vat", "tiers", "net_metering"),
    *("fixed_fee_per_month", "network_fee_per_day", "network_fee_per_month"),
    *(f"minimum_bill_per_{span}" for span in ("day", "month", "year")),
]


def _all_have_their_own(key: str, run: Usage, _: Section) -> bool:
    own = [building.tariff for building in run.scenario.buildings]
    return bool(own) and all(keys is not None and key in given_keys(keys) for keys in own)


def _none_with(test: Callable[[Tariff], object], run: Usage, table: Section) -> bool:
    """Whether the test fails for every whole tariff that this table's keys go into."""
    if table is run.scenario.tariff:
        return not any(map(test, run.district.tariffs))
    entry = next(i for i, own in enumerate(run.scenario.buildings) if own.tariff is table)
    return not test(whole_tariff(run.scenario, entry))


def _has_a_billing_year(tariff: Tariff) -> bool:
    yearly = tariff.billing_period == "year" or tariff.minimum_bill_per_year > 0
    return yearly or tariff.net_metering != "off"


TARIFF_RULES: list[KeyRule[Usage]] = [
    KeyRule(
        "tariff",
        _RETAIL,
        lambda run, _: not run.scenario.buildings,
        "units that trade on their own account pay only the wholesale price",
    ),
    *(
        KeyRule[Usage](
            "tariff", [key], partial(_all_have_their_own, key), "every building has its own"
        )
        for key in _OPTIONAL
    ),
    *(
        KeyRule[Usage](table, [key], partial(_none_with, test), reason)
        for table in ("tariff", "buildings.tariff")
        for key, test, reason in (
            ("tier_period", lambda tariff: tariff.tiers, "there are no tiers"),
            ("settlement_month", _has_a_billing_year, "nothing is netted or counted by the year"),
        )
    ),
]
