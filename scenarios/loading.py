"""From a file, a built-in name or a dict to a checked scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.builtins import builtin_files
from districtsim.scenarios.messages import explain
from districtsim.scenarios.overrides import keys_of, with_setting
from districtsim.scenarios.readers.toml import read_toml
from districtsim.scenarios.schema.scenario import FORMAT, Origin, Scenario, origin, validate

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load(source: ScenarioSource, settings: Mapping[str, Any] | None = None) -> Scenario:
    """A checked scenario from a TOML file, a built-in name, a dict or another scenario.

    `settings` changes keys as `--set` does, as in `{"coordination.scheme": "rule"}`. Data files
    are read when the scenario is run.
    """
    if isinstance(source, Scenario):
        if not settings:
            return source
        table, came_from = as_table(source, given_only=True), origin(source)
    elif isinstance(source, Mapping):
        table, came_from = dict(source), Origin("scenario", Path.cwd())
    else:
        table, came_from = _read(Path(source))
    for key, value in (settings or {}).items():
        table = with_setting(table, key, value, came_from.label)
    version = table.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{came_from.label}: format is {version}, and this districtsim reads up to "
            f"{FORMAT}; install a newer one."
        )
    try:
        return validate(table, came_from)
    except ValidationError as failure:
        raise InputError(f"{came_from.label}: {explain(failure)}") from None


def as_table(value: Any, given_only: bool = False) -> Any:
    """A scenario as nested dicts and lists. Data held in memory is shared, not copied."""
    if isinstance(value, BaseModel):
        # Beside a rate file, a default that was written out would replace the rate's own key.
        value = keys_of(value, given_only or getattr(value, "urdb", None) is not None)
    if type(value) is dict:
        return {key: as_table(item, given_only) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_table(item, given_only) for item in value]
    return value


def _read(path: Path) -> tuple[dict[str, Any], Origin]:
    label, builtins = str(path), builtin_files()
    is_builtin = label in builtins and not path.is_file()
    if not (is_builtin or path.suffix or os.path.lexists(path)):
        known = suggest(label, builtins)
        raise InputError(f"{label}: there is no such file or built-in scenario. {known}")
    table = read_toml(builtins[label] if is_builtin else path, label)
    return table, Origin(label, Path.cwd() if is_builtin else path.resolve().parent)
