"""Each statistic's exceedance as the margin that `mmcdist._kernels.weighted_screen` tests.

The sums S and Q are those of a row less its strata's means, divided by its `length`. Arrays have
the shape (rows,) or (rows, sums).
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.weighted_compare import Weighting

SINGLE_EPS = 2.0**-24  # the relative error of one operation in float32
# The comparison in float64 is lenient by its tolerances, and may err by as much again. So may the
# coefficients here, twice over.
_TOLERANCES = 4


class Margin(NamedTuple):
    """The coefficients, and how far float64 may be off in the margin's top t and in the rest."""

    slope: Floats
    curvature: Floats
    by_square: Floats
    shift: Floats
    base: Floats
    top_error: Floats
    rest_error: Floats

    def band(self, sum_errors: Floats, square_errors: Floats, largest_square: Floats) -> Floats:
        """Bound the error of a margin near 0, given those of S and Q, and the largest Q.

        There t² and Σ curvature S² are both at most L = |base| + Σ |by_square| Q. If their roots
        err by δ together, they err by 2δ√L + 2δ². The margin's own few operations add ε L each.
        """
        size = abs(self.base) + abs(self.by_square).sum(axis=1) * largest_square
        delta = self.top_error + (abs(self.slope) * sum_errors).sum(axis=1)
        delta += np.sqrt((abs(self.curvature) * sum_errors**2).sum(axis=1))
        rest = self.rest_error + abs(self.by_square).sum(axis=1) * square_errors
        operations = 16 + 8 * self.slope.shape[1]
        return 2 * delta * (np.sqrt(size) + delta) + rest + operations * SINGLE_EPS * size


def of_sum(terms: Floats, length: Floats, null_mean: Floats, n: int) -> Margin:
    """A sum is outside (low, high) if its squared distance from their middle is large enough."""
    beyond = 2 * np.sqrt(n)  # any sum, which is at most √n
    low, high = (
        np.clip((terms[:, end] - null_mean) / length, -beyond, beyond)
        for end in (compare.LOW, compare.HIGH)
    )
    one, zero = np.ones((length.size, 1)), np.zeros((length.size, 1))
    middle, radius = (high + low) / 2, (high - low) / 2
    return Margin(one, zero, zero, -middle, -(radius**2), zero[:, 0], zero[:, 0])


def of_t(model: Weighting, terms: Floats, length: Floats) -> Margin:
    """With the cutoff c, the margin is ``d |d| − c Σ (Q − S²/n) / (n (n − 1))`` over the groups.

    Here d is the difference in means. In a shuffle the second group has the sums −S and 1 − Q.
    """
    scale = 1 / np.maximum(abs(terms[:, compare.CUTOFF]), 1)  # as c may be huge
    cutoff = terms[:, compare.CUTOFF] * scale
    sizes = terms[:, compare.FIRST_SIZE : compare.SECOND_SIZE + 1]
    sizes = sizes[:, : model.group_ends.size or 2]
    by_square = -cutoff[:, None] / (sizes * (sizes - 1))
    slope = (model.sign or 1) * np.sqrt(scale)[:, None] / sizes
    curvature, zero = -by_square / sizes, np.zeros(length.size)
    errors = _errors(terms, length, scale)
    if model.group_ends.size:
        return Margin(slope * [1, -1][: sizes.shape[1]], curvature, by_square, zero, zero, *errors)
    slope, curvature = slope.sum(axis=1)[:, None], curvature.sum(axis=1)[:, None]
    return Margin(slope, curvature, -np.diff(by_square), zero, by_square[:, 1], *errors)


def of_groups(terms: Floats, length: Floats, sizes: Floats, left_out: Floats) -> Margin:
    """The squares between groups are Σ S²/n. The group that is `left_out` has the sum −Σ S."""
    slope = np.broadcast_to(1 / np.sqrt(left_out)[:, None], sizes.shape)
    return _of_projections(terms, length, slope, 1 / sizes)


def of_length(terms: Floats, length: Floats) -> Margin:
    """The one sum is the root of the squares between groups."""
    return _of_projections(terms, length, np.ones((length.size, 1)), np.zeros((length.size, 1)))


def of_basis(model: Weighting, terms: Floats, length: Floats) -> Margin:
    """For orthonormal columns, tested squares are compared with c (1 − the covariates' squares)."""
    slope, curvature = np.zeros((2, length.size, len(model.weights)))
    slope[:, -1], curvature[:, :-1] = model.sign or 1, 1
    curvature[:, : model.nuisance] = terms[:, compare.CUTOFF, None]
    return _of_projections(terms, length, slope, curvature)


def _of_projections(terms: Floats, length: Floats, slope: Floats, curvature: Floats) -> Margin:
    base = -terms[:, compare.CUTOFF] * terms[:, compare.SUM_OF_SQUARES] / length**2
    errors = _errors(terms, length, np.ones(length.size))
    return Margin(slope, curvature, np.zeros(slope.shape), np.zeros(length.size), base, *errors)


def _errors(terms: Floats, length: Floats, scale: Floats) -> tuple[Floats, Floats]:
    top = np.sqrt(scale) * terms[:, compare.TOLERANCE] / length
    rest = scale * abs(terms[:, compare.CUTOFF]) * terms[:, compare.SLACK] / length**2
    return _TOLERANCES * top, _TOLERANCES * rest
