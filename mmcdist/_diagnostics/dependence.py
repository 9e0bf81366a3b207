"""Samples of one subject that depend on each other in a way that the resamples break.

With the tested direction w and a row's residuals r, the statistic's top has about the variance
S = Σ (w_g·r_g)² over the clusters g, whatever happens within each (Liang and Zeger, 1986). If the
data's S is R times that of its resamples, then F is about R times too large.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats, Ints
from mmcdist._diagnostics import skew
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._diagnostics.spreads import Law, is_too_high, measure
from mmcdist._messages import either, setting
from mmcdist._model.strata import stratum_centred
from mmcdist._model.subjects import factors_in

_KEY = np.arange(21, 25, dtype=np.uint64)
_FIRST_LOOK, _RESAMPLES = 4, 40
_FEWEST = 4  # clusters
_UNEVEN = 1.5  # the largest variance of a block, over the median one
_SURE = 2.5  # standard deviations of the resamples


def of_clusters(excerpt: Excerpt) -> str | None:
    """Check shuffles or flips beside strata or a factor of subjects, and shuffles of blocks."""
    frame = excerpt.frame
    if not (excerpt.tested.size and any(_depend(excerpt, x) for x in _candidates(excerpt))):
        return None
    if frame.blocks is not None:
        spreads = measure(excerpt).by_sample
        blocks = frame.blocks.of_sample
        by_block = np.bincount(blocks, spreads) / np.bincount(blocks)
        if by_block.max() < _UNEVEN * np.median(by_block):
            return None  # the cause is then the model's, which `normal_trial` checks
        return (
            "In most rows, the blocks that weigh most in this test vary more than the others. "
            "Shuffles mix them, so it rejects too many true null hypotheses. "
            + excerpt.remedy(skew.EVEN_OUT)
        )
    return (
        "In most rows, the samples of a subject or stratum are not exchangeable: each subject may "
        "have a trend or an effect of its own, or close times may be more alike. This test then "
        f"rejects too many true null hypotheses. {excerpt.remedy(_fallback(excerpt))}"
    )


def _fallback(excerpt: Excerpt) -> str:
    if excerpt.names:
        return f"Name the subjects as {setting('units')}, so that each counts once in each group."
    if excerpt.way_out:
        return (
            "Your evidence is the number of subjects. Fit the effect in each of them, and test "
            f"those estimates with {either('OneSample', '--test one-sample')}."
        )
    model = either("LinearModel", "--formula")
    return (
        f"Use {model}, with the subjects as {setting('strata')} and as {setting('blocks')}, and "
        f"{setting('resampling', 'flip')}."
    )


def _candidates(excerpt: Excerpt) -> Iterator[Ints]:
    """Give the samples' clusters, in each way that the design suggests and the resamples break."""
    frame = excerpt.frame
    images = 1 + excerpt.frame.is_mirrored
    if frame.flips_blocks:
        return
    found = [frame.strata if frame.clusters is None else frame.clusters]
    if frame.blocks is None and frame.covariates is not None:
        ends = np.array([frame.groups.size // 2]) if frame.is_mirrored else frame.stratum_ends
        factors = factors_in(frame.nuisance_columns[:, ::images], ends)
        found += [np.repeat(levels, images) for levels in factors]
    for labels in found:
        clusters = np.unique(labels, return_inverse=True)[1]
        is_one_difference = frame.blocks is None and np.bincount(clusters).max() <= 2 * images
        if clusters.max() + 1 >= _FEWEST and not is_one_difference:
            yield clusters


def _depend(excerpt: Excerpt, clusters: Ints) -> bool:
    frame = excerpt.frame
    fitted = excerpt.plausible_nulls
    tested = excerpt.tested
    n = clusters.size
    q = len(frame.nuisance_columns)
    if not len(fitted.present) or clusters.max() + 1 == n // (1 + frame.is_mirrored):
        return False
    everyone = np.ones((1, n), bool)
    basis = excerpt.basis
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
            return False
    doubt = np.log(null).std()
    if frame.is_mirrored:  # no random allocation speaks for flips, so only the rows' noise counts
        rows = independent_rows(fitted.residuals, law.residual)
        doubt = min(doubt, (2 / (clusters.max() * rows)) ** 0.5)
    return bool(np.log(observed) > np.log(null).mean() + _SURE * doubt)
