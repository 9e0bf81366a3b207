"""Short names for array types, and the chunks in which a matrix is handled."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

EPS = 2.0**-52  # the spacing of float64 numbers at 1: twice the relative error of one operation

_WORKING_SET = 2**21  # numbers; 16 MB of float64


class Chunk(NamedTuple):
    """A few rows of a matrix with `n` columns, in float64. NaN is a missing value.

    Row i holds ``values[starts[i] : starts[i + 1]]``, in `columns`, and 0 elsewhere. A dense
    chunk holds every value in order, and need not list its columns.
    """

    values: Floats
    columns: NDArray[np.uint32]
    starts: Ints
    n: int
    in_order: bool = True  # whether each row's columns ascend

    @classmethod
    def of(cls, matrix: Floats) -> "Chunk":
        """View a dense matrix."""
        m, n = matrix.shape
        return cls(matrix.reshape(-1), np.empty(0, np.uint32), np.arange(m + 1) * n, n)

    @property
    def lengths(self) -> Ints:
        """The number of values that each row holds."""
        return np.diff(self.starts)

    @property
    def is_dense(self) -> bool:
        """Whether every value is held, in order."""
        return self.in_order and self.values.size == (self.starts.size - 1) * self.n

    def dense(self) -> Floats:
        """Give the matrix, of shape (rows, n). That of a dense chunk shares its memory."""
        if self.is_dense:
            return self.values.reshape(-1, self.n)
        out = np.zeros((self.starts.size - 1, self.n))
        firsts = np.arange(len(out)) * self.n
        out.reshape(-1)[np.repeat(firsts, self.lengths) + self.columns] = self.values
        return out

    def sparse(self) -> "Chunk":
        """Give a chunk that lists its columns. The zeros of a dense one are left out."""
        if self.columns.size == self.values.size:
            return self
        kept = self.dense() != 0
        columns = np.broadcast_to(np.arange(self.n, dtype=np.uint32), kept.shape)[kept]
        starts = np.append(0, np.cumsum(np.count_nonzero(kept, axis=1)))
        return Chunk(self.dense()[kept], columns, starts, self.n)

    def padded(self, values: Array | None = None) -> tuple[Floats, Mask]:
        """Lay the held values (or others like them) out in rows that end in at least one NaN.

        Give that matrix, and where the values are in it.
        """
        held = np.arange(self.lengths.max() + 1) < self.lengths[:, None]
        out = np.full(held.shape, np.nan)
        out[held] = self.values if values is None else values
        return out, held


def pieces(rows: Array, size: int) -> Iterator[Array]:
    """Split rows into runs of at most `size`."""
    return (rows[first : first + size] for first in range(0, len(rows), size))


def rows_at_once(width: float) -> int:
    """Say how many rows of that many numbers make a working set."""
    return max(1, int(_WORKING_SET // max(width, 1)))


def spans(size: int) -> Iterator[slice]:
    """Split a long vector into parts whose temporaries are small."""
    step = _WORKING_SET // 4
    return (slice(first, min(first + step, size)) for first in range(0, size, step))


def selected(values: Array, wanted: Callable[[slice], Mask]) -> Array:
    """Give ``values[wanted(:)]``, part by part, and with no copy if all are wanted."""
    mask = np.empty(values.size, bool)
    for span in spans(values.size):
        mask[span] = wanted(span)
    return values if mask.all() else values[mask]


def run_totals(values: Array, lengths: Ints) -> Floats:
    """Add up successive runs of values, of which any may be empty."""
    return np.bincount(np.repeat(np.arange(lengths.size), lengths), values, lengths.size).astype(
        float
    )


def sided(statistics: Floats, sign: int) -> Floats:
    """Turn statistics so that large ones are extreme. The alternative's sign is 0 for two-sided."""
    return statistics * sign if sign else abs(statistics)
