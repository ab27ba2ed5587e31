"""A scenario's series, laid on the steps of its run."""

from pathlib import Path

import numpy as np
import pandas as pd

from districtsim.scenarios.arrays import Floats, Ints
from districtsim.scenarios.clock import Clock, to_utc
from districtsim.scenarios.errors import InputError, Warn, suggest
from districtsim.scenarios.reading.resampling import HOUR, means, milliseconds, moment
from districtsim.scenarios.reading.source import SeriesSource
from districtsim.scenarios.reading.tables import Table, read_table
from districtsim.scenarios.reading.units import CHOICES, Quantity, parse_unit, unit_in

__all__ = ["Quantity", "SeriesReader"]


class SeriesReader:
    """Reads the series of one run. A file is read once, however many series it holds."""

    def __init__(self, clock: Clock, folder: Path, warn: Warn, currency: str) -> None:
        self._clock, self._folder, self._warn, self._currency = clock, folder, warn, currency
        self._tables: dict[object, Table] = {}

    @property
    def files(self) -> list[Path]:
        """The files read so far."""
        return [table.path for table in self._tables.values() if table.path]

    def read(self, source: SeriesSource, quantity: Quantity, place: str) -> Floats:
        """One value for each step, in the quantity's own unit. `place` starts each message."""
        key = source.file if isinstance(source.file, str) else id(source.file)
        if key not in self._tables:
            self._tables[key] = read_table(source.file, self._folder, place)
        frame = self._tables[key].frame
        column = source.column or frame.columns[-1]
        if column not in frame:
            raise InputError(f"{place}: no column {column!r}. {suggest(column, frame.columns)}")
        unit = parse_unit(source.unit) if source.unit else unit_in(column)
        if unit is None or unit.quantity != quantity:
            raise InputError(f"{place}.unit must be {CHOICES[quantity]}.")
        if unit.currencies and self._currency not in unit.currencies:
            raise InputError(f"{place} is in {unit.name}, but the tariff is in {self._currency}.")
        edges = self._edges(frame, source)
        values = frame[column].to_numpy(float) * unit.factor + unit.shift
        if unit.per_row:
            values = values / (np.diff(edges) / HOUR)
        clock = self._clock
        steps = milliseconds(clock.start) + milliseconds(clock.step) * np.arange(clock.steps + 1)
        if edges[0] > steps[0] or edges[-1] < steps[-1]:
            raise InputError(
                f"{place} covers {moment(edges[0])} to {moment(edges[-1])}, but the run needs "
                f"{clock.start} to {clock.end}. Change [time], or use a longer series."
            )
        return means(edges, values, steps) * source.scale + source.offset

    def _edges(self, frame: pd.DataFrame, source: SeriesSource) -> Ints:
        clock, first = self._clock, frame.iloc[:, 0]
        zone = source.timezone or clock.timezone
        if pd.api.types.is_numeric_dtype(first):
            start = milliseconds(to_utc(source.start, zone) if source.start else clock.start)
            return start + milliseconds(source.step or clock.step) * np.arange(len(frame) + 1)
        stamps = pd.DatetimeIndex(first)
        stamps = stamps if stamps.tz else stamps.tz_localize(zone, ambiguous="infer")
        starts = stamps.as_unit("ms").asi8
        return np.append(starts, 2 * starts[-1] - starts[-2])
