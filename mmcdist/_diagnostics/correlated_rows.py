"""Rows that rise and fall together, which upsets a count of the true null hypotheses.

Storey's and Pounds and Cheng's procedures take that count from the large p-values. Where one
factor moves all rows, it is too low in just those studies in which the small ones are false.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._diagnostics.excerpt import Excerpt, Fit, fit, spread_out

# Correlations from which Storey's false discovery rate at 0.05 is about 0.07. A two-sided test
# doesn't care for their signs. benchmarks/correlated_rows.py simulates both.
_OF_ANY_SIGN = 0.4
_OF_ONE_SIGN = 0.15
_FEWEST_ROWS = 8
_MOST_ROWS = 300
_FEWEST_DEGREES = 4  # of freedom; with fewer, any two rows look correlated
_STEPS = 10
_STANDARD_ERRORS = 5


class _Mean(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, pairs: Floats) -> "_Mean":
        """Average over pairs of rows, which are uncorrelated if the rows are independent."""
        return cls(float(pairs.mean()), float(pairs.std() / pairs.size**0.5))


def _correlations(residuals: Floats) -> Floats:
    """Give that of each pair of (rows, samples)."""
    unit = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    return (unit @ unit.T)[np.triu_indices(len(unit), 1)]


def _as_if_independent(excerpt: Excerpt, fitted: Fit) -> Iterator[Floats]:
    """Give residuals of independent rows, whose samples' spreads get ever nearer to the data's.

    The values are the data's residuals with random signs. A fit smears a noisy sample over the
    others, so each step weighs the samples anew, by how far their spreads are still off.
    """
    wanted = np.square(fitted.residuals).mean(axis=0)
    # The two residuals of a pair, or of a sample and its mirror image, must stay opposite.
    twins = np.unique(wanted.round(8), return_inverse=True)[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], fitted.residuals.shape)[:, twins]
    values = np.where(fitted.present, signs * fitted.residuals, np.nan)
    for _ in range(_STEPS):
        residuals = fit(values, excerpt.columns, excerpt.frame.stratum_ends).residuals
        yield residuals
        values *= np.sqrt(wanted / np.maximum(np.square(residuals).mean(axis=0), 1e-12))


def _beyond_chance(observed: Floats, independent: Floats) -> float:
    """Give the root of the mean squared correlation, less that of independent rows, if clear."""
    if len(independent) < _FEWEST_ROWS:
        return 0.0
    squared, chance = map(_Mean.of, (observed**2, _correlations(independent) ** 2))
    excess = squared.value - chance.value
    is_clear = excess > _STANDARD_ERRORS * np.hypot(squared.error, chance.error)
    return float(excess**0.5) if is_clear else 0.0


def harmful_correlation(excerpt: Excerpt, *, one_sided: bool) -> float | None:
    """Give the typical correlation of two rows' residuals, if it is clearly enough to matter.

    Few samples, or samples of unequal spread, give large correlations of either sign by chance.
    """
    fitted = excerpt.plausible_nulls
    fitted = fitted.of_rows(fitted.freedom.sum(axis=1) > _FEWEST_DEGREES - 0.5)
    if (m := len(fitted.residuals)) < _FEWEST_ROWS:
        return None
    fitted = fitted.of_rows(np.isin(np.arange(m), spread_out(m, _MOST_ROWS)))
    observed = _correlations(fitted.residuals)
    signed = _Mean.of(observed)
    if one_sided and signed.value > max(_OF_ONE_SIGN, _STANDARD_ERRORS * signed.error):
        return signed.value
    for independent in _as_if_independent(excerpt, fitted):
        if (size := _beyond_chance(observed, independent)) < _OF_ANY_SIGN:
            return None
    return size
