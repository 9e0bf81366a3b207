"""Midranks of each row's present values, shifted so that sparse rows stay sparse."""

from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels import grids, value_order
from mmcdist._model.derived_rows import read_with_errors
from mmcdist._model.sorted_rows import SortedRows, in_column_order

_MOST_KEPT = 2**30  # bytes of ranks that are kept, so that later rounds need not sort again


class _Kept(NamedTuple):
    doubled: Array  # (rows, n): twice the ranks, which are whole
    known: Mask  # (rows,)


class Ranks(RowSource):
    """Ranks less the rank of 0; or if `signed`, the signed ranks of the sizes, without zeros."""

    def __init__(self, source: RowSource, *, signed: bool) -> None:
        self._source, self._signed, self.shape = source, signed, source.shape
        self._sorted = SortedRows.of(source, for_ranks=True)
        # A contrast's groups are sorted already. Other dense rows take less room as ranks.
        self._goes_by_order = not signed and (source.is_sparse or self._sorted is source)
        self._may_keep, self._all_seen = not (source.lazy_parts or source.is_sparse), False
        self._kept: _Kept | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    @property
    def row_length(self) -> float:
        return self._source.row_length

    def ascending(self, rows: Ints) -> Chunk:
        """See `SortedRows`."""
        value_order.rank(chunk := self._sorted.ascending(rows))
        return chunk

    def read_in_any_order(self, rows: Ints) -> Chunk:
        return self.ascending(rows) if self._goes_by_order else self.read(rows)

    def read(self, rows: Ints) -> Chunk:
        if self._goes_by_order:
            return in_column_order(self.ascending(rows))
        chunk, errors = read_with_errors(self._source, rows)
        kept = self._kept or self._make_room()
        self._all_seen |= rows[-1] + 1 == self.shape[0]
        if kept and kept.known[rows].all():
            doubled = kept.doubled[rows].ravel()
        else:
            doubled = (
                _doubled_signed_ranks(chunk, errors) if self._signed else _doubled_ranks(chunk)
            )
            if kept and chunk.is_dense:
                kept.doubled[rows], kept.known[rows] = doubled.reshape(rows.size, -1), True
        gaps = np.isnan(chunk.values)
        np.multiply(doubled, 0.5, out=chunk.values)
        chunk.values[gaps] = np.nan
        return chunk

    def _make_room(self) -> _Kept | None:
        """Begin to keep ranks once every row has been read: the first time only prepares a test."""
        (m, n), dtype = self.shape, np.dtype(np.int16 if self.shape[1] < 2**14 else np.int32)
        if self._may_keep and self._all_seen and m * n * dtype.itemsize <= _MOST_KEPT:
            self._kept = _Kept(np.zeros((m, n), dtype), np.zeros(m, bool))
        return self._kept


def _doubled_midranks(values: Floats, errors: Floats | None = None) -> Ints:
    """Rank along axis 1, from 1, with NaN last. Neighbours tie within the sum of their errors."""
    m, width = values.shape
    order = (np.argsort(values, axis=1) + np.arange(m)[:, None] * width).ravel()
    near = 0 if errors is None else errors.ravel()[order[1:]] + errors.ravel()[order[:-1]]
    # Each row ends in NaN, which ties with nothing, so no run of ties spans two rows.
    firsts = np.flatnonzero(np.append(True, ~(np.diff(values.ravel()[order]) <= near)))
    sizes, ranks = np.diff(firsts, append=values.size), np.empty(values.size, np.int64)
    ranks[order] = np.repeat(2 * (firsts % width) + sizes + 1, sizes)
    return ranks.reshape(m, width)


def _doubled_ranks(chunk: Chunk) -> Ints:
    values, held = chunk.padded()
    left_out = (chunk.n - chunk.lengths)[:, None]  # zeros, which rank below the positive values
    zeros = left_out + (values == 0).sum(axis=1, keepdims=True)
    of_zero = 2 * (values < 0).sum(axis=1, keepdims=True) + zeros + 1
    ranks = _doubled_midranks(values) + 2 * left_out * (values > 0) - of_zero
    return np.where(values == 0, 0, ranks)[held]


def _doubled_signed_ranks(chunk: Chunk, errors: Floats | None) -> Ints:
    values, held = chunk.padded()
    if errors is not None:
        decimals = grids.find_grids(
            chunk, may_shift=False, bits=grids.DOUBLE, errors=errors
        ).decimals
        is_decimal = decimals != grids.NO_DECIMALS
        values[is_decimal] = np.rint(values[is_decimal] * 10.0 ** decimals[is_decimal, None])
        # Where the error is a notable part of the value, the stored number is all that we know.
        errors = np.minimum(chunk.padded(errors)[0], 2.0**-30 * abs(values)) * ~is_decimal[:, None]
    ranks = _doubled_midranks(abs(values), errors) - 2 * (values == 0).sum(axis=1, keepdims=True)
    return np.where(values > 0, ranks, np.where(values < 0, -ranks, 0))[held]


def ranks_among(trait: Floats, present: Mask) -> Array:
    """Rank a trait among each row's present samples, centred on 0, with 0 at the gaps."""
    order = np.argsort(trait)
    before = np.pad(np.cumsum(present[:, order], axis=1), ((0, 0), (1, 0)))
    first, last = (np.searchsorted(trait[order], trait, side) for side in ("left", "right"))
    return (before[:, first] + before[:, last] - before[:, -1:]) / 2 * present
