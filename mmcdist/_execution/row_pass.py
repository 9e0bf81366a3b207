"""One pass over the rows of a large matrix, shared out among a pool's threads."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from mmcdist._arrays import Ints, pieces
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._execution.pool import Pool
from mmcdist._execution.workload import AnyTask, RowTask

Kind = Literal["observe", "fetch"]
_SECONDS_PER_VALUE = 1e-7  # roughly; it only says when a task is overdue, and how many workers help
_MOST_VALUES = 2**24  # in a task, unless a band of the file has more


class RowPass:
    """The tasks of a pass, and their outputs in the order of the rows."""

    def __init__(self, kind: Kind, parts: Iterable[Ints], row_seconds: float) -> None:
        self._tasks, self._seconds = [RowTask(kind, some) for some in parts], row_seconds
        self._submitted, self._rows = 0, sum(task.rows.size for task in self._tasks)
        self._outputs: dict[AnyTask, Any] = {}

    @classmethod
    def over(cls, source: LazySource, kind: Kind, rows: Ints) -> Self:
        """Plan a pass over some rows of a file."""
        size = min(source.rows_at_once, max(1, _MOST_VALUES // source.shape[1]))
        return cls(kind, source.cut(rows, size), _SECONDS_PER_VALUE * source.shape[1])

    @classmethod
    def of(cls, rows: Ints, step: int, values: int) -> Self:
        """Plan to observe rows that are in memory, `step` at a time, and so many values in all."""
        return cls("observe", pieces(rows, step), _SECONDS_PER_VALUE * values / rows.size)

    @property
    def share_done(self) -> float:
        """The finished share of the tasks; 1 only once all are."""
        return len(self._outputs) / len(self._tasks)

    def advance(self, pool: Pool, timeout: float) -> None:
        """Submit what there is room for, then record what finishes within the timeout."""
        pool.expect(self._seconds * self._rows)
        while self._submitted < len(self._tasks) and pool.has_room():
            task, self._submitted = self._tasks[self._submitted], self._submitted + 1
            pool.submit(task, self._seconds * task.rows.size)
        self._outputs |= {task: outcome.values for task, outcome in pool.collect(timeout)}

    def outputs(self) -> list[Any]:
        """Hand over every task's output."""
        return [self._outputs.pop(task) for task in self._tasks]
