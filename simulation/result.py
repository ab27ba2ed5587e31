"""A finished run, read from its folder as each table is asked for."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from districtsim.scenarios.errors import InputError, suggest
from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.folder import read_summary
from districtsim.simulation.table_files import read_csv

_TEXT_COLUMNS = ["agent", "payer", "payee", "reason", "unit"]


class Result:
    """The results in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.summary: dict[str, Any] = read_summary(folder)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['name']!r} in {self.folder}>"

    @property
    def tables(self) -> list[str]:
        """The names of the tables that these results hold."""
        return list(self._files)

    @cached_property
    def _files(self) -> dict[str, Path]:
        paths = [self.folder / Path(name).name for name in self.summary["files"]]
        return {path.stem: path for path in paths if path.suffix in (".csv", ".parquet")}

    def table(self, name: str) -> pd.DataFrame:
        """One table, read anew."""
        if name not in self._files:
            raise InputError(f"{self.folder} has no table {name!r}. {suggest(name, self._files)}")
        path = self._files[name]
        try:
            return read_csv(path, _TEXT_COLUMNS) if path.suffix == ".csv" else pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read ({error}); run the scenario again.") from None

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run, with every default filled in."""
        return load(self.folder / "scenario.toml")

    @cached_property
    def agents(self) -> pd.DataFrame:
        """One row for each step and building or unit."""
        return self.table("agents")

    @cached_property
    def buses(self) -> pd.DataFrame:
        """One row for each step and bus."""
        return self.table("buses")

    @cached_property
    def district(self) -> pd.DataFrame:
        """One row for each step."""
        return self.table("district")

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """What each building and operator pays."""
        return self.table("accounts")
