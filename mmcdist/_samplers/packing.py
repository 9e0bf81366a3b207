"""Rounds vectors of length 1 to small integers, which multiply several times as fast as floats.

Products are added in runs. Each run of a vector is stretched to at most some `length`, to which
rounding adds at most √run / 2. By Cauchy–Schwarz, the sum of a run then fits an integer twice as
wide.
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats
from mmcdist._kernels.weighted_tiles import PACKED_RUN


class Precision(NamedTuple):
    """The kind of integers."""

    dtype: type
    pair: type  # which holds two
    run: int
    length: float
    peak: float  # of a row's values
    weights_peak: float
    offset: int  # that makes the weights unsigned, where they must be


HALVES = Precision(np.int16, np.int32, PACKED_RUN, 46_000, 32_000, 32_000, 0)
BYTES = Precision(np.int8, np.int16, 64, 176, 127, 63, 64)


class Packed(NamedTuple):
    """Vectors as `integers` times their `units`, and the length of each one's error."""

    integers: Array
    units: Floats
    errors: Floats


def rounded(unit: Floats, scale: Floats, dtype: type = np.int16) -> Packed:
    """Stretch each row by its scale, and round it."""
    exact = unit * scale[:, None]
    whole = np.rint(exact)
    exact -= whole
    return Packed(
        whole.astype(dtype), 1 / scale, np.sqrt(np.einsum("ij,ij->i", exact, exact)) / scale
    )


def packed(unit: Floats, precision: Precision, *, are_weights: bool = False) -> Packed:
    """Round rows, or weights, of which a shuffle may bring the largest into one run."""
    squares = -np.sort(-unit * unit) if are_weights else unit * unit
    runs = np.add.reduceat(squares, np.arange(0, unit.shape[1], precision.run), axis=1).max(axis=1)
    peak = precision.weights_peak if are_weights else precision.peak
    with np.errstate(divide="ignore"):
        scale = np.minimum(precision.length / np.sqrt(runs), peak / np.sqrt(squares.max(axis=1)))
    return rounded(unit, np.where(runs > 0, scale, 1), precision.dtype)


def in_pairs(integers: Array, precision: Precision) -> Array:
    """Put each two entries of the last axis in one integer, with a 0 after an odd one."""
    padding = [(0, 0)] * (integers.ndim - 1) + [(0, integers.shape[-1] % 2)]
    return np.ascontiguousarray(np.pad(integers, padding)).view(precision.pair)
