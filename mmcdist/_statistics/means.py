"""The mean, and the difference in means, of values or of their ranks.

Each is a monotonic function of a subset's sum T of whole scores. In strata of sizes N with k
members and score totals Z, the null mean of T is Σ k Z / N. A resample is an exceedance if
T ≥ high or T ≤ low. Arrays have the shape (rows,) or (rows, strata).
"""

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels import map_statistics, sum_count
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.map_statistics import MapModel
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._model.resampling import Resampling, Shuffle, SignFlips, subsets_among
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.scoring import Tile
from mmcdist._model.strata import less_stratum_means
from mmcdist._samplers.maps.standardized import Standardized
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import RationalTest, as_integers, with_wide_rows
from mmcdist._samplers.sums.row_sums import SignFlipSampler, SubsetSampler, SumRows
from mmcdist._samplers.weighted.form import Form, Margin, Values
from mmcdist._samplers.weighted.subset_rows import Split, SubsetRows, SubsetTilter
from mmcdist._samplers.weighted.unit_rows import Rounded, UnitRows
from mmcdist._samplers.weighted.weighted_rows import WeightedRows
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.linear import AdjustedDifference, rational_fit
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic

_WHOLE = 1e-9  # a sum of the strata's fractions that is this near a whole number is that number
_BOTH_WAYS = np.array([[1.0], [-1.0]])


def difference_in_means(values: Floats, first: Mask, strata: Ints) -> float:
    """Define it for one row. A resample shuffles the marks of the `first` group within strata."""
    x, marks = less_stratum_means(values, strata), less_stratum_means(first.astype(float), strata)
    return float(marks @ x / (marks @ marks))


def flipped_mean(values: Floats, signs: Floats) -> float:
    """Define one row's mean in the resample with these signs."""
    return float(np.mean(signs * values))


class TwoMeans(Model):
    """Two groups, whose labels are shuffled. With covariates or in a map, it is a linear model."""

    def as_map(self) -> StatisticMap:
        return AdjustedDifference(self.frame, self.ranks).as_map()

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        """Take the sum of the smaller group."""
        frame, ranks = self.frame, self.ranks
        if frame.covariates is not None:
            return AdjustedDifference(frame, ranks).by_row()
        groups, ends, sign = frame.groups, frame.stratum_ends, frame.sign
        direction = 1 if 2 * np.count_nonzero(groups) >= groups.size else -1
        members, shuffle = groups == (direction < 0), Shuffle(ends, groups)
        scores, split = frame.scores(ranks=ranks), Split.of(frame.strata, members)

        def observe(tile: Tile) -> Found:
            counts, sums, _ = tile.cells(*split)
            sizes, needs = counts[:, ::2] + counts[:, 1::2], counts[:, 1::2]
            totals, observed = sums[:, ::2] + sums[:, 1::2], sums[:, 1::2].sum(axis=1)
            whole, rest = twice_mean = twice_null_mean(totals, needs, sizes)
            low, high = thresholds(observed, twice_mean, sign * direction, tile.grid.error_l1)
            # The groups' difference within strata is (T − E[T]) / Σ k (N − k) / N.
            leverage = (needs * (sizes - needs) / np.maximum(sizes, 1)).sum(axis=1)
            excess = (2 * observed - whole - rest) / 2
            statistic = effect = direction * excess / leverage * tile.grid.unit
            n1, n = needs.sum(axis=1), sizes.sum(axis=1)
            if ranks:  # the rank-biserial correlation, and the Mann–Whitney U
                effect = 2 * statistic / n
                statistic = np.round(n1 * (n - n1) * (1 + effect) / 2, 6)
            is_even = (2 * needs == sizes) | (needs == 0) | (needs == sizes)  # or no label moves
            mirrored = (sign == 0) & is_even.all(axis=1)
            # A row finds its members among so many picks, even if those meet all of its gaps.
            reach = (needs + np.diff(ends, prepend=0) - sizes) * (needs > 0)
            return {
                "low": low,
                "high": high,
                "statistic": statistic,
                "effect": effect,
                "empty": n1 * (n - n1) == 0,
                "confounded": leverage == 0,
                "wide": tile.is_wide_for_sums() & (leverage > 0),
                "smallest": (1 + mirrored) / subsets_among(sizes, needs),
                "reach": reach.max(axis=0, keepdims=True),
            }

        def rational_test(row: int) -> RationalTest:
            values, present, _ = scores.rational(row)
            return rational_sum(values, groups[present] == 0, shuffle.within(present), sign)

        def conclude(found: Found) -> PreparedStatistic:
            sums, has_gaps = SumRows(scores, found["low"], found["high"]), scores.has_gaps
            rows = _as_weighted(sums, scores.entries, 1.0 * members, has_gaps)
            subsets = SubsetRows(scores, split, rows.form, rows.terms)
            usual = SubsetSampler(
                sums,
                _if_long(rows, Shuffle(ends, 1 * members), subsets),
                members=members,
                ends=ends,
                has_gaps=has_gaps,
                depths=found["reach"].max(axis=0).astype(np.int64),
                by_bins=SubsetTilter(subsets),
            )
            sampler = with_wide_rows(usual, found["wide"], rational_test)
            skips = {
                EMPTY_GROUP: found["empty"],
                "no stratum has values of both groups": found["confounded"],
            }
            reported = found["statistic"], found["effect"]
            return PreparedStatistic(sampler, *reported, skips, found["smallest"])

        return scores.survey(observe, width=2 * split.sizes.size).then(conclude)


class OneMean(Model):
    """One group, whose signs are flipped."""

    def as_map(self) -> StatisticMap:
        n, sign = self.frame.groups.size, self.frame.sign
        rows = Standardized(self.frame.scores(ranks=self.ranks, signed=True), None)
        model = MapModel(map_statistics.FLIPPED, 1, 0, np.array([n]), sign)
        title = "the one-sample t statistic" + " of the signed ranks" * self.ranks
        flips = SignFlips(n, mirrored=sign == 0)
        return StatisticMap(model, flips, np.ones((1, n)), rows, rows, title, (n - 1,))

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        """Take the sum of the values that keep their sign."""
        frame, ranks = self.frame, self.ranks
        scores, sign = frame.scores(ranks=ranks, signed=True), frame.sign

        def observe(tile: Tile) -> Found:
            total, n = tile.values.sum(axis=1), tile.present.sum(axis=1)
            low, high = thresholds(total, (total, 0 * total), sign, tile.grid.error_l1)
            statistic = effect = total / n * tile.grid.unit
            if ranks:  # the sum of the positive ranks, and the rank-biserial correlation
                mass = abs(tile.values).sum(axis=1)
                statistic, effect = (mass + total) / 2 * tile.grid.unit, total / np.maximum(mass, 1)
            reported = {"statistic": statistic, "effect": effect}
            return reported | {"low": low, "high": high, "n": n, "wide": tile.is_wide_for_sums()}

        def conclude(found: Found) -> PreparedStatistic:
            sums, (m, n) = SumRows(_GapsAsZeros(scores), found["low"], found["high"]), scores.shape
            rows = _as_weighted(sums, scores.entries, np.arange(2.0), np.zeros(m, bool))
            sampler = with_wide_rows(
                SignFlipSampler(sums, _if_long(rows, SignFlips(n))),
                found["wide"],
                lambda row: _rational_flips(scores.rational(row).integers, sign),
            )
            skips = {"there are no values": found["n"] == 0}
            smallest = 0.5 ** (found["n"] - (sign == 0))
            return PreparedStatistic(sampler, found["statistic"], found["effect"], skips, smallest)

        return scores.survey(observe).then(conclude)


class _GapsAsZeros(RowSource):
    """The sign of a 0 doesn't matter either."""

    def __init__(self, source: RowSource) -> None:
        self._source, self.shape = source, source.shape

    def read(self, rows: Ints) -> Chunk:
        chunk = self._source.read(rows)
        chunk.values[np.isnan(chunk.values)] = 0
        return chunk


def thresholds(
    observed: Floats, twice_mean: tuple[Floats, Floats], sign: int, error_l1: Floats
) -> tuple[Floats, Floats]:
    """Give the whole numbers at or beyond which a sum is as extreme as the observed one.

    A sum is compared with `observed`, or with its mirror image ``2 * mean - observed``. Either
    way no score enters more than twice, so a tie is off by at most ``2 * error_l1``. Twice the
    null mean comes as a whole number and a small rest, which keeps exact rows exact.
    """
    tolerance, endless = 2 * error_l1, np.full(observed.size, np.inf)
    above, below = observed - np.floor(tolerance), observed + np.floor(tolerance)
    if sign:
        return (-endless, above) if sign > 0 else (below, endless)
    whole, rest = twice_mean
    is_high = 2 * observed - whole >= rest
    low = np.where(is_high, whole - observed + np.floor(rest + tolerance + _WHOLE), below)
    high = np.where(is_high, above, whole - observed + np.ceil(rest - tolerance - _WHOLE))
    return np.where(low < high, low, -endless), np.where(low < high, high, -endless)


def twice_null_mean(totals: Floats, needs: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Give ``2 Σ total * need / size`` over the strata (axis 1), as a whole number and a rest."""
    sizes = np.maximum(sizes, 1)
    mean, left_over = np.divmod(totals, sizes)
    more, rest = np.divmod(2 * needs * left_over, sizes)
    return (2 * needs * mean + more).sum(axis=1), (rest / sizes).sum(axis=1)


# Long rows, as weighted sums.


def _as_weighted(sums: SumRows, entries: float, weights: Floats, has_gaps: Mask) -> WeightedRows:
    """`weights` are those of what a resample picks."""
    form = _SumForm(Weighting(compare.SUM, weights[None], np.empty(0, np.int64), 0, 0))
    terms = np.column_stack([sums.low, sums.high])
    return WeightedRows(sums.scores, entries, form, terms, has_gaps)


def _if_long(
    rows: WeightedRows, resampling: Resampling, subsets: SubsetRows | None = None
) -> WeightedSampler | None:
    is_long = rows.scores.shape[1] > sum_count.MOST_COLUMNS
    return WeightedSampler(rows, resampling, subsets=subsets) if is_long else None


class _SumForm(Form):
    usual_planes = 2

    def screen(self, rows: UnitRows) -> tuple[Margin, Rounded]:
        """A sum is outside (low, high) if its squared distance from their middle is large."""
        null_mean = (rows.values - rows.unit * rows.length[:, None]) @ rows.groups[0]
        beyond = 2 * np.sqrt(rows.unit.shape[1])  # any sum, which is at most √n
        low, high = (
            np.clip((rows.full.terms[:, end] - null_mean) / rows.length, -beyond, beyond)
            for end in (compare.LOW, compare.HIGH)
        )
        one, zero = np.ones((low.size, 1)), np.zeros((low.size, 1))
        middle, radius = (high + low) / 2, (high - low) / 2
        margin = Margin(one, zero, zero, -middle, -(radius**2), zero[:, 0], zero[:, 0])
        return margin, rows.group_tiles()

    def half_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes:
        ends = terms[[compare.HIGH, compare.LOW]] * _BOTH_WAYS[:, 0]
        return HalfPlanes(_BOTH_WAYS[is_finite := ends < np.inf], ends[is_finite])


# Wide rows, in integers.


def rational_sum(values: Array, members: Mask, shuffle: Shuffle, sign: int) -> RationalTest:
    """Test the sum of the members' values."""
    test = rational_fit(values, [as_integers(members)], 0, shuffle, sign).test
    assert test is not None
    return test


def _rational_flips(values: Array, sign: int) -> RationalTest:
    """Choose one from each pair (value, −value)."""
    pairs, swaps = np.column_stack([values, -values]).ravel(), Shuffle.of_pairs(values.size)
    return rational_sum(pairs, swaps.classes == 0, swaps, sign)
