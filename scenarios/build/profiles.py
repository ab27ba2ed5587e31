"""Many agents' series, kept as a few shapes and a scale for each agent."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.core.clock import Clock
from districtsim.scenarios.build import library_profiles
from districtsim.scenarios.build.roster import Computed, Powers
from districtsim.scenarios.readers.series import SeriesReader
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.schema.series import LibraryProfile

_WEEKS = (0, -1, 1, -2, 2, -3, 3)


@dataclass(frozen=True)
class Profiles:
    """Agent i has `scale[i]` times shape `row[i]`, delayed by `shift[i]` steps."""

    shapes: Floats
    row: Ints
    scale: Floats
    shift: Ints

    def window(self, start: int, stop: int) -> Floats:
        """The values [agent, step] from `start` up to `stop`."""
        if self.shift.any():
            steps = (np.arange(start, stop) - self.shift[:, None]) % self.shapes.shape[1]
            values = self.shapes[self.row[:, None], steps]
        else:
            values = self.shapes[self.row, start:stop]
        values *= self.scale[:, None]
        return np.asarray(values)

    def cut(self, start: int, stop: int) -> "Profiles":
        """The profiles of these steps alone."""
        if stop - start == self.shapes.shape[1]:
            return self
        (rows, shifts), row = np.unique([self.row, self.shift], axis=1, return_inverse=True)
        shapes = Profiles(self.shapes, rows, np.ones(len(rows)), shifts).window(start, stop)
        return Profiles(shapes, row.ravel(), self.scale, np.zeros_like(self.shift))

    def mean(self) -> Floats:
        """Each agent's mean over the run."""
        return np.asarray(self.shapes.mean(axis=1)[self.row] * self.scale)

    def total(self) -> float:
        """The sum over all agents and steps."""
        return float(self.shapes.sum(axis=1)[self.row] @ self.scale)

    def of(self, agents: Ints) -> "Profiles":
        """The profiles of some of the agents."""
        used, row = np.unique(self.row[agents], return_inverse=True)
        return Profiles(self.shapes[used], row, self.scale[agents], self.shift[agents])


class ProfileBuilder:
    """Gathers the power series of one group of agents after another."""

    def __init__(self, clock: Clock, reader: SeriesReader) -> None:
        self._clock, self._reader = clock, reader
        self._library = library_profiles.Library(clock)
        self._rows: dict[Hashable, int] = {}
        self._shapes: list[Floats] = []
        self._groups: list[tuple[Ints, Floats, Ints]] = []
        self._files: dict[int, tuple[SeriesSource, str]] = {}
        self._from_the_library: dict[int, tuple[str, int]] = {}
        self._mixes: dict[int, list[float]] = {}

    def add(self, powers: Powers, place: str, scale: Floats, shift: Ints, pick: Floats) -> None:
        """Add a group. `pick`, from 0 up to 1, chooses each agent's library profile."""
        row, scale = np.zeros(len(scale), np.int64), scale * powers.scale
        for agents, series in powers.series:
            if isinstance(series, LibraryProfile):
                row[agents], size_kw = self._from_library(series, place, pick[agents])
                scale[agents] *= size_kw
            elif isinstance(series, SeriesSource):
                row[agents] = self._from_file(series, place)
            elif isinstance(series, Computed):
                row[agents] = self._row(*series)
            else:
                assert isinstance(series, int | float)
                row[agents] = self._row("constant", partial(np.ones, self._clock.steps))
                scale[agents] *= series
        self._groups.append((row, scale, shift))

    def add_to_last(self, powers: Powers, place: str) -> None:
        """Add a further series to each agent of the last group, which must not be delayed."""
        row, scale, shift = self._groups.pop()
        self.add(powers, place, np.ones(len(row)), shift, np.zeros(len(row)))
        other_row, other_scale, _ = self._groups.pop()
        total = np.abs(scale) + np.abs(other_scale)
        shares = np.array([scale, other_scale]) / np.where(total > 0, total, 1)
        mixes, which = np.unique(np.vstack([row, other_row, shares]), axis=1, return_inverse=True)
        rows = [self._row(("mix", *m), partial(_mix, self._shapes, *m)) for m in mixes.T.tolist()]
        self._mixes |= zip(rows, mixes.T.tolist(), strict=True)
        self._groups.append((np.array(rows)[which.ravel()], total, shift))

    def build(self) -> Profiles:
        """The profiles of all agents added."""
        nobody = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)
        row, scale, shift = (np.concatenate(p) for p in zip(nobody, *self._groups, strict=True))
        return Profiles(np.array(self._shapes).reshape(-1, self._clock.steps), row, scale, shift)

    @property
    def uses_library(self) -> bool:
        """Whether any series is a library profile, which has a value for each quarter hour."""
        return bool(self._from_the_library)

    def refine(self, built: Profiles, clock: Clock) -> Profiles:
        """What was built, on a clock that divides each step. Computed series keep their means."""
        parts = clock.steps // self._clock.steps
        reader, library = self._reader.in_parts(parts), library_profiles.Library(clock)
        shapes = built.shapes.repeat(parts, axis=1)
        for row, (source, place) in self._files.items():
            shapes[row] = reader.read(source, "power", place)
        for row, option in self._from_the_library.items():
            shapes[row] = library.shape(*option)
        for row, mix in self._mixes.items():
            shapes[row] = _mix(shapes, *mix)
        return replace(built, shapes=shapes, shift=built.shift * parts)

    def _row(self, key: Hashable, make: Callable[[], Floats]) -> int:
        if key not in self._rows:
            self._rows[key] = len(self._shapes)
            self._shapes.append(make())
        return self._rows[key]

    def _from_file(self, source: SeriesSource, place: str) -> int:
        file = source.file if isinstance(source.file, str) else id(source.file)
        key = file, repr([item for item in source if item[0] != "file"])
        row = self._row(key, partial(self._reader.read, source, "power", place))
        self._files[row] = source, place
        return row

    def _from_library(
        self, series: LibraryProfile, place: str, pick: Floats
    ) -> tuple[Ints, Floats]:
        names = library_profiles.choices(series, place)
        # Taking a load from a nearby week makes many homes out of few. All PV sees the same sky.
        varied = len(names) > 1 and not library_profiles.is_solar(names[0])
        options = [(name, weeks) for name in names for weeks in (_WEEKS if varied else (0,))]
        used, which = np.unique((pick * len(options)).astype(np.int64), return_inverse=True)
        rows = [self._row(options[i], partial(self._library.shape, *options[i])) for i in used]
        self._from_the_library |= zip(rows, (options[i] for i in used), strict=True)
        sizes = [library_profiles.peak_kw(series, options[i][0]) for i in used]
        return np.array(rows)[which], np.array(sizes)[which]


def _mix(
    shapes: list[Floats] | Floats, one: float, other: float, share: float, other_share: float
) -> Floats:
    return np.asarray(share * shapes[int(one)] + other_share * shapes[int(other)])
