"""A maximum over rows that lack more values in one group.

In a map the missing values stay with their samples, so a shuffle evens the groups' sizes out. That
changes the degrees of Welch's t, and the skewness of any difference in means.
"""

import numpy as np

from mmcdist._diagnostics import skew, spreads
from mmcdist._diagnostics.excerpt import Excerpt
from mmcdist._messages import setting

_MOST_SKEW = 0.1


def _check(excerpt: Excerpt, *, welch: bool) -> str | None:
    if excerpt.family == 1 or not (excerpt.names and excerpt.tested.size):
        return None
    if (present := excerpt.plausible_nulls.present).all():
        return None
    sizes = np.bincount(excerpt.frame.groups)
    observed = np.bincount(excerpt.frame.groups, present.mean(axis=0)).astype(float)
    shuffled = sizes * present.mean()
    shares = 1 - observed / sizes
    pair = [shares.argmax(), shares.argmin()]
    laws = (spreads.law_of_welch(np.ones(2), n[pair]) for n in (observed, shuffled))
    change = skew.weights(np.ones(2), observed[pair]) - skew.weights(np.ones(2), shuffled[pair])
    is_skewed = abs(change.sum() * skew.of_rows(excerpt.plausible_nulls)) > _MOST_SKEW
    if not (is_skewed or (welch and spreads.is_too_high(next(laws), next(laws), excerpt.family))):
        return None
    if not excerpt.is_no_chance(present.mean(axis=0), excerpt.tested):
        return None
    most, least = pair
    return (
        f"Of the values, {shares[most]:.0%} are missing in {excerpt.group_name(most)} and "
        f"{shares[least]:.0%} in {excerpt.group_name(least)}. Shuffles of the whole map even that "
        "out, so the family-wise error may be well above alpha. Use "
        f"{setting('procedure', 'holm')}, which shuffles each row's own values, or "
        f"{spreads.flips()}."
    )


def of_welch(excerpt: Excerpt) -> str | None:
    """Check Welch's t."""
    return _check(excerpt, welch=True)


def of_pooled(excerpt: Excerpt) -> str | None:
    """Check a statistic that pools the groups' variances, and so is safe for normal values."""
    return _check(excerpt, welch=False)
