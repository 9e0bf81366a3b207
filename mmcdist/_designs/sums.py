"""Prepares the statistics that are a subset's sum: means and ranks, by group or by sign."""

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared
from mmcdist._designs.scoring import Scores, rows_with_gaps, tiles
from mmcdist._samplers import rational
from mmcdist._samplers.shuffle import Shuffle, segment_sums
from mmcdist._samplers.sums import SignFlipSampler, SubsetSampler

_WHOLE = 1e-9  # a sum of the strata's fractions that is this near a whole number is that number


def _thresholds(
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


def _twice_mean(totals: Floats, needs: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Give ``2 Σ total * need / size`` over the strata (axis 1), as a whole number and a rest."""
    sizes = np.maximum(sizes, 1)
    mean, left_over = np.divmod(totals, sizes)
    more, rest = np.divmod(2 * needs * left_over, sizes)
    return (2 * needs * mean + more).sum(axis=1), (rest / sizes).sum(axis=1)


def stratum_moments(values: Floats, present: Mask, members: Mask, ends: Ints) -> tuple[Floats, ...]:
    """Give each stratum's size and members, and the null mean of the members' sum."""
    sizes, needs = segment_sums(present, ends), segment_sums(present & members, ends)
    return sizes, needs, (segment_sums(values, ends) * needs / np.maximum(sizes, 1)).sum(axis=1)


def two_sample(scores: Scores, groups: Ints, ends: Ints, sign: int, *, ranks: bool) -> Prepared:
    """Compare two groups by the sum of the smaller one."""
    direction = 1 if 2 * np.count_nonzero(groups) >= groups.size else -1
    members, shuffle = groups == (direction < 0), Shuffle(ends, groups)
    found, depths = PerRow(scores.unit.size), np.zeros(ends.size, np.int64)
    for rows, values, present in tiles(scores.matrix):
        sizes, needs, mean = stratum_moments(values, present, members, ends)
        observed = values @ members.astype(float)
        twice_mean = _twice_mean(segment_sums(values, ends), needs, sizes)
        low, high = _thresholds(observed, twice_mean, sign * direction, scores.error_l1[rows])
        # The groups' difference within strata, which is the plain one if there is one stratum.
        leverage = (needs * (sizes - needs) / np.maximum(sizes, 1)).sum(axis=1)
        difference = direction * (observed - mean) / leverage * scores.unit[rows]
        mirrored = (sign == 0) & (2 * needs == sizes).all(axis=1)
        smallest = (1 + mirrored) / shuffle.arrangements(present)
        n1, n = needs.sum(axis=1), sizes.sum(axis=1)
        found.put(rows, low=low, high=high, difference=difference, n1=n1, n=n, smallest=smallest)
        found.put(rows, confounded=leverage == 0)
        reach = (needs + np.diff(ends, prepend=0) - sizes) * (needs > 0)
        depths = np.maximum(depths, reach.max(axis=0).astype(np.int64))

    pairs, statistic = found["n1"] * (found["n"] - found["n1"]), found["difference"]
    effect = 2 * statistic / found["n"] if ranks else statistic
    sampler = SubsetSampler(
        scores.matrix,
        found["low"],
        found["high"],
        members=members,
        ends=ends,
        has_gaps=rows_with_gaps(scores.matrix),
        depths=depths,
    )
    skips = {EMPTY_GROUP: pairs == 0, "no stratum has values of both groups": found["confounded"]}
    if ranks:
        statistic = np.round(pairs * (1 + effect) / 2, 6)

    def rational_test(row: int) -> rational.RationalTest:
        values, present, _ = scores.rational(row)
        return rational.subset_sum(values, groups[present] == 0, shuffle.within(present), sign)

    wide = _is_wide(scores) & ~found["confounded"]
    both = rational.with_wide_rows(sampler, wide, rational_test)
    return Prepared(both, statistic, effect, skips, found["smallest"])


def _is_wide(scores: Scores) -> Mask:
    """Sums of exact scores are exact, however wide the row."""
    return scores.is_wide(squared=False) & (scores.error_l1 > 0)


def sign_flips(scores: Scores, sign: int, *, ranks: bool) -> Prepared:
    """Compare a row with 0 by the sum of the values that keep their sign."""
    found = PerRow(scores.unit.size)
    for rows, values, present in tiles(scores.matrix):
        total, mass = values.sum(axis=1), abs(values).sum(axis=1)
        low, high = _thresholds(total, (total, 0 * total), sign, scores.error_l1[rows])
        found.put(rows, low=low, high=high, total=total, mass=mass, n=present.sum(axis=1))
    total, mass, n = found["total"], found["mass"], found["n"]
    statistic = effect = total / n * scores.unit
    if ranks:
        statistic, effect = (mass + total) / 2 * scores.unit, total / np.maximum(mass, 1)
    sampler = rational.with_wide_rows(
        SignFlipSampler(scores.matrix, found["low"], found["high"]),
        _is_wide(scores),
        lambda row: rational.sign_flips(scores.rational(row)[0], sign),
    )
    return Prepared(
        sampler, statistic, effect, {"there are no values": n == 0}, 0.5 ** (n - (sign == 0))
    )
