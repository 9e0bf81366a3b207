"""Prepares t statistics: Welch's under permutation, and the bootstrap's."""

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints, Mask
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared, cutoff
from mmcdist._designs.scoring import Scores, rows_with_gaps, tiles
from mmcdist._kernels import forms, weighted
from mmcdist._kernels.draws import make_plan
from mmcdist._samplers import rational
from mmcdist._samplers.shuffle import Shuffle, stratum_centred
from mmcdist._samplers.weighted import WeightedSampler

NO_VARIATION = (
    "a group has no variation, and the bootstrap would reject too often (use a permutation test)"
)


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
    """Find each row's t statistic and terms. With no `shuffle`, they are for a bootstrap.

    The tolerances are derived in docs/ties.md. The first group is the one that the kernel sums.
    """
    found, n = PerRow(scores.unit.size), groups.size
    for rows, values, present in tiles(scores.matrix):
        error, is_exact = scores.error_l2[rows], scores.error_l1[rows] == 0
        if shuffle and shuffle.ends.size > 1:
            error = error + 2 * EPS * np.linalg.norm(values, axis=1)
            values, is_exact = stratum_centred(values, present, shuffle.ends), False
        n1, n2, difference, variance = _compare(values, present, groups)
        if shuffle:
            centre = 0 * difference
            found.put(rows, arrangements=shuffle.arrangements(present))
        else:
            # Under the null, a bootstrap's differences are measured from that of its source.
            _recentre(scores, groups, rows, values, present)
            centre, variance = _compare(values, present, groups)[2:]
            error = error * np.sqrt(n)  # one value may be drawn every time

        squares, peak = np.einsum("ij,ij->i", values, values), abs(values).max(axis=1)
        length = np.sqrt(squares) if shuffle else np.sqrt(n) * peak  # of any resample
        tolerance, slack = 2 * EPS * abs(difference), np.zeros(rows.size)
        for size, terms in [(n1, n1 + 2 * (n - n1 - n2)), (n2, np.full(rows.size, n))][
            : groups.max() + 1
        ]:
            moved = error + (terms + 4) * EPS * length
            tolerance = tolerance + 2 * moved / np.sqrt(size)
            slack = slack + 6 * moved * length / (size * (size - 1))
        slack = np.where(is_exact & (n * length**2 < 2**52), 0, slack)  # nothing is rounded
        least = cutoff(difference, variance, sign, tolerance, slack)
        totals = (values.sum(axis=1), squares)
        found.put(rows, terms=np.column_stack([least, tolerance, slack, centre, n1, n2, *totals]))
        t = np.where(difference == 0, 0, difference / np.sqrt(variance))
        fewest = np.minimum(n1, n2) if groups.any() else n1
        found.put(rows, t=t, effect=difference * scores.unit[rows], fewest=fewest)
        flat = [_moments(values, present & (groups == g))[2] == 0 for g in range(groups.max() + 1)]
        found.put(rows, flat=np.any(flat, axis=0))
    return found


def _skips(found: PerRow) -> dict[str, Mask]:
    fewest = found["fewest"]
    return {EMPTY_GROUP: fewest == 0, "a group has one value, and so no variance": fewest == 1}


def welch(scores: Scores, groups: Ints, ends: Ints, sign: int) -> Prepared:
    """Compare two groups by Welch's t under permutation, each stratum centred on its mean."""
    # Summing the smaller group keeps its variance clear of the larger one's rounding errors.
    direction = 1 if 2 * np.count_nonzero(groups) >= groups.size else -1
    shuffle, groups = Shuffle(ends, groups), groups if direction > 0 else 1 - groups
    found = _observe(scores, groups, sign * direction, shuffle)
    weights, arrangements = (groups == 0)[None].astype(float), found["arrangements"]
    usual = WeightedSampler(
        scores.matrix,
        weighted.Model(forms.STUDENTIZED, weights, np.empty(0, np.int64), sign * direction, 0),
        shuffle.plan,
        found["terms"],
        rows_with_gaps(scores.matrix),
        shuffle=shuffle,
        arrangements=arrangements,
    )

    def rational_test(row: int) -> rational.RationalTest:
        values, present, _ = scores.rational(row)
        return rational.welch(values, groups[present], shuffle.within(present), sign * direction)

    wide = scores.is_wide(squared=True) & (found["fewest"] > 1)
    sampler = rational.with_wide_rows(usual, wide, rational_test)
    balanced = (found["terms"][:, 4] == found["terms"][:, 5]) & (ends.size == 1)
    smallest = (1 + (balanced & (sign == 0))) / arrangements
    t, effect = direction * found["t"] + 0.0, direction * found["effect"] + 0.0
    return Prepared(sampler, t, effect, _skips(found), smallest)


def bootstrap(scores: Scores, groups: Ints, sign: int) -> Prepared:
    """Compare one group with 0, or two with each other. The samples are sorted by group."""
    tests, wide = {}, scores.is_wide(squared=True)
    for row in np.flatnonzero(wide).tolist():  # before the scores are moved
        values, present, _ = scores.rational(row)
        if all(len(set(values[groups[present] == g])) > 1 for g in range(groups.max() + 1)):
            tests[row] = rational.bootstrap(values, groups[present], sign)
    found, sizes = _observe(scores, groups, sign, None), np.bincount(groups)
    found["flat"][list(tests)] = False
    ends = np.cumsum(sizes)
    usual = WeightedSampler(
        scores.matrix,
        weighted.Model(forms.STUDENTIZED, np.empty((sizes.size, 0)), ends, sign, 0),
        make_plan((ends - sizes)[groups], sizes[groups], replace=True),
        found["terms"],
        rows_with_gaps(scores.matrix),
    )
    sampler, skips = rational.with_wide_rows(usual, wide, tests.get), _skips(found)
    return Prepared(sampler, found["t"], found["effect"], skips | {NO_VARIATION: found["flat"]})
