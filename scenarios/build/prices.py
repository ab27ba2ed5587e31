"""A tariff's prices at each step of a run."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.clock import Clock
from districtsim.core.errors import InputError
from districtsim.scenarios.build.tariffs import Tariffs
from districtsim.scenarios.readers.series import SeriesReader
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.readers.units import Quantity
from districtsim.scenarios.schema.series import (
    DAYS,
    PricePeriod,
    RetailPrice,
    TimeOfUse,
    Window,
    minute_of_day,
)
from districtsim.scenarios.schema.tariff import PER_KWH_KEYS, identity

FEES_PER_KWH = PER_KWH_KEYS[1:]


class PriceSource(NamedTuple):
    """One series of the tariffs: its key, and the tariffs that have it."""

    key: str
    tariffs: list[int]


@dataclass(frozen=True)
class Prices:
    """Prices per kWh in each step, true or forecast; and the kg of CO₂ per kWh, 0 if unknown.

    The methods take `tariff`, such as `district.agents["tariff"]`, and give a row for each of its
    entries. What they give may be a read-only view.
    """

    parts: dict[str, Floats]
    """[tariff, step] before VAT, by the tariff's key. A fee that no tariff has is left out."""
    vat: Floats
    """Each tariff's."""
    wholesale: Floats
    carbon: Floats

    @property
    def imports(self) -> Floats:
        """The import price of `[tariff]` itself, all in. A building may have another."""
        return np.asarray(self.imports_by_tariff[0])

    @property
    def exports(self) -> Floats:
        """The export price of `[tariff]` itself. A building may have another."""
        return np.asarray(self.exports_by_tariff[0])

    @cached_property
    def imports_by_tariff(self) -> Floats:
        """The import prices [tariff, step], with fees, levies and VAT."""
        fees = (self.parts[key] for key in FEES_PER_KWH if key in self.parts)
        price = sum(fees, self.parts["import_price"])
        return price * (1 + self.vat[:, None]) if self.vat.any() else price

    @property
    def exports_by_tariff(self) -> Floats:
        """The export prices [tariff, step]."""
        return self.parts["export_price"]

    def imports_of(self, tariff: Ints) -> Floats:
        """What each kWh drawn costs, with fees, levies and VAT."""
        return _rows(self.imports_by_tariff, tariff)

    def exports_of(self, tariff: Ints) -> Floats:
        """What each kWh fed in earns."""
        return _rows(self.exports_by_tariff, tariff)

    def part_of(self, key: str, tariff: Ints) -> Floats:
        """One part, such as `network_fee_per_kwh`, before VAT."""
        if key in FEES_PER_KWH and key not in self.parts:
            return np.broadcast_to(0.0, (len(tariff), len(self.wholesale)))
        return _rows(self.parts[key], tariff)

    def window(self, start: int, stop: int) -> "Prices":
        """The prices from `start` up to `stop`."""
        return self.mapped(lambda values: values[..., start:stop])

    def mapped(self, change: Callable[[Floats], Floats]) -> "Prices":
        """These prices, with a change made along the last axis of each series."""
        parts = {key: change(values) for key, values in self.parts.items()}
        return Prices(parts, self.vat, change(self.wholesale), change(self.carbon))

    def series(self, source: PriceSource) -> Floats:
        """The values of one series."""
        if source.key in self.parts:
            return np.asarray(self.parts[source.key][source.tariffs[0]])
        return self.wholesale if source.key == "wholesale_price" else self.carbon

    def with_series(self, changes: Iterable[tuple[PriceSource, Floats]]) -> "Prices":
        """These prices, with other values for some series, such as their forecasts."""
        prices = self
        for (key, tariffs), values in changes:
            if key in prices.parts:
                prices = replace(prices, parts=prices.parts | {key: prices.parts[key].copy()})
                prices.parts[key][tariffs] = values
            elif key == "wholesale_price":
                prices = replace(prices, wholesale=values)
            else:
                prices = replace(prices, carbon=values)
        return prices


def _rows(by_tariff: Floats, tariff: Ints) -> Floats:
    if len(by_tariff) == 1:
        return np.broadcast_to(by_tariff, (len(tariff), by_tariff.shape[1]))
    return by_tariff[tariff]


def read_prices(tariffs: Tariffs, clock: Clock, reader: SeriesReader, label: str) -> Prices:
    """The tariffs' prices. The wholesale price is zero where there is none."""
    known: dict[Hashable, Floats] = {}

    def read(key: str, number: int = 0, quantity: Quantity = "price") -> Floats:
        series = getattr(tariffs.distinct[number], key)
        if (name := (key, identity(series))) not in known:
            known[name] = values(series, f"{tariffs.places[number]}.{key}", quantity)
        return known[name]

    def values(series: object, place: str, quantity: Quantity) -> Floats:
        if isinstance(series, SeriesSource):
            return reader.read(series, quantity, f"{label}: {place}")
        if isinstance(series, TimeOfUse):
            return time_of_use(series, clock)
        if isinstance(series, RetailPrice):
            if tariffs.distinct[0].wholesale_price is None:
                raise InputError(
                    f"{label}: tariff.wholesale_price is missing; add it, since {place} "
                    "has a wholesale_share."
                )
            return read("wholesale_price") / series.wholesale_share
        return np.full(clock.steps, series or 0.0)

    fees = [key for key in FEES_PER_KWH if any(getattr(t, key) for t in tariffs.distinct)]
    parts = {
        key: np.array([read(key, number) for number in range(len(tariffs.distinct))])
        for key in ("import_price", "export_price", *fees)
    }
    vat = np.array([tariff.vat for tariff in tariffs.distinct])
    return Prices(parts, vat, read("wholesale_price"), read("carbon_intensity", 0, "carbon"))


class LocalTimes(NamedTuple):
    """Moments by their local month (from 1), weekday and minute of the day."""

    month: Ints
    weekday: Ints
    minute: Ints

    @classmethod
    def within_steps(cls, clock: Clock, windows: Iterable[Window]) -> "LocalTimes":
        """The starts of equal parts [step, part] of each step, which straddle no window's edge."""
        edges = [
            60 * minute_of_day(edge) for window in windows for edge in (window.from_, window.to)
        ]
        # Every zone's offset is a multiple of 15 minutes, so no part straddles a change of price.
        grains = [900, clock.step.total_seconds(), clock.start.timestamp(), *edges]
        part = timedelta(seconds=int(np.gcd.reduce(np.array(grains, np.int64))))
        local = pd.date_range(clock.start, clock.end, freq=part, inclusive="left")
        local = local.tz_convert(clock.zone)
        fields = local.month, local.dayofweek, local.hour * 60 + local.minute
        return cls._make(np.asarray(field).reshape(clock.steps, -1) for field in fields)

    def lie_in(self, window: Window) -> Bools:
        """Whether the window holds at each."""
        begins, ends = minute_of_day(window.from_), minute_of_day(window.to)
        after, before = self.minute >= begins, self.minute < ends
        holds = (after & before) if begins < ends else (after | before)
        holds &= np.isin(self.weekday, [DAYS.index(day) for day in window.days])
        return np.asarray(holds & np.isin(self.month, window.months))

    def price(self, tariff: TimeOfUse) -> Floats:
        """The price at each."""
        price = np.full(self.minute.shape, tariff.default)
        for period in tariff.periods:
            price[self.lie_in(period)] = period.price
        return np.asarray(tariff.scale * price)


def time_of_use(tariff: TimeOfUse, clock: Clock) -> Floats:
    """Each step's mean price, also where a period begins inside the step."""
    return np.asarray(LocalTimes.within_steps(clock, tariff.periods).price(tariff).mean(axis=1))


def window_share(window: Window, clock: Clock) -> Floats:
    """The share of each step that lies in the window."""
    period = PricePeriod.model_construct(price=1.0, **dict(window))
    return time_of_use(TimeOfUse(default=0, periods=(period,)), clock)
