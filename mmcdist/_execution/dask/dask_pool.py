"""Runs tasks on Dask workers, which may die, hang or come late."""

import contextlib
import pickle
import queue
import time
from typing import Any

from distributed import Client

from mmcdist._errors import ClusterError
from mmcdist._execution.dask import worker
from mmcdist._execution.dask.handshake import check_connection, install
from mmcdist._execution.dask.payload_store import PayloadStore, deposit
from mmcdist._execution.dask.submitter import Submitter
from mmcdist._execution.dask.task_tracker import TaskTracker
from mmcdist._execution.dask.worker_monitor import WorkerMonitor
from mmcdist._execution.pool import Pool, drain
from mmcdist._samplers.sampler import RowFailure, Sampler
from mmcdist._samplers.tasks import Outcome, Task

_RETRY_PERIOD = 0.25  # seconds
# An adaptive cluster grows while a round has more seconds of work for each thread than the first
# figure, and shrinks only below the second, since a worker from a queue is slow to come back.
_GROW_ABOVE, _SHRINK_BELOW = 2.0, 0.25


class DaskPool(Pool):
    """The workers of a Dask client."""

    handling = 0.005

    def __init__(self, sampler: Sampler, client: Client) -> None:
        install(client, PayloadStore())
        same_memory = client.scheduler.address.startswith("inproc:")
        self._key = deposit(client, None if same_memory else sampler)
        if same_memory:
            worker.keep(self._key, sampler)
        self._client: Any = client
        self._tracker = TaskTracker()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()  # from the client's event loop
        self._monitor = WorkerMonitor(client, self._key, self._inbox.put)
        self._submitter = Submitter(client, self._key, self._inbox.put)
        self._next_retries = 0.0
        self.threads = 0

    def expect(self, seconds: float) -> None:
        kept = min(self.threads, seconds / _SHRINK_BELOW)
        self._monitor.threads_wanted = max(1.0, seconds / _GROW_ABOVE, kept)

    def has_room(self) -> bool:
        return self._tracker.has_room()

    def submit(self, task: Task, seconds: float) -> None:
        self._submitter.start(self._tracker.place(task, seconds))

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        self._submitter.flush()
        messages = drain(self._inbox, timeout)
        check_connection(self._client)
        outcomes = []
        for message in messages:
            match message:
                case Exception():
                    raise message
                case dict(threads):
                    self.threads = sum(threads.values())
                    for attempt in self._tracker.set_workers(threads):
                        self._submitter.end(attempt)
                        self._tracker.lose(attempt)
                case attempt, answer if attempt in self._submitter.underway:
                    self._submitter.end(attempt)
                    if answer is None:
                        self._tracker.lose(attempt)
                    elif self._tracker.finish(attempt):
                        outcomes.append((attempt.open_task.task, _outcome(answer, attempt.address)))
        if time.monotonic() >= self._next_retries:
            self._next_retries = time.monotonic() + _RETRY_PERIOD
            for attempt in self._tracker.retries():
                self._submitter.start(attempt)
        return outcomes

    def close(self) -> None:
        self._monitor.close()
        worker.forget(self._key)
        for attempt in list(self._submitter.underway):
            self._submitter.end(attempt)
        self._submitter.flush()
        if self._client.status == "running":
            with contextlib.suppress(
                Exception
            ):  # the payload store also cleans up when a client leaves
                release = self._client.scheduler.mmcdist_release
                self._client.sync(release, key=self._key, callback_timeout=2)


def _outcome(pickled: bytes, address: str) -> Outcome:
    answer = pickle.loads(pickled)
    if isinstance(answer, RowFailure):
        raise answer
    if isinstance(answer, str):
        raise ClusterError(
            f"The Dask worker {address} failed with {answer}. Check that it has enough memory, "
            "and can import all that the test needs."
        )
    return answer
