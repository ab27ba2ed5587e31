"""One run, from a scenario to a finished results folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from districtsim.core.errors import InputError
from districtsim.scenarios.saving import save_scenario
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.checks.unused_keys.rule import unused_keys_last
from districtsim.simulation.parallel.checkpoints import Checkpoints
from districtsim.simulation.parallel.cluster import connect
from districtsim.simulation.parallel.driver import Driver, Progress
from districtsim.simulation.parallel.memory_estimate import choose_workers
from districtsim.simulation.parallel.partition import divide
from districtsim.simulation.parallel.shipping import fingerprint
from districtsim.simulation.parallel.worker_pool import WorkerPool
from districtsim.simulation.plugins import why_undivided
from districtsim.simulation.prepare import Prepared, prepare
from districtsim.simulation.results.closing import Closing
from districtsim.simulation.results.folder.owner import Request, ResultsFolder, claim
from districtsim.simulation.results.folder.temporary import in_temporary_folder
from districtsim.simulation.results.result import Result
from districtsim.simulation.results.summary import conclude, versions
from districtsim.simulation.results.table_files import write_csv
from districtsim.simulation.results.totals import warn_of_costly_limits

if TYPE_CHECKING:
    from districtsim.simulation.economics.books import Books

__all__ = ["Progress", "run_for_summary", "run_scenario", "write_results"]


def run_scenario(
    scenario: Scenario,
    out: Path | None,
    overwrite: bool = False,
    progress: Progress | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    resume: bool = False,
) -> Result:
    """Run into `out`, or else into a temporary folder that lasts as long as the result."""
    if workers is not None and (isinstance(workers, bool) or workers < 0 or workers % 1):
        raise InputError(f"workers is {workers!r}; it must be a whole number from 0 up.")
    if out is None and resume:
        raise InputError("resume needs the folder of the unfinished run; give it as `out`.")
    request = Request("run", scenario, overwrite, resume, fingerprint(scenario) if out else "")

    def run_into(path: Path) -> Result:
        with claim(path, request) as folder:
            if not folder.finished:
                _run(scenario, folder, progress, workers, ray_address, request.identity)
            return Result(path)

    return in_temporary_folder(run_into) if out is None else run_into(out)


def run_for_summary(scenario: Scenario, scratch: Path) -> tuple[dict[str, Any], "Books | None"]:
    """Run in this process, and spare the checkpoints and the files that nobody will read.

    With the summary come the books of its appraisal, so that other terms need no new run.
    """
    kept: list[Books] = []
    with claim(scratch, Request("run", scenario)) as folder:
        _run(scenario, folder, None, 0, None, "", kept)
    return Result(scratch).summary, next(iter(kept), None)


def _run(
    scenario: Scenario,
    folder: ResultsFolder,
    progress: Progress | None,
    workers: int | None,
    address: str | None,
    digest: str,
    books_only: "list[Books] | None" = None,
) -> None:
    """`digest` is the scenario's fingerprint, or empty for a run that cannot be resumed."""
    began = perf_counter()
    checkpoints = Checkpoints(folder.draft.scratch, digest, versions())
    if folder.resumed:
        checkpoints.adopt(str(folder.path))
    prepared = prepare(scenario, workers, on_cluster=address is not None)
    with (
        _worker_pool(prepared, workers, address, checkpoints.shards) as (worker_pool, workers),
        folder.drafting() as draft,
    ):
        folder.draft.clear()
        if not checkpoints.shards:
            checkpoints.begin()
        if books_only is None:
            save_scenario(scenario, draft, folder.path)
        driver = Driver(prepared, worker_pool, draft, checkpoints if digest or workers else None)
        summary = write_results(prepared, driver, driver.run(progress), draft, books_only)
        summary["timing"] |= {"total_s": perf_counter() - began, "workers": workers}
        folder.finish(summary)


@contextmanager
def _worker_pool(
    prepared: Prepared, workers: int | None, address: str | None, kept_shards: int
) -> Iterator[tuple[WorkerPool, int]]:
    """The worker pool, and its number of Ray workers. A checkpoint fixes the number of shards."""
    district, site, warn = prepared
    if workers is None and address is None:
        workers = choose_workers(district, site)
    if workers == 0 and address is None:
        yield WorkerPool(divide(district, site, kept_shards or 1)), 0
        return
    reason = why_undivided(district.scenario)
    with connect(workers and (1 if reason else workers), address) as cluster:
        from districtsim.simulation.parallel.ray_pool import RayWorkerPool

        wanted = workers or cluster.workers
        worker_pool = RayWorkerPool(
            divide(district, site, kept_shards or (1 if reason else wanted))
        )
        if reason and wanted > 1:
            warn(f"One worker ran it all, since {reason} needs all agents in one place.")
        elif worker_pool.size < wanted and not kept_shards:
            warn(
                f"Only {worker_pool.size} of {wanted} workers had agents to run, since a unit "
                "stays with its members, and a feeder of its own with its buildings."
            )
        yield worker_pool, worker_pool.size


def write_results(
    prepared: Prepared,
    driver: Driver,
    closing: Closing,
    draft: Path,
    books_only: "list[Books] | None" = None,
) -> dict[str, Any]:
    """Put a finished run's tables into a draft folder, and return its summary.

    The caller fills in `timing.total_s` and any workers.
    """
    district, site, warn = prepared
    if site.feeder is not None and district.scenario.output.detail != "summary":
        (draft / "feeder.json").write_text(site.feeder.to_json(), encoding="utf-8")
    driver.tables.publish(draft)
    tally, worker_pool = driver.tally, driver.worker_pool
    summary, appraisal = conclude(district, tally.totals, closing, warn)
    summary["timing"] = {
        "simulate_s": tally.simulate_s,
        "periods_s": driver.periods_s,
        "total_s": None,
        "workers": 0,
        "shards": worker_pool.size,
        "exchanges": worker_pool.exchanges,
        "exchanged_bytes": worker_pool.exchanged_bytes,
        "workers_lost": len(driver.lost_at),
        "resumed_at_step": driver.first_step or None,
    }
    if books_only is None:
        tables = {"accounts": closing.accounts, **closing.findings.tables}
        for name, table in (tables | (appraisal.tables() if appraisal else {})).items():
            write_csv(table, draft / f"{name}.csv")
    elif appraisal is not None:
        books_only.append(appraisal.books)
    warnings = [*tally.totals.warnings(), *(warn.messages | tally.warn.messages)]
    return summary | {"warnings": unused_keys_last(warnings + warn_of_costly_limits(summary))}
