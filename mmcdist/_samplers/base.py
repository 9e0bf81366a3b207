"""What every sampler offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.description import hypothesis_name
from mmcdist._errors import SamplerError

_UNITS_PER_ROUND = 1024


class Layout(NamedTuple):
    """How finely a batch may be cut: into strips of so many rows and blocks of so many draws."""

    strip: int
    block: int


@dataclass(frozen=True)
class Draws:
    """A run of blocks. Each has its own random stream, found from `key` and its number."""

    key: Array
    blocks: Ints
    sizes: Ints

    @property
    def stream(self) -> tuple[Array, Ints, Ints]:
        """The fields, as kernels take them."""
        return self.key, self.blocks, self.sizes

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.blocks.tolist(), self.sizes.tolist(), strict=True)

    def rng(self, block: int, row: int) -> np.random.Generator:
        """Give a NumPy generator for one row's block."""
        entropy = np.append(self.key.view(np.uint32), np.array([block, row], np.uint32))
        return np.random.Generator(np.random.PCG64(entropy))


class RowFailure(Exception):
    """A user's code failed. The arguments are the row and what happened."""

    def named(self, labels: Array | None) -> SamplerError:
        """Give the error for the user. A note holds the traceback from a worker."""
        row, problem = self.args
        error = SamplerError(f"For {hypothesis_name(labels, row)}, {problem}.")
        for note in getattr(self, "__notes__", []):
            error.add_note(note)
        return error


class Sampler(ABC):
    """Counts exceedances. A row's count may not depend on which other rows share its task.

    The shortcuts are optional: a sampler offers one by giving it a finite cost.
    """

    bound_cost = tilt_cost = math.inf
    exact_parts = 1

    @abstractmethod
    def layout(self, rows: int, size: int) -> Layout:
        """Say how a batch of `size` samples for that many rows may be cut."""

    @abstractmethod
    def resample_cost(self, rows: int) -> float:
        """Count the operations for one resample of that many rows."""

    @abstractmethod
    def count(self, rows: Ints, draws: Draws) -> Ints:
        """Count each row's exceedances."""

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        """Count the operations for each exact p-value, or give infinity where above `limit`."""
        return np.full(rows.size, np.inf)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        """Count each row's exceedances in these parts of all possible resamples."""
        raise NotImplementedError

    def exact_totals(self, rows: Ints) -> Floats:
        """Give what each exact count is divided by."""
        return np.ones(rows.size)

    def bounds(self, rows: Ints) -> Floats:
        """Give a number that each row's p-value certainly doesn't exceed."""
        raise NotImplementedError

    def count_tilted(self, rows: Ints, draws: Draws) -> Ints:
        """Count successes in draws that each succeed with probability p / bound."""
        raise NotImplementedError


def spread_layout(rows: int, size: int, largest_block: int) -> Layout:
    """Cut finely enough to fill a cluster, for a user's code of unknown speed."""
    blocks = math.ceil(_UNITS_PER_ROUND / rows)
    return Layout(1, min(math.ceil(size / blocks), largest_block))


def pieces(rows: Ints, size: int) -> Iterator[Ints]:
    """Split rows into runs of at most `size`."""
    return (rows[first : first + size] for first in range(0, rows.size, size))


def rows_at_once(width: float) -> int:
    """Say how many rows of that many numbers make a working set of about 16 MB."""
    return max(1, int(2**21 // max(width, 1)))
