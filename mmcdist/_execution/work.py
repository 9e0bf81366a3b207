"""One round's work: what is done, what is left, and the counts so far."""

import hashlib
from bisect import insort
from collections.abc import Sequence

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.planner import Job
from mmcdist._samplers.base import Sampler
from mmcdist._samplers.tasks import Task, layout
from mmcdist._version import STREAM_VERSION


class JobWork:
    """A job as a line of units: the first strip's blocks, then the second strip's, and so on."""

    def __init__(self, job: Job, sampler: Sampler, seed: int) -> None:
        self.job, self._seed = job, seed
        self._strip, self._block = layout(sampler, job)
        self._blocks = -(-job.size // self._block)
        self.units = -(-job.rows.size // self._strip) * self._blocks
        self.operations = job.operations * job.rows.size * job.size
        self.output = np.zeros(job.rows.size)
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
        job = self.job
        rows = job.rows[strip * self._strip : (strip + max(strips, 1)) * self._strip]
        task = Task(job.kind, rows, self._seed, job.start, job.size, self._block, blocks)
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
        job = self.job
        numbers = (STREAM_VERSION, job.kind, job.start, job.size, self._strip, self._block)
        return repr(numbers).encode() + job.rows.astype("<i8").tobytes()


class RoundWork:
    """The jobs of one round."""

    def __init__(self, jobs: Sequence[Job], sampler: Sampler, seed: int) -> None:
        self.jobs = jobs
        self.parts = [JobWork(job, sampler, seed) for job in jobs]

    @property
    def complete(self) -> bool:
        """Whether every unit is done."""
        return all(part.finished == part.units for part in self.parts)

    def share_done(self) -> float:
        """Estimate the finished share of the round's operations."""
        done = sum(part.operations * part.finished / part.units for part in self.parts)
        return done / sum(part.operations for part in self.parts)

    def samples_done(self) -> int:
        """Estimate the samples drawn so far."""
        return sum(part.job.samples * part.finished // part.units for part in self.parts)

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
            outputs = np.split(saved["output"], np.cumsum([job.rows.size for job in self.jobs]))
            for i, part in enumerate(self.parts):
                part.restore(saved["done"][saved["done"][:, 0] == i, 1:], outputs[i])
