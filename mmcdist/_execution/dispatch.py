"""Sizes tasks by the clock, and keeps a pool fed. A task's size never changes a count."""

import math
from dataclasses import dataclass

from mmcdist._execution.pool import Pool
from mmcdist._execution.work import ItemProgress, RoundProgress
from mmcdist._samplers.tasks import Task

_LONGEST_TASK = 1.0  # seconds, but for a large cluster
_WORTH_HALVING = 20  # a task is not halved to less than so many times its handling
_GROWTH = 8  # a task is at most so many times the largest that has been timed


@dataclass
class _Pace:
    """What has been measured of one kind of item."""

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
        self._in_flight: dict[Task, tuple[ItemProgress, range]] = {}

    def advance(self, work: RoundProgress, timeout: float) -> None:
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

    def _seconds(self, part: ItemProgress, units: int) -> float:
        return (
            self._paces[part.item.kind].seconds_per_operation * part.operations * units / part.units
        )

    def _round_seconds(self, work: RoundProgress) -> float:
        return sum(self._seconds(part, part.units) for part in work.parts)

    def _task_seconds(self, work: RoundProgress) -> float:
        """Cut a round into waves of equal tasks, each wave half of what is left.

        So the threads finish together after few tasks, and the last waves even out their speeds.
        """
        whole, handling = self._round_seconds(work), self.pool.handling
        left = sum(self._seconds(part, part.unassigned) for part in work.parts)
        # In a short round, handing out a task for every thread would take longer than doing one.
        threads = max(1, min(self.pool.threads, int(math.sqrt(whole / handling))))
        # Nor may tasks end faster than we can hand out more, and most should leave us nearly idle.
        shortest = handling * max(threads, _WORTH_HALVING)
        longest = max(_LONGEST_TASK, 10 * handling * threads)
        seconds = whole / threads
        while seconds > 2 * shortest and (seconds > longest or seconds * threads > 0.999 * left):
            seconds /= 2
        return seconds

    def _task_units(self, work: RoundProgress, part: ItemProgress) -> int:
        pace = self._paces[part.item.kind]
        if not pace.largest:
            return 1
        seconds = self._task_seconds(work)
        operations = min(seconds / pace.seconds_per_operation, _GROWTH * pace.largest)
        # Rounding down would leave a crumb after each wave; always rounding up doubles small tasks.
        return max(1, math.ceil(operations * part.units / part.operations - 0.25))
