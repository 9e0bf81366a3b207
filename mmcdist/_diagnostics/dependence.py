"""Samples of one subject that depend on each other in a way that the resamples break.

With the tested direction w and a row's residuals r, the statistic's top has about the variance
S = Σ (w_g·r_g)² over the clusters g, whatever happens within each (Liang and Zeger, 1986). If the
data's S is R times that of its resamples, then F is about R times too large.
"""

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats
from mmcdist._diagnostics.excerpt import Excerpt
from mmcdist._diagnostics.spreads import Law, is_too_high
from mmcdist._messages import setting
from mmcdist._model.model_columns import basis_among
from mmcdist._model.strata import stratum_centred

_KEY = np.arange(21, 25, dtype=np.uint64)
_FIRST_LOOK, _RESAMPLES = 4, 40
_SURE = 3.0  # standard deviations of the resamples


def of_clusters(excerpt: Excerpt) -> str | None:
    """Check shuffles or flips within strata, and shuffles of whole blocks."""
    frame, fitted, tested = excerpt.frame, excerpt.plausible_nulls, excerpt.tested
    if frame.clusters is None or not (len(fitted.present) and tested.size):
        return None
    n, clusters = frame.groups.size, np.unique(frame.clusters, return_inverse=True)[1]
    if not 3 <= clusters.max() < n // (1 + frame.is_mirrored) - 1:
        return None
    everyone, q = np.ones((1, n), bool), len(frame.nuisance_columns)
    [basis] = basis_among(excerpt.columns, everyone, frame.stratum_ends)
    parts = sparse.hstack([sparse.csr_array((w, (np.arange(n), clusters))) for w in tested])
    moved = fitted.residuals + (fitted.parts[:, None, q:] @ fitted.basis[:, q:])[:, 0]

    def variance(values: Floats) -> float:
        left = stratum_centred(values, everyone, frame.stratum_ends)
        left -= left @ basis.T @ basis
        shares = np.square(left @ parts).sum(axis=1) / np.square(left).sum(axis=1)
        return float(np.nansum(shares) / np.sum(shares == shares))  # NaN if nothing is left

    observed, null = variance(moved), list[float]()
    law = Law(1, len(tested), float(fitted.freedom.sum(axis=1).mean()))
    for number, order in enumerate(frame.resampling(excerpt.columns).draw(_KEY, 0, _RESAMPLES), 1):
        null.append(variance(moved[:, order]))
        true = law._replace(scale=float(np.divide(observed, np.mean(null))))  # or NaN
        if number in (_FIRST_LOOK, _RESAMPLES) and not is_too_high(true, law, excerpt.family):
            return None
    if not np.log(observed) > np.log(null).mean() + _SURE * np.log(null).std():
        return None
    flip = setting("resampling", "flip")
    if frame.blocks is not None:
        return (
            "In most rows, the blocks that weigh most in this test vary more than the others. "
            f"Shuffles mix them, so it rejects too many true null hypotheses. Use {flip}."
        )
    return (
        "In most rows, the samples of a stratum are not exchangeable: each subject may have a "
        "trend of its own, or close times may be more alike. This test then rejects too many true "
        f"null hypotheses. Name the subjects as {setting('blocks')} too, and use {flip}, which "
        "keeps each subject's samples together."
    )
