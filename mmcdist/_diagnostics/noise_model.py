"""Normal noise like a model's own: x L, for standard normal x and a sparse L of (parts, n).

Errors with the covariance Σ leave residuals with M Σ M, where M takes the model's fit off. A sample
that weighs much has a small residual whatever its error, so Σ is solved for (Rao, 1970). It is 0
between blocks, and is drawn towards equal spreads as far as the rows leave it in doubt.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._diagnostics.excerpt import Excerpt, independent_rows
from mmcdist._model.model_frame import ModelFrame

_MOST_PAIRS = 2**15  # of samples in one block; with more, the samples count as independent
_MOST_WORK = 2**26  # samples × columns², for each step
_RESCALINGS = 5
_STEPS = 30  # of the solver
_SURE = 3  # standard errors, beyond which the residuals don't look like those of equal spreads


def even(frame: ModelFrame) -> sparse.csr_array:
    """Give independent samples with one spread."""
    images = [[1.0, -1.0]] if frame.is_mirrored else [[1.0]]
    return sparse.csr_array(sparse.kron(sparse.eye(frame.groups.size // len(images[0])), images))


def fitted(excerpt: Excerpt) -> sparse.csr_array:
    """Give the noise whose residuals are like the rows'."""
    frame = excerpt.frame
    fit = excerpt.plausible_nulls
    width = len(excerpt.columns) + frame.stratum_ends.size * (not frame.is_mirrored)
    if len(fit.residuals) < 2 or frame.groups.size * width**2 > _MOST_WORK:
        return even(frame)
    if frame.is_mirrored:
        own = slice(None, None, 2)
        basis = 2**0.5 * excerpt.basis[:, own]
    else:
        own = slice(None)
        sizes = np.bincount(frame.strata)[:, None]
        means = (frame.strata == np.arange(len(sizes))[:, None]) / sizes**0.5
        basis = np.vstack([means, excerpt.basis])
    residuals = _on_one_scale(fit.residuals[:, own], fit.present[:, own])
    residuals *= np.sqrt(
        (basis.shape[1] - np.square(basis).sum()) / np.square(residuals).mean(0).sum()
    )
    blocks = np.arange(residuals.shape[1])
    if frame.blocks is not None and frame.clusters is not None:
        given = np.unique(frame.clusters[own], return_inverse=True)[1]
        blocks = given if np.square(np.bincount(given)).sum() <= _MOST_PAIRS else blocks
    return _root(_covariance(residuals, basis, blocks), blocks) @ even(frame)


def _on_one_scale(residuals: Floats, present: Mask) -> Floats:
    """Scale rows so that no sample rules their size, which would hide its spread (Tyler, 1987)."""
    shares = np.maximum(present.mean(axis=0), 1e-9)
    for _ in range(_RESCALINGS):
        squares = np.square(residuals)
        usual = squares.mean(axis=0) / shares + 1e-6 * squares.mean()
        sizes = (squares / usual).sum(axis=1) / present.sum(axis=1)
        residuals = residuals / np.sqrt(sizes)[:, None]
    return residuals / np.sqrt(shares)


def _covariance(residuals: Floats, basis: Floats, blocks: Ints) -> sparse.csr_array:
    """Solve for Σ. The residuals are (rows, n), and M takes off the orthonormal (columns, n)."""
    n = blocks.size
    members = sparse.csr_array((np.ones(n), (np.arange(n), blocks)))
    first, second = (members @ members.T).nonzero()

    def as_matrix(entries: Floats) -> sparse.csr_array:
        return sparse.csr_array((entries, (first, second)), (n, n))

    def left_of(entries: Floats) -> Floats:
        """Give the entries of M Σ M, for a symmetric Σ."""
        along = as_matrix(entries) @ basis.T  # (n, columns)
        along -= basis.T @ (basis @ along) / 2
        return entries - (along[first] * basis.T[second] + basis.T[first] * along[second]).sum(1)

    freedom = np.maximum(1 - np.square(basis).sum(axis=0), 1e-6)
    rows = independent_rows(residuals, freedom.sum())
    errors = np.sqrt(2 * freedom[first] * freedom[second] / rows)
    seen = np.mean(residuals[:, first] * residuals[:, second], axis=0) / errors
    # One spread for all samples, and one level for each block, are known well from any rows.
    simple = np.array([first == second, first == first], float)
    effects = np.array([left_of(x) / errors for x in simple])
    shares = np.linalg.lstsq(effects.T, seen, rcond=1e-6)[0]
    misfit = seen - shares @ effects
    entries = shares @ simple
    by_chance = 1 + _SURE * (2 / misfit.size) ** 0.5
    if abs(misfit).max() > _SURE or np.square(misfit).mean() > by_chance:
        shape = misfit.size, misfit.size
        model = LinearOperator(shape, lambda x: left_of(x) / errors, lambda x: left_of(x / errors))
        entries += lsmr(model, misfit, damp=1, maxiter=_STEPS)[0]
    return as_matrix(entries)


def _root(covariance: sparse.csr_array, blocks: Ints) -> sparse.csr_array:
    """Give an L with Lᵀ L = Σ, less what is negative in it."""
    if blocks.max() + 1 == blocks.size:
        return sparse.csr_array(sparse.diags(np.sqrt(np.maximum(covariance.diagonal(), 0))))
    order = np.argsort(blocks, kind="stable")
    sizes = np.bincount(blocks)
    root = sparse.csr_array(covariance.shape)
    for size in np.unique(sizes):
        members = order[sizes[blocks[order]] == size].reshape(-1, size)
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None])
        places = rows.ravel(), columns.ravel()
        variances, axes = np.linalg.eigh(np.asarray(covariance[places]).reshape(rows.shape))
        scaled = (axes * np.sqrt(np.maximum(variances, 0))[:, None]).transpose(0, 2, 1)
        root += sparse.csr_array((scaled.ravel(), places), covariance.shape)
    return root
