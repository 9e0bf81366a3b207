"""Some genes and variants of a cis-QTL test, on which its checks work.

Arrays have a column for each person.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._data.genotypes import Genotypes
from mmcdist._diagnostics.excerpt import Excerpt, spread_out
from mmcdist._model.model_columns import basis_among
from mmcdist._model.model_frame import ModelFrame

SCATTERED = 400  # variants that stand for the genome
# A factor on each variant's F. A gene's best lies so far out that its level is then about 0.07.
TOO_INFLATED = 1.04
_FLAT = 1e-7  # of a row's length; covariates that leave less leave only rounding


def mean_filled(calls: Floats) -> Floats:
    """Give each missing genotype its variant's mean."""
    known = calls == calls
    means = np.nansum(calls, axis=1) / np.maximum(known.sum(axis=1), 1)
    return np.where(known, calls, means[:, None])


def scattered_variants(genotypes: Genotypes) -> Floats:
    """Read variants from all over the genotypes, with none missing."""
    places = spread_out(genotypes.size, SCATTERED).tolist()
    return mean_filled(np.vstack([genotypes.read(slice(x, x + 1)) for x in places]))


class Rows(NamedTuple):
    """Genes or variants of which the covariates leave something."""

    values: Floats  # centred
    residuals: Floats  # with a mean square of 1 for each degree of freedom
    places: Ints  # of a variant; or of a gene's first variant and the one after its last


@dataclass(frozen=True)
class QtlExcerpt:
    """The frame holds some genes, and `spans`, (genes, 2), their windows."""

    frame: ModelFrame
    spans: Ints
    genotypes: Genotypes

    @cached_property
    def basis(self) -> Floats:
        """The intercept and then the covariates, made orthonormal."""
        n = self.frame.matrix.shape[1]
        [basis] = basis_among(self.frame.nuisance_columns, np.ones((1, n), bool), np.array([n]))
        return np.vstack([np.full(n, n**-0.5), basis[basis.any(axis=1)]])

    @property
    def degrees(self) -> int:
        """Those that the covariates leave."""
        return int(self.basis.shape[1] - len(self.basis))

    @cached_property
    def genes(self) -> Rows:
        """A missing value gets its fit, plus one of its gene's residuals, which keeps the tails."""
        values = Excerpt(self.frame, [], [], ranks=False).values
        has_enough = (values == values).sum(axis=1) > len(self.basis) + 1
        values = values[has_enough]
        rng = np.random.default_rng(0)
        for gene in values:
            if (gaps := np.isnan(gene)).any():
                slopes = np.linalg.lstsq(self.basis.T[~gaps], gene[~gaps], rcond=None)[0]
                fitted = slopes @ self.basis
                gene[gaps] = fitted[gaps] + rng.choice((gene - fitted)[~gaps], gaps.sum())
        return self.adjusted(values, self.spans[has_enough])

    @cached_property
    def variants(self) -> Rows:
        """Those from all over the genotypes."""
        places = spread_out(self.genotypes.size, SCATTERED)
        return self.adjusted(scattered_variants(self.genotypes), places)

    def adjusted(self, values: Floats, places: Ints) -> Rows:
        """Take the covariates off some rows, and drop those of which nothing is left."""
        centred = values - values.mean(axis=1, keepdims=True)
        residuals = centred - centred @ self.basis.T @ self.basis
        lengths = np.linalg.norm(residuals, axis=1)
        kept = (lengths > _FLAT * np.linalg.norm(centred, axis=1)) & (np.ptp(values, axis=1) > 0)
        scales = self.degrees**0.5 / lengths[kept, None]
        return Rows(centred[kept] * scales, residuals[kept] * scales, places[kept])
