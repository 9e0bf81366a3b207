"""Each row's sums, means and squares over sets of samples, in one pass."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from mmcdist._arrays import Array, Chunk, Floats, Ints
from mmcdist._kernels.jit import helper, kernel

_BANKS = np.uint64(4)  # of tallies, which take entries in turn, so that none waits for the last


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
    """`cells` has four tallies side by side, for each set and each bank."""
    for entry in range(uint64(values.size)):
        x, at = values[entry], (sets[columns[entry]] * _BANKS + entry % _BANKS) * uint64(4)
        if x != x:
            cells[at + uint64(2)] += 1
        else:
            cells[at], cells[at + uint64(1)] = _added(cells[at], cells[at + uint64(1)], x)
            cells[at + uint64(3)] += 1.0 if x else 0.0


@kernel
def _tally_sparse(chunk: Chunk, sets: Array, cells: Floats, out: Tallies) -> None:
    for i in range(len(out.sums)):
        row, cells[:] = slice(chunk.starts[i], chunk.starts[i + 1]), 0.0
        _tally_row(chunk.values[row], chunk.columns[row], sets, cells)
        for at in range(0, cells.size, 4):
            k = at // 4 // int64(_BANKS)
            error = out.errors[i, k] + cells[at + 1]
            out.sums[i, k], out.errors[i, k] = _added(out.sums[i, k], error, cells[at])
            out.gaps[i, k] += cells[at + 2]
            out.nonzero[i, k] += cells[at + 3]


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
    out = Tallies(*np.zeros((4, chunk.starts.size - 1, sizes.size)))
    sets = sets.astype(np.uint16 if sizes.size <= 2**16 else np.uint32)
    if chunk.is_dense:
        by_set = np.argsort(sets, kind="stable").astype(np.uint32)
        _tally_dense(chunk.dense(), by_set, np.append(0, sizes.cumsum()), out)
    else:
        _tally_sparse(chunk, sets, np.empty(4 * int(_BANKS) * sizes.size), out)
    return out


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
