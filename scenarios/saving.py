"""A scenario as a TOML file that runs again from another folder."""

import inspect
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from districtsim.scenarios.fields import format_duration
from districtsim.scenarios.loading import as_table
from districtsim.scenarios.reading.paths import resolve
from districtsim.scenarios.schema.scenario import Scenario, origin


def save_scenario(scenario: Scenario, folder: Path, home: Path) -> None:
    """Write `scenario.toml`, with every default, into a folder whose files will end up in `home`.

    Paths start from `home`. Data that was given in memory goes into `inputs/`.
    """
    table = _Saver(origin(scenario).folder, folder, home.resolve()).plain("", as_table(scenario))
    (folder / "scenario.toml").write_text(tomli_w.dumps(table), encoding="utf-8")


class _Saver:
    def __init__(self, source: Path, folder: Path, home: Path) -> None:
        self._source, self._folder, self._home = source, folder, home
        self._saved: dict[object, str] = {}

    def plain(self, key: str, value: Any) -> Any:
        if type(value) is dict:
            return {name: self.plain(name, item) for name, item in value.items()}
        if isinstance(value, list):
            return [self.plain(key, item) for item in value]
        if isinstance(value, timedelta):
            return format_duration(value)
        if isinstance(value, datetime):
            return value.isoformat(sep=" ")
        if isinstance(value, type):
            return f"{self._path(_file_of(value))}:{value.__name__}"
        if isinstance(value, str) and key == "strategy" and ":" in value:
            file, _, name = value.rpartition(":")
            return f"{self._path(file)}:{name}"
        if isinstance(value, str | int | float):
            return self._path(value) if key in ("file", "network") else value
        if id(value) not in self._saved:
            self._saved[id(value)] = self._store(value)
        return self._saved[id(value)]

    def _path(self, given: Any) -> str:
        if given not in self._saved:
            path = resolve(given, self._source).resolve()
            if not path.is_file():
                self._saved[given] = given
            elif path.parent == self._home / "inputs":
                # The folder being replaced holds this input, so the new one must too.
                self._saved[given] = self._store(path)
            elif path.drive == self._home.drive:
                self._saved[given] = Path(os.path.relpath(path, self._home)).as_posix()
            else:
                self._saved[given] = path.as_posix()
        return self._saved[given]

    def _store(self, data: Any) -> str:
        (self._folder / "inputs").mkdir(exist_ok=True)
        stem = f"inputs/{len(self._saved) + 1}"
        if isinstance(data, Path):
            name = stem + data.suffix
            (self._folder / name).write_bytes(data.read_bytes())
        elif isinstance(data, pd.Series | pd.DataFrame):
            name = f"{stem}.parquet"
            pd.DataFrame(data).rename(columns=str).to_parquet(self._folder / name)
        else:
            import pandapower

            name = f"{stem}.json"
            pandapower.to_json(data, str(self._folder / name))
        return name


def _file_of(kind: type) -> str:
    try:
        return inspect.getfile(kind)
    except (OSError, TypeError):
        return "defined-in-memory.py"
