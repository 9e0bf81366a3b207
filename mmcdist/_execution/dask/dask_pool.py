"""Runs tasks on Dask workers, which may die, hang or come late."""

import contextlib
import pickle
import queue
import time
from typing import Any

from distributed import Client

from mmcdist._errors import ClusterError, Error
from mmcdist._execution.dask import worker
from mmcdist._execution.dask.handshake import check_connection, install, reaching
from mmcdist._execution.dask.parcels import Parcel
from mmcdist._execution.dask.payload_store import PayloadStore, deposit
from mmcdist._execution.dask.submitter import Submitter
from mmcdist._execution.dask.task_tracker import Attempt, TaskTracker
from mmcdist._execution.dask.worker_memory import MemoryWatch, WorkerFacts
from mmcdist._execution.dask.worker_monitor import WorkerMonitor
from mmcdist._execution.pool import Pool, drain
from mmcdist._execution.tasks import Outcome
from mmcdist._execution.workload import AnyTask, Workload
from mmcdist._samplers.sampler import RowFailure

_RETRY_PERIOD = 0.25  # seconds
# An adaptive cluster grows while a round has more seconds of work for each thread than the first
# figure, and shrinks only below the second, since a worker from a queue is slow to come back.
_GROW_ABOVE, _SHRINK_BELOW = 2.0, 0.25


class DaskPool(Pool):
    """The workers of a Dask client."""

    handling = 0.005

    def __init__(self, workload: Workload, client: Client) -> None:
        install(client, PayloadStore())
        same_memory = client.scheduler.address.startswith("inproc:")
        parcel = Parcel(None if same_memory else workload)
        with reaching(client):
            present = client.scheduler_info(n_workers=-1)["workers"].values()
        MemoryWatch(parcel.size).check(
            WorkerFacts(1, w["memory_limit"] or 0, False) for w in present
        )
        self._key, self._workload = deposit(client, parcel), workload
        if same_memory:
            worker.keep(self._key, workload)
        self._blind: set[str] = set()  # workers that can't read the matrix's file
        self._client: Any = client
        self._tracker = TaskTracker()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()  # from the client's event loop
        self._monitor = WorkerMonitor(client, self._key, parcel.size, self._inbox.put)
        self._submitter = Submitter(client, self._key, self._inbox.put)
        self._next_retries = 0.0
        self.threads = 0

    def expect(self, seconds: float) -> None:
        kept = min(self.threads, seconds / _SHRINK_BELOW)
        self._monitor.threads_wanted = max(1.0, seconds / _GROW_ABOVE, kept)

    def has_room(self) -> bool:
        return self._tracker.has_room()

    def submit(self, task: AnyTask, seconds: float) -> None:
        self._start(self._tracker.place(task, seconds))

    def _start(self, attempt: Attempt) -> None:
        task = attempt.open_task.task
        if attempt.address in self._blind and self._workload.needs_file(task):
            attempt.supplies = deposit(self._client, Parcel(self._workload.supplies(task)))
        self._submitter.start(attempt)

    def _end(self, attempt: Attempt) -> None:
        self._submitter.end(attempt)
        if attempt.supplies:
            self._release(attempt.supplies)

    def collect(self, timeout: float) -> list[tuple[AnyTask, Outcome]]:
        self._submitter.flush()
        messages = drain(self._inbox, timeout)
        check_connection(self._client)
        outcomes, self.paused = [], self._monitor.memory.paused
        for message in messages:
            match message:
                case Exception():
                    raise message
                case dict(threads):
                    self.threads = sum(threads.values())
                    for attempt in self._tracker.set_workers(threads):
                        self._end(attempt)
                        self._tracker.lose(
                            attempt, excused=attempt.address in self._monitor.retired
                        )
                case attempt, answer if attempt in self._submitter.underway:
                    self._end(attempt)
                    if answer == worker.BLIND:
                        self._blind.add(attempt.address)
                    if answer in (None, worker.BLIND, worker.EXCUSED):
                        excused = answer is not None or attempt.address in self._monitor.retired
                        self._tracker.lose(attempt, excused=excused)
                    elif self._tracker.finish(attempt):
                        outcomes.append((attempt.open_task.task, _outcome(answer, attempt.address)))
        if time.monotonic() >= self._next_retries:
            self._next_retries = time.monotonic() + _RETRY_PERIOD
            for attempt in self._tracker.retries():
                self._start(attempt)
        return outcomes

    def close(self) -> None:
        self._monitor.close()
        worker.forget(self._key)
        for attempt in list(self._submitter.underway):
            self._end(attempt)
        self._submitter.flush()
        self._release(self._key)

    def _release(self, key: str) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the store also cleans up when a client leaves
                release = self._client.scheduler.mmcdist_release
                self._client.sync(release, key=key, callback_timeout=2)


def _outcome(pickled: bytes, address: str) -> Outcome:
    answer = pickle.loads(pickled)
    if isinstance(answer, RowFailure | Error):
        raise answer
    if isinstance(answer, str):
        raise ClusterError(
            f"The Dask worker {address} failed with {answer}. Check that it has enough memory, "
            "and can import all that the test needs."
        )
    return answer
