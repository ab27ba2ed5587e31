"""The distinct tariffs of a district, and which of them each agent pays."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Records
from districtsim.core.errors import InputError, UnfitOwnershipError, Warn
from districtsim.scenarios.build.shared_units import SharedUnit
from districtsim.scenarios.schema.scenario import Scenario, origin, whole_tariff
from districtsim.scenarios.schema.series import TimeOfUse
from districtsim.scenarios.schema.tariff import PER_KWH_KEYS, Tariff, identity


class NoJointBillError(UnfitOwnershipError):
    """Members' tariffs do not allow their pool or community. A study skips such a run."""


class Tariffs(NamedTuple):
    """The first is `[tariff]` itself, whether or not any building pays it."""

    distinct: tuple[Tariff, ...]
    names: tuple[str, ...]
    """The name of the first entry that has each."""
    places: tuple[str, ...]
    """Where each is first written, such as `buildings[2].tariff`."""
    of_entry: list[int]
    """The tariff of each of the scenario's buildings, and then of its units."""


def find_tariffs(scenario: Scenario, warn: Warn) -> Tariffs:
    """The checked tariffs. Entries whose keys come to the same share one."""
    distinct, names, places, of_entry = [whole_tariff(scenario)], [""], ["tariff"], []
    known = {identity(distinct[0]): 0}
    for index, building in enumerate(scenario.buildings):
        number = 0
        if building.tariff is not None:
            tariff = whole_tariff(scenario, index)
            if (number := known.setdefault(identity(tariff), len(known))) == len(distinct):
                distinct.append(tariff)
                names.append(building.name)
                places.append(f"buildings[{index}].tariff")
        of_entry.append(number)
    rates = set()
    for number, (tariff, place) in enumerate(zip(distinct, places, strict=True)):
        place = f"{origin(scenario).label}: {place}"
        for conflict in _conflicts(tariff, scenario.time.step):
            raise InputError(f"{place}.{conflict}.")
        if tariff.urdb is not None and tariff.urdb not in rates:
            rates.add(tariff.urdb)
            payers = [
                b for b, own in zip(scenario.buildings, of_entry, strict=True) if own == number
            ]
            _note_rate(scenario, tariff, place, any(b.pv or b.wind for b in payers), warn)
    of_entry += [0] * len(scenario.storage)
    return Tariffs(tuple(distinct), tuple(names), tuple(places), of_entry)


def _conflicts(tariff: Tariff, step: timedelta) -> Iterator[str]:
    """Keys that make no bill together. Each sentence starts with one of them."""
    period = tariff.billing_period
    if period == "day" and timedelta(days=1) % step:
        yield 'tier_period is "day", which needs a time.step that divides a day'
    if period == "year" and (tariff.minimum_bill_per_month or tariff.minimum_bill_per_day):
        key = "month" if tariff.minimum_bill_per_month else "day"
        yield (
            f"minimum_bill_per_{key} needs monthly bills, but the tiers or the netting count over "
            "a year; set minimum_bill_per_year in its place"
        )
    if tariff.net_metering == "off":
        return
    if tariff.tiers and tariff.tier_period != period:
        yield (
            f'tier_period is "{tariff.tier_period}", but the tiers count what is left after '
            f'{tariff.net_metering} netting; set it to "{period}"'
        )
    if not isinstance(tariff.export_price, int | float):
        yield "export_price must be one number under net metering, where it pays for unused credit"
    for key in PER_KWH_KEYS:
        price = getattr(tariff, key)
        if not isinstance(price, int | float | TimeOfUse):
            yield (
                f"{key} changes from step to step, but net metering nets kWh of one price. Give a "
                "number or time-of-use periods; or leave out net_metering, and set export_price"
            )
        seasons = isinstance(price, TimeOfUse) and any(
            len(set(p.months)) < 12 for p in price.periods
        )
        if seasons and period == "year":
            yield (
                f"{key} changes with the months, but yearly netting nets kWh of one price. Give "
                'one price for the year, or set net_metering = "monthly"'
            )


def _note_rate(scenario: Scenario, tariff: Tariff, place: str, exports: bool, warn: Warn) -> None:
    from districtsim.scenarios.readers.urdb.rate import read_rate

    assert tariff.urdb is not None
    rate = read_rate(tariff.urdb, origin(scenario).folder, f"{place}.urdb")
    for warning in rate.warnings:
        warn(warning)
    where = f"{place}.urdb: {tariff.urdb}"
    if rate.is_in_dollars and tariff.currency.upper() not in ("USD", "$", "US$"):
        warn(
            f"{where} is in US dollars, which are shown as {tariff.currency} unconverted; set "
            'tariff.currency = "USD".'
        )
    if tariff.net_metering != "off" or not exports:
        return
    if not rate.metering and tariff.export_price == 0:
        warn(f"{where} has no dgrules, so exports earn nothing; set export_price or net_metering.")
    if rate.metering == "net billing hourly" and scenario.time.step != timedelta(hours=1):
        warn(f'{where}: dgrules nets each hour, and the run nets each step; set time.step = "1h".')


def give_pools_their_tariffs(
    agents: Records,
    names: list[str],
    shared_units: tuple[SharedUnit, ...],
    tariffs: Tariffs,
    label: str,
) -> None:
    """A pool has one bill, which is its unit's, at the tariff that all its members have."""
    for pool in (found for found in shared_units if found.settings.model == "pooled"):
        own, first = agents["tariff"][pool.members], names[pool.members[0]]
        start = f"{label}: the pool {pool.settings.name!r} has one bill, but"
        fix = 'sharing = "sliced", under which each member keeps its own bill'
        for other in pool.members[np.flatnonzero(own != own[0])[:1]]:
            raise NoJointBillError(
                f"{start} its members {first!r} and {names[other]!r} have different tariffs. Give "
                f"them the same, or set {fix}."
            )
        if tariffs.distinct[own[0]].depends_on_totals:
            raise NoJointBillError(
                f"{start} the tariff of {first!r} has tiers, net metering or a minimum bill, which "
                f"hold for one customer. Leave those out, or set {fix}."
            )
        agents["tariff"][pool.unit] = own[0]
