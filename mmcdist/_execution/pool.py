"""Where tasks run."""

import queue
from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from mmcdist._execution.tasks import Outcome
from mmcdist._execution.workload import AnyTask, Workload
from mmcdist._machine import check_memory, usable_cores

T = TypeVar("T")


class Pool(ABC):
    """Runs tasks, and gives back each one's outcome exactly once."""

    threads: int
    paused = 0  # workers, for lack of memory
    handling: float  # seconds that each task takes from the one thread that hands them all out

    @abstractmethod
    def has_room(self) -> bool:
        """Tell whether another task may be submitted now."""

    @abstractmethod
    def submit(self, task: AnyTask, seconds: float) -> None:
        """Start a task that should take about that long."""

    @abstractmethod
    def collect(self, timeout: float) -> list[tuple[AnyTask, Outcome]]:
        """Wait for at least one outcome, or for the timeout."""

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Hear how much work the present round holds in all."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the tasks in flight."""


def drain(inbox: queue.SimpleQueue[T], timeout: float) -> list[T]:
    """Wait for an item, and take all that are there."""
    try:
        return [inbox.get(timeout=timeout), *(inbox.get() for _ in range(inbox.qsize()))]
    except queue.Empty:
        return []


class ThreadPool(Pool):
    """Threads of this process, one for each core that it may use."""

    handling = 0.0001

    def __init__(self, workload: Workload) -> None:
        self._workload, self.threads, self._in_flight = workload, usable_cores(), 0
        self._executor = ThreadPoolExecutor(self.threads, thread_name_prefix="mmcdist")
        self._finished: queue.SimpleQueue[tuple[AnyTask, Future[Outcome]]] = queue.SimpleQueue()

    def has_room(self) -> bool:
        return self._in_flight < 2 * self.threads

    def submit(self, task: AnyTask, seconds: float) -> None:
        self._in_flight += 1
        try:
            future = self._executor.submit(self._workload.perform, task)
        except RuntimeError as error:
            check_memory(error, "starting a thread (or else at the limit of ulimit -u)")
            raise
        future.add_done_callback(lambda done: self._finished.put((task, done)))

    def collect(self, timeout: float) -> list[tuple[AnyTask, Outcome]]:
        finished = drain(self._finished, timeout)
        self._in_flight -= len(finished)
        return [(task, future.result()) for task, future in finished]

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
