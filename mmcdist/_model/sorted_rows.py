"""Rows in ascending order, sorted once for all rounds and contrasts.

Ranks then take one pass. A contrast of a few groups reads only those, however many others there
are, as in a screen of guides against shared controls.
"""

from typing import Any

import numpy as np

from mmcdist._arrays import Array, Chunk, Ints, rows_at_once
from mmcdist._data.sources import RowSource, SomeColumns
from mmcdist._kernels import value_order
from mmcdist._kernels.value_order import Runs

_MOST_KEPT = 2**29  # bytes; any further rows are sorted whenever they are read
_MOST_MERGED = 8  # groups


def _sorted(chunk: Chunk, groups: Array | None = None) -> Chunk:
    """Keep the entries, in order of their samples' groups, if given, and then of value."""
    values, columns, starts, n, _ = chunk.sparse()
    if not values.all():
        kept = values != 0
        values, columns, starts = values[kept], columns[kept], np.append(0, kept.cumsum())[starts]
    for row in map(slice, starts[:-1].tolist(), starts[1:].tolist()):
        order = values[row].argsort()
        if groups is not None:
            order = order[groups[columns[row][order]].argsort(kind="stable")]
        values[row], columns[row] = values[row][order], columns[row][order]
    return Chunk(values, columns, starts, n, in_order=False)


def in_column_order(chunk: Chunk) -> Chunk:
    """Put back a chunk of entries."""
    value_order.sort_columns(chunk, np.zeros(chunk.n))
    return chunk._replace(in_order=True)


class ValueOrder:
    """A matrix's sorted entries, which are kept band by band from their first reading on.

    If it is only `for_ranks`, it may give other numbers in the same order, which take less room.
    """

    def __init__(
        self, matrix: RowSource, groups: Ints | None = None, *, for_ranks: bool = False
    ) -> None:
        self._for_ranks = for_ranks and matrix.shape[1] < 2**16
        self.matrix, self.band = matrix, rows_at_once(2 * matrix.row_length)
        groups = np.zeros(matrix.shape[1], np.int64) if groups is None else groups
        self.groups = groups.astype(np.uint16 if groups.max() < 2**16 else np.int64)
        self._bands: dict[int, Runs] = {}
        self._room = 0 if matrix.lazy_parts else _MOST_KEPT

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bands": {}}

    def runs(self, band: int) -> Runs | None:
        """Give a band of rows, unless there is no room for it. Two threads may both sort one."""
        (m, n), kept = self.matrix.shape, list(self._bands.values())
        if band not in self._bands:
            if sum(one.values.nbytes + one.columns.nbytes for one in kept) >= self._room:
                return None
            rows = np.arange(band * self.band, min((band + 1) * self.band, m))
            chunk = _sorted(self.matrix.read(rows), self.groups if self.groups.any() else None)
            values = chunk.values.astype(np.promote_types(self.matrix.dtype, np.float32))
            if self._for_ranks and (values > 0).all():  # number each row's distinct values
                runs = np.cumsum(np.diff(values, prepend=0, append=0) != 0)
                firsts = runs[chunk.starts[:-1]].repeat(chunk.lengths)
                values = (runs[:-1] - firsts + 1).astype(np.uint16)
            columns = chunk.columns.astype(np.uint16 if n <= 2**16 else np.uint32)
            self._bands[band] = Runs(values, columns, chunk.starts)
        return self._bands[band]


class SortedRows(RowSource):
    """The columns of some groups, or all of them."""

    def __init__(self, order: ValueOrder, wanted: Ints | None = None) -> None:
        self._order, self._wanted = order, np.zeros(1, np.int64) if wanted is None else wanted
        kept = np.isin(order.groups, self._wanted)
        self._source = order.matrix if kept.all() else SomeColumns(order.matrix, kept)
        self._places = (kept.cumsum() - 1).astype(np.uint32)
        self.shape, self.dtype = self._source.shape, self._source.dtype
        self.lazy_parts = self._source.lazy_parts
        self._merges = self._wanted.size <= _MOST_MERGED and not self.lazy_parts

    @classmethod
    def of(cls, source: RowSource, *, for_ranks: bool = False) -> "SortedRows":
        """Wrap a source, unless it is one of these."""
        return source if isinstance(source, cls) else cls(ValueOrder(source, for_ranks=for_ranks))

    @property
    def row_length(self) -> float:
        # Rows that aren't kept must be read whole, so a small part doesn't count as quite so small.
        share = max(self.shape[1] / self._order.matrix.shape[1], 1 / 4)
        return self._source.row_length * (share if self.is_sparse and self._merges else 1)

    @property
    def is_sparse(self) -> bool:
        return self._source.is_sparse

    def read(self, rows: Ints) -> Chunk:
        chunk = self.read_in_any_order(rows)
        return chunk if chunk.in_order else in_column_order(chunk)

    def read_in_any_order(self, rows: Ints) -> Chunk:
        return self.ascending(rows) if self.is_sparse and self._merges else self._source.read(rows)

    def ascending(self, rows: Ints) -> Chunk:
        """Give the values other than 0 in ascending order, and then the missing ones."""
        bands, within = np.divmod(rows, self._order.band)
        kept = {band: self._order.runs(band) for band in np.unique(bands).tolist() * self._merges}
        if not (kept and all(kept.values())):
            return _sorted(self._source.read(rows))
        edges, parts = np.empty((rows.size, self._wanted.size, 2), np.int64), []
        for band, runs in kept.items():
            own = edges[places := np.flatnonzero(bands == band)]
            value_order.find_runs(runs, within[places], self._order.groups, self._wanted, own)
            edges[places] = own
            parts.append((runs, own, places))
        starts = np.append(0, np.diff(edges).sum(axis=(1, 2)).cumsum())
        out = Chunk(
            np.empty(starts[-1]), np.empty(starts[-1], np.uint32), starts, self.shape[1], False
        )
        for runs, own, places in parts:
            value_order.merge_runs(runs, own, self._places, starts[places], out)
        return out
