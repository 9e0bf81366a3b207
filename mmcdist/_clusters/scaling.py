"""Adaptive scaling by whole jobs."""

import math
from typing import Any

from distributed import Adaptive


def job_of(worker_name: object) -> str:
    """Return the name of a worker's job: mmcdist-3 for both mmcdist-3 and mmcdist-3-0."""
    return "-".join(str(worker_name).split("-")[:2])


class WholeJobs(Adaptive):
    """Counts jobs, not workers.

    Dask's own class, wanting one worker from jobs of two, submits and cancels a job for ever.
    """

    def __init__(self, cluster: Any, *, processes: int, **options: Any) -> None:
        self.processes = processes
        super().__init__(cluster, worker_key=_job_of_worker, **options)

    @property
    def plan(self) -> set[Any]:
        return set(map(job_of, super().plan))

    @property
    def requested(self) -> set[Any]:
        return set(map(job_of, super().requested))

    @property
    def observed(self) -> set[Any]:
        return set(map(job_of, super().observed))

    async def safe_target(self) -> int:
        return math.ceil(await super().safe_target() / self.processes)

    async def workers_to_close(self, target: int) -> list[str]:
        return list(set(map(job_of, await super().workers_to_close(target * self.processes))))

    async def scale_up(self, n: int) -> None:  # type: ignore[override]
        await super().scale_up(n * self.processes)

    async def scale_down(self, workers: Any) -> None:
        jobs = set(workers)
        members = {name for name in super().observed if job_of(name) in jobs}
        await super().scale_down(list(jobs | members))


def _job_of_worker(worker: Any) -> str:
    return job_of(worker.name)
