"""Time-of-use bands: the local times at which a tariff treats every kWh alike."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.clock import Clock
from districtsim.scenarios.build.prices import LocalTimes
from districtsim.scenarios.schema.series import TimeOfUse, Window, minute_of_day
from districtsim.scenarios.schema.tariff import PER_KWH_KEYS, Tariff
from districtsim.scenarios.schema.tiers import THRESHOLD_KEYS


class Bands(NamedTuple):
    """A band has one ladder of tiers and, under net metering, one price."""

    share: Floats
    """[step, band]: how much of each step lies in it."""
    price: Floats
    """What a netted kWh saves in each, before VAT. Without net metering it is 0."""
    threshold: Floats
    """[key, band, tier]: each tier's threshold, under the one of its keys that gives it."""
    rise: Floats
    """[band, tier]: how much dearer each tier is than the one below."""
    heir: Ints
    """[calendar month from 0, band]: the band that has its credit in the next month."""
    in_month: Bools
    """[calendar month from 0, band]: whether the month has it."""


def find_bands(tariff: Tariff, clock: Clock) -> Bands:
    """The tariff's bands, from the cells between the edges of all its windows."""
    netted = [getattr(tariff, key) for key in PER_KWH_KEYS if tariff.net_metering != "off"]
    windows: list[Window] = [*tariff.tiers]
    windows += [when for price in netted if isinstance(price, TimeOfUse) for when in price.periods]
    edges = np.unique([0, 1440, *(minute_of_day(e) for w in windows for e in (w.from_, w.to))])
    cells = LocalTimes(*np.meshgrid(np.arange(1, 13), np.arange(7), edges[:-1], indexing="ij"))
    price = np.zeros(cells.minute.shape)
    for part in netted:
        price += cells.price(part) if isinstance(part, TimeOfUse) else part or 0.0
    ladders = _ladders(tariff, cells)
    rows = np.column_stack([price.ravel().round(12), ladders.reshape(price.size, -1)])
    distinct, band = np.unique(rows, axis=0, return_inverse=True)
    band, count = band.reshape(price.shape), len(distinct)
    ladder = distinct[:, 1:].reshape(count, *ladders.shape[-2:]).transpose(2, 0, 1)

    parts = LocalTimes.within_steps(clock, windows)
    of_part = band[
        parts.month - 1, parts.weekday, np.searchsorted(edges, parts.minute, "right") - 1
    ]
    share = np.stack([(of_part == number).mean(axis=1) for number in range(count)], axis=1)
    in_month = np.array([np.isin(np.arange(count), own) for own in band])
    return Bands(
        share, distinct[:, 0], ladder[:-1], ladder[-1], _heirs(band, edges, in_month), in_month
    )


def _ladders(tariff: Tariff, cells: LocalTimes) -> Floats:
    """Each cell's tiers [..., tier, field]: a threshold under each key, and then the rise."""
    holds = [cells.lie_in(tier) for tier in tariff.tiers]
    shape = cells.minute.shape
    ladders = np.zeros((*shape, int(np.max(sum(holds))), len(THRESHOLD_KEYS) + 1))
    rung, extra = np.zeros(shape, np.int64), np.zeros(shape)
    for tier, here in zip(tariff.tiers, holds, strict=True):
        key, kwh = tier.threshold
        ladders[here, rung[here], THRESHOLD_KEYS.index(key)] = kwh
        ladders[here, rung[here], -1] = tier.extra_per_kwh - extra[here]
        rung[here] += 1
        extra[here] = tier.extra_per_kwh
    return ladders


def _heirs(band: Ints, edges: Ints, in_month: Bools) -> Ints:
    """A band that ends with its season leaves its credit to the one with most of its hours."""
    count, following = in_month.shape[1], np.roll(band, -1, axis=0)
    minutes = np.zeros((12, count, count))
    np.add.at(minutes, (np.arange(12)[:, None, None], band, following), np.diff(edges))
    return np.where(np.roll(in_month, -1, axis=0), np.arange(count), minutes.argmax(axis=2))
