"""Each row's sums, means and squares over sets of samples, in one pass."""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints
from mmcdist._kernels.jit import helper, kernel


class Tallies(NamedTuple):
    """Arrays of the shape (rows, sets)."""

    sums: Floats
    errors: Floats  # what rounding took from the sums
    gaps: Floats
    nonzero: Floats


@helper
def _added(total: float, error: float, x: float) -> tuple[float, float]:
    """Do Knuth's two-sum. It keeps the error, so that the samples' order breaks no tie."""
    after = total + x
    added = after - total
    return after, error + ((total - (after - added)) + (x - added))


@helper
def _tally_row(values: Floats, columns: Array, sets: Array, cells: Floats) -> None:
    """`cells` has the four tallies of each set side by side."""
    for entry in range(values.size):
        x, cell = values[entry], cells[sets[columns[entry]]]
        if x != x:
            cell[2] += 1
        else:
            cell[0], cell[1] = _added(cell[0], cell[1], x)
            cell[3] += 1.0 if x else 0.0


@kernel
def _tally_sparse(chunk: Chunk, sets: Array, out: Floats) -> None:
    for i in range(len(out)):
        row = slice(chunk.starts[i], chunk.starts[i + 1])
        _tally_row(chunk.values[row], chunk.columns[row], sets, out[i])


@kernel
def _tally_dense(values: Floats, by_set: Array, starts: Ints, out: Tallies) -> None:
    for i in range(len(values)):
        row = values[i]
        for k in range(starts.size - 1):
            total, error, gaps, nonzero = 0.0, 0.0, 0, 0
            for column in by_set[starts[k] : starts[k + 1]]:
                x = row[column]
                gaps, x = gaps + (x != x), x if x == x else 0.0
                (total, error), nonzero = _added(total, error, x), nonzero + (x != 0)
            out.sums[i, k], out.errors[i, k] = total, error
            out.gaps[i, k], out.nonzero[i, k] = gaps, nonzero


def _halves(x: Floats) -> tuple[Floats, Floats]:
    """Split numbers into their leading 26 bits and the rest."""
    leading = (x.view(np.int64) & -(2**27)).view(float)
    return leading, x - leading


def _quotients(sums: Floats, errors: Floats, sizes: Floats) -> Floats:
    """Give (sum + error) / size, rounded only once, so that equal means are the same number.

    For a size below 2**26, each half of the first guess times the size is exact.
    """
    total = sums + errors
    added = total - sums
    lost = (sums - (total - added)) + (errors - added)
    leading, rest = _halves(guess := total / sizes)
    return guess + (total - leading * sizes - rest * sizes + lost) / sizes


def tally(chunk: Chunk, sets: Ints, sizes: Ints) -> Tallies:
    """Go through a chunk, given each sample's set and the sets' sizes."""
    sets, shape = (
        sets.astype(np.uint16 if sizes.size <= 2**16 else np.uint32),
        (chunk.starts.size - 1, sizes.size),
    )
    if chunk.is_dense:
        by_set, out = (
            np.argsort(sets, kind="stable").astype(np.uint32),
            Tallies(*np.zeros((4, *shape))),
        )
        _tally_dense(chunk.dense(), by_set, np.append(0, sizes.cumsum()), out)
        return out
    _tally_sparse(chunk, sets, cells := np.zeros((*shape, 4)))
    return Tallies(*np.moveaxis(cells, 2, 0).copy())


def segment_means(chunk: Chunk, sets: Ints) -> tuple[Floats, Floats, Floats]:
    """Give each set's mean, or NaN, its number of values, and how many of those aren't 0."""
    out = tally(chunk, sets, sizes := np.bincount(sets))
    present = sizes - out.gaps
    with np.errstate(invalid="ignore"):
        return _quotients(out.sums, out.errors, present), present, out.nonzero


@kernel
def add_squares(chunk: Chunk, sets: Ints, centres: Floats, out: Floats) -> None:
    """Add (x − centre)² for the values other than 0. Both arrays are (rows, sets, centres)."""
    for i in range(chunk.starts.size - 1):
        for entry in range(chunk.starts[i], chunk.starts[i + 1]):
            x = chunk.values[entry]
            if abs(x) > 0:
                k = sets[chunk.columns[entry] if chunk.columns.size else entry - chunk.starts[i]]
                for c in range(out.shape[2]):
                    out[i, k, c] += (x - centres[i, k, c]) ** 2
