"""A linear model's sign flips. The top of t is a sum of parts w·r, one for each sign.

Flips take the parts to be symmetric. They also take residuals for errors, which are larger, and
that shows if a few parts make up most of the sum.
"""

import numpy as np
from scipy import sparse

from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._diagnostics.skew import TRANSFORM

_SKEWED, _SKEWED_IN_A_MAP = 0.15, 0.075
_FEW = 11  # parts, by Satterthwaite's count


def of_flips(excerpt: Excerpt) -> str | None:
    """Check that they are symmetric, and many."""
    frame, fitted = excerpt.frame, excerpt.plausible_nulls
    if not (frame.is_mirrored and len(fitted.present) and excerpt.tested.size):
        return None
    signs = np.arange(frame.groups.size) if frame.blocks is None else frame.blocks.of_sample
    adding = sparse.csr_array((excerpt.tested[0], (np.arange(signs.size), signs // 2)))
    parts, rows = fitted.residuals @ adding, independent_rows(fitted.residuals)
    skewness = np.nan_to_num((parts**3).sum(axis=1) / np.square(parts).sum(axis=1) ** 1.5)
    by_chance = 3 * max(skewness.std(), 6**0.5 / parts.shape[1]) / rows**0.5
    if abs(skewness.mean()) > max(_SKEWED if excerpt.family == 1 else _SKEWED_IN_A_MAP, by_chance):
        return (
            "Most rows are skewed, and sign flips assume that they are symmetric, so this test "
            f"rejects too many rows in which the contrast is 0. {TRANSFORM}"
        )
    variances = np.square(parts).mean(axis=0)
    count = variances.sum() ** 2 / np.square(variances).sum() * (1 + 2 / rows)
    if not (frame.covariates is not None and count < min(_FEW, variances.size / 3)):
        return None
    what = "samples" if frame.blocks is None else "blocks"
    return (
        f"About {count:.0f} of the {variances.size} {what} carry this test, as they spread the "
        "most or weigh the most in it. With so few, sign flips of residuals may reject too many "
        "true null hypotheses. Transform the values so that their spreads agree, or merge small "
        "groups."
    )
