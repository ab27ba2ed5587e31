"""The part of a run that an episode covers, from the options `start` and `days`."""

import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.build.windows import cut_window
from districtsim.scenarios.messages import explain
from districtsim.scenarios.schema.fields import format_duration
from districtsim.scenarios.schema.settings import Time
from districtsim.simulation.prepare import Prepared, Warnings, note_short_months

Start = str | date | Iterable[str | date]
_OPTIONS = "start", "days"


class Windows:
    """`start` and `days` are the environment's own, for whatever a call leaves out."""

    def __init__(self, prepared: Prepared, start: Start | None, days: float | None) -> None:
        self._prepared, self._known = prepared, dict[tuple[str, str], Time]()
        self._start, self._days = None if start is None else _listed(start), days
        self._usual: list[Time] = []
        self._usual = self.times(self._start, days)

    def from_options(self, options: Mapping[str, Any] | None) -> list[Time]:
        """The windows that the options of a reset allow."""
        if options is None:
            return self._usual
        if not isinstance(options, Mapping):
            raise InputError(
                f'options is {options!r}; it must be a dict, such as {{"start": "2024-01-15", '
                '"days": 2}.'
            )
        # PettingZoo's own test passes a key "options", and wrappers may pass theirs.
        for key in options.keys() - {*_OPTIONS, "options"}:
            hint = suggest(str(key), _OPTIONS)
            warnings.warn(f"reset() ignores the option {key!r}. {hint}", stacklevel=3)
        return self.times(options.get("start"), options.get("days"))

    def times(self, start: Start | None, days: float | None) -> list[Time]:
        """A window for each start. Without `days`, a single one lasts to the run's end."""
        if start is None and days is None and self._usual:
            return self._usual
        whole = self._prepared.district.scenario.time
        starts = self._start if start is None else _listed(start)
        days = self._days if days is None else days
        if starts is None and days is None:
            return [whole]
        if starts is not None and len(starts) > 1 and days is None:
            raise InputError("days is missing; with several starts, give each episode's length.")
        return [self._time(first, days) for first in starts or [whole.start]]

    def cut(self, time: Time) -> Prepared:
        """The run in one window."""
        district, site, earlier = self._prepared
        window, warn = cut_window(district, time), Warnings()
        warn.messages |= earlier.messages
        note_short_months(window, warn)
        return Prepared(window, site, warn)

    def _time(self, start: object, days: float | None) -> Time:
        if (key := (repr(start), repr(days))) not in self._known:
            self._known[key] = self._checked(start, days)
        return self._known[key]

    def _checked(self, start: object, days: float | None) -> Time:
        run, step = self._prepared.district.clock, self._prepared.district.clock.step
        keys = {"start": start, "step": step, "timezone": run.timezone}
        length = step.total_seconds() / 86400 if days is None else days
        try:
            time = Time.model_validate(keys | {"days": length})
        except ValidationError as failure:
            raise InputError(f"The episode's {explain(failure)}") from None
        own = time.clock()
        first, end = (at.astimezone(run.local.tz) for at in (run.start, run.end))
        begins = own.start.astimezone(run.local.tz)
        if own.start < run.start or own.end > run.end:
            raise InputError(
                f"The episode from {begins:%Y-%m-%d %H:%M}"
                f"{'' if days is None else f' with days = {time.days:g}'} does not lie within the "
                f"run, {first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}. Choose other days, or "
                "change the scenario's time.start and time.days."
            )
        if (own.start - run.start) % step:
            raise InputError(
                f"The episode's start is {start}; it must be the start of one of the run's "
                f"{format_duration(step)} steps, which begin at {first:%Y-%m-%d %H:%M}."
            )
        if days is None:
            # Days are local, so they are counted on the wall clock.
            rest = end.replace(tzinfo=None) - begins.replace(tzinfo=None)
            return time.model_copy(update={"days": rest.total_seconds() / 86400})
        return time


def _listed(start: Start) -> list[Any]:
    one = isinstance(start, str | date) or not isinstance(start, Iterable)
    found: list[Any] = [start] if one else list(start)  # type: ignore[arg-type]
    if not found:
        raise InputError("start is empty; give at least one date or time.")
    return [str(item) if isinstance(item, np.datetime64) else item for item in found]
