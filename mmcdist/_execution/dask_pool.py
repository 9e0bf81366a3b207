"""Runs tasks as Dask futures, on workers that may die, hang or come late.

Each task is tied to one worker. So we know what a death or a hang has cost, and no task goes to a
worker that hasn't shown the right version.
"""

import contextlib
import itertools
import pickle
import queue
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future

from mmcdist._errors import ClusterError
from mmcdist._execution import worker
from mmcdist._execution.depot import Depot, deposit
from mmcdist._execution.handshake import install, reaching
from mmcdist._execution.pool import Pool, drain
from mmcdist._execution.roster import Roster
from mmcdist._samplers.base import RowFailure, Sampler
from mmcdist._samplers.tasks import Outcome, Task

_MOST_LOSSES = 5  # of one task
_MOST_COPIES = 4  # of one task, at once
_LEAST_PATIENCE = 10.0  # seconds before a task counts as overdue
_SECONDS_PER_THREAD = 3.0  # of a round's work, for an adaptive cluster
_REVIEW_PERIOD = 0.25


@dataclass(eq=False)
class _Ticket:
    task: Task
    patience: float
    due: float = 0.0  # when another copy is wanted
    copies: int = 0
    losses: int = 0


@dataclass(eq=False)
class _Attempt:
    ticket: _Ticket
    address: str
    future: Future
    began: float = field(default_factory=time.monotonic)


class DaskPool(Pool):
    """The workers of a Dask client."""

    shortest_task = 0.05

    def __init__(self, sampler: Sampler, client: Client) -> None:
        install(client, Depot())
        with reaching(client):
            if client.scheduler.address.startswith("inproc:"):
                self._key = uuid.uuid4().hex
                worker.samplers[self._key] = sampler  # the workers share our memory
            else:
                self._key = deposit(client, sampler)
        self._client: Any = client
        self._numbers = itertools.count()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._roster = Roster(client, self._key, self._inbox.put)
        self._tickets: set[_Ticket] = set()
        self._attempts: defaultdict[str, set[_Attempt]] = defaultdict(set)
        self._stuck: set[str] = set()
        self._next_review = 0.0
        self._chosen: str | None = None
        self.threads = 0

    def expect(self, seconds: float) -> None:
        self._roster.threads_wanted = max(1.0, seconds / _SECONDS_PER_THREAD)

    def _loads(self) -> dict[str, float]:
        """Give the tasks per thread of each worker that can take more."""
        loads = {
            address: len(self._attempts[address]) / threads
            for address, threads in self._roster.threads.items()
            if threads and address not in self._stuck
        }
        return {address: load for address, load in loads.items() if load < 2}

    def has_room(self) -> bool:
        self.threads = max(sum(self._roster.threads.values()), 0)
        loads = self._loads()
        self._chosen = min(loads, key=loads.__getitem__, default=None)
        return self._chosen is not None and self.threads > 0

    def submit(self, task: Task, seconds: float) -> None:
        assert self._chosen is not None
        ticket = _Ticket(task, max(_LEAST_PATIENCE, 20 * seconds))
        self._tickets.add(ticket)
        self._start(ticket, self._chosen)

    def _start(self, ticket: _Ticket, address: str) -> None:
        key = (f"mmcdist-{self._key}", next(self._numbers))
        with reaching(self._client):
            future = self._client.submit(
                worker.work, self._key, pickle.dumps(ticket.task), key=key, workers=[address]
            )
        attempt = _Attempt(ticket, address, future)
        ticket.due = attempt.began + ticket.patience * 2**ticket.copies
        ticket.copies += 1
        self._attempts[address].add(attempt)
        self._client.loop.add_callback(self._await_answer, attempt)

    async def _await_answer(self, attempt: _Attempt) -> None:
        # Each answer is fetched alone, as a worker that hangs would hold up a whole batch.
        answer, key = None, attempt.future.key
        with contextlib.suppress(Exception):
            if await attempt.future.exception() is None and attempt.future.status == "finished":
                answer = (await self._client.scheduler.gather(keys=[key]))["data"][key]
        self._inbox.put((attempt, answer))

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        outcomes = []
        for message in drain(self._inbox, timeout):
            if isinstance(message, Exception):
                raise message
            if message is None:
                continue
            attempt, pickled = message
            if not self._end(attempt, lost=pickled is None) or pickled is None:
                continue
            answer = pickle.loads(pickled)
            if isinstance(answer, RowFailure):
                raise answer
            if isinstance(answer, str):
                raise ClusterError(
                    f"The Dask worker {attempt.address} failed with {answer}. Check that it has "
                    "enough memory, and can import all that the test needs."
                )
            self._tickets.remove(attempt.ticket)
            outcomes.append((attempt.ticket.task, answer))
        if time.monotonic() >= self._next_review:
            self._review()
        return outcomes

    def _end(self, attempt: _Attempt, *, lost: bool) -> bool:
        """Strike an attempt off, and tell whether its task is still wanted."""
        ticket = attempt.ticket
        if attempt not in self._attempts.get(attempt.address, ()):
            return False
        self._attempts[attempt.address].remove(attempt)
        attempt.future.release()
        ticket.copies -= 1
        if lost and ticket in self._tickets:
            ticket.losses += 1
            ticket.due = ticket.due if ticket.copies else 0.0
            if ticket.losses >= _MOST_LOSSES:
                rows = ticket.task.rows
                others = f" and {rows.size - 1:,} others" * (rows.size > 1)
                raise ClusterError(
                    f"The task for hypothesis {rows[0]}{others} lost its worker {_MOST_LOSSES} "
                    "times, so it probably kills them. Look in the workers' logs for a crash or "
                    "a lack of memory; a checkpoint can be resumed once that is mended."
                )
        return ticket in self._tickets

    def _review(self) -> None:
        """Write off the tasks of dead workers, and copy overdue tasks to idle ones."""
        now, threads = time.monotonic(), self._roster.threads
        self._next_review, self._stuck = now + _REVIEW_PERIOD, set()
        self.threads = sum(threads.values())
        for address, attempts in list(self._attempts.items()):
            if address not in threads:
                for attempt in list(attempts):
                    self._end(attempt, lost=True)
                del self._attempts[address]
                continue
            overdue = sum(now > attempt.began + attempt.ticket.patience for attempt in attempts)
            # A task that has lost a worker runs alone, so that only a guilty one loses the next.
            if overdue >= threads[address] or any(_suspect(attempt) for attempt in attempts):
                self._stuck.add(address)
        for ticket in self._tickets:
            if now >= ticket.due and ticket.copies < _MOST_COPIES:
                self._repeat(ticket)

    def _repeat(self, ticket: _Ticket) -> None:
        loads = self._loads()
        address = min(loads, key=loads.__getitem__, default=None)
        if address is None:
            return
        if ticket.losses > 1:
            self._stuck.add(address)  # it takes nothing new, and so will fall idle
        if loads[address] == 0 or (
            ticket.losses <= 1 and (loads[address] < 1 or not ticket.copies)
        ):
            self._start(ticket, address)

    def close(self) -> None:
        self._roster.close()
        worker.forget(self._key)
        if self._client.status == "running":
            for attempt in itertools.chain(*self._attempts.values()):
                attempt.future.release()
            with contextlib.suppress(Exception):
                release = self._client.scheduler.mmcdist_release
                self._client.sync(release, key=self._key, callback_timeout=2)


def _suspect(attempt: _Attempt) -> bool:
    return attempt.ticket.losses > 1
