"""Replace a queue's jobs as they end, and notice when they can't start."""

import asyncio
import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed.deploy.spec import ProcessInterface

from mmcdist._clusters.queue_listing import listed_jobs
from mmcdist._clusters.scaling import job_of

LOST_SECONDS = 60  # Longer than a nanny takes to restart a worker.


class TrackedJob(ProcessInterface):
    """A mixin for dask-jobqueue's jobs that records what became of them."""

    job_id: str | None = None
    refusal: str | None = None
    connected = False
    last_seen = 0.0
    times_unlisted = 0

    async def start(self) -> None:
        self.last_seen = time.monotonic()
        try:
            await super().start()
        except (RuntimeError, OSError, ValueError) as error:
            self.refusal = str(error).rpartition("stderr:")[2].strip() or "it gave no reason"
            await ProcessInterface.start(self)

    async def _submit_job(self: Any, script_filename: str) -> Any:
        if getattr(self, "use_stdin", False):  # LSF, whose reasons dask-jobqueue would throw away
            command = f"{self.submit_command} < {shlex.quote(script_filename)}"
            return await self._call([command], shell=True)
        return await super()._submit_job(script_filename)  # type: ignore[misc]

    async def close(self) -> None:
        await super().close()
        await ProcessInterface.close(self)  # dask-jobqueue omits this, and Dask checks for it.

    @contextmanager
    def job_file(self: Any) -> Iterator[str]:
        # dask-jobqueue's own file can be read by everyone, and ours may hold the key.
        with tempfile.NamedTemporaryFile("w", prefix="mmcdist-", suffix=".sh") as file:
            file.write(self.job_script())
            file.flush()
            yield file.name


class JobMonitor:
    """Drops ended jobs from an adaptive cluster, which then submits others."""

    def __init__(self, cluster: Any, system: str) -> None:
        self.cluster = cluster
        self.system = system
        self.queued = 0
        self.failure: str | None = None
        self._failed_starts = 0
        self._has_worked = False
        self._listed_at = 0.0

    async def run(self) -> None:
        """Look after the jobs until cancelled."""
        while True:
            await asyncio.sleep(0.25)
            await self._check_queue(self.absent_jobs())
            ended = {name: job for name, job in self.absent_jobs().items() if _has_ended(job)}
            if failed := [job for job in ended.values() if not job.connected]:
                await self._back_off(failed)
            if ended:  # Shielded, or closing would cancel the cluster's own task with this one.
                await asyncio.shield(self.cluster.scale_down(list(ended)))

    def absent_jobs(self) -> dict[str, TrackedJob]:
        """Return the jobs that have no worker at the scheduler, and update the counts."""
        present = {job_of(worker.name) for worker in self.cluster.scheduler.workers.values()}
        absent = {}
        for name, job in self.cluster.workers.items():
            if name not in present:
                absent[name] = job
                continue
            if not job.connected:
                self._failed_starts, self._has_worked, self.failure = 0, True, None
            job.connected, job.last_seen, job.times_unlisted = True, time.monotonic(), 0
        self.queued = sum(not (job.connected or _has_ended(job)) for job in absent.values())
        return absent

    def explain(self, job: TrackedJob) -> str:
        """Say why `job` gave no worker, and what to do."""
        if job.refusal:
            return f"The queue refused the worker jobs: {job.refusal}\nCorrect the [cluster] table."
        return (
            f"{self._failed_starts} worker jobs in a row ended before reaching the scheduler. Read "
            f"the log of job {job.job_id}; log_directory in [cluster] says where logs go. Nodes "
            "need a Python with mmcdist (see python and job_script_prologue) and a route to "
            f"{self.cluster.scheduler_address} (see interface)."
        )

    async def _check_queue(self, absent: dict[str, TrackedJob]) -> None:
        if not absent:
            return
        # Ask less often the longer the jobs have waited: everyone shares the queue's server.
        waited = time.monotonic() - max(job.last_seen for job in absent.values())
        if time.monotonic() - self._listed_at < min(max(waited / 4, 0.5), 30):
            return
        listed = await asyncio.to_thread(listed_jobs, self.system)
        self._listed_at = time.monotonic()
        if listed is not None:
            for job in absent.values():
                job.times_unlisted = 0 if job.job_id in listed else job.times_unlisted + 1
                job.refusal = job.refusal or listed.get(job.job_id or "")

    async def _back_off(self, failed: list[TrackedJob]) -> None:
        self._failed_starts += len(failed)
        retries = self._failed_starts - len(self.cluster.workers)
        # A table that has worked gets minutes, to ride out a restart of the queue's server.
        hopeless = retries >= (12 if self._has_worked else 2)
        over_quota = failed[-1].refusal and self.queued
        if hopeless and not over_quota and not self.cluster.scheduler.workers:
            self.failure = self.explain(failed[-1])
        for _ in range(min(2 ** min(max(retries, 0), 6), 60)):
            await asyncio.sleep(1)
            self.absent_jobs()


def _has_ended(job: TrackedJob) -> bool:
    lost = job.connected and time.monotonic() - job.last_seen > LOST_SECONDS
    return bool(job.refusal) or job.times_unlisted >= 2 or lost
