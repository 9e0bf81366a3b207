"""Recognizes a fraction such as 1/2 or 3/200 in a p-value that rounding has moved off it.

Thresholds are such fractions, so these are the p-values whose last digits decide.
"""

import numpy as np

from mmcdist._arrays import Floats

# Fractions a / b with a × b ≤ M lie within a relative error e of fewer than M × e of all numbers.
_BY_LUCK = 1e-3


def nearest_simple(p: Floats, error: float, by_luck: float = _BY_LUCK) -> Floats:
    """Move each p to a fraction a / b within its relative `error`, if a × b ≤ `by_luck` / `error`.

    So near a fraction is a convergent of p's continued fraction (Legendre), and there is only one.
    """
    found = p.copy()
    rows = np.flatnonzero(p > error)
    rest = p[rows]
    # The last two convergents, each as (numerator and denominator, rows).
    earlier = np.tile([[0.0], [1.0]], rows.size)
    latest = earlier[::-1]
    while rows.size:
        whole = np.floor(rest)
        following = whole * latest + earlier
        fraction = following[0] / following[1]
        is_simple = following.prod(axis=0) <= by_luck / error
        is_found = is_simple & (abs(fraction - p[rows]) <= error * fraction)
        found[rows[is_found]] = fraction[is_found]
        goes_on = is_simple & ~is_found & (rest > whole)
        rows = rows[goes_on]
        rest = 1 / (rest - whole)[goes_on]
        earlier = latest[:, goes_on]
        latest = following[:, goes_on]
    return found
