"""One round's work: what is done, what is left, and the counts so far."""

import hashlib
from bisect import bisect, insort
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.planner import WorkItem
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._execution.lookahead import Lookahead
from mmcdist._execution.tasks import Draws, Outcome, Task, layout
from mmcdist._execution.workload import Workload
from mmcdist._samplers.sampler import Sampler
from mmcdist._version import STREAM_VERSION


class ItemProgress:
    """A work item as a line of units: the first strip's blocks, then the second's, and so on."""

    def __init__(
        self, item: WorkItem, workload: Workload, seed: int, lookahead: Lookahead | None
    ) -> None:
        assert workload.sampler is not None
        self.item, self._seed, size = item, seed, item.rows.size
        self._strip, self._block = layout(workload.sampler, item)
        self._blocks = -(-item.size // self._block)
        self._draws = Draws(item.start, item.size, self._block)
        self._edges: Any = range(0, size + self._strip, self._strip)  # of the strips, in the rows
        self._lookahead = lookahead if item.kind == "sample" else None
        self._ahead: tuple[Draws, ...] = ()
        self._fewest_units, self._most_rows = 1, size + self._strip  # in a task
        if workload.reads_file(item.rows):
            self._plan_reading(workload.sources[0], workload.sampler)
        self.units = (len(self._edges) - 1) * self._blocks
        draws = sum(batch.size for batch in (self._draws, *self._ahead))
        self.operations = item.operations * size * draws
        self.output = np.zeros((size, *item.shape))
        self.done: list[tuple[int, int]] = []  # sorted ranges of units that don't touch
        self._unassigned = [(0, self.units)]

    def _plan_reading(self, source: LazySource, sampler: Sampler) -> None:
        """Have tasks that hold little, that read no band of the file twice, and that look ahead."""
        rows, self._most_rows = self.item.rows, source.rows_at_once
        if self.item.kind == "sample" and sampler.knows_cost:  # whose strips may then be any rows
            self._edges = source.edges(sampler.features(rows), min(self._strip, self._most_rows))
            if self._lookahead:
                self._ahead = self._lookahead.batches_after(self._draws, rows.size)
            if self._ahead:  # a strip's blocks stay together, so that its rows are read once
                self._fewest_units = self._blocks

    def recall(self) -> None:
        """Take the strips that an earlier visit has counted."""
        found = self._lookahead and self._lookahead.recall(self.item.rows, self._draws)
        if found and not self.done:
            known, counts = found
            edges = np.minimum(np.asarray(self._edges), known.size)
            whole = np.logical_and.reduceat(known, edges[:-1])
            runs = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
            self.restore(runs * self._blocks, counts * np.repeat(whole, np.diff(edges)))

    @property
    def finished(self) -> int:
        """The number of units done."""
        return sum(stop - start for start, stop in self.done)

    @property
    def unassigned(self) -> int:
        """The number of units in no task yet."""
        return sum(stop - start for start, stop in self._unassigned)

    def assign(self, units: int) -> tuple[Task, range]:
        """Cut off a task of at most that many units: whole strips, or blocks of one strip."""
        start, end = self._unassigned.pop(0)
        strip, block = divmod(start, self._blocks)
        units = min(max(units, self._fewest_units), end - start)
        within_reach = bisect(self._edges, self._edges[strip] + self._most_rows) - 1 - strip
        strips = 1 if block else max(min(units // self._blocks, within_reach), 1)
        blocks = range(block, min(block + units, self._blocks))
        stop = start + strips * len(blocks)
        if stop < end:
            self._unassigned.insert(0, (stop, end))
        item, ahead = self.item, () if block else self._ahead
        rows = item.rows[self._edges[strip] : self._edges[strip + strips]]
        task = Task(item.kind, rows, self._seed, *self._draws, blocks, ahead)
        return task, range(start, stop)

    def record(self, task: Task, units: range, outcome: Outcome) -> None:
        """Add a task's output. The sums are exact, so their order doesn't matter."""
        first = self._edges[units.start // self._blocks]
        self.output[first : first + task.rows.size] += outcome.values
        if self._lookahead and outcome.ahead is not None:
            self._lookahead.store(task.rows, task.ahead, outcome.ahead)
        insort(self.done, (units.start, units.stop))
        merged = self.done[:1]
        for start, stop in self.done[1:]:
            merged.append((merged.pop()[0] if merged[-1][1] == start else start, stop))
        self.done = merged

    def restore(self, done: Array, output: Array) -> None:
        """Go on from saved progress."""
        self.done = [(start, stop) for start, stop in done.tolist()]
        self.output = output.astype(float).reshape(self.output.shape)
        edges = [0, *done.ravel().tolist(), self.units]
        self._unassigned = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def identify(self, digest: Any) -> None:
        """Hash all that the units' meaning depends on."""
        item = self.item
        numbers = (STREAM_VERSION, item.kind, item.start, item.size, self._strip, self._block)
        digest.update(repr(numbers).encode())
        for array in (item.rows, [] if isinstance(self._edges, range) else self._edges):
            digest.update(np.ascontiguousarray(array, "<i8").data)


class RoundProgress:
    """The items of one round."""

    def __init__(
        self,
        items: Sequence[WorkItem],
        workload: Workload,
        seed: int,
        lookahead: Lookahead | None = None,
    ) -> None:
        self.items = items
        self.parts = [ItemProgress(item, workload, seed, lookahead) for item in items]

    @property
    def complete(self) -> bool:
        """Whether every unit is done."""
        return all(part.finished == part.units for part in self.parts)

    def share_done(self) -> float:
        """Estimate the finished share of the round's operations."""
        done = sum(part.operations * part.finished / part.units for part in self.parts)
        return done / sum(part.operations for part in self.parts)

    def resamples_done(self) -> int:
        """Estimate the resamples drawn so far."""
        return sum(part.item.resamples * part.finished // part.units for part in self.parts)

    def _digest(self) -> Array:
        digest = hashlib.sha256()
        for part in self.parts:
            part.identify(digest)
        return np.frombuffer(digest.digest(), np.uint8)

    def saved(self) -> dict[str, Array]:
        """Give the progress as arrays for a checkpoint."""
        done = [(i, *span) for i, part in enumerate(self.parts) for span in part.done]
        return {
            "plan": self._digest(),
            "done": np.array(done, np.int64).reshape(-1, 3),
            "output": np.concatenate([part.output.ravel() for part in self.parts]),
        }

    def restore(self, saved: dict[str, Array]) -> None:
        """Take up saved progress, unless the round was planned or cut differently then."""
        if saved and np.array_equal(saved["plan"], self._digest()):
            outputs = np.split(
                saved["output"], np.cumsum([part.output.size for part in self.parts])
            )
            for i, part in enumerate(self.parts):
                part.restore(saved["done"][saved["done"][:, 0] == i, 1:], outputs[i])

    def recall(self) -> None:
        """Take up the counts that were made ahead."""
        for part in self.parts:
            part.recall()
