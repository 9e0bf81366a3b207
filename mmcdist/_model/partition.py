"""Splits a design M, for the hypothesis C β = 0, into tested columns X and nuisance columns Z.

Elimination solves each row of C for one coefficient, its pivot. X holds the pivots' columns, and
Z = M N for a basis N of C's null space. Any such split gives the same statistics and resamples
(Winkler et al., 2014). This one leaves a user's own columns unrounded, and so keeps their ties.
Arrays have the shape (columns, n).
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._model.model_columns import orthonormalize
from mmcdist._model.strata import stratum_centred

_ROUNDING = 1e-5  # times `DEPENDENT`: the share of a constant column that centring may leave


class Partition(NamedTuple):
    """A design, as one contrast sees it."""

    tested: Floats
    nuisance: Floats  # without those that add nothing
    pivots: list[int]
    scale: float  # turns the slope on a lone tested column into the contrast's value
    has_mean: bool  # whether the nuisance or the strata hold the intercept
    tests_mean: bool  # whether the tested columns bring it in
    is_estimable: bool


def _centred(columns: Floats, ends: Ints | None) -> Floats:
    return columns if ends is None else stratum_centred(columns, np.ones((1, ends[-1]), bool), ends)


def independent(columns: Floats, ends: Ints | None) -> Mask:
    """Mark the columns that add to those before them, and to the means of any strata."""
    peaks = abs(columns).max(axis=1, keepdims=True)
    centred = _centred(columns := columns / np.where(peaks > 0, peaks, 1), ends)
    lengths = np.linalg.norm(centred, axis=1) + _ROUNDING * np.linalg.norm(columns, axis=1)
    with np.errstate(divide="ignore"):
        return np.asarray(orthonormalize(centred[None], lengths[None])[0][0].any(axis=1))


def dependencies(design: Floats, ends: Ints | None) -> dict[int, list[int]]:
    """Give each column that adds nothing, with the earlier ones that make it up."""
    adds, centred = independent(design, ends), _centred(design, ends)
    lengths, found = np.linalg.norm(centred, axis=1), {}
    for column in np.flatnonzero(~adds).tolist():
        before = np.flatnonzero(adds[:column])
        earlier = centred[before].T / lengths[before]
        shares = np.linalg.lstsq(earlier, centred[column], rcond=None)[0]
        least = 1e-6 * lengths[column] + 1e-10 * np.linalg.norm(design[column])
        found[column] = before[abs(shares) > least].tolist()
    return found


def _exact(weight: float) -> Fraction:
    """Read 0.333… as a third."""
    simple = Fraction(weight).limit_denominator(10**6)
    return simple if abs(simple - weight) <= 1e-15 * abs(weight) else Fraction(weight)


def _eliminated(weights: Floats) -> dict[int, list[Fraction]]:
    """Give the reduced rows, by their pivots. Rows that follow from others are dropped."""
    reduced: dict[int, list[Fraction]] = {}
    for given in weights:
        row = list(map(_exact, given.tolist()))
        for pivot, other in reduced.items():
            row = [a - row[pivot] * b for a, b in zip(row, other, strict=True)]
        pivot = max(range(len(row)), key=lambda place: abs(row[place]))
        if abs(row[pivot]) > 1e-6 * abs(given).max():  # FSL's files keep seven digits
            row = [a / row[pivot] for a in row]
            for place, other in reduced.items():
                reduced[place] = [a - other[pivot] * b for a, b in zip(other, row, strict=True)]
            reduced[pivot] = row
    return reduced


def _null_space(reduced: dict[int, list[Fraction]], width: int) -> Floats:
    """Give a vector for each column that is no pivot, in whole numbers where those are small."""
    vectors = []
    for column in sorted(set(range(width)) - reduced.keys()):
        vector = [
            -reduced[c][column] if c in reduced else Fraction(c == column) for c in range(width)
        ]
        common = math.lcm(*(x.denominator for x in vector))
        vectors.append([float(x * (common if common < 10**4 else 1)) for x in vector])
    return np.array(vectors).reshape(-1, width)


def partition(design: Floats, weights: Floats, stratum_ends: Ints) -> Partition:
    """Split a design for the contrast (rows, columns). Several strata bring their own means."""
    reduced, constant = _eliminated(weights), np.ones((1, design.shape[1]))
    pivots = sorted(reduced)
    nuisance = np.zeros((len(design) - len(pivots), design.shape[1]))
    for shares, column in zip(_null_space(reduced, len(design)).T, design, strict=True):
        nuisance += shares[:, None] * column  # in one order, so that all machines agree
    scale = float(weights[np.flatnonzero(weights.any(axis=1))[0], pivots[0]])
    tested = design[pivots] * (math.copysign(1, scale) if len(pivots) == 1 else 1) + 0.0

    has_mean = stratum_ends.size > 1 or not independent(np.vstack([nuisance, constant]), None)[-1]
    tests_mean = not (has_mean or independent(np.vstack([design, constant]), None)[-1])
    adds = independent(np.vstack([nuisance, tested]), stratum_ends if has_mean else None)
    kept, is_estimable = nuisance[adds[: len(nuisance)]], bool(adds[len(nuisance) :].all())
    return Partition(tested, kept, pivots, abs(scale), has_mean, tests_mean, is_estimable)
