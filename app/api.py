"""Running and opening, for Python users."""

import os
from pathlib import Path

from districtsim.scenarios.loading import ScenarioSource, load
from districtsim.simulation.result import Result

Folder = str | os.PathLike[str]


def run(scenario: ScenarioSource, out: Folder | None = None, *, overwrite: bool = False) -> Result:
    """Run a scenario, or anything that `load` takes.

    The results go into the folder `out`, or else into a temporary one that lasts as long as the
    result does. Earlier results in `out` are replaced only with `overwrite`.
    """
    from districtsim.simulation.run import run_scenario

    return run_scenario(load(scenario), None if out is None else Path(out), overwrite)


def open(folder: Folder) -> Result:
    """The results in a folder. Each table is read when it is first used."""
    return Result(Path(folder))
