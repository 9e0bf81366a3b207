"""A linear model's sign flips. The top of t is a sum of parts w·r, one for each sign.

Flips take the parts to be symmetric. They also take residuals for errors, which are larger, and
that shows if a few parts make up most of the sum.
"""

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._diagnostics.skew import TRANSFORM

_SKEWED, _SKEWED_IN_A_MAP = 0.15, 0.075
_VERY_SKEWED, _SMALL_CELL = 1.5, 0.125  # the residuals; the leverage in a cell of eight
_FAR_OUT, _MORE_SPREAD = 0.3, 1.2  # a sample's leverage, and its variance over the usual one
_FEW = 11  # parts, by Satterthwaite's count


def _skewness_of_sum(parts: Floats) -> Floats:
    return np.nan_to_num((parts**3).sum(axis=1) / np.square(parts).sum(axis=1) ** 1.5)


def of_flips(excerpt: Excerpt) -> str | None:
    """Check that they are symmetric, and many."""
    frame, fitted = excerpt.frame, excerpt.plausible_nulls
    if not (frame.is_mirrored and len(fitted.present) and excerpt.tested.size):
        return None
    signs = np.arange(frame.groups.size) if frame.blocks is None else frame.blocks.of_sample
    adding = sparse.csr_array((excerpt.tested[0], (np.arange(signs.size), signs // 2)))
    parts, rows = fitted.residuals @ adding, independent_rows(fitted.residuals)
    skewness, leverage = _skewness_of_sum(parts), 1 - 2 * fitted.freedom.max(axis=0)
    by_chance = 3 * max(skewness.std(), 6**0.5 / parts.shape[1]) / rows**0.5
    most = max(_SKEWED if excerpt.family == 1 else _SKEWED_IN_A_MAP, by_chance)
    # A small cell of sparse values is mostly all 0, so that its own parts show no skew.
    own = _skewness_of_sum(fitted.residuals[:, ::2]).mean() * (signs.size / 2) ** 0.5
    is_hidden = frame.blocks is None and leverage.max() > _SMALL_CELL and abs(own) > _VERY_SKEWED
    if abs(skewness.mean()) > most or is_hidden:
        return (
            "Most rows are skewed, and sign flips assume that they are symmetric, so this test "
            f"rejects too many rows in which the contrast is 0. {TRANSFORM}"
        )
    spreads = np.square(fitted.residuals).sum(axis=0) / (fitted.freedom.sum(axis=0) + 1e-9)
    spreads_more = spreads > max(_MORE_SPREAD, 1 + 3 * (2 / rows) ** 0.5)
    if excerpt.family > 1 and (spreads_more & (leverage > _FAR_OUT)).any():
        return (
            "A sample with an extreme covariate also varies more than the others. Its residuals "
            "hide that, so sign flips may reject true null hypotheses too often somewhere in the "
            "map. Transform the covariate, such as by its logarithm."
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
