"""A study's runs as Ray tasks, on nodes that need share no file system with the driver."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from districtsim.core.errors import DistrictsimError
from districtsim.core.out_of_memory import ADVICE
from districtsim.simulation.parallel.cluster import cluster_cores, connect
from districtsim.simulation.parallel.shipping import Parcel, pack, unpack
from districtsim.studies.runner.jobs import (
    FAILED,
    Outcomes,
    Row,
    Task,
    Work,
    attempt,
    failure,
    has_figures,
)

TRIES = 3
_Files = dict[str, bytes]


def on_ray(tasks: Iterator[Task], workers: int | None, address: str | None) -> Outcomes:
    """Each task's row. Few tasks are under way at once, so the driver's memory stays flat."""
    with connect(workers, address) as cluster:
        yield from _run_tasks(tasks, None if cluster.private else workers)


def _run_tasks(tasks: Iterator[Task], most_cores: int | None) -> Outcomes:
    import ray

    # Ray redoes a task whose worker or node is lost.
    remote = ray.remote(num_cpus=1, max_retries=TRIES - 1)(_work)
    running: dict[Any, Task] = {}
    try:
        while True:
            cores = max(int(cluster_cores()), 1)
            # With a second task waiting for each core, none idles while the driver records a row.
            most = most_cores if most_cores and most_cores < cores else 2 * cores
            while len(running) < most and (task := next(tasks, None)) is not None:
                wanted = task.folder is not None, len(task.variants) > 0, task.work
                try:
                    running[remote.remote(pack(task.scenario), *wanted)] = task
                except DistrictsimError as error:
                    yield task, failure(error)
            if not running:
                return
            for done in ray.wait(list(running), num_returns=1, timeout=5)[0]:
                task = running.pop(done)
                yield task, _collect(done, task.folder)
    except ray.exceptions.RayError as error:
        raise DistrictsimError(
            f"The Ray cluster was lost ({_last_line(error)}). Finished runs are kept: add --resume."
        ) from None


def _work(parcel: Parcel, keep: bool, with_books: bool, work: Work | None) -> tuple[Row, _Files]:
    with tempfile.TemporaryDirectory(prefix="districtsim-") as scratch:
        inputs, out = Path(scratch, "inputs"), Path(scratch, "results")
        inputs.mkdir()
        row = attempt(unpack(parcel, inputs), out, keep, with_books, work)
        paths = out.rglob("*") if keep and has_figures(row) else []
        return row, {p.relative_to(out).as_posix(): p.read_bytes() for p in paths if p.is_file()}


def _collect(done: Any, folder: Path | None) -> Row:
    import ray
    from ray import exceptions

    lost = exceptions.WorkerCrashedError, exceptions.NodeDiedError, exceptions.OutOfMemoryError
    try:
        row, files = ray.get(done)
    except exceptions.RayTaskError as error:
        return failure(error.cause)
    except (*lost, exceptions.ObjectLostError) as error:
        return {
            "status": FAILED,
            "reason": f"Its worker was lost in each of {TRIES} tries ({type(error).__name__}). "
            f"Unless a strategy ends its process, memory has probably run out. {ADVICE}",
        }
    for name, data in files.items():
        assert folder is not None
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return dict(row)


def _last_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
