"""Many runs, from a plan to a finished folder, whatever goes wrong on the way."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol, runtime_checkable

import numpy as np

from districtsim.core.arrays import Bools
from districtsim.core.errors import DistrictsimError, InputError
from districtsim.scenarios.saving import save_scenario
from districtsim.scenarios.schema.scenario import FORMAT, Scenario
from districtsim.simulation.parallel.cluster import connect
from districtsim.simulation.parallel.shipping import fingerprint
from districtsim.simulation.results.folder.draft import JOURNAL, STUDY
from districtsim.simulation.results.folder.manifest import read_summary, summary_text
from districtsim.simulation.results.folder.names import INPUTS, KEPT_RUNS, SUMMARY
from districtsim.simulation.results.folder.owner import Request, ResultsFolder, changed, claim
from districtsim.simulation.results.folder.temporary import in_temporary_folder
from districtsim.simulation.results.summary import versions
from districtsim.studies.runner.execution import execute
from districtsim.studies.runner.jobs import BOOKS, STATUSES, Job, Row, Task, failure, has_figures
from districtsim.studies.runner.journal import Entry, Journal
from districtsim.studies.runner.reappraisal import reappraised
from districtsim.studies.runner.tables import write_rows
from districtsim.studies.runner.unused_keys import unused_in_study, without_expected_warnings
from districtsim.studies.runner.verdicts import study_warnings
from districtsim.studies.study import Study

Rows = Callable[[], Iterable[Row]]
MOST_SEARCHED_RUNS = 100_000


class StudyPlan(Protocol):
    """A kind of study: which runs it makes, and what it concludes from their rows."""

    kind: str
    scenario: Scenario
    runs: int

    @property
    def outline(self) -> Mapping[str, Any]:
        """What is varied, for the summary."""

    def job(self, number: int) -> Job:
        """One run. The same number always gives the same run."""

    def conclude(self, rows: Rows, folder: Path) -> tuple[Rows, dict[str, Any]]:
        """Write any further tables. Returns the rows of `runs.csv`, and entries for the summary."""


@runtime_checkable
class StagedPlan(Protocol):
    """A study whose later runs depend on the results of earlier ones.

    A later job's labels and folder are known from the start, and only its scenario has to wait.
    """

    stages: Sequence[int]
    """The number of the first run of each stage but the first."""

    def learn(self, rows: Rows, folder: Path) -> None:
        """Take in the rows of the stages so far, whose kept runs are in this folder."""


@runtime_checkable
class SearchPlan(Protocol):
    """A study that adds runs, round after round, until it has its answer.

    Many of them are meant to break limits, so it chooses which of their warnings to pass on.
    """

    def extend(self, rows: Iterable[Row]) -> None:
        """Take in the rows of all runs so far, and raise `runs` if more are needed."""


@dataclass(frozen=True)
class Options:
    """Where a study's results go, and where its runs are made."""

    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    workers: int | None = None
    ray_address: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None


def run_study(plan: StudyPlan, options: Options) -> Study:
    """Run into `options.out`, or else into a temporary folder that lasts as long as the study."""
    if options.workers is not None and options.workers < 0:
        raise InputError(f"workers is {options.workers}; it must be at least 0.")
    if options.out is not None:
        identity = _identity(plan)
        flags = options.overwrite, options.resume
        request = Request(plan.kind, plan.scenario, *flags, json.dumps(identity), _kept_runs(plan))
        with claim(options.out, request) as folder:
            if not folder.finished:
                _Runner(plan, options, folder).run(identity)
            options.progress(plan.runs, plan.runs)
            return Study(options.out)
    if options.resume:
        raise InputError("resume needs the folder of the unfinished study; name it with `out`.")
    return in_temporary_folder(lambda path: run_study(plan, replace(options, out=path)))


def _simulation_fingerprint(scenario: Scenario, job: Job) -> str:
    """What is simulated, which variants share. The study's own fingerprint covers their terms."""
    return fingerprint(scenario.model_copy(update={"economics": None})) + job.variation


def _identity(plan: StudyPlan) -> dict[str, Any]:
    """All that must be the same for a study to be resumed, under the words that name a change."""
    return {
        "the command": plan.kind,
        "the choice of runs": json.dumps(plan.outline),
        "the scenario or its data": fingerprint(plan.scenario),
        "the version of a package": versions(),
    }


def _kept_runs(plan: StudyPlan) -> Iterator[str]:
    """The names of the runs' folders. A study keeps all its runs or none."""
    for number in range(plan.runs):
        if (name := plan.job(number).folder) is None:
            return
        yield name


class _Runner:
    def __init__(self, plan: StudyPlan, options: Options, folder: ResultsFolder) -> None:
        self._plan, self._options, self._folder = plan, options, folder
        self._out, self._draft, self._work = folder.path, folder.draft.path, folder.draft.scratch
        self._done = 0

    def run(self, identity: dict[str, Any]) -> None:
        began, plan = perf_counter(), self._plan
        if self._folder.resumed:
            self._refuse_changes(identity)
        with self._folder.drafting() as draft:
            try:
                (self._work / "study.new").write_text(json.dumps(identity))
                (self._work / "study.new").replace(self._work / STUDY)
                if isinstance(plan, SearchPlan):
                    journal = Journal(self._work / JOURNAL, MOST_SEARCHED_RUNS)
                    self._search(journal, plan)
                else:
                    journal = Journal(self._work / JOURNAL, plan.runs)
                    self._make_stages(journal)
                summary = self._conclude(journal, draft)
            except OSError as error:
                raise DistrictsimError(
                    f"Writing to {self._out} failed: {error.strerror or error}. {self._done:,} of "
                    f"{plan.runs:,} runs are kept; make room, and add --resume to the command."
                ) from None
            if _identity(plan) != identity:
                summary["warnings"].insert(
                    0, "A data file changed during the study, so its rows may not be comparable."
                )
            summary["timing"] = {"total_s": perf_counter() - began}
            self._folder.finish(summary)

    def _refuse_changes(self, identity: dict[str, Any]) -> None:
        if not (self._work / STUDY).is_file():
            return
        try:
            earlier = dict(json.loads((self._work / STUDY).read_bytes()))
        except (ValueError, TypeError):
            earlier = {}
        for what, now in identity.items():
            if earlier.get(what) != now:
                raise changed(self._out, what)

    def _make_stages(self, journal: Journal) -> None:
        plan = self._plan
        starts = plan.stages if isinstance(plan, StagedPlan) else ()
        for first, stop in pairwise([0, *starts, plan.runs]):
            self._make_runs(journal, range(first, stop))
            if isinstance(plan, StagedPlan):
                plan.learn(partial(self._recorded, journal, stop), self._draft)

    def _search(self, journal: Journal, search: SearchPlan) -> None:
        workers, address, done = self._options.workers, self._options.ray_address, 0
        with ExitStack() as stack:
            if workers or address:
                # One Ray serves all rounds.
                stack.enter_context(connect(workers, address))
            while done < (stop := self._plan.runs):
                self._make_runs(journal, range(done, stop))
                search.extend(self._recorded(journal, stop))
                done = stop

    def _recorded(self, journal: Journal, stop: int) -> Iterator[Row]:
        """The rows of the runs before this one."""
        for number, _, row in takewhile(lambda entry: entry.number < stop, journal):
            head = {"run": number, **self._plan.job(number).labels}
            yield head | row | head

    def _is_current(self, entry: Entry, may_change: bool) -> bool:
        """Whether a recorded run is still the one wanted. A later stage follows a repeated run."""
        job = self._plan.job(entry.number)
        with suppress(*[DistrictsimError] * may_change):
            if _simulation_fingerprint(job.scenario(), job) == entry.fingerprint:
                return True
        if not may_change:
            raise changed(self._out, f"the scenario or data of run {entry.number}")
        return False

    def _make_runs(self, journal: Journal, stage: range) -> None:
        plan, options = self._plan, self._options
        wanted = np.zeros(plan.runs, bool)
        wanted[stage.start : stage.stop] = True
        # A run that failed is tried again, since its cause may have gone.
        for entry in journal:
            if entry.number in stage and has_figures(entry.row):
                wanted[entry.number] = not self._is_current(entry, stage.start > 0)
        self._done = stage.stop - int(wanted.sum())
        options.progress(self._done, plan.runs)
        if not wanted.any():
            return
        served = max(len(plan.job(int(wanted.argmax())).variants()), 1)
        left, scratch = max((stage.stop - self._done) // served, 1), self._work / "run"
        tasks = self._tasks(wanted, journal)
        with closing(execute(tasks, left, scratch, options.workers, options.ray_address)) as made:
            for task, row in made:
                if task.folder is not None:
                    self._settle(task, task.folder, row)
                books = row.pop(BOOKS, None)
                self._record(journal, Entry(task.number, task.fingerprint, row))
                for number, _, scenario in self._loaded(task.variants, journal):
                    variant = reappraised(row, books, scenario)
                    self._record(journal, Entry(number, task.fingerprint, variant))

    def _loaded(
        self, numbers: Iterable[int], journal: Journal
    ) -> Iterator[tuple[int, Job, Scenario]]:
        """These runs with their scenarios. One that has none is recorded as failed."""
        for number in numbers:
            job = self._plan.job(number)
            try:
                scenario = job.scenario()
            except DistrictsimError as error:
                if job.folder is not None:
                    shutil.rmtree(self._draft / KEPT_RUNS / job.folder, ignore_errors=True)
                self._record(journal, Entry(number, "", failure(error)))
            else:
                yield number, job, scenario

    def _tasks(self, wanted: Bools, journal: Journal) -> Iterator[Task]:
        """The simulations to make. Each takes its variants out of `wanted`."""
        numbers = (int(number) for number in np.flatnonzero(wanted) if wanted[number])
        for number, job, scenario in self._loaded(numbers, journal):
            variants = [
                variant for variant in job.variants() if variant > number and wanted[variant]
            ]
            wanted[variants] = False
            folder = None if job.folder is None else self._draft / KEPT_RUNS / job.folder
            if folder is not None:
                shutil.rmtree(folder, ignore_errors=True)
            mark = _simulation_fingerprint(scenario, job)
            yield Task(number, mark, scenario, folder, variants, job.work)

    def _record(self, journal: Journal, entry: Entry) -> None:
        journal.add(entry)
        self._done += 1
        self._options.progress(self._done, self._plan.runs)

    def _settle(self, task: Task, folder: Path, row: Row) -> None:
        """Make a kept run's paths start from where it will end up, and not from where it ran."""
        if not has_figures(row):
            shutil.rmtree(folder, ignore_errors=True)
            return
        shutil.rmtree(folder / INPUTS, ignore_errors=True)
        save_scenario(task.scenario, folder, self._out / KEPT_RUNS / folder.name, self._out)
        text = summary_text(read_summary(folder), folder.iterdir())
        (folder / SUMMARY).write_text(text, encoding="utf-8")
        row["folder"] = f"{KEPT_RUNS}/{folder.name}"

    def _conclude(self, journal: Journal, draft: Path) -> dict[str, Any]:
        plan, recorded = self._plan, partial(self._recorded, journal, self._plan.runs)
        if not any(map(has_figures, recorded())):
            reason = next(recorded())["reason"]
            self._folder.draft.remove()
            raise InputError(f"No run of {plan.runs:,} succeeded. The first: {reason}")
        rows, found = plan.conclude(without_expected_warnings(recorded, plan.outline), draft)
        unused = unused_in_study(plan.kind, plan.scenario, plan.outline)
        write_rows(rows, draft / "runs.csv")
        save_scenario(plan.scenario, draft, self._out)
        of_runs = [] if isinstance(plan, SearchPlan) else study_warnings(rows())
        counts = Counter(row["status"] for row in rows())
        return {
            "format": FORMAT,
            "kind": plan.kind,
            "name": plan.scenario.name,
            "currency": plan.scenario.tariff.currency,
            "start": plan.scenario.time.clock().local[0].isoformat(),
            "days": plan.scenario.time.days,
            "runs": {"total": counts.total()} | {status: counts[status] for status in STATUSES},
            **plan.outline,
            **found,
            "warnings": [*unused, *found.get("warnings", []), *of_runs],
            "versions": versions(),
        }
