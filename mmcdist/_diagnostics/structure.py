"""Ancestry or relatedness, which ties phenotypes to the genotypes of the whole genome.

Let u be a leading principal component of variants from all over, less what the covariates explain,
with the share s of their squares. A phenotype whose squared correlation with u is c has each
variant's F raised by about the factor 1 + (n c − 1) s.
"""

import numpy as np

from mmcdist._data.genotypes import Genotypes
from mmcdist._diagnostics.excerpt import Excerpt, fit, independent_rows, spread_out
from mmcdist._model.model_frame import ModelFrame

_VARIANTS, _COMPONENTS = 400, 3
_TOO_HIGH = 1.04  # a gene's best variant lies so far out that its level is then about 0.07


def of_genotypes(frame: ModelFrame, genotypes: Genotypes) -> list[str]:
    """Check some phenotypes, which the frame holds."""
    columns, ends = frame.nuisance_columns, frame.stratum_ends
    if genotypes.size < 10 * _VARIANTS or ends[-1] < 30 + len(columns):
        return []
    some = np.vstack(
        [genotypes.read(slice(x, x + 1)) for x in spread_out(genotypes.size, _VARIANTS).tolist()]
    )
    some = np.where(some == some, some, np.nansum(some, axis=1, keepdims=True) / ends[-1])
    variants = fit(some, columns, ends).residuals
    phenotypes = Excerpt(frame, [], [], ranks=False).fitted(columns).residuals
    if min(len(variants), len(phenotypes)) < _COMPONENTS:
        return []
    _, sizes, axes = np.linalg.svd(variants, full_matrices=False)
    degrees = ends[-1] - 1 - len(columns)
    # Chance alone gives the first component this share (Marchenko and Pastur).
    shares = (sizes**2 / np.square(sizes).sum())[:_COMPONENTS] - (
        degrees**-0.5 + len(variants) ** -0.5
    ) ** 2
    excess = np.square(phenotypes @ axes[:_COMPONENTS].T).mean(axis=0) - 1
    is_clear = excess > 4 * (2 / independent_rows(phenotypes)) ** 0.5
    if 1 + (excess * is_clear) @ np.maximum(shares, 0) <= _TOO_HIGH:
        return []
    return [
        "The phenotypes go with the main axes of the genotypes as a whole, as they do where people "
        "differ in ancestry or are related. Shuffles break that, so too many genes are rejected. "
        "Add the genotypes' first principal components to the covariates."
    ]
