"""Prepares t statistics: Welch's under permutation, and the bootstrap's."""

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared, cutoff
from mmcdist._designs.scoring import EPS, Scores, rows_with_gaps, tiles
from mmcdist._designs.sums import stratum_moments
from mmcdist._kernels import forms, weighted
from mmcdist._kernels.draws import make_plan
from mmcdist._samplers.shuffle import Shuffle
from mmcdist._samplers.weighted import WeightedSampler


def _moments(values: Floats, inside: Mask) -> tuple[Floats, Floats, Floats]:
    """Give the size, the mean and the mean's variance."""
    size = inside.sum(axis=1).astype(float)
    mean = (values * inside).sum(axis=1) / size
    deviations = (values - mean[:, None]) * inside
    return size, mean, np.einsum("ij,ij->i", deviations, deviations) / (size * (size - 1))


def _recentre(scores: Scores, groups: Ints, rows: Ints, values: Floats, present: Mask) -> None:
    """Move each group near 0, in a tile and in the scores, so that sums of squares don't cancel.

    A bootstrap's t doesn't change. A group that holds a 0 is near enough, and stays sparse.
    """
    shifts = np.zeros((rows.size, groups.max() + 1))
    for group in range(shifts.shape[1]):
        inside = present & (groups == group)
        far = ((values != 0) | ~inside).all(axis=1) & inside.any(axis=1)
        shifts[far, group] = np.rint(_moments(values, inside)[1][far])
    values -= shifts[:, groups] * present
    starts = scores.matrix.starts[rows[0] : rows[-1] + 2]
    entries, row = slice(starts[0], starts[-1]), np.repeat(np.arange(rows.size), np.diff(starts))
    scores.matrix.values[entries] -= shifts[row, groups[scores.matrix.columns[entries]]]


def _compare(values: Floats, present: Mask, groups: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Give both groups' sizes, the difference of their means, and its variance."""
    n1, mean, variance = _moments(values, present & (groups == 0))
    if not groups.any():
        return n1, 0 * n1, mean, variance
    n2, other_mean, other_variance = _moments(values, present & (groups == 1))
    return n1, n2, mean - other_mean, variance + other_variance


def _observe(scores: Scores, groups: Ints, sign: int, shuffle: Shuffle | None) -> PerRow:
    """Find each row's t statistic and terms. With no `shuffle`, they are for a bootstrap."""
    found, n = PerRow(scores.unit.size), groups.size
    for rows, values, present in tiles(scores.matrix):
        n1, n2, difference, variance = _compare(values, present, groups)
        if shuffle:
            mean = stratum_moments(values, present, groups == 0, shuffle.ends)[2]
            centre = mean / n1 - (values.sum(axis=1) - mean) / n2
            difference = difference - centre
            found.put(rows, arrangements=shuffle.arrangements(present))
        else:
            # Under the null, a bootstrap's differences are measured from that of its source.
            _recentre(scores, groups, rows, values, present)
            centre, variance = _compare(values, present, groups)[2:]

        peak, fewest = abs(values).max(axis=1), np.minimum(n1, n2) if groups.any() else n1
        mass = abs(values).sum(axis=1) + peak + abs(difference)
        error = 2 * scores.noise[rows] + 4 * EPS * n * mass
        tolerance, slack = 2 * error / fewest, 8 * error * peak / (fewest * (fewest - 1))
        slack[(scores.noise[rows] == 0) & (n * peak < 2**26)] = 0  # the kernel's variance is exact
        least = cutoff(difference, variance, sign, tolerance, slack)
        totals = (values.sum(axis=1), np.einsum("ij,ij->i", values, values))
        found.put(rows, terms=np.column_stack([least, tolerance, slack, centre, n1, n2, *totals]))
        t = np.where(difference == 0, 0, difference / np.sqrt(variance))
        found.put(rows, t=t, effect=difference * scores.unit[rows], fewest=fewest)
    return found


def _skips(found: PerRow) -> dict[str, Mask]:
    fewest = found["fewest"]
    return {EMPTY_GROUP: fewest == 0, "a group has one value, and so no variance": fewest == 1}


def welch(scores: Scores, groups: Ints, ends: Ints, sign: int) -> Prepared:
    """Compare two groups by Welch's t under permutation."""
    shuffle = Shuffle(ends, groups)
    found = _observe(scores, groups, sign, shuffle)
    weights, arrangements = (groups == 0)[None].astype(float), found["arrangements"]
    sampler = WeightedSampler(
        scores.matrix,
        weighted.Model(forms.STUDENTIZED, weights, np.empty(0, np.int64), sign, 0),
        shuffle.plan,
        found["terms"],
        rows_with_gaps(scores.matrix),
        shuffle=shuffle,
        arrangements=arrangements,
    )
    balanced = (found["terms"][:, 4] == found["terms"][:, 5]) & (ends.size == 1)
    smallest = (1 + (balanced & (sign == 0))) / arrangements
    return Prepared(sampler, found["t"], found["effect"], _skips(found), smallest)


def bootstrap(scores: Scores, groups: Ints, sign: int) -> Prepared:
    """Compare one group with 0, or two with each other. The samples are sorted by group."""
    found, sizes = _observe(scores, groups, sign, None), np.bincount(groups)
    ends = np.cumsum(sizes)
    sampler = WeightedSampler(
        scores.matrix,
        weighted.Model(forms.STUDENTIZED, np.empty((sizes.size, 0)), ends, sign, 0),
        make_plan((ends - sizes)[groups], sizes[groups], replace=True),
        found["terms"],
        rows_with_gaps(scores.matrix),
    )
    return Prepared(sampler, found["t"], found["effect"], _skips(found))
