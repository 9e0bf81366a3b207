"""Normal noise like a model's own: x L, for standard normal x and a sparse L of (parts, n)."""

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats, Ints
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._model.model_frame import ModelFrame

_STEPS = 20  # of fitting the variances, each of which takes a share of what is left
_DOUBT = 1.0  # standard errors, by which a sample's mean square may be off by chance
_PRIOR_ROWS = 10  # with no correlation, which steady that of a few rows
_LARGEST_BLOCK = 256  # whose correlations are fitted


def even(frame: ModelFrame) -> sparse.csr_array:
    """Give independent samples with one spread."""
    images = [[1.0, -1.0]] if frame.is_mirrored else [[1.0]]
    return sparse.csr_array(sparse.kron(sparse.eye(frame.groups.size // len(images[0])), images))


def residual_variances(noise: sparse.csr_array, basis: Floats, strata: Ints) -> Floats:
    """Give the diagonal of M Lᵀ L M, where M takes off the strata's means and a (columns, n)."""
    members = sparse.csr_array((np.ones(strata.size), (np.arange(strata.size), strata)))
    means = sparse.csr_array(noise @ members / np.bincount(strata))
    crossed = (noise * means[:, strata]).sum(axis=0)
    centred = noise.power(2).sum(axis=0) - 2 * crossed + means.power(2).sum(axis=0)[strata]
    parts = noise @ basis.T  # (parts, columns)
    covariances = noise.T @ parts - (means.T @ parts)[strata]  # (n, columns)
    return centred + ((basis.T @ (parts.T @ parts) - 2 * covariances) * basis.T).sum(axis=1)


def fitted(excerpt: Excerpt) -> sparse.csr_array:
    """Give the noise whose residuals have the rows' variances, and their correlations in blocks.

    A sample that weighs much has a small residual, so its variance is raised until they agree.
    """
    frame, residuals = excerpt.frame, excerpt.plausible_nulls.residuals
    noise = even(frame)
    if len(residuals) < 2:
        return noise
    rows, images = independent_rows(residuals), 1 + frame.is_mirrored
    if frame.blocks is not None and frame.clusters is not None:
        noise = _correlated(residuals[:, ::images], frame.clusters[::images], rows) @ noise
    present = excerpt.plausible_nulls.present.mean(axis=0)
    squares = np.square(residuals)
    seen = squares.mean(axis=0) / present
    doubt = _DOUBT * np.maximum(squares.std(axis=0) / squares.mean(axis=0), 2**0.5) / rows**0.5
    for _ in range(_STEPS):
        expected = residual_variances(noise, excerpt.basis, frame.strata)
        off = np.log(seen / expected * np.nansum(expected) / np.nansum(seen))
        off = np.where(np.isfinite(off) & (expected > 1e-6), off - off.clip(-doubt, doubt), 0)
        noise = sparse.csr_array(noise * np.exp(off.clip(-2, 2) / 2))
    return noise


def _correlated(residuals: Floats, blocks: Ints, rows: float) -> sparse.csr_array:
    """Give a root of the samples' correlations, which are 0 between blocks."""
    unit = np.nan_to_num(residuals / np.linalg.norm(residuals, axis=0))
    order, trust = np.argsort(blocks, kind="stable"), rows / (rows + _PRIOR_ROWS)
    roots = []
    for members in np.split(order, np.unique(blocks, return_counts=True)[1].cumsum()[:-1]):
        if members.size > _LARGEST_BLOCK:
            roots.append(sparse.eye(members.size))
            continue
        own = unit[:, members]
        roots.append(np.linalg.cholesky(trust * own.T @ own + (1 - trust) * np.eye(members.size)).T)
    return sparse.csr_array(sparse.block_diag(roots))[:, np.argsort(order)]
