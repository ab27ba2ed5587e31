"""Shards as long-lived Ray actors."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray
from ray import exceptions

from districtsim.core.errors import DistrictsimError
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.simulation.parallel.cluster import cluster_cores
from districtsim.simulation.parallel.partition import pack_part
from districtsim.simulation.parallel.relay import Host, Reply
from districtsim.simulation.parallel.shard import PIECE_BYTES
from districtsim.simulation.parallel.shipping import pack
from districtsim.simulation.parallel.worker_pool import WorkerLostError, WorkerPool

# The district's arrays and the shard's own net already hold what these keys name.
_ALREADY_READ = "load", "pv", "table", "tariff", "feeder", "series"
_LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.NodeDiedError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.WorkerCrashedError,
)
_START_S = 180


class RayWorkerPool(WorkerPool):
    """Ray neither restarts an actor nor repeats a call: the run goes back to its checkpoint."""

    def start(self, district: District, site: Site) -> None:
        """Start the actors, and send each its agents and the scenario's own files."""
        # Where nodes are lost, the shards share the cores that remain. Ray counts to 0.0001.
        cores = 1 / math.ceil(self.size / max(cluster_cores(), 1))
        actor = ray.remote(num_cpus=math.floor(1e4 * cores) / 1e4, scheduling_strategy="SPREAD")
        host, shares_nodes = actor(Host), self.partition.buses is None
        self._hosts = [host.remote(n, self.size, shares_nodes) for n in range(self.size)]
        parcel = pack(district.scenario, without=_ALREADY_READ)
        self._await_places()
        for number in range(self.size):
            packed = pack_part(district, site, self.partition, number)
            starts = range(0, len(packed), PIECE_BYTES)
            self.upload(number, (packed[start : start + PIECE_BYTES] for start in starts))
        self.each("unpack", ray.put(parcel))

    def _await_places(self) -> None:
        ready = [host.__ray_ready__.remote() for host in self._hosts]
        if late := ray.wait(ready, num_returns=len(ready), timeout=_START_S)[1]:
            raise DistrictsimError(
                f"{len(late)} of {self.size} workers did not start within {_START_S} s. See with "
                "`ray status` whether other jobs hold the CPUs, and continue with --resume."
            )

    def stop(self) -> None:
        """Let the actors tidy up if they are idle, and end them."""
        hosts, self._hosts = self._hosts, []
        with suppress(exceptions.RayError):
            ray.wait([host.close.remote() for host in hosts], num_returns=len(hosts), timeout=2)
        for host in hosts:
            ray.kill(host)

    def _ask(self, hosts: Sequence[Any], method: str, *arguments: Any) -> list[Reply]:
        try:
            return list(ray.get([getattr(host, method).remote(*arguments) for host in hosts]))
        except _LOST as error:
            raise WorkerLostError(type(error).__name__) from error
        except exceptions.RayTaskError as error:
            # Ray's own text for it is the worker's traceback.
            if isinstance(error.cause, MemoryError):
                raise MemoryError(str(error.cause)) from error
            raise
