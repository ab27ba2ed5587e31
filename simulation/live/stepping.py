"""A run that its user steps, one time step at a time."""

import os
import shutil
import tempfile
import weakref
from copy import deepcopy
from pathlib import Path
from time import perf_counter

from districtsim.agents.live.agent import AgentModel
from districtsim.core.errors import InputError
from districtsim.core.stopwatch import stopwatch
from districtsim.scenarios.loading import ScenarioSource, load
from districtsim.scenarios.saving import save_scenario
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.parallel.driver import Driver
from districtsim.simulation.parallel.partition import divide
from districtsim.simulation.parallel.worker_pool import WorkerPool
from districtsim.simulation.prepare import prepare
from districtsim.simulation.results.closing import Closing
from districtsim.simulation.results.folder.owner import Request, claim
from districtsim.simulation.results.folder.temporary import in_temporary_folder
from districtsim.simulation.results.result import Result
from districtsim.simulation.run import write_results


class Model(AgentModel):
    """A district as a Mesa model, which runs in this process. It takes whatever `load` takes.

    `agents` holds an `Agent` for each building and unit. A subclass may collect data in its `step`.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        loaded = load(scenario)
        super().__init__(loaded.seed)
        self._began, self._prepared = perf_counter(), prepare(loaded, workers=0, purpose="model")
        district, site, _ = self._prepared
        scratch = Path(tempfile.mkdtemp(prefix="districtsim-"))
        self._driver = driver = Driver(
            self._prepared, WorkerPool(divide(district, site, 1)), scratch, None
        )
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        driver.begin(self)
        self._engine: DistrictModel = driver.worker_pool.one(0, "model")
        self._closing: Closing | None = None
        self._failure: str | None = None

    def step(self) -> None:
        """Carry out one time step. This calls the `step` of every agent of a user's class."""
        if self._failure or not self._engine.running:
            raise InputError(self._failure or "The run is over. Test model.running before a step.")
        self._failure = (
            "An earlier step failed half-way, so this model cannot go on. Make a new one."
        )
        with stopwatch() as lap:
            self._engine.step()
        self._driver.tally.simulate_s += lap.elapsed_s - lap.compiling_s
        self._driver.periods_s += lap.elapsed_s - lap.compiling_s
        if self._engine.period_is_over:
            self._driver.run_period()
        self._failure = None
        if not self._engine.running:
            self.running = False
            self._release()

    def result(
        self, out: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> Result:
        """The finished run's results, as `run` gives them. The arguments are those of `run`."""
        if self._engine.running:
            clock = self._prepared.district.clock
            raise InputError(
                f"The model has run {self._live.step:,} of {clock.steps:,} steps, and bills are "
                "settled only at the end. Step it while model.running, or shorten time.days."
            )
        closing = self._closing = self._closing or self._driver.close()
        scenario = self._prepared.district.scenario

        def write_into(path: Path) -> Result:
            with claim(path, Request("run", scenario, overwrite)) as folder:
                with folder.drafting() as draft:
                    folder.draft.clear()
                    save_scenario(scenario, draft, folder.path)
                    summary = write_results(self._prepared, self._driver, deepcopy(closing), draft)
                    summary["timing"]["total_s"] = perf_counter() - self._began
                    folder.finish(summary)
                return Result(path)

        return in_temporary_folder(write_into) if out is None else write_into(Path(out))
