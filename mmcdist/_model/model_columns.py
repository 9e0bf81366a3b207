"""The columns of a linear model, made orthonormal for any pattern of missing values.

Arrays have the shape (rows, columns, samples), where one row may stand for all without gaps.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask
from mmcdist._data.sources import DenseSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._kernels.map_statistics import DEPENDENT
from mmcdist._model.derived_rows import RestoredDigits
from mmcdist._model.ranking import ranks_among
from mmcdist._model.resampling import Shuffle
from mmcdist._model.scoring import NARROW_CLUSTER, Scores
from mmcdist._model.strata import stratum_centred


class Factors(NamedTuple):
    """A QR factorization of the columns, each less its strata's means."""

    basis: Floats  # (rows, columns, samples); 0 for a column that adds nothing
    whitener: Floats  # (rows, columns, columns), lower triangular: basis = whitener @ centred
    means: Floats  # (rows, columns, samples), of each sample's stratum
    error: Floats  # (rows,), a bound on the basis's rounding error


def orthonormalize(
    columns: Floats, lengths: Floats, *, whitens: bool = True
) -> tuple[Floats, Floats]:
    """Do Gram–Schmidt. Give the basis, and if it `whitens`, the matrices that make it."""
    stacks, width, _ = columns.shape
    basis = columns.copy()
    whitener = np.tile(np.eye(width, width if whitens else 0), (stacks, 1, 1))
    for c in range(width):
        for _ in range(2):  # the second pass removes what rounding left
            overlap = np.einsum("rdj,rj->rd", basis[:, :c], basis[:, c])
            basis[:, c] -= np.einsum("rd,rdj->rj", overlap, basis[:, :c])
            if whitens:
                whitener[:, c] -= np.einsum("rd,rde->re", overlap, whitener[:, :c])
        length = np.linalg.norm(basis[:, c], axis=1, keepdims=True)
        scale = np.where(length > DEPENDENT * lengths[:, c, None], 1 / length, 0)
        basis[:, c] *= scale
        whitener[:, c] *= scale
    return basis, whitener


def unrounded(columns: Floats) -> Floats:
    """Give columns as whole numbers where that is exact, and else with all of their digits."""
    restored = RestoredDigits(DenseSource(columns, private=True), DOUBLE)
    held = Scores(restored, DOUBLE).tile(np.arange(len(columns))).held.dense()
    return held / 2.0 ** np.maximum(np.frexp(abs(held).max(axis=1, keepdims=True))[1] - 900, 0)


def basis_among(columns: Floats, present: Mask, ends: Ints) -> Floats:
    """Make columns orthonormal within strata, using nothing of the samples that a row lacks."""
    inside, firsts = present[:, None], np.append(0, ends[:-1])
    anchors = np.maximum.reduceat(np.where(inside, columns, -np.inf), firsts, axis=2)
    near = np.where(inside, columns - np.repeat(anchors, ends - firsts, axis=2), 0)
    peaks = abs(near).max(axis=2, keepdims=True)
    centred = stratum_centred(near / np.where(peaks > 0, peaks, 1), inside, ends)
    with np.errstate(divide="ignore"):
        return orthonormalize(centred, np.linalg.norm(centred, axis=2), whitens=False)[0]


class ModelColumns:
    """The covariates, which are the first `nuisance` columns, and then those that are tested.

    They are scored as rows are, so that their ties are the user's. If `ranks`, they are ranked
    among each row's present samples.
    """

    def __init__(self, columns: Floats, nuisance: int, ends: Ints, *, ranks: bool) -> None:
        self.nuisance, everyone = nuisance, np.ones((1, columns.shape[1]), bool)
        self.shuffle = Shuffle.of_columns(ends, columns)
        # Ranking a column of two values changes nothing, and neither do gaps then.
        self.reranked = ranks and any(np.unique(column).size > 2 for column in columns)
        if ranks:
            columns = np.concatenate([ranks_among(column, everyone) for column in columns])
        self._scores = Scores(DenseSource(columns, private=True), DOUBLE)
        tile = self._scores.tile(np.arange(len(columns)))
        self.weights, self._errors = tile.values, tile.grid.error_l2  # (columns, samples)
        self.step = float(tile.grid.unit[-1])  # of the last column's weights, in the user's units
        finest, cluster = tile.detail
        # The statistic is linear in what is tested, but has squares of the covariates.
        self.detail = 0.0 if (cluster[:nuisance] < NARROW_CLUSTER).any() else float(finest.min())
        self.complete = self._factor(self.weights[None], everyone)
        self._integers: list[Array] = []

    def among(self, present: Mask) -> Floats:
        """Give each row's own columns, with 0 at its gaps."""
        if self.reranked and not present.all():
            return np.stack([ranks_among(column, present) for column in self.weights], axis=1)
        return self.weights * present[:, None]

    def integers(self, present: Mask) -> list[Array]:
        """Give one row's columns unrounded, as Python integers."""
        if self.reranked:
            return list(
                (2 * self.among(present[None])[0][:, present]).astype(np.int64).astype(object)
            )
        rational = (self._scores.rational(c).integers for c in range(len(self.weights)))
        self._integers = self._integers or list(rational)
        return [column[present] for column in self._integers]

    @cached_property
    def integer_step(self) -> float:
        """The unit of the last column's `integers`, in that of its weights."""
        last = len(self.weights) - 1
        return 1.0 if self.reranked else float(self._scores.rational(last).unit) / self.step

    def factors(self, present: Mask) -> Factors:
        """Factor the columns for rows that all have gaps, or none."""
        if present.all():
            return Factors(
                *(np.broadcast_to(x, (len(present), *x.shape[1:])) for x in self.complete)
            )
        return self._factor(self.among(present), present)

    def _factor(self, columns: Floats, present: Mask) -> Factors:
        centred = stratum_centred(columns, present[:, None], self.shuffle.ends)
        # What centring leaves of a constant column is a few EPS of its length.
        lengths = np.linalg.norm(centred, axis=2) + DEPENDENT * np.linalg.norm(columns, axis=2)
        basis, whitener = orthonormalize(centred, lengths)
        # The kernel adds the weights at gaps and takes them off again, so their size counts too.
        sizes = np.linalg.norm(self.weights, axis=1) * np.where(present.all(axis=1), 1, 3)[:, None]
        errors = self._errors + (present.shape[1] + 4) * EPS * sizes
        error = (abs(whitener) * errors[:, None]).sum(axis=(1, 2))
        return Factors(basis, whitener, columns - centred, error)
