"""From weighted sums to exceedances, for a vector of resamples at once.

Each form has its own terms for a row. A ratio's cutoff is a signed square, which avoids a root.
"""

from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import helper
from mmcdist._kernels.simd import absolute, below, load, root, splat

SUM, PROJECTION, STUDENTIZED = range(3)

# The columns of a row's terms: for a sum, for both ratios, and then for each of those.
LOW, HIGH = range(2)
CUTOFF, TOLERANCE, SLACK = range(3)
SUM_OF_SQUARES, OFFSETS = range(3, 5)  # an offset for each sum
CENTRE, FIRST_SIZE, SECOND_SIZE, TOTAL, TOTAL_OF_SQUARES, STUDENTIZED_TERMS = range(3, 9)


class Weighting(NamedTuple):
    """What all rows have in common."""

    form: int
    weights: Floats  # (sums, samples); for a bootstrap, each group's indicator
    group_ends: Ints  # of a bootstrap, and otherwise empty
    sign: int  # of the alternative; 0 for two-sided
    nuisance: int  # leading sums that belong to covariates


@helper
def below_cutoff(
    model: Weighting, terms: Floats, whitener: Floats, sums: Floats, squares: Floats
) -> int:
    """Mark the resamples that are less extreme than the data, with one bit for each lane.

    `sums` and `squares` have the shape (sums, lanes).
    """
    if model.form == SUM:
        return below(splat(terms[LOW]), load(sums, 0)) & below(load(sums, 0), splat(terms[HIGH]))
    if model.form == STUDENTIZED:
        return _studentized_below_cutoff(terms, model.sign, sums, squares)
    return _projection_below_cutoff(terms, model.sign, whitener, model.nuisance, sums)


@helper
def _variance_of_mean(n: float, total: Any, squares: Any) -> Any:
    # The difference comes before any division, so that it is exact for modest whole numbers.
    return (splat(n) * squares - total * total) * splat(1 / (n * n * (n - 1)))


@helper
def _studentized_below_cutoff(terms: Floats, sign: int, sums: Floats, squares: Floats) -> int:
    """Compare a difference in means over its standard error."""
    centre, n1, n2 = terms[CENTRE], terms[FIRST_SIZE], terms[SECOND_SIZE]
    mean = load(sums, 0) * splat(1 / n1)
    variance = _variance_of_mean(n1, load(sums, 0), load(squares, 0))
    if n2:
        if len(sums) == 2:
            second, second_squares = load(sums, 1), load(squares, 1)
        else:
            second = splat(terms[TOTAL]) - load(sums, 0)
            second_squares = splat(terms[TOTAL_OF_SQUARES]) - load(squares, 0)
        variance = variance + _variance_of_mean(n2, second, second_squares)
        mean = mean - second * splat(1 / n2)
    return _ratio_below_cutoff(terms, sign, mean - splat(centre), variance)


@helper
def _projection_below_cutoff(
    terms: Floats, sign: int, whitener: Floats, nuisance: int, sums: Floats
) -> int:
    """Compare the tested part of a row over what covariates leave of it."""
    left, tested, part = splat(terms[SUM_OF_SQUARES]), splat(0.0), splat(0.0)
    for c in range(len(sums)):
        part = splat(0.0)
        for d in range(c + 1):
            part = part + splat(whitener[c, d]) * (load(sums, d) - splat(terms[OFFSETS + d]))
        if c < nuisance:
            left = left - part * part
        else:
            tested = tested + part * part
    return _ratio_below_cutoff(
        terms, sign, root(tested) if len(sums) > nuisance + 1 else part, left
    )


@helper
def _ratio_below_cutoff(terms: Floats, sign: int, top: Any, squared_bottom: Any) -> int:
    """Mark where the ratio is below the cutoff even after rounding. NaN never is."""
    cutoff = terms[CUTOFF]
    tolerance = terms[TOLERANCE]
    slack = np.copysign(terms[SLACK], terms[CUTOFF])
    top = (top * splat(float(sign)) if sign else absolute(top)) + splat(tolerance)
    bottom = squared_bottom - splat(slack)
    return below(top * absolute(top), splat(cutoff / 2) * (bottom + absolute(bottom)))
