"""The keys of a community that have nothing to act on."""

from collections.abc import Callable

import numpy as np

from districtsim.scenarios.build.communities import EnergyCommunity
from districtsim.scenarios.schema.communities import Community
from districtsim.simulation.checks.unused_keys.rule import KeyRule
from districtsim.simulation.checks.unused_keys.usage import Usage


def _found(run: Usage, table: Community) -> EnergyCommunity:
    return next(found for found in run.district.energy_communities if found.settings is table)


def _no_member_pays(key: str) -> Callable[[Usage, Community], bool]:
    def applies(run: Usage, table: Community) -> bool:
        tariffs = np.unique(run.district.agents["tariff"][_found(run, table).members])
        return not any(getattr(run.district.tariffs[number], key) for number in tariffs)

    return applies


COMMUNITY_RULES: list[KeyRule[Usage]] = [
    *(
        KeyRule("communities", [key], _no_member_pays(part), f"no member's tariff has {part}")
        for key, part in (
            ("network_fee_reduction", "network_fee_per_kwh"),
            ("levy_reduction", "levies_per_kwh"),
            ("vat_on_price", "vat"),
        )
    ),
    KeyRule(
        "communities",
        ["vat_on_price"],
        lambda _, table: not table.netting,
        "without netting the members pay each other nothing",
    ),
    KeyRule(
        "communities",
        ["incentive_to_sellers"],
        lambda _, table: not table.incentive_per_kwh,
        "there is no incentive_per_kwh",
    ),
    KeyRule(
        "communities",
        ["storage_fee_exemption"],
        lambda run, table: len(_found(run, table).members) == _found(run, table).buildings,
        'no member is a storage unit with sharing = "community"',
    ),
    KeyRule(
        "storage",
        ["sharing_fee_per_kwh", "cost_sharing"],
        lambda _, unit: unit.model == "community",
        "a community's storage pays the community's fee, and its owners share its bill by `slices`",
    ),
]
