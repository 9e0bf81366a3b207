"""The numbers that are resampled: a row's values or ranks, as whole numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels import grids
from mmcdist._kernels.grids import Detail, Grids
from mmcdist._kernels.scores import Rows, dense
from mmcdist._samplers.base import pieces, rows_at_once
from mmcdist._samplers.weighted import ranks_among

# A row is wide if a comparison may turn on less than this share of its range. Rounding in float64
# could then merge real differences, so the row is resampled in rational arithmetic.
WIDE = 1e-8
# Where sums often tie, squares decide. Then a cluster of values this narrow makes a row wide.
NARROW_CLUSTER = 3e-4


@dataclass(frozen=True)
class Scores:
    """A score times its row's `unit` is the value, up to a shift. See `grids` for the errors."""

    matrix: Rows
    unit: Floats
    error_l1: Floats
    error_l2: Floats
    detail: Detail
    unrounded: dict[int, list[Fraction | None]] = field(default_factory=dict)

    def is_wide(self, *, squared: bool, weights: float = 1.0) -> Mask:
        """Mark the rows that float64 can't resolve, given the finest detail of their weights."""
        finest, cluster = self.detail
        return (weights * finest < WIDE) | (squared & (cluster < NARROW_CLUSTER))

    def rational(self, row: int) -> tuple[Array, Mask, Fraction]:
        """Give a row's values, unrounded, as Python integers; where they are; and their unit."""
        scores = dense(self.matrix, np.array([row]))[0]
        present, values = scores == scores, self.unrounded.get(row)
        if values is None:
            whole = [int(z) for z in scores[present]]
            return np.array(whole, object), present, Fraction(self.unit[row])
        known = [x for x in values if x is not None]
        scale = math.lcm(*(x.denominator for x in known))
        return np.array([int(x * scale) for x in known], object), present, Fraction(1, scale)


def tiles(matrix: Rows, copies: int = 1) -> Iterator[tuple[Ints, Floats, Mask]]:
    """Expand a few rows at a time, as (rows, values with 0 at the gaps, where values are)."""
    # Small tiles stay in the processor's cache.
    for rows in pieces(np.arange(matrix.starts.size - 1), rows_at_once(8 * copies * matrix.n)):
        values = dense(matrix, rows)
        gaps = np.isnan(values)
        values[gaps] = 0
        yield rows, values, ~gaps


def rows_with_gaps(matrix: Rows) -> Mask:
    """Mark the rows with missing values."""
    return np.diff(np.searchsorted(np.flatnonzero(np.isnan(matrix.values)), matrix.starts)) > 0


def bits_of(eps: float) -> int:
    """Give the significant bits of the float type with this spacing at 1."""
    return 1 - round(math.log2(eps))


def score(
    matrix: Rows, bits: int, *, ranks: bool, signed: bool = False, errors: Floats | None = None
) -> Scores:
    """Score a matrix in place. `signed` keeps the values' signs and their distance from 0.

    `errors`, one for each stored value, are those of the numbers that it was computed from.
    """
    if ranks:
        _rank(matrix, bits, signed, errors)
        bits, errors = grids.DOUBLE, None
    found = grids.find_grids(matrix, may_shift=not signed, bits=bits, errors=errors)
    rounded, detail = found.error_l1 > 0, Detail(*np.ones((2, found.unit.size)))
    _measure(matrix, np.flatnonzero(rounded), signed, True, detail)
    kept = np.flatnonzero(rounded & ((detail.finest < WIDE) | (detail.cluster < NARROW_CLUSTER)))
    unrounded = {row: _fractions(matrix, row, found) for row in kept.tolist()}
    grids.apply_grids(matrix, found)
    if not ranks:
        _measure(matrix, np.flatnonzero(~rounded), signed, False, detail)
    return Scores(matrix, found.unit, found.error_l1, found.error_l2, detail, unrounded)


def score_columns(columns: Floats, *, ranks: bool) -> Scores:
    """Score a model's columns, one per row, so that their ties are the user's ties."""
    width, n = columns.shape
    if ranks:
        columns = np.concatenate([ranks_among(c, np.ones((1, n), bool)) for c in columns])
    places = np.tile(np.arange(n, dtype=np.uint32), width)
    matrix = Rows(columns.flatten(), places, np.arange(width + 1) * n, n)
    return score(matrix, grids.DOUBLE, ranks=False)


def restore_digits(matrix: Rows, bits: int, *, signed: bool) -> None:
    """Give rows of low precision the digits that their grid implies: 0.1, not 0.100000001."""
    found = grids.find_grids(matrix, may_shift=not signed, bits=bits)
    for row in np.flatnonzero(found.bits < grids.DOUBLE):
        values = matrix.values[matrix.starts[row] : matrix.starts[row + 1]]
        if found.decimals[row] != grids.NO_DECIMALS:
            values[:] = np.round(values, found.decimals[row])
        elif not found.error_l1[row]:
            origin, unit = found.origin[row], found.unit[row]
            values[:] = origin + unit * np.rint((values - origin) / unit)


def _fractions(matrix: Rows, row: int, found: Grids) -> list[Fraction | None]:
    """Give a row's values exactly: as the decimals that they print as, if they are decimals."""
    values, decimals = dense(matrix, np.array([row]))[0], int(found.decimals[row])
    if decimals == grids.NO_DECIMALS:
        return [Fraction(x) if x == x else None for x in values]
    dtype = {grids.HALF: np.float16, grids.SINGLE: np.float32}.get(found.bits[row], np.float64)
    return [round(Fraction(str(x)), decimals) if x == x else None for x in values.astype(dtype)]


def _measure(matrix: Rows, rows: Ints, signed: bool, rounded: bool, out: Detail) -> None:
    """Find some rows' detail. One 0 stands for all that a sparse row leaves out."""
    lengths = np.diff(matrix.starts)
    for some in pieces(rows, rows_at_once(8 * lengths.max())):
        has_zeros, width = (lengths[some] < matrix.n) | signed, lengths[some].max()
        values = np.full((some.size, width + 1), np.nan)
        stored = np.arange(width) < lengths[some, None]
        values[:, :-1][stored] = matrix.values[
            (matrix.starts[some, None] + np.arange(width))[stored]
        ]
        values[has_zeros, -1] = 0
        values = np.sort(abs(values) if signed else values, axis=1)
        out.finest[some], out.cluster[some] = grids.find_detail(values, has_zeros, rounded=rounded)


def _rank(matrix: Rows, bits: int, signed: bool, errors: Floats | None) -> None:
    """Replace the values by their ranks. Computed values tie within their own `errors`."""
    m = matrix.starts.size - 1
    if errors is not None:
        found = grids.find_grids(matrix, may_shift=False, bits=bits, errors=errors)
        decimals = np.repeat(found.decimals, np.diff(matrix.starts))
        is_decimal = decimals != grids.NO_DECIMALS
        matrix.values[is_decimal] = np.rint(
            matrix.values[is_decimal] * 10.0 ** decimals[is_decimal]
        )
        # Where the error is a notable part of the value, the stored number is all that we know.
        errors = np.minimum(errors, 2.0**-30 * abs(matrix.values)) * ~is_decimal
    for rows in pieces(np.arange(m), rows_at_once(matrix.values.size / m)):
        starts = matrix.starts[rows[0] : rows[-1] + 2]
        entries, lengths = slice(starts[0], starts[-1]), np.diff(starts)
        values = matrix.values[entries]
        if signed:
            values[:] = _signed_ranks(values, lengths, None if errors is None else errors[entries])
        else:
            values[:] = _ranks(values, lengths, matrix.n)


def _midranks(values: Floats, lengths: Ints, errors: Floats | None = None) -> Floats:
    """Rank within each row, from 1. Neighbours tie within the sum of their `errors`. NaN stays."""
    row = np.repeat(np.arange(lengths.size), lengths)
    if (lengths == lengths[0]).all():  # a dense matrix, which sorts much faster
        offsets = np.arange(lengths.size)[:, None] * lengths[0]
        order = (np.argsort(values.reshape(lengths.size, lengths[0]), axis=1) + offsets).ravel()
    else:
        order = np.lexsort((values, row))
    near = 0 if errors is None else errors[order[1:]] + errors[order[:-1]]
    ties = (np.diff(values[order]) <= near) & (np.diff(row) == 0)
    firsts = np.flatnonzero(np.append(values.size > 0, ~ties))
    sizes = np.diff(firsts, append=values.size)
    ranks = np.empty(values.size)
    ranks[order] = np.repeat(firsts + (sizes + 1) / 2, sizes) - (np.cumsum(lengths) - lengths)[row]
    return np.where(np.isnan(values), np.nan, ranks)


def _count_by_row(marks: Mask, lengths: Ints) -> Ints:
    """Give, for each entry, the number of marked entries in its row."""
    running = np.append(0, np.cumsum(marks))[np.append(0, np.cumsum(lengths))]
    return np.repeat(np.diff(running), lengths)


def _ranks(values: Floats, lengths: Ints, n: int) -> Floats:
    """Give ranks less the rank of zero, so that sparse rows stay sparse."""
    zeros, negatives = np.repeat(n - lengths, lengths), _count_by_row(values < 0, lengths)
    ranks = _midranks(values, lengths) + zeros * (values > 0)
    return ranks - (negatives + (zeros + 1) / 2)


def _signed_ranks(values: Floats, lengths: Ints, errors: Floats | None) -> Floats:
    """Give the signed ranks of the absolute values, with zeros dropped."""
    ranks = _midranks(abs(values), lengths, errors) - _count_by_row(values == 0, lengths)
    return np.sign(values) * ranks
