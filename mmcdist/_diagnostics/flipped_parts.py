"""A linear model's sign flips. The top of t is a sum of parts w·r, one for each sign.

Flips take the parts to be symmetric.
"""

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._diagnostics.skew import TRANSFORM

_SKEWED, _SKEWED_IN_A_MAP = 0.15, 0.075
_VERY_SKEWED, _SMALL_CELL = 1.5, 0.125  # the residuals; the leverage in a cell of eight
_FEWEST = 5  # parts, by Satterthwaite's count


def _parts(excerpt: Excerpt) -> Floats:
    """Give them as (rows, signs), or none if the test doesn't flip."""
    frame = excerpt.frame
    if not (frame.is_mirrored and excerpt.tested.size):
        return np.empty(0)
    signs = np.arange(frame.groups.size) if frame.blocks is None else frame.blocks.of_sample
    adding = sparse.csr_array((excerpt.tested[0], (np.arange(signs.size), signs // 2)))
    return np.asarray(excerpt.plausible_nulls.residuals @ adding)


def _skewness_of_sum(parts: Floats) -> Floats:
    return np.nan_to_num((parts**3).sum(axis=1) / np.square(parts).sum(axis=1) ** 1.5)


def of_flips(excerpt: Excerpt) -> str | None:
    """Check that they are."""
    frame, fitted = excerpt.frame, excerpt.plausible_nulls
    if not (parts := _parts(excerpt)).size:
        return None
    rows = independent_rows(fitted.residuals)
    skewness, leverage = _skewness_of_sum(parts), 1 - 2 * fitted.freedom.max(axis=0)
    by_chance = 3 * max(skewness.std(), 6**0.5 / parts.shape[1]) / rows**0.5
    most = max(_SKEWED if excerpt.family == 1 else _SKEWED_IN_A_MAP, by_chance)
    # A small cell of sparse values is mostly all 0, so that its own parts show no skew.
    own = _skewness_of_sum(fitted.residuals[:, ::2]).mean() * (frame.groups.size / 2) ** 0.5
    is_hidden = frame.blocks is None and leverage.max() > _SMALL_CELL and abs(own) > _VERY_SKEWED
    if abs(skewness.mean()) > most or is_hidden:
        return (
            "Most rows are skewed, and sign flips assume that they are symmetric, so this test "
            f"rejects too many rows in which the contrast is 0. {excerpt.remedy(TRANSFORM)}"
        )
    return None


def of_few_parts(excerpt: Excerpt) -> str | None:
    """Rule flips out as a remedy where so few parts carry the test that no check can be trusted."""
    if not (excerpt.is_remedy and (parts := _parts(excerpt)).size):
        return None
    variances = np.square(parts).mean(axis=0)
    return "too few" if variances.sum() ** 2 < _FEWEST * np.square(variances).sum() else None
