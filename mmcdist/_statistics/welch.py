"""Welch's t, with the groups' labels shuffled.

With each group's size n, sum S and sum of squares Q,

    t = (S₁/n₁ − S₂/n₂) / √(V₁ + V₂),   V = (Q − S²/n) / (n (n − 1)).

The t of one group has only the first terms. Arrays have the shape (rows, samples), or (rows,).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Array, Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels import map_statistics
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.map_statistics import MapModel
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._model.resampling import Shuffle, subsets_among
from mmcdist._model.row_survey import Found, RowSurvey, together
from mmcdist._model.scoring import Cells, Scores, Tile
from mmcdist._model.strata import less_stratum_means, segment_sums, stratum_centred
from mmcdist._samplers.maps.standardized import Standardized, centred_scores
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import (
    Ratio,
    RationalTest,
    as_integers,
    centred_integers,
    with_wide_rows,
)
from mmcdist._samplers.sampler import Sampler
from mmcdist._samplers.weighted.form import Form, Margin, Values, margin_errors
from mmcdist._samplers.weighted.subset_rows import Split, SubsetRows
from mmcdist._samplers.weighted.unit_rows import Rounded, UnitRows
from mmcdist._samplers.weighted.weighted_rows import WeightedRows
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.means import TwoMeans
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic, cutoff

_MOST_CHORDS = 32  # for each tail of Welch's t


def welch_t(values: Floats, first: Mask, strata: Ints) -> float:
    """Define it for one row. A resample shuffles the marks of the `first` group within strata."""
    x = less_stratum_means(values, strata)
    a, b = x[first], x[~first]
    return float((a.mean() - b.mean()) / np.sqrt(a.var(ddof=1) / a.size + b.var(ddof=1) / b.size))


class Welch(Model):
    """Two groups, of the values less their stratum's mean."""

    def as_map(self) -> StatisticMap:
        frame, ends = self.frame, self.frame.stratum_ends
        rows = Standardized(frame.scores(), partial(centred_scores, ends))
        model = MapModel(map_statistics.STUDENTIZED, 2, 0, ends, frame.sign)
        shuffle, degrees = Shuffle(ends, frame.groups), (frame.groups.size - ends.size - 1,)
        return StatisticMap(model, shuffle, frame.members, rows, rows, "Welch's t", degrees)

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        frame = self.frame
        # Summing the smaller group keeps its variance clear of the larger one's rounding errors.
        direction = 1 if 2 * np.count_nonzero(frame.groups) >= frame.groups.size else -1
        labels, sign = frame.groups if direction > 0 else 1 - frame.groups, frame.sign * direction
        scores, ends = frame.scores(), frame.stratum_ends
        shuffle, n = Shuffle(ends, frame.groups), scores.shape[1]
        halves = Split.of(frame.strata, labels == 0)

        def observe(tile: Tile) -> Found:
            cells, error = tile.cells(*halves), tile.grid.error_l2
            sizes, needs = cells.sizes[:, ::2] + cells.sizes[:, 1::2], cells.sizes[:, 1::2]
            means = (cells.sums[:, ::2] + cells.sums[:, 1::2]) / np.maximum(sizes, 1)
            groups, totals = _of_cells(tile, halves, cells, means * (ends.size > 1))
            if ends.size > 1:
                error = error + 2 * EPS * np.sqrt(totals.squares + (sizes * means**2).sum(axis=1))
            length = np.sqrt(totals.squares)
            return observe_t(totals, groups, difference_of(groups), sign, error, length) | {
                "balanced": groups[0].size == groups[1].size,
                "arrangements": subsets_among(sizes, needs),
                "wide": tile.is_wide(squared=True),
            }

        def rational_test(row: int) -> RationalTest:
            values, present, _ = scores.rational(row)
            return _rational_welch(values, labels[present], shuffle.within(present), sign)

        def sampler_of_t(found: Found) -> Sampler:
            first, no_ends = (labels == 0)[None].astype(float), np.empty(0, np.int64)
            rows = WeightedRows(
                _StratumCentred(scores, ends) if ends.size > 1 else scores,
                n if ends.size > 1 else scores.entries,
                TForm(Weighting(compare.STUDENTIZED, first, no_ends, sign, 0)),
                found["terms"],
                scores.has_gaps,
            )
            subsets = SubsetRows(scores, halves, rows.form, rows.terms, centred=ends.size > 1)
            usual = WeightedSampler(rows, shuffle, found["arrangements"], subsets)
            return with_wide_rows(usual, found["wide"] & (found["fewest"] > 1), rational_test)

        def conclude(both: list[Any]) -> PreparedStatistic:
            found, of_means = both
            sampler = (
                of_means.sampler if of_means and not scores.has_gaps.any() else sampler_of_t(found)
            )
            are_even = not segment_sums(2 * self.frame.groups - 1, ends).any()
            is_even = found["balanced"] if ends.size == 1 else are_even & ~scores.has_gaps
            mirrored = is_even & (sign == 0)
            t, effect = direction * found["t"], direction * found["difference"] * scores.unit
            smallest = (1 + mirrored) / found["arrangements"]
            return PreparedStatistic(
                sampler, t + 0.0, effect + 0.0, t_skips(found["fewest"]), smallest
            )

        # In equal groups t rises with the difference in means, which has more shortcuts.
        are_equal = 2 * np.count_nonzero(labels) == n
        of_means = TwoMeans(frame).by_row() if are_equal else RowSurvey.needless(None)
        return together([scores.survey(observe, 4 * halves.sizes.size), of_means]).then(conclude)


class _StratumCentred(RowSource):
    def __init__(self, scores: Scores, ends: Ints) -> None:
        self._scores, self._ends, self.shape = scores, ends, scores.shape

    def read(self, rows: Ints) -> Chunk:
        values = self._scores.read(rows).dense()
        present = values == values
        centred = stratum_centred(np.where(present, values, 0), present, self._ends)
        return Chunk.of(np.where(present, centred, np.nan))


# The observed t, which the bootstrap has too.


class Group(NamedTuple):
    """One group of each row."""

    size: Floats
    mean: Floats
    variance: Floats  # of the mean

    @classmethod
    def of(cls, values: Floats, inside: Mask) -> "Group":
        """Describe the values that are marked."""
        size = inside.sum(axis=1).astype(float)
        mean = (values * inside).sum(axis=1) / size
        deviations = (values - mean[:, None]) * inside
        return cls(size, mean, np.einsum("ij,ij->i", deviations, deviations) / (size * (size - 1)))


class Totals(NamedTuple):
    """Of all of each row's values."""

    n: int  # samples, with those that it lacks
    total: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> "Totals":
        """Add up rows that have 0 at their gaps."""
        return cls(values.shape[1], values.sum(axis=1), np.einsum("ij,ij->i", values, values))


def _of_cells(tile: Tile, halves: Split, cells: Cells, means: Floats) -> tuple[list[Group], Totals]:
    """Describe the members and the others, less the strata's `means`, from their cells."""
    centres, own = means.repeat(2, axis=1), cells.sums / np.maximum(cells.sizes, 1)
    within, squares = tile.squares(halves.cells, cells, own, centres)
    sums, groups = cells.sums - cells.sizes * centres, []
    for half in (np.s_[:, 1::2], np.s_[:, ::2]):
        size = cells.sizes[half].sum(axis=1)
        mean = sums[half].sum(axis=1) / size
        between = cells.sizes[half] * ((own - centres)[half] - mean[:, None]) ** 2
        groups.append(Group(size, mean, (within[half] + between).sum(axis=1) / (size * (size - 1))))
    return groups, Totals(halves.cells.size, sums.sum(axis=1), squares.sum(axis=1))


def split(values: Floats, present: Mask, groups: Ints) -> list[Group]:
    """Describe each group."""
    return [Group.of(values, present & (groups == g)) for g in range(groups.max() + 1)]


def difference_of(groups: list[Group]) -> Floats:
    """Give the first mean, less the second if there is one."""
    return groups[0].mean - sum(other.mean for other in groups[1:])


def observe_t(
    totals: Totals,
    groups: list[Group],
    difference: Floats,
    sign: int,
    error: Floats,
    length: Floats,
) -> dict[str, Floats]:
    """Find t, and the terms with which the kernel compares a resample's. See docs/ties.md.

    A resample has at most this `length`, and its scores this `error`.
    """
    n, m, sizes = totals.n, difference.size, [group.size for group in groups]
    # The first group is summed directly, and each gap adds and takes off a term.
    terms_added = [sizes[0] + 2 * (n - sum(sizes)), np.full(m, n)]
    tolerance, slack = 2 * EPS * abs(difference), np.zeros(m)
    for size, added in zip(sizes, terms_added, strict=False):
        moved = error + (added + 4) * EPS * length
        tolerance += 2 * moved / np.sqrt(size)
        slack += 6 * moved * length / (size * (size - 1))
    slack[(error == 0) & (n * length**2 < 2**52)] = 0  # nothing in the variance is rounded
    variance = np.sum([group.variance for group in groups], axis=0)

    terms = np.zeros((m, compare.STUDENTIZED_TERMS))
    terms[:, compare.CUTOFF] = cutoff(difference, variance, sign, tolerance, slack)
    terms[:, compare.TOLERANCE], terms[:, compare.SLACK] = tolerance, slack
    terms[:, compare.FIRST_SIZE] = sizes[0]
    terms[:, compare.SECOND_SIZE] = sum(sizes[1:])
    terms[:, compare.TOTAL], terms[:, compare.TOTAL_OF_SQUARES] = totals.total, totals.squares
    t = np.where(difference == 0, 0, difference / np.sqrt(variance))
    return {"terms": terms, "t": t, "difference": difference, "fewest": np.min(sizes, axis=0)}


def t_skips(fewest: Floats) -> dict[str, Mask]:
    """Mark the rows whose smallest group is too small for a t."""
    return {EMPTY_GROUP: fewest == 0, "a group has one value, and so no variance": fewest == 1}


# The same event in the forms that make it quick.


class TForm(Form):
    """The sums and squares of the first group of a shuffle, or of each group of a bootstrap."""

    squared = True

    @property
    def usual_planes(self) -> float:
        return 5 if self.weighting.sign else 10

    def screen(self, rows: UnitRows) -> tuple[Margin, Rounded]:
        return self._margin(rows.full.terms, rows.length), rows.group_tiles(squared=True)

    def _margin(self, terms: Floats, length: Floats) -> Margin:
        """With the cutoff c, it is ``d |d| − c Σ (Q − S²/n) / (n (n − 1))`` over the groups.

        Here d is the difference in means. In a shuffle the second group has the sums −S and 1 − Q.
        """
        model = self.weighting
        scale = 1 / np.maximum(abs(terms[:, compare.CUTOFF]), 1)  # as c may be huge
        cutoff = terms[:, compare.CUTOFF] * scale
        sizes = terms[:, compare.FIRST_SIZE : compare.SECOND_SIZE + 1]
        sizes = sizes[:, : model.group_ends.size or 2]
        by_square = -cutoff[:, None] / (sizes * (sizes - 1))
        slope = (model.sign or 1) * np.sqrt(scale)[:, None] / sizes
        curvature, zero = -by_square / sizes, np.zeros(length.size)
        errors = margin_errors(terms, length, scale)
        if model.group_ends.size:
            return Margin(
                slope * [1, -1][: sizes.shape[1]], curvature, by_square, zero, zero, *errors
            )
        slope, curvature = slope.sum(axis=1)[:, None], curvature.sum(axis=1)[:, None]
        return Margin(slope, curvature, -np.diff(by_square), zero, by_square[:, 1], *errors)

    def half_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes | None:
        """Cover ±S ≥ x = √(A Q + B), where S and Q are the first group's centred sums.

        Between knots r and s, (x − r)(x − s) ≤ 0 gives the chord ±S ≥ (A Q + B + r s) / (r + s).
        """
        cutoff, tolerance = terms[compare.CUTOFF], 2 * terms[compare.TOLERANCE]
        n1, n2 = terms[compare.FIRST_SIZE], terms[compare.SECOND_SIZE]
        sign, times = self.weighting.sign, values.times
        mean = (values.distinct * times).sum() / (n1 + n2)
        squares = (centred := values.distinct - mean) * centred
        total = (squares * times).sum()
        if not (cutoff > 0 and total > 0):
            return None
        # The event is (top + tolerance)² ≥ cutoff (bottom − slack), with top = slope S, and
        # bottom = (Q − S²/n1) / d1 + (total − Q − S²/n2) / d2.
        slope, d1, d2 = 1 / n1 + 1 / n2, n1 * (n1 - 1), n2 * (n2 - 1)
        leniency = 2 * cutoff * terms[compare.SLACK]
        leniency += tolerance * (2 * slope * math.sqrt(n1 * total) + tolerance)
        divisor = slope**2 + cutoff * (1 / (n1 * d1) + 1 / (n2 * d2))
        a, b = cutoff * (1 / d1 - 1 / d2) / divisor, (cutoff * total / d2 - leniency) / divisor

        def root(q: float) -> float:
            return math.sqrt(max(a * q + b, 0))

        ascending = np.argsort(squares, kind="stable")
        fewest, most = (
            np.sum(np.diff(np.minimum(times[way].cumsum(), n1), prepend=0) * squares[way])
            for way in (ascending, ascending[::-1])
        )
        low, high = sorted([root(fewest * (1 - 1e-9)), root(most * (1 + 1e-9))])
        if not high > 0:
            return None
        # At S = x the standard error is x / t, and chords that span two of those lose little.
        start = max(low, high / 100)
        count = math.ceil(math.log(high / start) / math.log1p(2 / math.sqrt(cutoff)))
        count = min(max(count, 1), _MOST_CHORDS)
        knots = np.array(
            [low, *(start * (high / start) ** (i / count) for i in range(1, count)), high]
        )
        sides = np.repeat([sign] if sign else [1, -1], count)
        r, s = (np.tile(ends, 1 if sign else 2) for ends in (knots[:-1], knots[1:]))
        bend, threshold = a / (r + s), (b + r * s) / (r + s) - tolerance / slope
        # The likeliest go first, by their distance in standard deviations.
        m2, m3, m4 = (np.sum(times * squares * x) / (n1 + n2) for x in (1, centred, squares))
        variance = m2 - 2 * sides * bend * m3 + bend * bend * (m4 - m2 * m2)
        order = np.argsort(
            (threshold + bend * n1 * m2) / np.sqrt(abs(variance) + 1e-300), kind="stable"
        )
        # In raw sums, S = S₀ − n1 mean and Q = Q₀ − 2 mean S₀ + n1 mean².
        directions = np.column_stack([sides + 2 * bend * mean, -bend])
        return HalfPlanes(directions[order], (threshold + n1 * mean * (sides + bend * mean))[order])


# Wide rows, in integers.


def _rational_welch(values: Array, groups: Ints, shuffle: Shuffle, sign: int) -> RationalTest:
    """Test Welch's t of the values less their strata's means."""
    (members, sizes), x = integer_indicators(groups), centred_integers(values, shuffle.ends)[0]
    ratio = partial(_welch_ratio, sizes)
    return RationalTest(members, np.array([x, x * x]), ratio, sign, shuffle)


def _welch_ratio(sizes: list[int], sums: Array) -> Ratio:
    return t_ratio(sizes, list(sums[:, :, 0]), list(sums[:, :, 1]))


def t_ratio(sizes: list[int], totals: list[Array], squares: list[Array]) -> Ratio:
    """Give the signed square of one group's t, or of Welch's t of two, up to a constant."""
    spreads = [n * q - s * s for n, s, q in zip(sizes, totals, squares, strict=True)]
    if len(sizes) == 1:
        return Ratio(totals[0] * abs(totals[0]), spreads[0])
    n1, n2 = sizes
    top = n2 * totals[0] - n1 * totals[1]
    return Ratio(top * abs(top), spreads[0] * n2**2 * (n2 - 1) + spreads[1] * n1**2 * (n1 - 1))


def integer_indicators(groups: Ints) -> tuple[Array, list[int]]:
    """Give each group's indicator, and its size."""
    return as_integers(groups == np.unique(groups)[:, None]), np.bincount(groups).tolist()
