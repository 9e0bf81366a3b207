"""Skewed values in small groups, for tests that rest on a t statistic being nearly symmetric.

A difference of means of n values, with the variances v and skewnesses g, has the skewness

    (g₁ v₁^1.5 / n₁² − g₂ v₂^1.5 / n₂²) / (v₁ / n₁ + v₂ / n₂)^1.5.

Small samples understate g. The limits here are for that estimate, from `benchmarks/levels.py`.
"""

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._diagnostics.excerpt import Excerpt, Fit, independent_rows

TRANSFORM = "Transform the values to be more symmetric, as a logarithm often does."
EVEN_OUT = (
    "If the spread grows with the mean, take logarithms. Failing that, no resampling holds its "
    "level with so few samples."
)
_STRONG, _STRONG_IN_A_MAP = 0.3, 0.15
_LARGE_GROUP, _LARGE_FAMILY = 80, 50


def weights(variances: Floats, sizes: Floats) -> Floats:
    """Give what one or two groups' skewnesses are multiplied by."""
    signs = np.array([1, -1])[: sizes.size]
    return signs * variances**1.5 / sizes**2 / (variances / sizes).sum() ** 1.5


def of_rows(fitted: Fit) -> float:
    """Give the rows' average skewness."""
    second, third = ((fitted.residuals**power).sum(1) / fitted.present.sum(1) for power in (2, 3))
    return float(np.mean(third / second**1.5))


def is_strong(excerpt: Excerpt, fitted: Fit, variances: Floats | None, least: float) -> bool:
    """Tell whether the mean, or the difference in means, has a skewness of at least so much."""
    members = 1.0 * (excerpt.frame.groups[:, None] == np.arange(excerpt.frame.groups.max() + 1))
    sizes = fitted.present @ members
    second, third = (fitted.residuals**power @ members / sizes for power in (2, 3))
    varies = second > 1e-12
    skewness = np.where(varies, third / second**1.5, 0).sum(axis=0) / varies.sum(axis=0)
    v = np.nan_to_num(second).mean(axis=0) if variances is None else variances
    n = sizes.mean(axis=0)
    found = abs(weights(v, n) @ skewness)
    if not found > least:
        return False
    # The skewness of n normal values has a variance of under 6 / n.
    return bool(found**2 > 9 * (weights(v, n) ** 2 @ (6 / n)) / independent_rows(fitted.residuals))


def of_centred_resamples(excerpt: Excerpt) -> str | None:
    """Check the bootstrap, and flips of centred values."""
    fitted, smallest = excerpt.plausible_nulls, np.bincount(excerpt.frame.groups).min()
    is_alone = excerpt.family == 1
    if not len(fitted.present) or (is_alone and smallest >= _LARGE_GROUP):
        return None
    if not is_strong(excerpt, fitted, None, _STRONG if is_alone else _STRONG_IN_A_MAP):
        return None
    exact = " If the groups may have one distribution, shuffles are exact." * bool(excerpt.names)
    return (
        f"Most rows are skewed, and with a group of {smallest:,} this test then rejects too many "
        f"true null hypotheses. {TRANSFORM}{exact}"
    )


def of_bootstrap(excerpt: Excerpt) -> str | None:
    """Check the bootstrap, which errs on the safe side for sparse rows and for large maxima."""
    ordered = np.sort(excerpt.values, axis=1)
    is_sparse = np.count_nonzero(np.diff(ordered) == 0) > 0.7 * np.count_nonzero(ordered == ordered)
    return None if is_sparse or excerpt.family > _LARGE_FAMILY else of_centred_resamples(excerpt)
