"""Each row's means over sets of samples, in one pass."""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints
from mmcdist._kernels.jit import kernel


class Tallies(NamedTuple):
    """Arrays of the shape (rows, sets)."""

    sums: Floats
    errors: Floats  # what rounding took from the sums
    gaps: Floats
    nonzero: Floats


@kernel
def _tally(values: Floats, columns: Array, starts: Ints, sets: Ints, out: Tallies) -> None:
    for i in range(starts.size - 1):
        for entry in range(starts[i], starts[i + 1]):
            x, k = values[entry], sets[columns[entry] if columns.size else entry - starts[i]]
            if x != x:
                out.gaps[i, k] += 1
            else:
                # Knuth's two-sum keeps the error, so that the samples' order breaks no tie.
                before = out.sums[i, k]
                total = before + x
                added = total - before
                out.errors[i, k] += (before - (total - added)) + (x - added)
                out.sums[i, k] = total
                out.nonzero[i, k] += x != 0


def segment_means(chunk: Chunk, sets: Ints) -> tuple[Floats, Floats, Floats]:
    """Give each set's mean, or NaN, its number of values, and how many of those aren't 0."""
    sizes = np.bincount(sets)
    out = Tallies(*np.zeros((4, chunk.starts.size - 1, sizes.size)))
    _tally(chunk.values, chunk.columns, chunk.starts, sets, out)
    present = sizes - out.gaps
    with np.errstate(invalid="ignore"):
        return (out.sums + out.errors) / present, present, out.nonzero
