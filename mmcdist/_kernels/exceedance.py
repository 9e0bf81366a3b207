"""From weighted sums to exceedances, for a vector of resamples at once.

Each form has its own terms for a row. A ratio's cutoff is a signed square, which avoids a root.
"""

from typing import Any

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._kernels.jit import helper
from mmcdist._kernels.simd import absolute, below, load, root, splat

SUM, PROJECTION, STUDENTIZED = range(3)

# The columns of a row's terms: for a sum, for both ratios, and then for each of those.
LOW, HIGH = range(2)
CUTOFF, TOLERANCE, SLACK = range(3)
SUM_OF_SQUARES, OFFSETS = range(3, 5)  # an offset for each sum
CENTRE, FIRST_SIZE, SECOND_SIZE, TOTAL, TOTAL_OF_SQUARES, STUDENTIZED_TERMS = range(3, 9)


@helper
def sum_below_cutoff(terms: Floats, sums: Floats) -> int:
    """Give a bit for each resample that is no exceedance."""
    return below(splat(terms[LOW]), load(sums, 0)) & below(load(sums, 0), splat(terms[HIGH]))


@helper
def _variance_of_mean(n: float, total: Any, squares: Any) -> Any:
    # The difference comes before any division, so that it is exact for modest whole numbers.
    return (splat(n) * squares - total * total) * splat(1 / (n * n * (n - 1)))


@helper
def studentized_below_cutoff(terms: Floats, sign: int, sums: Floats, squares: Floats) -> int:
    """Do as `sum_below_cutoff`, for a difference in means over its standard error."""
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
def projection_below_cutoff(
    terms: Floats, sign: int, whitener: Floats, nuisance: int, sums: Floats
) -> int:
    """Do as `sum_below_cutoff`, for the tested part of a row over what covariates leave of it."""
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
    cutoff, tolerance, slack = (
        terms[CUTOFF],
        terms[TOLERANCE],
        np.copysign(terms[SLACK], terms[CUTOFF]),
    )
    top = (top * splat(float(sign)) if sign else absolute(top)) + splat(tolerance)
    bottom = squared_bottom - splat(slack)
    return below(top * absolute(top), splat(cutoff / 2) * (bottom + absolute(bottom)))
