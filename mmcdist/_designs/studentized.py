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


def _observe(scores: Scores, groups: Ints, sign: int, shuffle: Shuffle | None) -> PerRow:
    """Find each row's t statistic and terms. With no `shuffle`, they are for a bootstrap."""
    found, n = PerRow(scores.unit.size), groups.size
    for rows, values, present in tiles(scores.matrix):
        n1, difference, variance = _moments(values, present & (groups == 0))
        n2, fewest = np.zeros(rows.size), n1
        if groups.any():
            n2, mean, more_variance = _moments(values, present & (groups == 1))
            difference, variance, fewest = (
                difference - mean,
                variance + more_variance,
                np.minimum(n1, n2),
            )
        total, squares = values.sum(axis=1), np.einsum("ij,ij->i", values, values)
        # Resampling under the null: a bootstrap's differences are measured from the observed one.
        centre = difference
        if shuffle:
            mean = stratum_moments(values, present, groups == 0, shuffle.ends)[2]
            centre = mean / n1 - (total - mean) / n2
            difference = difference - centre
            found.put(rows, arrangements=shuffle.arrangements(present))

        peak = abs(values).max(axis=1)
        error = 2 * scores.noise[rows] + 4 * EPS * n * (abs(values).sum(axis=1) + peak)
        tolerance, slack = 2 * error / fewest, 8 * error * peak / (fewest * (fewest - 1))
        least = cutoff(difference, variance, sign, tolerance, slack)
        terms = np.column_stack([least, tolerance, slack, centre, n1, n2, total, squares])
        t, effect = difference / np.sqrt(variance), difference * scores.unit[rows]
        found.put(
            rows, terms=terms, t=np.where(difference == 0, 0, t), effect=effect, fewest=fewest
        )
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
