"""The rows of a matrix that stays in its file, checked against their hashes whenever read."""

import copy
import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Chunk, Ints, Mask
from mmcdist._data.lazy.addresses import stamp_of
from mmcdist._data.lazy.scratch import ScratchCopy
from mmcdist._data.lazy.stores import Matrix, Store, stacked
from mmcdist._data.sources import StoredSource, as_chunk
from mmcdist._errors import Error, InputError, SourceError
from mmcdist._machine import cache_bytes, check_memory


class Held(NamedTuple):
    """Some rows in memory, in the file's dtype."""

    rows: Ints  # ascending
    matrix: Matrix

    def has(self, rows: Ints) -> Mask:
        """Mark the rows that are here."""
        return self.rows[np.minimum(np.searchsorted(self.rows, rows), self.rows.size - 1)] == rows

    def take(self, rows: Ints) -> Matrix:
        """Copy some of them."""
        return self.matrix[np.searchsorted(self.rows, rows)]


class _OfThread(threading.local):
    held: Held | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _OfThread, ()


@dataclass(frozen=True, eq=False)
class View:
    """Which of a store's lines are the rows, and which the columns. None is all, in order."""

    axis: int = 0  # of the store, along which the rows lie
    rows: Ints | None = None
    columns: Ints | None = None
    missing_as_zero: bool = False


def _picked(picks: Ints | None, places: Ints) -> Ints:
    return places if picks is None else picks[places]


class LazySource(StoredSource):
    """A view of a store. A task holds its own rows, and the last undecided ones are kept."""

    def __init__(self, store: Store, view: View | None = None) -> None:
        self.store: Any = store  # None in another process, unless it is portable
        self.view = view = view or View()
        sizes = store.shape[view.axis], store.shape[1 - view.axis]
        self.shape = (
            sizes[0] if view.rows is None else view.rows.size,
            sizes[1] if view.columns is None else view.columns.size,
        )
        self.name, self.address, self._missing = store.name, store.address, store.missing
        self.whole_shape = list(store.shape)
        self.dtype = store.dtype.newbyteorder("=") if store.missing is None else np.dtype("f4")
        self._density, self._band = store.density or 1.0, store.slab(view.axis)
        self.row_bytes = store.line_bytes(view.axis) * self.shape[1] / sizes[1]
        self.rows_at_once = max(1, int(cache_bytes() / 4 / self.row_bytes))  # for one task
        self.hashes: Array | None = None
        self._copy: ScratchCopy | None = None
        self._stamp: tuple[int, int] | None = None
        self._kept: Held | None = None
        self._thread = _OfThread()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({} if self.store and self.store.is_portable else {"store": None})

    @property
    def lazy_parts(self) -> tuple[Any, ...]:  # type: ignore[override]
        """Itself."""
        return (self,)

    @property
    def row_length(self) -> float:
        return self._density * self.shape[1]

    @property
    def is_small(self) -> bool:
        """Whether it may as well be loaded."""
        widened = self.dtype.itemsize / self.store.dtype.itemsize
        return bool(self.shape[0] * self.row_bytes * widened <= cache_bytes())

    def _viewing(self, **changes: Any) -> Self:
        return type(self)(self.store, replace(self.view, **changes))

    def take(self, columns: Ints) -> Self:
        if np.array_equal(columns, np.arange(self.shape[1])):
            return self._viewing()
        return self._viewing(columns=_picked(self.view.columns, columns))

    def take_rows(self, rows: Ints) -> Self:
        """Give some rows, in that order."""
        return self._viewing(rows=_picked(self.view.rows, rows))

    @property
    def T(self) -> Self:
        """The transpose."""
        view = self.view
        return self._viewing(axis=1 - view.axis, rows=view.columns, columns=view.rows)

    def with_missing_as_zero(self) -> Self:
        """Read each missing value as 0."""
        return self._viewing(missing_as_zero=True)

    def load(self) -> Matrix:
        """Read all of it, along the axis that the file is stored by."""
        bands = [self.store.bands[axis] * self.store.line_bytes(axis) for axis in (0, 1)]
        if bands[self.view.axis] > bands[1 - self.view.axis]:
            return self.T.load().T
        matrix = self._fetch(np.arange(self.shape[0]))
        self._check_version()
        return self._decoded(matrix)

    def make_ready(self, tick: Callable[[], None] = lambda: None) -> None:
        """Note what the file is like now, and copy it if its rows can't be read apart.

        `tick` is called now and then while that goes on.
        """
        if self.store is None or (self._copy and self._copy.is_at_hand):
            return
        store, axis, self._copy = self.store, self.view.axis, None
        self._note_file()
        band, across = (store.bands[a] * store.line_bytes(a) for a in (axis, 1 - axis))
        if band > max(cache_bytes(), across):
            self._copy = ScratchCopy(self.name, self._blocks_of_columns(tick))
            self._band = self._copy.slab(0)

    def _note_file(self) -> None:
        with self._explained():
            self._stamp = stamp_of(self.address) if self.address else None
            self.store.begin_reading()
        self._check_version()

    def _check_version(self) -> None:
        """Until the rows have hashes, only this keeps new values from being taken for the old."""
        with self._explained():
            has_changed = self.hashes is None and self.store and self.store.has_changed()
        if has_changed:
            raise SourceError(
                f"{self.name} has changed, or was replaced, since its test was made. Let whatever "
                "writes it finish, open it again, and make a new test."
            )

    def _blocks_of_columns(self, tick: Callable[[], None]) -> Iterator[Matrix]:
        """Go through the columns in use once, in the file's order."""
        store, axis = self.store, 1 - self.view.axis
        columns = np.unique(_picked(self.view.columns, np.arange(self.shape[1])))
        step = store.slab(axis, cache_bytes() / 2)
        for some in np.split(columns, np.flatnonzero(np.diff(columns // step)) + 1):
            tick()
            with self._explained():
                block = store.read(axis, some).T
            block = sparse.csr_array(block) if sparse.issparse(block) else block
            yield block if self.view.rows is None else block[self.view.rows]
        self._check_version()

    def bands_of(self, rows: Ints) -> Ints:
        """Number the parts of the file that hold these rows, and are read whole."""
        return (rows if self._copy else _picked(self.view.rows, rows)) // self._band

    def _fetch(self, rows: Ints) -> Matrix:
        """Read ascending rows from the file, in a form that doesn't depend on its layout."""
        columns = self.view.columns
        with self._explained():
            if self._copy:
                matrix = self._copy.read(0, rows)
                columns = None if columns is None else np.unique(columns, return_inverse=True)[1]
            elif self.store is None:
                raise ValueError("it belongs to another process")
            else:
                lines, order = np.unique(_picked(self.view.rows, rows), return_inverse=True)
                matrix = self.store.read(self.view.axis, lines)
                matrix = matrix if np.array_equal(order, np.arange(lines.size)) else matrix[order]
        if not sparse.issparse(matrix):
            matrix = matrix if columns is None else matrix.take(columns, axis=1)
            return np.ascontiguousarray(matrix, matrix.dtype.newbyteorder("="))
        matrix = matrix if columns is None else matrix[:, columns]
        matrix.sum_duplicates()  # which also sorts the columns
        matrix.eliminate_zeros()
        return matrix

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (Error, MemoryError):
            raise
        except Exception as error:
            name = self._copy.name if self._copy else self.name
            check_memory(error, f"reading {name}")
            raise SourceError(
                f"Can't read {name} ({type(error).__name__}: {error}). It is too large to be "
                "held, so it must stay readable, and unchanged, while it is tested."
            ) from error

    def fetch(self, rows: Ints) -> Held:
        """Read ascending rows, and refuse them if they have changed or hold an infinity."""
        matrix = self._fetch(rows)
        if self.hashes is not None:
            self._check(rows, _hashes(matrix))
        elif self.dtype.kind == "f" and np.isinf(_values(matrix)).any():
            row, column = np.argwhere(
                np.isinf(matrix.toarray() if sparse.issparse(matrix) else matrix)
            )[0]
            raise InputError(
                f"{self.name} is infinite for feature {_picked(self.view.rows, rows)[row]}, "
                f"sample {_picked(self.view.columns, column)} (both from 0). Replace "
                "infinities by numbers, or by NaN to leave them out."
            )
        return Held(rows, matrix)

    def cut(self, rows: Ints, least: int) -> list[Ints]:
        """Split ascending rows between bands, into runs of about `least` or one band's."""
        return np.split(rows, self.edges(rows, least)[1:-1])

    def edges(self, rows: Ints, least: int) -> Ints:
        """Give the places at which `cut` splits, with both ends."""
        changes = np.flatnonzero(np.diff(self.bands_of(rows))) + 1
        possible = np.concatenate([[0], changes, [rows.size]])
        wanted = np.append(np.arange(0, rows.size, least), rows.size)
        return np.unique(possible[np.searchsorted(possible, wanted)])

    def _check(self, rows: Ints, hashes: Array) -> None:
        assert self.hashes is not None
        if (changed := rows[hashes != self.hashes[rows]]).size:
            raise SourceError(
                f"{self.name} has changed since its test began, first in feature "
                f"{_picked(self.view.rows, changed)[0]} (from 0). Put the old values back, or "
                "begin a new run on the new ones."
            )

    def hashes_of(self, rows: Ints) -> Array:
        """Give 64 bits of the SHA-256 of each row."""
        return _hashes(self._native(rows)) if self.hashes is None else self.hashes[rows]

    def expect(self, hashes: Array) -> None:
        """From now on, refuse rows with other hashes."""
        if self.hashes is not None:
            self._check(np.arange(self.shape[0]), hashes)
        elif not self._copy:
            self._check_version()
        self.hashes = hashes

    def is_within_reach(self) -> bool:
        """Tell whether this process sees the very file that `make_ready` saw."""
        try:
            if self._copy:
                self._copy.read(0, np.arange(1))
                return True
            if self.address:
                return stamp_of(self.address) == self._stamp
        except (OSError, StopIteration):
            return False
        return self.store is not None

    def keeps(self, rows: Ints) -> bool:
        """Tell whether these rows are all kept in memory."""
        return self._kept is not None and bool(self._kept.has(rows).all())

    def keep(self, parts: Sequence[Held]) -> None:
        """Keep these ascending rows, in place of any others. They go along to other processes."""
        rows = np.concatenate([part.rows for part in parts])
        self._kept = Held(rows, stacked([part.matrix for part in parts]))

    def twin(self) -> Self:
        """Give the same view, with nothing read or copied, for another process to test."""
        twin = self._viewing()
        twin.hashes = self.hashes
        twin._note_file()
        twin.store = copy.copy(self.store)
        twin.store.version = None  # another machine may number the file otherwise
        return twin

    def carrying_all(self) -> Self:
        """Keep every row and give up the file, for a process that can't see it."""
        self._note_file()
        self.keep([self.fetch(np.arange(self.shape[0]))])
        self._check_version()
        self.store = None
        return self

    @contextmanager
    def holding(self, rows: Ints, supplied: Held | None = None) -> Iterator[None]:
        """Have some ascending rows at hand in this thread, for the length of a task."""
        self._thread.held = supplied or (None if self.keeps(rows) else self.fetch(rows))
        try:
            yield
        finally:
            self._thread.held = None

    def held(self, rows: Ints) -> Held:
        """Give ascending rows, from memory if they are there."""
        return Held(rows, self._native(rows))

    def _native(self, rows: Ints) -> Matrix:
        for held in (self._thread.held, self._kept):
            if held is not None and held.has(rows).all():
                return held.take(rows)
        # Outside a task, rows are asked for in order, a few at a time. So take the rest of a band.
        beyond = np.arange(rows.max(), min(rows.max() + self._band, self.shape[0]))
        rest = beyond[self.bands_of(beyond) == self.bands_of(beyond[:1])]
        self._thread.held = held = self.fetch(np.union1d(rows, rest))
        return held.take(rows)

    def _decoded(self, matrix: Matrix) -> Matrix:
        if self._missing is not None:
            is_missing, matrix = matrix == self._missing, matrix.astype(self.dtype)
            np.copyto(matrix, np.nan, where=is_missing)
        if self.view.missing_as_zero and self.dtype.kind == "f":
            _values(matrix)[np.isnan(_values(matrix))] = 0
        return matrix

    def read(self, rows: Ints) -> Chunk:
        matrix = self._decoded(self._native(rows))
        if not sparse.issparse(matrix):
            return Chunk.of(np.asarray(matrix, float))
        matrix.eliminate_zeros()
        return as_chunk(matrix)


def _values(matrix: Matrix) -> Array:
    values: Array = matrix.data if sparse.issparse(matrix) else matrix
    return values


def _hashes(matrix: Matrix) -> Array:
    if sparse.issparse(matrix):
        entries = np.rec.fromarrays([matrix.indices.astype("<u4"), matrix.data])
        rows = np.split(entries.view(np.ndarray), matrix.indptr[1:-1])
    else:
        rows = matrix
    return np.frombuffer(b"".join(hashlib.sha256(row.data).digest()[:8] for row in rows), "<u8")
