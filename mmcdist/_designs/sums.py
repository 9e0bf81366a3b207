"""Prepares the statistics that are a subset's sum: means and ranks, by group or by sign."""

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared
from mmcdist._designs.scoring import EPS, Scores, rows_with_gaps, tiles
from mmcdist._samplers.shuffle import Shuffle, segment_sums
from mmcdist._samplers.sums import SignFlipSampler, SubsetSampler


def _thresholds(
    observed: Floats, mean: Floats, sign: int, noise: Floats, mass: Floats
) -> tuple[Floats, Floats]:
    """Give the whole numbers at or beyond which a sum is as extreme as the observed one."""
    tolerance = 2 * noise + 8 * EPS * mass
    endless = np.full(observed.size, np.inf)
    if sign > 0:
        return -endless, np.ceil(observed - tolerance)
    if sign < 0:
        return np.floor(observed + tolerance), endless
    distance = abs(observed - mean) - tolerance
    low, high = np.floor(mean - distance), np.ceil(mean + distance)
    return np.where(low < high, low, -endless), np.where(low < high, high, -endless)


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
        observed, mass = values @ members.astype(float), abs(values).sum(axis=1)
        low, high = _thresholds(observed, mean, sign * direction, scores.noise[rows], mass)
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
    return Prepared(sampler, statistic, effect, skips, found["smallest"])


def sign_flips(scores: Scores, sign: int, *, ranks: bool) -> Prepared:
    """Compare a row with 0 by the sum of the values that keep their sign."""
    found = PerRow(scores.unit.size)
    for rows, values, present in tiles(scores.matrix):
        total, mass = values.sum(axis=1), abs(values).sum(axis=1)
        low, high = _thresholds(total, total / 2, sign, scores.noise[rows], mass)
        found.put(rows, low=low, high=high, total=total, mass=mass, n=present.sum(axis=1))
    total, mass, n = found["total"], found["mass"], found["n"]
    statistic = effect = total / n * scores.unit
    if ranks:
        statistic, effect = (mass + total) / 2 * scores.unit, total / np.maximum(mass, 1)
    sampler = SignFlipSampler(scores.matrix, found["low"], found["high"])
    return Prepared(
        sampler, statistic, effect, {"there are no values": n == 0}, 0.5 ** (n - (sign == 0))
    )
