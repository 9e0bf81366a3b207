"""Welch's t under permutation, and the studentized bootstrap.

With each group's size n, sum S and sum of squares Q,

    t = (S₁/n₁ − S₂/n₂) / √(V₁ + V₂),   V = (Q − S²/n) / (n (n − 1)),

and a bootstrap of one group has only the first terms. The bootstrap is that of Efron and
Tibshirani (1993, algorithm 16.2). Arrays have the shape (rows, samples), or (rows,).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.rng import make_plan
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Shuffle, stratum_centred
from mmcdist._model.row_survey import Found, RowSurvey, together
from mmcdist._model.scoring import Scores, Tile
from mmcdist._samplers import rational
from mmcdist._samplers.maps.map_sampler import EachRowSampler
from mmcdist._samplers.sampler import Sampler
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics import means, studentizing
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic, cutoff

NO_VARIATION = (
    "a group has no variation, and the bootstrap would reject too often (use a permutation test)"
)


class _Group(NamedTuple):
    size: Floats
    mean: Floats
    variance: Floats  # of the mean

    @classmethod
    def of(cls, values: Floats, inside: Mask) -> "_Group":
        size = inside.sum(axis=1).astype(float)
        mean = (values * inside).sum(axis=1) / size
        deviations = (values - mean[:, None]) * inside
        return cls(size, mean, np.einsum("ij,ij->i", deviations, deviations) / (size * (size - 1)))


def _split(values: Floats, present: Mask, groups: Ints) -> list[_Group]:
    return [_Group.of(values, present & (groups == g)) for g in range(groups.max() + 1)]


def _difference(groups: list[_Group]) -> Floats:
    return groups[0].mean - sum(other.mean for other in groups[1:])


def _observe(
    values: Floats,
    groups: list[_Group],
    difference: Floats,
    sign: int,
    error: Floats,
    length: Floats,
) -> dict[str, Floats]:
    """Find t, and the terms with which the kernel compares a resample's. See docs/ties.md.

    A resample has at most this `length`, and its scores this `error`.
    """
    n, sizes = values.shape[1], [group.size for group in groups]
    # The first group is summed directly, and each gap adds and takes off a term.
    terms_added = [sizes[0] + 2 * (n - sum(sizes)), np.full(len(values), n)]
    tolerance, slack = 2 * EPS * abs(difference), np.zeros(len(values))
    for size, added in zip(sizes, terms_added, strict=False):
        moved = error + (added + 4) * EPS * length
        tolerance += 2 * moved / np.sqrt(size)
        slack += 6 * moved * length / (size * (size - 1))
    slack[(error == 0) & (n * length**2 < 2**52)] = 0  # nothing in the variance is rounded
    variance = np.sum([group.variance for group in groups], axis=0)

    terms = np.zeros((len(values), compare.STUDENTIZED_TERMS))
    terms[:, compare.CUTOFF] = cutoff(difference, variance, sign, tolerance, slack)
    terms[:, compare.TOLERANCE], terms[:, compare.SLACK] = tolerance, slack
    terms[:, compare.FIRST_SIZE], terms[:, compare.SECOND_SIZE] = (
        sizes[0],
        sum(sizes[1:]),
    )
    terms[:, compare.TOTAL] = values.sum(axis=1)
    terms[:, compare.TOTAL_OF_SQUARES] = np.einsum("ij,ij->i", values, values)
    t = np.where(difference == 0, 0, difference / np.sqrt(variance))
    return {"terms": terms, "t": t, "difference": difference, "fewest": np.min(sizes, axis=0)}


def _skips(fewest: Floats) -> dict[str, Mask]:
    return {EMPTY_GROUP: fewest == 0, "a group has one value, and so no variance": fewest == 1}


class _StratumCentred(RowSource):
    def __init__(self, scores: Scores, ends: Ints) -> None:
        self._scores, self._ends, self.shape = scores, ends, scores.shape

    def read(self, rows: Ints) -> Chunk:
        values = self._scores.read(rows).dense()
        present = values == values
        centred = stratum_centred(np.where(present, values, 0), present, self._ends)
        return Chunk.of(np.where(present, centred, np.nan))


def welch(frame: ModelFrame) -> RowSurvey[PreparedStatistic]:
    """Compare two groups by Welch's t of the values less their stratum's mean."""
    # Summing the smaller group keeps its variance clear of the larger one's rounding errors.
    direction = 1 if 2 * np.count_nonzero(frame.groups) >= frame.groups.size else -1
    labels, sign = frame.groups if direction > 0 else 1 - frame.groups, frame.sign * direction
    scores, ends = frame.scores(), frame.stratum_ends
    shuffle, (m, n) = Shuffle(ends, frame.groups), scores.shape

    def observe(tile: Tile) -> Found:
        values, error = tile.values, tile.grid.error_l2
        if ends.size > 1:
            error = error + 2 * EPS * np.linalg.norm(values, axis=1)
            values = stratum_centred(values, tile.present, ends)
        groups, length = _split(values, tile.present, labels), np.linalg.norm(values, axis=1)
        return _observe(values, groups, _difference(groups), sign, error, length) | {
            "balanced": groups[0].size == groups[1].size,
            "arrangements": shuffle.arrangements(tile.present),
            "wide": tile.is_wide(squared=True),
        }

    def rational_test(row: int) -> rational.RationalTest:
        values, present, _ = scores.rational(row)
        return rational.welch(values, labels[present], shuffle.within(present), sign)

    def sampler_of_t(found: Found) -> Sampler:
        weights = (labels == 0)[None].astype(float)
        usual = WeightedSampler(
            _StratumCentred(scores, ends) if ends.size > 1 else scores,
            n if ends.size > 1 else scores.nonzero / m,
            compare.Weighting(compare.STUDENTIZED, weights, np.empty(0, np.int64), sign, 0),
            shuffle.plan,
            found["terms"],
            scores.has_gaps,
            shuffle=shuffle,
            arrangements=found["arrangements"],
        )
        return rational.with_wide_rows(usual, found["wide"] & (found["fewest"] > 1), rational_test)

    def conclude(both: list[Any]) -> PreparedStatistic:
        found, of_means = both
        sampler = (
            of_means.sampler if of_means and not scores.has_gaps.any() else sampler_of_t(found)
        )
        mirrored = found["balanced"] & (ends.size == 1) & (sign == 0)
        t, effect = direction * found["t"], direction * found["difference"] * scores.unit
        smallest = (1 + mirrored) / found["arrangements"]
        return PreparedStatistic(sampler, t + 0.0, effect + 0.0, _skips(found["fewest"]), smallest)

    # In equal groups t rises with the difference in means, which has more shortcuts.
    are_equal = 2 * np.count_nonzero(labels) == n
    of_means = means.two_sample(frame, ranks=False) if are_equal else RowSurvey.needless(None)
    return together([scores.survey(observe), of_means]).then(conclude)


def flipped_welch(frame: ModelFrame) -> RowSurvey[PreparedStatistic]:
    """Compare two groups by Welch's t. A resample flips the signs of the centred values.

    Each sample keeps its group, and so its spread. That is the wild bootstrap with random signs.
    """
    beyond_any = 2.0 * (frame.sign or 1)  # so that 0 / 0 is an exceedance
    usual = EachRowSampler(studentizing.flipped_welch(frame, undefined=beyond_any))
    scores, strata = frame.scores(), Shuffle(frame.stratum_ends, frame.groups)

    def observe(tile: Tile) -> Found:
        return {"n": tile.present.sum(axis=1), "wide": tile.is_wide(squared=True)}

    def rational_test(row: int) -> rational.RationalTest:
        values, present, _ = scores.rational(row)
        within = strata.within(present)
        return rational.flipped_welch(values, within.classes, within, frame.sign)

    def conclude(both: list[Any]) -> PreparedStatistic:
        shuffled, found = both
        wide = found["wide"] & ~np.any(list(shuffled.skips.values()), axis=0)
        sampler = rational.with_wide_rows(usual, wide, rational_test)
        return replace(shuffled, sampler=sampler, smallest_p=0.5 ** (found["n"] - (not frame.sign)))

    return together([welch(frame), scores.survey(observe)]).then(conclude)


class _Shifted(RowSource):
    """Scores less a whole number for each row and group."""

    def __init__(self, scores: Scores, shifts: Floats, labels: Ints) -> None:
        self._scores, self._shifts, self._labels, self.shape = scores, shifts, labels, scores.shape

    def read(self, rows: Ints) -> Chunk:
        chunk, shifts = self._scores.read(rows), self._shifts[rows]
        if chunk.is_dense:
            chunk.dense()[:] -= shifts[:, self._labels]
        elif shifts.any():  # a group that is moved has no zeros, and so no value is left out
            row = np.repeat(np.arange(rows.size), chunk.lengths)
            chunk.values[:] -= shifts[row, self._labels[chunk.columns]]
        return chunk


def bootstrap(frame: ModelFrame) -> RowSurvey[PreparedStatistic]:
    """Compare one group with 0, or two with each other."""
    labels, sign, sizes = frame.groups, frame.sign, np.bincount(frame.groups)
    scores = frame.scores(signed=sizes.size == 1)
    m, n = scores.shape

    def observe(tile: Tile) -> Found:
        values, present = tile.values, tile.present
        observed = _split(values, present, labels)
        # Each group moves near 0, so that sums of squares don't cancel. One with a 0 is near.
        far = [((values != 0) | ~present | (labels != g)).all(axis=1) for g in range(sizes.size)]
        shifts = np.where(far, np.nan_to_num(np.rint([group.mean for group in observed])), 0).T
        values = values - shifts[:, labels] * present
        groups, root = _split(values, present, labels), np.sqrt(n)  # one value may be drawn n times
        error, length = root * tile.grid.error_l2, root * abs(values).max(axis=1)
        parts = _observe(values, groups, _difference(observed), sign, error, length)
        # Under the null, a resample's difference is measured from that of its source.
        parts["terms"][:, compare.CENTRE] = _difference(groups)
        flat = np.any([group.variance == 0 for group in groups], axis=0)
        return parts | {"shifts": shifts, "flat": flat, "wide": tile.is_wide(squared=True)}

    def conclude(found: Found) -> PreparedStatistic:
        def rational_test(row: int) -> rational.RationalTest | None:
            values, present, _ = scores.rational(row)
            found["flat"][row] = any(
                len(set(values[labels[present] == g])) < 2 for g in range(sizes.size)
            )
            return None if found["flat"][row] else rational.bootstrap(values, labels[present], sign)

        ends, indicators = np.cumsum(sizes), 1.0 * (labels == np.arange(sizes.size)[:, None])
        usual = WeightedSampler(
            _Shifted(scores, found["shifts"], labels),
            scores.nonzero / m,
            compare.Weighting(compare.STUDENTIZED, indicators, ends, sign, 0),
            make_plan((ends - sizes)[labels], sizes[labels], replace=True),
            found["terms"],
            scores.has_gaps,
        )
        sampler = rational.with_wide_rows(usual, found["wide"], rational_test)
        skips = _skips(found["fewest"]) | {NO_VARIATION: found["flat"]}
        return PreparedStatistic(sampler, found["t"], found["difference"] * scores.unit, skips)

    return scores.survey(observe).then(conclude)
