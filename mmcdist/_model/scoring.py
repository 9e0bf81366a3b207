"""The numbers that are resampled: a row's values or ranks, as whole numbers. See docs/ties.md."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask, rows_at_once
from mmcdist._data.sources import RowSource
from mmcdist._kernels import grids
from mmcdist._model.derived_rows import Differences, read_with_errors
from mmcdist._model.ranking import Ranks
from mmcdist._model.row_survey import Found, RowSurvey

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


class RationalRow(NamedTuple):
    """A row with nothing rounded."""

    integers: Array  # of Python, one for each present sample
    present: Mask
    unit: Fraction


@dataclass(frozen=True)
class Tile:
    """A few rows of scores, as they are first seen. See `Grids` for their errors."""

    values: Floats  # (rows, n), with 0 at the gaps
    present: Mask  # (rows, n)
    has_gaps: Mask  # (rows,)
    nonzero: int  # values in all, gaps included
    grid: grids.Grids
    held: Chunk  # the scores of exact rows, and the values of the others
    _signed: bool
    _of_ranks: bool

    def detail(self, some: Mask | None = None) -> grids.Detail:
        """Measure some rows, or all. One 0 stands for all that a sparse row leaves out."""
        detail = grids.Detail(*np.ones((2, len(self.values))))
        if self._of_ranks or (some is not None and not some.any()):
            return detail
        values = self.held.padded()[0]
        has_zeros = (self.held.lengths < self.held.n) | self._signed
        values[has_zeros, -1] = 0
        values = np.sort(abs(values) if self._signed else values, axis=1)
        return grids.find_detail(values, has_zeros, rounded=self.grid.error_l1 > 0)

    def is_wide(self, *, squared: bool, weights: float = 1.0) -> Mask:
        """Mark the rows that float64 can't resolve, given the finest detail of their weights."""
        finest, cluster = self.detail()
        return (weights * finest < WIDE) | (squared & (cluster < NARROW_CLUSTER))

    def is_wide_for_sums(self) -> Mask:
        """Do the same for plain sums, which are exact for exact scores however wide the row."""
        rounded = self.grid.error_l1 > 0
        return rounded & (self.detail(rounded).finest < WIDE)


class Scores(RowSource):
    """Whole numbers that give the values as ``origin + unit * score``.

    They are computed whenever they are read, from two numbers a row that `survey` finds. If
    `signed`, the origin is 0.
    """

    def __init__(self, source: RowSource, bits: int, *, signed: bool = False) -> None:
        self._source, self._bits, self._signed, self.shape = source, bits, signed, source.shape
        self._origin = self.unit = np.empty(0)
        self.has_gaps = np.empty(0, bool)
        self.nonzero = 0  # values, on which the cost of a resample depends

    @property
    def row_length(self) -> float:
        return self._source.row_length

    def survey(self, observe: Callable[[Tile], Found], copies: int = 1) -> RowSurvey[Found]:
        """Observe all rows, in tiles of which `copies` stay in the processor's cache."""

        def observe_rows(rows: Ints) -> Found:
            tile = self.tile(rows)
            own = {"origin": tile.grid.origin, "unit": tile.grid.unit, "has_gaps": tile.has_gaps}
            return own | {"nonzero": np.array([tile.nonzero])} | observe(tile)

        def conclude(found: Found) -> Found:
            self._origin, self.unit = found.pop("origin"), found.pop("unit")
            self.has_gaps, self.nonzero = found.pop("has_gaps"), int(found.pop("nonzero").sum())
            return found

        return RowSurvey(observe_rows, conclude, rows_at_once(8 * copies * self.shape[1]))

    def tile(self, rows: Ints) -> Tile:
        """Score some rows from scratch."""
        chunk, grid = self._find_grids(rows)
        nonzero, scores = int(np.count_nonzero(chunk.values != 0)), chunk
        if grid.error_l1.any():
            scores = chunk._replace(values=chunk.values.copy())
        grids.apply_grids(scores, grid.origin, grid.unit)
        if scores is not chunk:
            is_exact = np.repeat(grid.error_l1 == 0, chunk.lengths)
            np.copyto(chunk.values, scores.values, where=is_exact)
        values = scores.dense()
        gaps = np.isnan(values)
        has_gaps = np.asarray(gaps.any(axis=1))
        if has_gaps.any():
            values = np.where(gaps, 0, values)
        of_ranks = isinstance(self._source, Ranks)
        return Tile(values, ~gaps, has_gaps, nonzero, grid, chunk, self._signed, of_ranks)

    def _find_grids(self, rows: Ints) -> tuple[Chunk, grids.Grids]:
        chunk, errors = read_with_errors(self._source, rows)
        shifts = not self._signed
        return chunk, grids.find_grids(chunk, may_shift=shifts, bits=self._bits, errors=errors)

    def read(self, rows: Ints) -> Chunk:
        chunk = self._source.read(rows)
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
