"""One round's work: what is done, what is left, and the counts so far."""

import hashlib
from bisect import insort
from collections.abc import Sequence

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.planner import WorkItem
from mmcdist._samplers.sampler import Sampler
from mmcdist._samplers.tasks import Task, layout
from mmcdist._version import STREAM_VERSION


class ItemProgress:
    """A work item as a line of units: the first strip's blocks, then the second's, and so on."""

    def __init__(self, item: WorkItem, sampler: Sampler, seed: int) -> None:
        self.item, self._seed = item, seed
        self._strip, self._block = layout(sampler, item)
        self._blocks = -(-item.size // self._block)
        self.units = -(-item.rows.size // self._strip) * self._blocks
        self.operations = item.operations * item.rows.size * item.size
        self.output = np.zeros(item.rows.size)
        self.done: list[tuple[int, int]] = []  # sorted ranges of units that don't touch
        self._unassigned = [(0, self.units)]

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
        units = min(units, end - start)
        strips = 0 if block else units // self._blocks
        blocks = range(block, min(block + units, self._blocks))
        stop = start + max(strips, 1) * len(blocks)
        if stop < end:
            self._unassigned.insert(0, (stop, end))
        item = self.item
        rows = item.rows[strip * self._strip : (strip + max(strips, 1)) * self._strip]
        task = Task(item.kind, rows, self._seed, item.start, item.size, self._block, blocks)
        return task, range(start, stop)

    def record(self, units: range, values: Array) -> None:
        """Add a task's output. The sums are exact, so their order doesn't matter."""
        first = units.start // self._blocks * self._strip
        self.output[first : first + values.size] += values
        insort(self.done, (units.start, units.stop))
        merged = self.done[:1]
        for start, stop in self.done[1:]:
            merged.append((merged.pop()[0] if merged[-1][1] == start else start, stop))
        self.done = merged

    def restore(self, done: Array, output: Array) -> None:
        """Go on from saved progress."""
        self.done, self.output = [(start, stop) for start, stop in done.tolist()], output.copy()
        edges = [0, *done.ravel().tolist(), self.units]
        self._unassigned = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def identity(self) -> bytes:
        """Give all that the units' meaning depends on."""
        item = self.item
        numbers = (STREAM_VERSION, item.kind, item.start, item.size, self._strip, self._block)
        return repr(numbers).encode() + item.rows.astype("<i8").tobytes()


class RoundProgress:
    """The items of one round."""

    def __init__(self, items: Sequence[WorkItem], sampler: Sampler, seed: int) -> None:
        self.items = items
        self.parts = [ItemProgress(item, sampler, seed) for item in items]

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
        digest = hashlib.sha256(b"".join(part.identity() for part in self.parts)).digest()
        return np.frombuffer(digest, np.uint8)

    def saved(self) -> dict[str, Array]:
        """Give the progress as arrays for a checkpoint."""
        done = [(i, *span) for i, part in enumerate(self.parts) for span in part.done]
        return {
            "plan": self._digest(),
            "done": np.array(done, np.int64).reshape(-1, 3),
            "output": np.concatenate([part.output for part in self.parts]),
        }

    def restore(self, saved: dict[str, Array]) -> None:
        """Take up saved progress, unless another version planned the round differently."""
        if saved and np.array_equal(saved["plan"], self._digest()):
            outputs = np.split(saved["output"], np.cumsum([item.rows.size for item in self.items]))
            for i, part in enumerate(self.parts):
                part.restore(saved["done"][saved["done"][:, 0] == i, 1:], outputs[i])
