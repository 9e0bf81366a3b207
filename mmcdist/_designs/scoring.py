"""The numbers that are resampled: a row's values or ranks, as whole numbers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._kernels.scores import Rows, dense, make_whole
from mmcdist._samplers.base import pieces, rows_at_once

EPS = 2.0**-52


@dataclass(frozen=True)
class Scores:
    """A score times its row's `unit` is the value, up to a shift.

    The rounding errors of a row's scores add up to at most `noise`, and as a vector are no longer
    than `noise_length`.
    """

    matrix: Rows
    unit: Floats
    noise: Floats
    noise_length: Floats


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


def score(
    matrix: Rows, eps: float, *, ranks: bool, signed: bool = False, floors: Floats | None = None
) -> Scores:
    """Score a matrix in place. `signed` keeps the values' signs and their distance from 0.

    `floors` gives the size of the numbers that each row's values are differences of.
    """
    m = matrix.starts.size - 1
    floors = np.zeros(m) if floors is None else floors
    if ranks:
        for rows in pieces(np.arange(m), rows_at_once(matrix.values.size / m)):
            starts = matrix.starts[rows[0] : rows[-1] + 2]
            values, lengths = matrix.values[starts[0] : starts[-1]], np.diff(starts)
            if signed:
                values[:] = _signed_ranks(values, lengths, (eps + EPS) * floors[rows])
            else:
                values[:] = _ranks(values, lengths, matrix.n)
        eps, floors = EPS, np.zeros(m)
    return Scores(matrix, *make_whole(matrix, eps, floors, not signed))


def _midranks(values: Floats, lengths: Ints, tolerance: Floats) -> Floats:
    """Rank within each row, from 1. Neighbours within the row's tolerance tie. NaN stays."""
    row = np.repeat(np.arange(lengths.size), lengths)
    if (lengths == lengths[0]).all():  # a dense matrix, which sorts much faster
        offsets = np.arange(lengths.size)[:, None] * lengths[0]
        order = (np.argsort(values.reshape(lengths.size, lengths[0]), axis=1) + offsets).ravel()
    else:
        order = np.lexsort((values, row))
    ties = (np.diff(values[order]) <= tolerance[row[1:]]) & (np.diff(row) == 0)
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
    ranks = _midranks(values, lengths, np.zeros(lengths.size)) + zeros * (values > 0)
    return ranks - (negatives + (zeros + 1) / 2)


def _signed_ranks(values: Floats, lengths: Ints, tolerance: Floats) -> Floats:
    """Give the signed ranks of the absolute values, with zeros dropped."""
    values = np.where(abs(values) <= np.repeat(tolerance / 2, lengths), 0, values)
    ranks = _midranks(abs(values), lengths, tolerance) - _count_by_row(values == 0, lengths)
    return np.sign(values) * ranks
