"""A finished study, read from its folder."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from districtsim.core.errors import InputError
from districtsim.simulation.results.folder.manifest import read_summary
from districtsim.simulation.results.result import Result

KINDS = "compare", "sweep", "size", "hosting", "remedies"


class Study(Result):
    """The results of many runs. Their own tables are reached through `result`."""

    def __repr__(self) -> str:
        return f"<Study ({self.summary['kind']}) of {self.summary['name']!r} in {self.folder}>"

    def table(self, name: str, **choice: Any) -> pd.DataFrame:
        """One table, read anew."""
        table = super().table(name, **choice)
        for key in table.select_dtypes(exclude=["number", "bool"]):
            if key not in ("agent", "reason"):
                table[key] = table[key].map(_unguarded)
        if "warnings" in table:
            table["warnings"] = table["warnings"].fillna("")
        return table

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row for each run."""
        return self.table("runs")

    def result(self, run: int | str) -> Result:
        """One run's full results, by its number or by a name such as "pooled-game" or "sharing"."""
        if (kind := self.summary["kind"]) in ("hosting", "remedies"):
            raise InputError(
                f"{self.folder} holds a study of {kind}, which keeps no results folder of a run. "
                f"Its tables are {', '.join(self.tables)}."
            )
        names = [name for name in ("options", "trials") if name in self.tables]
        runs = pd.concat([self.runs, *(self.table(name)[["run", "folder"]] for name in names)])
        if names and isinstance(run, str):
            run = self.table("options").set_index("option")["run"].get(run, run)
        kept = runs.dropna(subset="folder") if "folder" in runs else runs[:0].assign(folder="")
        for number, folder in zip(kept["run"], kept["folder"], strict=True):
            if run in (number, Path(folder).name):
                return Result(self.folder / "runs" / Path(folder).name)
        raise InputError(
            f"{self.folder} holds no results folder of the run {run!r}. The `folder` column of "
            "runs.csv names those that it has; a sweep has them only with --keep-runs."
        )


def _unguarded(cell: object) -> object:
    """Text without the apostrophe that keeps a spreadsheet from running it."""
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def open_results(folder: Path) -> Result:
    """A study or a single run, whichever the folder holds."""
    return Study(folder) if read_summary(folder).get("kind") in KINDS else Result(folder)
