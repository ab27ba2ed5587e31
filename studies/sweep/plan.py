"""A grid of runs, with Monte Carlo draws at each point."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from districtsim.core.errors import InputError
from districtsim.scenarios.loading import load
from districtsim.scenarios.python_files import CLASS_KEYS
from districtsim.scenarios.schema.economics import Economics
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.schema.studies import MAX_RUNS, Sweep
from districtsim.studies.runner.jobs import Job, Row, dotted
from districtsim.studies.runner.plan_runner import Rows
from districtsim.studies.runner.reappraisal import is_appraisal_key
from districtsim.studies.runner.tables import write_rows
from districtsim.studies.sweep.design import Distribution, read_variation, stream
from districtsim.studies.sweep.risk import bias_warnings, risk, sensitivities
from districtsim.studies.sweep.statistics import Sample, samples, summarise_draws

# A spreadsheet keeps 15 digits, and a seed must survive being copied from one.
_SEEDS = 10**15
_TRIED_AT_FIRST = 200
_DRAWS_CHECKED = _RUNS_HELD = 20_000
_TERMS = Economics.model_fields
_MOST_SHOWN = 12
_PATH_KEYS = "file", "network", "urdb", *CLASS_KEYS


class SweepPlan:
    """The runs of `sweep`. The first key changes slowest, and the draw fastest.

    Draw n has the same seed and the same drawn values at every point of the grid, so that points
    differ by their settings and not by their luck.
    """

    kind = "sweep"

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Any] | None = None,
        draws: int | None = None,
        keep_runs: bool = False,
    ) -> None:
        given = {"sweep.draws": draws, "sweep.keep_runs": keep_runs or None}
        base = load(scenario, {key: value for key, value in given.items() if value is not None})
        self._base, self._settings, self._seed = scenario, base.sweep or Sweep(), base.seed
        label = origin(base).label
        self._varied = {
            key: read_variation(values, f"{label}: sweep.vary.{key}")
            for key, values in dotted(self._settings.vary)
        } | {key: read_variation(values, f"--vary {key}") for key, values in dotted(vary or {})}
        self._grid = {key: v for key, v in self._varied.items() if isinstance(v, list)}
        self._drawn = {key: v for key, v in self._varied.items() if isinstance(v, Distribution)}
        self._draws = self._settings.draws or 1
        only_terms = bool(self._drawn) and all(map(is_appraisal_key, self._drawn))
        if only_terms and "reseed" not in self._settings.model_fields_set:
            base = load(base, {"sweep.reseed": False})
            self._settings = base.sweep or Sweep()
        self._draws_are_variants = only_terms and not self._settings.reseed
        self.runs = math.prod(map(len, self._grid.values())) * self._draws
        self._check(label)
        self.outline = {
            "grid": {key: [_shown(v) for v in values] for key, values in self._grid.items()},
            "distributions": {key: drawn.text for key, drawn in self._drawn.items()},
            "draws": self._settings.draws,
        }
        self.scenario = load(base, {"sweep.vary": self._as_saved()})
        self._refuse_if_none_loads()

    def _check(self, label: str) -> None:
        draws, reseed = self._settings.draws, self._settings.reseed
        if not self._varied and draws is None:
            raise InputError(
                f"{label}: there is nothing to sweep. Add --vary KEY=A,B,C for a grid, or "
                "--draws N for a Monte Carlo study."
            )
        if self._drawn and draws is None:
            key = next(iter(self._drawn))
            raise InputError(f"{key} has a distribution; say how often to draw with --draws N.")
        if draws and reseed and "seed" in self._varied:
            raise InputError("Each draw has its own seed; leave out either --draws or --vary seed.")
        if draws and not reseed and not self._drawn:
            raise InputError(
                f"{label}: sweep.reseed is false and no key has a distribution, so all draws would "
                "be the same. Add a distribution, or leave out the draws."
            )
        for key in self._varied:
            if key.split(".")[0] in ("sweep", "compare", "event"):
                raise InputError(f"{key} changes nothing in a run of a sweep; vary another key.")
        if self.runs > MAX_RUNS:
            raise InputError(
                f"The sweep has {self.runs:,} runs, and the most is {MAX_RUNS:,}. List fewer "
                "values, or draw from distributions instead."
            )

    def _refuse_if_none_loads(self) -> None:
        """A mistyped key would fail every run, and is better refused at once."""
        errors = []
        for number in np.linspace(0, self.runs - 1, min(self.runs, _TRIED_AT_FIRST)):
            try:
                scenario = self.job(round(number)).scenario()
            except InputError as error:
                errors.append(error)
            else:
                return self._refuse_impossible_terms(scenario)
        if self._base.economics is not None:
            self._refuse_impossible_terms(self._base)
        raise errors[0]

    def _refuse_impossible_terms(self, sound: Scenario) -> None:
        """A distribution that reaches past what its key allows would bias the statistics."""
        for key in self._drawn:
            if key.removeprefix("economics.").partition(".")[0] not in _TERMS:
                continue
            drawn, draws = self._drawn[key], range(min(self._draws, _DRAWS_CHECKED))
            values = drawn.parameters
            if drawn.family in ("normal", "lognormal"):
                some = [drawn.draw(stream(self._seed, key, draw)) for draw in draws]
                values = float(f"{min(some):.5g}"), float(f"{max(some):.5g}")
            for value in values:
                try:
                    load(sound, {key: None if value == "none" else value})
                except InputError as error:
                    raise InputError(
                        f"{error} That value comes from {drawn.text}; give a distribution that "
                        "stays within the key's range."
                    ) from None

    def _as_saved(self) -> dict[str, Any]:
        """The variations as a table. Saving knows a path by its last key, so that stands alone."""
        table: dict[str, Any] = {}
        for key, given in self._varied.items():
            head, _, last = key.rpartition(".")
            if isinstance(given, list) and last in _PATH_KEYS and head not in self._varied:
                table.setdefault(head, {})[last] = given
            else:
                table[key] = given if isinstance(given, list) else given.text
        return table

    def job(self, number: int) -> Job:
        """One draw at one point of the grid."""
        point, draw = divmod(number, self._draws)
        places = np.unravel_index(point, tuple(map(len, self._grid.values())))
        values = {key: self._grid[key][at] for key, at in zip(self._grid, places, strict=True)}
        values |= {key: d.draw(stream(self._seed, key, draw)) for key, d in self._drawn.items()}
        values = {key: values[key] for key in self._varied}
        if self._settings.draws and self._settings.reseed:
            values["seed"] = int(stream(self._seed, "seed", draw).integers(_SEEDS))
        labels = {key: _shown(value) for key, value in values.items()}
        labels |= {"draw": draw} if self._settings.draws else {}
        settings = {key: None if value == "none" else value for key, value in values.items()}
        name = f"{number:0{len(str(self.runs - 1))}}" if self._settings.keep_runs else None
        return Job(labels, partial(self._load, settings), name, partial(self._variants, number))

    def _variants(self, number: int) -> list[int]:
        """The runs that one simulation serves. A run that is kept needs a folder of its own."""
        free = [*map(is_appraisal_key, self._grid), self._draws_are_variants]
        if self._settings.keep_runs or not any(free):
            return []
        shape = *map(len, self._grid.values()), self._draws
        axes = zip(free, shape, np.unravel_index(number, shape), strict=True)
        places = np.ix_(*(np.arange(size) if varies else [at] for varies, size, at in axes))
        return list(np.ravel(np.ravel_multi_index(places, shape)).tolist())

    def _load(self, settings: dict[str, Any]) -> Scenario:
        # Only the summary of a run that is not kept is ever read.
        brief = {} if self._settings.keep_runs else {"output.detail": "summary"}
        return load(self._base, settings | brief | {"sweep": None, "compare": None})

    def conclude(self, rows: Rows, folder: Path) -> tuple[Rows, dict[str, Any]]:
        """Write the statistics of the draws, if there are any."""
        if not self._settings.draws:
            return rows, {}
        drawn = list(self._drawn)

        def read() -> Iterator[Sample]:
            return samples(rows(), list(self._grid), drawn, self._draws)

        held = list(read()) if self.runs <= _RUNS_HELD else []

        def points() -> Iterable[Sample]:
            return held or read()

        def write(name: str, find: Callable[[Sample], Iterator[Row]]) -> None:
            def found() -> Iterator[Row]:
                return (row for point in points() for row in find(point))

            if next(found(), None):
                write_rows(found, folder / f"{name}.csv")

        write("statistics", summarise_draws)
        if self._base.economics or any(key.startswith("economics") for key in self._varied):
            write("risk", risk)
            write("sensitivity", partial(sensitivities, drawn=drawn))
        return rows, {"warnings": bias_warnings(points(), drawn)}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _shown(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, dict):
        return {key: _shown(item) for key, item in value.items()}
    if isinstance(value, list) and len(value) > _MOST_SHOWN and all(map(_is_number, value)):
        # The checksum tells apart two series of the same mean.
        checksum = zlib.crc32(np.array(value, float).tobytes())
        return f"{len(value)} values of mean {np.mean(value):.6g} ({checksum:08x})"
    if isinstance(value, list):
        return [_shown(item) for item in value]
    if isinstance(value, type):
        return value.__name__
    endless = isinstance(value, float) and not math.isfinite(value)
    return str(value) if endless or isinstance(value, date | time | timedelta) else value
