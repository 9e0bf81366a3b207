"""All that a pool's threads need for their tasks, here or in another process."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mmcdist._arrays import Ints
from mmcdist._data.lazy.lazy_source import Held, LazySource
from mmcdist._execution.tasks import Outcome, Task, perform
from mmcdist._samplers.sampler import Sampler


@dataclass(frozen=True, eq=False)
class RowTask:
    """A task with no randomness: to observe some rows of the matrix, or to hand them over."""

    kind: Literal["observe", "fetch"]
    rows: Ints


AnyTask = Task | RowTask


@dataclass(frozen=True)
class Workload:
    """A sampler, or a survey's observer, and the matrices that it reads from their files."""

    sources: Sequence[LazySource]
    sampler: Sampler | None = None
    observer: Callable[[Ints], Any] | None = None

    def features(self, hypotheses: Ints) -> Ints:
        """Give the row of the matrix that each of these reads."""
        assert self.sampler is not None
        return self.sampler.features(hypotheses)

    def reads_file(self, hypotheses: Ints) -> bool:
        """Tell whether any of the rows that these read are not in memory."""
        return not all(source.keeps(self.features(hypotheses)) for source in self.sources)

    def _rows_of(self, task: AnyTask) -> Ints:
        return np.unique(self.features(task.rows) if isinstance(task, Task) else task.rows)

    def needs_file(self, task: AnyTask) -> bool:
        """Tell the same of a task."""
        return not all(source.keeps(self._rows_of(task)) for source in self.sources)

    def supplies(self, task: AnyTask) -> list[Held]:
        """Read a task's rows, for a worker that can't."""
        return [source.fetch(self._rows_of(task)) for source in self.sources]

    def perform(self, task: AnyTask, supplied: Sequence[Held] = ()) -> Outcome:
        """Do a task, with a single reading of its rows."""
        began = time.perf_counter()
        with contextlib.ExitStack() as at_hand:
            for i, source in enumerate(self.sources):
                held = supplied[i] if supplied else None
                at_hand.enter_context(source.holding(self._rows_of(task), held))
            if isinstance(task, Task):
                assert self.sampler is not None
                outcome = perform(self.sampler, task)
            elif task.kind == "fetch":
                outcome = Outcome([source.held(task.rows) for source in self.sources], 0)
            else:
                assert self.observer is not None
                outcome = Outcome(self.observer(task.rows), 0)
        return outcome._replace(seconds=time.perf_counter() - began)
