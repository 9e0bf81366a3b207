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
_AT_ONCE = 32  # columns

Row = dict[int, Fraction]  # the weights that aren't 0, by their columns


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
    adds = np.zeros(len(columns), bool)
    basis = centred[:0]
    for first in range(0, len(columns), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        rest = _less(_less(centred[some], basis), basis)  # the second removes what rounding left
        with np.errstate(divide="ignore"):
            own = orthonormalize(rest[None], lengths[None, some], whitens=False)[0][0]
        adds[some] = own.any(axis=1)
        basis = np.vstack([basis, _less(own[adds[some]], basis)])
    return adds


def _less(columns: Floats, basis: Floats) -> Floats:
    return columns - columns @ basis.T @ basis if basis.size else columns


def dependencies(design: Floats, ends: Ints | None) -> dict[int, list[int]]:
    """Give each column that adds nothing, with the earlier ones that make it up."""
    adds, centred = independent(design, ends), _centred(design, ends)
    lengths = np.linalg.norm(centred, axis=1)
    makers = np.flatnonzero(adds)
    repeats = np.flatnonzero(~adds).tolist()
    found: dict[int, list[int]] = {}
    if not repeats:
        return found
    shares = np.linalg.lstsq(centred[makers].T / lengths[makers], centred[repeats].T, rcond=None)[0]
    for column, own in zip(repeats, shares.T, strict=True):
        least = 1e-6 * lengths[column] + 1e-10 * np.linalg.norm(design[column])
        found[column] = makers[(abs(own) > least) & (makers < column)].tolist()
    return found


def _exact(weight: float) -> Fraction:
    """Read 0.333… as a third."""
    simple = Fraction(weight).limit_denominator(10**6)
    return simple if abs(simple - weight) <= 1e-15 * abs(weight) else Fraction(weight)


def _without(row: Row, pivot: int, other: Row) -> Row:
    """Subtract the multiple of another row that clears its pivot."""
    changed = row | {c: row.get(c, 0) - row[pivot] * weight for c, weight in other.items()}
    return {c: weight for c, weight in changed.items() if weight}


def _eliminated(weights: Floats) -> dict[int, Row]:
    """Give the reduced rows, by their pivots. Rows that follow from others are dropped."""
    reduced: dict[int, Row] = {}
    for given in weights:
        row = {c: _exact(float(given[c])) for c in np.flatnonzero(given).tolist()}
        for pivot in row.keys() & reduced.keys():
            row = _without(row, pivot, reduced[pivot])
        pivot = max(sorted(row), key=lambda place: abs(row[place]), default=0)
        if abs(row.get(pivot, 0)) > 1e-6 * abs(given).max():  # FSL's files keep seven digits
            row = {c: weight / row[pivot] for c, weight in row.items()}
            reduced |= {c: _without(x, pivot, row) for c, x in reduced.items() if pivot in x}
            reduced[pivot] = row
    return reduced


def _nuisance(design: Floats, reduced: dict[int, Row]) -> Floats:
    """Give a mix for each column that is no pivot, by whole numbers where those are small."""
    free = sorted(set(range(len(design))) - reduced.keys())
    nuisance = np.zeros((len(free), design.shape[1]))
    for mix, column in zip(nuisance, free, strict=True):
        shares = {pivot: -row[column] for pivot, row in reduced.items() if column in row}
        shares[column] = Fraction(1)
        common = math.lcm(*(x.denominator for x in shares.values()))
        for c in sorted(shares):  # in one order, so that all machines agree
            mix += float(shares[c] * (common if common < 10**4 else 1)) * design[c]
    return nuisance


def _spans_constant(columns: Floats) -> bool:
    if (columns == 1).all(axis=1).any():
        return True
    return not independent(np.vstack([columns, np.ones(columns.shape[1])]), None)[-1]


def partition(design: Floats, weights: Floats, stratum_ends: Ints) -> Partition:
    """Split a design for the contrast (rows, columns). Several strata bring their own means."""
    reduced = _eliminated(weights)
    pivots = sorted(reduced)
    nuisance = _nuisance(design, reduced)
    scale = float(weights[np.flatnonzero(weights.any(axis=1))[0], pivots[0]])
    tested = design[pivots] * (math.copysign(1, scale) if len(pivots) == 1 else 1) + 0.0

    has_mean = stratum_ends.size > 1 or _spans_constant(nuisance)
    tests_mean = not has_mean and _spans_constant(design)
    adds = independent(np.vstack([nuisance, tested]), stratum_ends if has_mean else None)
    kept, is_estimable = nuisance[adds[: len(nuisance)]], bool(adds[len(nuisance) :].all())
    return Partition(tested, kept, pivots, abs(scale), has_mean, tests_mean, is_estimable)
