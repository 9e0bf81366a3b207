"""Sums and means within strata, whose samples lie side by side."""

from collections.abc import Iterator

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask


def ends_of(strata: Ints) -> Ints:
    """Give the place after each run of equal labels."""
    return np.append(np.flatnonzero(np.diff(strata)) + 1, strata.size)


def segments(ends: Ints) -> list[slice]:
    """Give the slices that stop at `ends`."""
    return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]


def segment_sums(matrix: Array, ends: Ints) -> Floats:
    """Add up the last axis within each segment, none of which is empty."""
    if matrix.dtype == bool and ends.size == 1:  # which is several times quicker
        return matrix.sum(axis=-1, dtype=np.uint32, keepdims=True).astype(float)
    return np.add.reduceat(matrix, np.append(0, ends[:-1]), axis=-1, dtype=float)


def stratum_centred(values: Floats, present: Mask, ends: Ints) -> Floats:
    """Subtract each stratum's mean over the present samples, and put 0 at the others."""
    means = segment_sums(values * present, ends) / np.maximum(segment_sums(present, ends), 1)
    if ends.size > 1:
        means = np.repeat(means, np.diff(ends, prepend=0), axis=-1)
    return (values - means) * present


def by_pattern(values: Floats) -> Iterator[tuple[Ints, Mask]]:
    """Group the rows of a matrix by where they have values."""
    groups: dict[bytes, list[int]] = {}
    present = values == values
    for i, pattern in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(i)
    return ((np.array(rows), present[rows[0]]) for rows in groups.values())


def less_stratum_means(values: Floats, strata: Ints) -> Floats:
    """Centre one complete row, whose strata are numbered from 0 and may be in any order."""
    return values - (np.bincount(strata, values) / np.bincount(strata))[strata]
