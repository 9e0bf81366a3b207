"""The numbers that are resampled: a row's values or ranks, as whole numbers. See docs/ties.md."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask, rows_at_once
from mmcdist._data.last_read import LastRead
from mmcdist._data.sources import RowSource
from mmcdist._kernels import grids
from mmcdist._kernels.segment_means import add_squares, tally
from mmcdist._model.derived_rows import Differences, read_with_errors
from mmcdist._model.ranking import Ranks
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.sorted_rows import SortedRows

# A row is wide if a comparison may turn on less than this share of its range. Rounding in float64
# could then merge real differences, so the row is resampled in rational arithmetic.
WIDE = 1e-8
# Where sums often tie, squares decide. Then a cluster of values this narrow makes a row wide.
NARROW_CLUSTER = 3e-4
_FLOAT_TYPES: dict[int, type] = {
    grids.HALF: np.float16,
    grids.SINGLE: np.float32,
    grids.DOUBLE: np.float64,
}
_LAST_TILE = LastRead()  # contrasts of the same samples survey it in turn


class RationalRow(NamedTuple):
    """A row with nothing rounded."""

    integers: Array  # of Python, one for each present sample
    present: Mask
    unit: Fraction


class Cells(NamedTuple):
    """A tile's scores in some sets of samples. The arrays have the shape (rows, sets)."""

    sizes: Floats  # without the gaps
    sums: Floats  # which are exact
    zeros: Floats


@dataclass(frozen=True)
class Tile:
    """A few rows of scores, as they are first seen. See `Grids` for their errors."""

    scores: Chunk
    grid: grids.Grids
    held: Chunk  # the scores of exact rows, and the values of the others
    _signed: bool
    _of_ranks: bool

    @cached_property
    def has_gaps(self) -> Mask:
        """Which rows have any, as (rows,)."""
        places, marks = np.flatnonzero(np.isnan(self.scores.values)), np.zeros(len(self), bool)
        marks[np.searchsorted(self.scores.starts, places, "right") - 1] = True
        return marks

    @cached_property
    def nonzero(self) -> Array:
        """The number of each row's scores other than 0, gaps included."""
        starts, zeros = self.scores.starts, self.scores.values == 0
        if self.scores.is_dense:
            return (self.scores.n - np.count_nonzero(zeros.reshape(len(self), -1), 1)).astype("i4")
        return np.diff(starts - np.searchsorted(np.flatnonzero(zeros), starts)).astype(np.int32)

    @cached_property
    def present(self) -> Mask:
        """Where the values are, as (rows, n)."""
        return ~np.isnan(self._dense)

    @cached_property
    def values(self) -> Floats:
        """The scores as (rows, n), with 0 at the gaps."""
        return np.where(self.present, self._dense, 0) if self.has_gaps.any() else self._dense

    @cached_property
    def _dense(self) -> Floats:
        return self.scores.dense()

    def __len__(self) -> int:
        return self.grid.unit.size

    def cells(self, sets: Ints, sizes: Ints) -> Cells:
        """Add up by sets of samples, of these sizes. A sparse row's zeros cost nothing."""
        found = tally(self.scores, sets, sizes)
        return Cells(sizes - found.gaps, found.sums, sizes - found.gaps - found.nonzero)

    def squares(self, sets: Ints, cells: Cells, *centres: Floats) -> list[Floats]:
        """Give each set's sum of squares about each of some centres, all as (rows, sets)."""
        about = np.stack(centres, axis=2)
        add_squares(self.scores, sets, about, out := cells.zeros[:, :, None] * about * about)
        return list(np.moveaxis(out, 2, 0))

    @cached_property
    def detail(self) -> grids.Detail:
        """The rows' fine structure. One 0 stands for all that a sparse row leaves out."""
        if self._of_ranks:
            return grids.Detail(*np.ones((2, len(self))))
        values = self.held.padded()[0]
        has_zeros = (self.held.lengths < self.held.n) | self._signed
        values[has_zeros, -1] = 0
        values = np.sort(abs(values) if self._signed else values, axis=1)
        return grids.find_detail(values, has_zeros, rounded=self.grid.error_l1 > 0)

    def is_wide(self, *, squared: bool, weights: float = 1.0) -> Mask:
        """Mark the rows that float64 can't resolve, given the finest detail of their weights."""
        finest, cluster = self.detail
        return (weights * finest < WIDE) | (squared & (cluster < NARROW_CLUSTER))

    def is_wide_for_sums(self) -> Mask:
        """Do the same for plain sums, which are exact for exact scores however wide the row."""
        rounded = self.grid.error_l1 > 0
        return rounded & (self.detail.finest < WIDE) if rounded.any() else rounded


class Scores(RowSource):
    """Whole numbers that give the values as ``origin + unit * score``.

    They are computed whenever they are read, from two numbers a row that `survey` finds. If
    `signed`, the origin is 0.
    """

    def __init__(self, source: RowSource, bits: int, *, signed: bool = False) -> None:
        self._source, self._bits, self._signed, self.shape = source, bits, signed, source.shape
        self._origin = self.unit = np.empty(0)
        self.has_gaps = np.empty(0, bool)
        self.nonzero = np.empty(0, np.int32)  # in each row; the cost of a resample goes by it
        self._token = object()

    @property
    def row_length(self) -> float:
        return self._source.row_length

    @property
    def entries(self) -> float:
        """The number of scores other than 0 in a row, on average."""
        return float(self.nonzero.mean())

    @cached_property
    def _sorted(self) -> Ranks | SortedRows:
        return self._source if isinstance(self._source, Ranks) else SortedRows.of(self._source)

    def survey(self, observe: Callable[[Tile], Found], width: float = 0) -> RowSurvey[Found]:
        """Observe all rows, tile by tile. The observer holds `width` numbers a row, or else n."""
        n, token = self.shape[1], self._token

        def observe_rows(rows: Ints) -> Found:
            tile = _LAST_TILE.get(rows, partial(self.tile, rows), token)
            own = {"origin": tile.grid.origin, "unit": tile.grid.unit, "has_gaps": tile.has_gaps}
            return own | {"nonzero": tile.nonzero} | observe(tile)

        def conclude(found: Found) -> Found:
            _LAST_TILE.forget()
            self._origin, self.unit = found.pop("origin"), found.pop("unit")
            self.has_gaps, self.nonzero = found.pop("has_gaps"), found.pop("nonzero")
            return found

        # A tile should stay in the processor's cache. Its longest row may be far above the average.
        widest = max(8 * (width or n), 4 * self.row_length, n / 4)
        return RowSurvey(observe_rows, conclude, rows_at_once(widest))

    def tile(self, rows: Ints) -> Tile:
        """Score some rows from scratch."""
        scores, grid = chunk, _ = self._find_grids(rows)
        if grid.error_l1.any():
            scores = chunk._replace(values=chunk.values.copy())
        grids.apply_grids(scores, grid.origin, grid.unit)
        if scores is not chunk:
            is_exact = np.repeat(grid.error_l1 == 0, chunk.lengths)
            np.copyto(chunk.values, scores.values, where=is_exact)
        return Tile(scores, grid, chunk, self._signed, isinstance(self._source, Ranks))

    def _find_grids(self, rows: Ints) -> tuple[Chunk, grids.Grids]:
        shifts = not self._signed
        if isinstance(self._source, Ranks):
            chunk = self._source.read_in_any_order(rows)
            return chunk, grids.grids_of_ranks(chunk, may_shift=shifts)
        chunk, errors = read_with_errors(self._source, rows)
        return chunk, grids.find_grids(chunk, may_shift=shifts, bits=self._bits, errors=errors)

    def read(self, rows: Ints) -> Chunk:
        return self._scored(self._source.read(rows), rows)

    def ascending(self, rows: Ints) -> Chunk:
        """See `SortedRows`. A few of the scores may be 0."""
        return self._scored(self._sorted.ascending(rows), rows)

    def _scored(self, chunk: Chunk, rows: Ints) -> Chunk:
        grids.apply_grids(chunk, self._origin[rows], self.unit[rows])
        return chunk

    def rational(self, row: int) -> RationalRow:
        """Give a row unrounded. Decimals are taken as they print."""
        chunk, grid = self._find_grids(np.array([row]))
        if not grid.error_l1[0]:
            grids.apply_grids(chunk, grid.origin, grid.unit)
        values, decimals = chunk.dense()[0], int(grid.decimals[0])
        present = values == values
        if not grid.error_l1[0]:
            whole = values[present].astype(np.int64).astype(object)
            return RationalRow(whole, present, Fraction(grid.unit[0]))

        def unrounded(numbers: Floats) -> list[Fraction]:
            if decimals == grids.NO_DECIMALS:
                return [Fraction(x) for x in numbers[present]]
            return [Fraction(x) for x in numbers[present].astype(dtype).astype(str)]

        if isinstance(self._source, Differences):  # subtracting in float64 would round
            dtype, halves = _FLOAT_TYPES[grids.DOUBLE], self._source.halves(np.array([row]))
            exact = list(map(operator.sub, *(unrounded(half[0]) for half in halves)))
        else:
            dtype = _FLOAT_TYPES[grid.bits[0]]
            exact = unrounded(values)
        exact = exact if decimals == grids.NO_DECIMALS else [round(x, decimals) for x in exact]
        scale = math.lcm(*(x.denominator for x in exact))
        whole = np.array([int(x * scale) for x in exact], object)
        return RationalRow(whole, present, Fraction(1, scale))
