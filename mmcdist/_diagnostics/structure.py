"""Ancestry or relatedness, which ties phenotypes to the genotypes of the whole genome.

Let u be a leading principal component of variants from all over, less what the covariates explain,
with the share s of their squares. A phenotype whose squared correlation with u is c has each
variant's F raised by about the factor 1 + (n c − 1) s.
"""

import numpy as np

from mmcdist._diagnostics.excerpt import independent_rows
from mmcdist._diagnostics.qtl_excerpt import SCATTERED, TOO_INFLATED, QtlExcerpt
from mmcdist._diagnostics.relatives import ADVICE

_COMPONENTS = 3


def of_genotypes(excerpt: QtlExcerpt) -> list[str]:
    """Check whether the phenotypes follow the genotypes' principal components."""
    if excerpt.genotypes.size < 10 * SCATTERED or excerpt.degrees < 29:
        return []
    variants = excerpt.variants.residuals
    phenotypes = excerpt.genes.residuals
    if min(len(variants), len(phenotypes)) < _COMPONENTS:
        return []
    _, sizes, axes = np.linalg.svd(variants, full_matrices=False)
    # Chance alone gives the first component this share (Marchenko and Pastur).
    shares = (sizes**2 / np.square(sizes).sum())[:_COMPONENTS] - (
        excerpt.degrees**-0.5 + len(variants) ** -0.5
    ) ** 2
    excess = np.square(phenotypes @ axes[:_COMPONENTS].T).mean(axis=0) - 1
    is_clear = excess > 4 * (2 / independent_rows(phenotypes)) ** 0.5
    if 1 + (excess * is_clear) @ np.maximum(shares, 0) <= TOO_INFLATED:
        return []
    return [
        "The phenotypes go with the main axes of the genotypes as a whole, as they do where people "
        f"differ in ancestry or are related. {ADVICE}"
    ]
