"""Runs tasks on Dask workers, which may die, hang or come late."""

import contextlib
import pickle
import queue
import time
from typing import Any

from distributed import Client

from mmcdist._errors import ClusterError
from mmcdist._execution import worker
from mmcdist._execution.board import Board
from mmcdist._execution.courier import Courier
from mmcdist._execution.depot import Depot, deposit
from mmcdist._execution.handshake import check_connection, install
from mmcdist._execution.pool import Pool, drain
from mmcdist._execution.roster import Roster
from mmcdist._samplers.base import RowFailure, Sampler
from mmcdist._samplers.tasks import Outcome, Task

_RETRY_PERIOD = 0.25  # seconds
# An adaptive cluster grows while a round has more seconds of work for each thread than the first
# figure, and shrinks only below the second, since a worker from a queue is slow to come back.
_GROW_ABOVE, _SHRINK_BELOW = 2.0, 0.25


class DaskPool(Pool):
    """The workers of a Dask client."""

    handling = 0.005

    def __init__(self, sampler: Sampler, client: Client) -> None:
        install(client, Depot())
        same_memory = client.scheduler.address.startswith("inproc:")
        self._key = deposit(client, None if same_memory else sampler)
        if same_memory:
            worker.keep(self._key, sampler)
        self._client: Any = client
        self._board = Board()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()  # from the client's event loop
        self._roster = Roster(client, self._key, self._inbox.put)
        self._courier = Courier(client, self._key, self._inbox.put)
        self._next_retries = 0.0
        self.threads = 0

    def expect(self, seconds: float) -> None:
        kept = min(self.threads, seconds / _SHRINK_BELOW)
        self._roster.threads_wanted = max(1.0, seconds / _GROW_ABOVE, kept)

    def has_room(self) -> bool:
        return self._board.has_room()

    def submit(self, task: Task, seconds: float) -> None:
        self._courier.start(self._board.place(task, seconds))

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        self._courier.flush()
        messages = drain(self._inbox, timeout)
        check_connection(self._client)
        outcomes = []
        for message in messages:
            match message:
                case Exception():
                    raise message
                case dict(threads):
                    self.threads = sum(threads.values())
                    for attempt in self._board.staff(threads):
                        self._courier.end(attempt)
                        self._board.lose(attempt)
                case attempt, answer if attempt in self._courier.underway:
                    self._courier.end(attempt)
                    if answer is None:
                        self._board.lose(attempt)
                    elif self._board.finish(attempt):
                        outcomes.append((attempt.ticket.task, _outcome(answer, attempt.address)))
        if time.monotonic() >= self._next_retries:
            self._next_retries = time.monotonic() + _RETRY_PERIOD
            for attempt in self._board.retries():
                self._courier.start(attempt)
        return outcomes

    def close(self) -> None:
        self._roster.close()
        worker.forget(self._key)
        for attempt in list(self._courier.underway):
            self._courier.end(attempt)
        self._courier.flush()
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the depot also cleans up when a client leaves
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
