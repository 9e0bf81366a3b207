"""Sizes tasks by the clock, and keeps a pool fed. A task's size never changes a count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcdist._core.planner import WorkItem
from mmcdist._execution.lookahead import Lookahead
from mmcdist._execution.pools import open_pool
from mmcdist._execution.row_pass import RowPass
from mmcdist._execution.tasks import Task
from mmcdist._execution.work import ItemProgress, RoundProgress
from mmcdist._execution.workload import AnyTask, Workload
from mmcdist._machine import cache_bytes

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

    def __init__(self, workload: Workload, client: Any) -> None:
        self.workload, self._client = workload, client
        self.pool = open_pool(workload, client)
        self._paces = {kind: _Pace() for kind in ("sample", "exact", "bound", "tilt")}
        self._in_flight: dict[AnyTask, tuple[Task, ItemProgress, range]] = {}

    def close(self) -> None:
        """Abandon the tasks in flight."""
        self.pool.close()

    def worth_keeping(self, items: Sequence[WorkItem], lookahead: Lookahead) -> RowPass | None:
        """Plan to fetch a round's rows for good, if it would read them and they are few enough."""
        workload = self.workload
        if all(lookahead.has(item) or not workload.reads_file(item.rows) for item in items):
            return None
        rows = np.unique(workload.features(np.concatenate([item.rows for item in items])))
        if rows.size * sum(source.row_bytes for source in workload.sources) > cache_bytes():
            return None
        return RowPass.over(workload.sources[0], "fetch", rows)

    def keep(self, fetched: RowPass) -> None:
        """Keep those rows, and hand them to every worker."""
        self.pool.close()
        by_source = zip(*fetched.outputs(), strict=True)
        for source, parts in zip(self.workload.sources, by_source, strict=True):
            source.keep(parts)
        self.pool = open_pool(self.workload, self._client)

    def advance(self, work: RoundProgress, timeout: float) -> None:
        """Submit what there is room for, then record what finishes within the timeout."""
        self.pool.expect(self._round_seconds(work))
        for part in work.parts:
            while part.unassigned and self.pool.has_room():
                task, units = part.assign(self._task_units(work, part))
                self._in_flight[task] = task, part, units
                self.pool.submit(task, self._seconds(part, len(units)))
        for finished, outcome in self.pool.collect(timeout):
            task, part, units = self._in_flight.pop(finished)
            part.record(task, units, outcome)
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
