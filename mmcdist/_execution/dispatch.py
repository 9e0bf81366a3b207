"""Sizes tasks by the clock, and keeps a pool fed. A task's size never changes a count."""

import math
from dataclasses import dataclass

from mmcdist._execution.pool import Pool
from mmcdist._execution.work import JobWork, RoundWork
from mmcdist._samplers.tasks import Task

_LONGEST_TASK = 1.0  # seconds
_GROWTH = 8  # a task is at most so many times the largest that has been timed


@dataclass
class _Pace:
    """What has been measured of one kind of job."""

    seconds_per_operation: float = 0.0
    largest: float = 0.0

    def learn(self, operations: float, seconds: float) -> None:
        # Compiling and fixed costs only ever slow a task, so a faster one is believed at once.
        measured = max(seconds, 1e-6) / operations
        known = self.seconds_per_operation or measured
        self.seconds_per_operation = min(measured, 0.7 * known + 0.3 * measured)
        self.largest = max(self.largest, operations)


class Dispatcher:
    """Works through rounds on a pool."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._paces = {kind: _Pace() for kind in ("sample", "exact", "bound", "tilt")}
        self._in_flight: dict[Task, tuple[JobWork, range]] = {}

    def advance(self, work: RoundWork, timeout: float) -> None:
        """Submit what there is room for, then record what finishes within the timeout."""
        self.pool.expect(self._round_seconds(work))
        for part in work.parts:
            while part.unassigned and self.pool.has_room():
                task, units = part.assign(self._task_units(work, part))
                self._in_flight[task] = part, units
                self.pool.submit(task, self._seconds(part, len(units)))
        for task, outcome in self.pool.collect(timeout):
            part, units = self._in_flight.pop(task)
            part.record(units, outcome.values)
            self._paces[task.kind].learn(part.operations * len(units) / part.units, outcome.seconds)

    def _seconds(self, part: JobWork, units: int) -> float:
        return (
            self._paces[part.job.kind].seconds_per_operation * part.operations * units / part.units
        )

    def _round_seconds(self, work: RoundWork) -> float:
        return sum(self._seconds(part, part.units) for part in work.parts)

    def _task_seconds(self, work: RoundWork) -> float:
        threads, handling = self.pool.threads, self.pool.handling
        # Tasks shrink towards the end of a round, so that all threads finish together.
        left = sum(self._seconds(part, part.unassigned) for part in work.parts)
        tapered = min(left / (3 * threads), _LONGEST_TASK)
        # But they must not end faster than we can hand out more. In a round too small for all
        # threads, the best task takes as long as handing out all of them.
        sustainable = min(threads * handling, math.sqrt(self._round_seconds(work) * handling))
        return max(tapered, sustainable, self.pool.shortest_task)

    def _task_units(self, work: RoundWork, part: JobWork) -> int:
        pace = self._paces[part.job.kind]
        if not pace.largest:
            return 1
        seconds = self._task_seconds(work)
        operations = min(seconds / pace.seconds_per_operation, _GROWTH * pace.largest)
        return max(1, round(operations * part.units / part.operations))
