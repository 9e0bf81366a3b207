"""Where a matrix's rows come from. Everything above reads them a chunk at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Chunk, Ints, Mask, pieces, rows_at_once


class RowSource(ABC):
    """A matrix with a row for each feature and a column for each sample."""

    shape: tuple[int, int]
    dtype: np.dtype[Any] = np.dtype(float)  # in which the values are held
    lazy_parts: tuple[Any, ...] = ()  # the `LazySource`s under it, which are read from files

    @abstractmethod
    def read(self, rows: Ints) -> Chunk:
        """Give some rows, in memory that the caller may change."""

    def read_in_any_order(self, rows: Ints) -> Chunk:
        """Do as `read`, for a caller to whom the order of a row's values is nothing."""
        return self.read(rows)

    @property
    def row_length(self) -> float:
        """The number of values that a row holds, on average."""
        return self.shape[1]

    @property
    def is_sparse(self) -> bool:
        """Whether its zeros are left out."""
        return self.row_length < self.shape[1]

    def chunks(self) -> Iterator[Ints]:
        """Split the rows into runs that are small enough to read at once."""
        return pieces(np.arange(self.shape[0]), rows_at_once(8 * self.row_length))


class StoredSource(RowSource):
    """A user's own values, as opposed to numbers that are computed from them."""

    @abstractmethod
    def take(self, columns: Ints) -> "StoredSource":
        """Give some columns, in that order, which no later change to the user's data alters."""


def _is_every(columns: Ints, n: int) -> bool:
    return np.array_equal(columns, np.arange(n))


class DenseSource(StoredSource):
    """An array in its own dtype. It is `private` if nobody else can change it."""

    def __init__(self, array: Array, *, private: bool) -> None:
        self._array, self._private = array, private
        self.shape, self.dtype = (array.shape[0], array.shape[1]), array.dtype

    def read(self, rows: Ints) -> Chunk:
        return Chunk.of(np.ascontiguousarray(self._array[rows], float))

    def take(self, columns: Ints) -> "StoredSource":
        every = _is_every(columns, self.shape[1])
        if every and self._private and self._array.flags.c_contiguous:
            return self
        taken = np.empty((self.shape[0], columns.size), self.dtype.newbyteorder("="))
        for rows in self.chunks():
            some = slice(rows[0], rows[-1] + 1)
            taken[some] = self._array[some] if every else self._array[some, columns]
        return DenseSource(taken, private=True)


def as_chunk(matrix: Any) -> Chunk:
    """View a CSR array that nobody else holds."""
    values, columns = matrix.data.astype(float, copy=False), matrix.indices
    columns = columns.view(np.uint32) if columns.itemsize == 4 else columns.astype(np.uint32)
    return Chunk(values, columns, matrix.indptr.astype(np.int64), matrix.shape[1])


class SparseSource(StoredSource):
    """A SciPy sparse matrix in its own dtype. It is `private` if nobody else can change it."""

    def __init__(self, matrix: Any, *, private: bool) -> None:
        self._matrix, self._private = sparse.csr_array(matrix), private or matrix.format != "csr"
        self.shape, self.dtype = self._matrix.shape, self._matrix.dtype

    @property
    def row_length(self) -> float:
        return self._matrix.nnz / self.shape[0]

    def read(self, rows: Ints) -> Chunk:
        return as_chunk(self._matrix[rows])

    def take(self, columns: Ints) -> "StoredSource":
        if _is_every(columns, self.shape[1]):
            taken = self._matrix if self._private else self._matrix.copy()
        else:
            taken = self._matrix[:, columns]
        taken.sum_duplicates()  # which also sorts the columns
        taken.eliminate_zeros()
        return SparseSource(taken, private=True)


class SomeColumns(RowSource):
    """A view of some of a matrix's columns."""

    def __init__(self, source: RowSource, kept: Mask) -> None:
        self._source, self._kept, self.dtype = source, kept, source.dtype
        self.shape, self.lazy_parts = (source.shape[0], int(kept.sum())), source.lazy_parts

    @property
    def row_length(self) -> float:
        return self._source.row_length  # which is what reading one takes

    @property
    def is_sparse(self) -> bool:
        return self._source.is_sparse

    def read(self, rows: Ints) -> Chunk:
        chunk = self._source.read(rows)
        if chunk.is_dense:
            return Chunk.of(chunk.dense().compress(self._kept, axis=1))
        wanted, places = self._kept[chunk.columns], (self._kept.cumsum() - 1).astype(np.uint32)
        starts = np.append(0, wanted.cumsum())[chunk.starts]
        return Chunk(chunk.values[wanted], places[chunk.columns[wanted]], starts, self.shape[1])


class SideBySide(RowSource):
    """Two matrices with the same rows, as one."""

    def __init__(self, first: RowSource, second: RowSource) -> None:
        self.halves, self.lazy_parts = (first, second), first.lazy_parts + second.lazy_parts
        self.shape = first.shape[0], first.shape[1] + second.shape[1]
        # Whole numbers count as float64, so that they lose nothing beside float32.
        self.dtype = np.result_type(
            *(h.dtype if h.dtype.kind == "f" else float for h in self.halves)
        )

    def read(self, rows: Ints) -> Chunk:
        return Chunk.of(np.hstack([half.read(rows).dense() for half in self.halves]))
