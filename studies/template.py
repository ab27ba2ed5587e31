"""A scenario as it was written, from which a sweep makes each run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from districtsim.scenarios.errors import InputError
from districtsim.scenarios.loading import ScenarioSource, _read, as_table, load
from districtsim.scenarios.messages import explain
from districtsim.scenarios.overrides import with_setting
from districtsim.scenarios.schema.scenario import Scenario, origin, validate


class Template:
    """The file is read once, so that editing it does not reach a sweep that is under way.

    Changes go to the table as written. A default that follows another key, as `initial_soc`
    follows `min_soc`, then does so as it would under `run --set`.
    """

    def __init__(self, source: ScenarioSource, settings: Mapping[str, Any] | None = None) -> None:
        self._origin = origin(load(source, settings))
        if isinstance(source, Scenario):
            self._table = as_table(source, given_only=True)
        else:
            self._table = dict(source) if isinstance(source, Mapping) else _read(Path(source))[0]
        self._table = self._changed(settings or {})

    def _changed(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        table: dict[str, Any] = self._table
        for key, value in settings.items():
            table = with_setting(table, key, value, self._origin.label)
        return table

    def load(self, settings: Mapping[str, Any]) -> Scenario:
        """The scenario with these keys changed."""
        try:
            return validate(self._changed(settings), self._origin)
        except ValidationError as failure:
            raise InputError(f"{self._origin.label}: {explain(failure)}") from None
