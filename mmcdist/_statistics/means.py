"""The statistics that are a subset's sum T of whole scores: means and ranks, by group or by sign.

In strata of sizes N with k members and score totals Z, the null mean of T is Σ k Z / N. A
resample is an exceedance if T ≥ high or T ≤ low. Arrays have the shape (rows,) or (rows, strata).
"""

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Shuffle, segment_sums
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.scoring import Tile
from mmcdist._samplers import rational
from mmcdist._samplers.sums.row_sums import SignFlipSampler, SubsetSampler
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic

_WHOLE = 1e-9  # a sum of the strata's fractions that is this near a whole number is that number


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


def two_sample(frame: ModelFrame, *, ranks: bool) -> RowSurvey[PreparedStatistic]:
    """Compare two groups by the sum of the smaller one."""
    groups, ends, sign = frame.groups, frame.stratum_ends, frame.sign
    direction = 1 if 2 * np.count_nonzero(groups) >= groups.size else -1
    members, shuffle = groups == (direction < 0), Shuffle(ends, groups)
    scores = frame.scores(ranks=ranks)

    def observe(tile: Tile) -> Found:
        sizes, needs = segment_sums(tile.present, ends), segment_sums(tile.present & members, ends)
        observed = tile.values @ members.astype(float)
        whole, rest = twice_mean = twice_null_mean(segment_sums(tile.values, ends), needs, sizes)
        low, high = thresholds(observed, twice_mean, sign * direction, tile.grid.error_l1)
        # The groups' difference within strata is (T − E[T]) / Σ k (N − k) / N.
        leverage = (needs * (sizes - needs) / np.maximum(sizes, 1)).sum(axis=1)
        excess = (2 * observed - whole - rest) / 2
        statistic = effect = direction * excess / leverage * tile.grid.unit
        n1, n = needs.sum(axis=1), sizes.sum(axis=1)
        if ranks:  # the rank-biserial correlation, and the Mann–Whitney U
            effect = 2 * statistic / n
            statistic = np.round(n1 * (n - n1) * (1 + effect) / 2, 6)
        mirrored = (sign == 0) & (2 * needs == sizes).all(axis=1)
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
            "smallest": (1 + mirrored) / shuffle.arrangements(tile.present),
            "reach": reach.max(axis=0, keepdims=True),
        }

    def rational_test(row: int) -> rational.RationalTest:
        values, present, _ = scores.rational(row)
        return rational.subset_sum(values, groups[present] == 0, shuffle.within(present), sign)

    def conclude(found: Found) -> PreparedStatistic:
        usual = SubsetSampler(
            scores,
            scores.nonzero,
            found["low"],
            found["high"],
            members=members,
            ends=ends,
            has_gaps=scores.has_gaps,
            depths=found["reach"].max(axis=0).astype(np.int64),
        )
        sampler = rational.with_wide_rows(usual, found["wide"], rational_test)
        skips = {
            EMPTY_GROUP: found["empty"],
            "no stratum has values of both groups": found["confounded"],
        }
        reported = found["statistic"], found["effect"]
        return PreparedStatistic(sampler, *reported, skips, found["smallest"])

    return scores.survey(observe).then(conclude)


def sign_flips(frame: ModelFrame, *, ranks: bool) -> RowSurvey[PreparedStatistic]:
    """Compare a row with 0 by the sum of the values that keep their sign."""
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
        sampler = rational.with_wide_rows(
            SignFlipSampler(scores, scores.nonzero, found["low"], found["high"]),
            found["wide"],
            lambda row: rational.sign_flips(scores.rational(row).integers, sign),
        )
        skips = {"there are no values": found["n"] == 0}
        smallest = 0.5 ** (found["n"] - (sign == 0))
        return PreparedStatistic(sampler, found["statistic"], found["effect"], skips, smallest)

    return scores.survey(observe).then(conclude)
