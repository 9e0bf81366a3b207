"""Prepares the statistics of a linear model: F, t and correlations, with Freedman–Lane.

Each is a monotonic function of one ratio: the length of a row's projection on what is tested, to
the length of what strata and covariates leave of the row.
"""

from dataclasses import dataclass, replace

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._designs.prepared import PerRow, Prepared, cutoff
from mmcdist._designs.scoring import EPS, Scores, rows_with_gaps, score, tiles
from mmcdist._errors import InputError
from mmcdist._kernels import forms, weighted
from mmcdist._kernels.scores import Rows
from mmcdist._samplers.shuffle import Shuffle, segment_sums
from mmcdist._samplers.weighted import WeightedSampler, ranks_among

_DEPENDENT = 1e-7  # a column with less of its length left than this adds nothing


@dataclass
class Fit:
    """Each row's linear model, from which the caller picks a statistic and an effect size."""

    prepared: Prepared
    ratio: Floats  # the partial correlation; the multiple one if several columns are tested
    slope: Floats  # on the last tested column
    tested: Floats  # degrees of freedom
    residual: Floats  # degrees of freedom

    @property
    def f(self) -> Floats:
        """The F statistic."""
        return self.ratio**2 / (1 - self.ratio**2) * self.residual / self.tested

    def reported_as(self, statistic: Floats, effect: Floats) -> Prepared:
        """Give the prepared test, with the numbers that its user will see."""
        return replace(self.prepared, statistic=statistic, effect=effect)


def _centred(values: Floats, present: Mask, ends: Ints) -> Floats:
    """Subtract each stratum's mean over the present samples, and put 0 at the others."""
    means = segment_sums(values * present, ends) / np.maximum(segment_sums(present, ends), 1)
    if ends.size > 1:
        means = np.repeat(means, np.diff(ends, prepend=0), axis=-1)
    return (values - means) * present


def _orthonormalize(columns: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Do Gram–Schmidt on stacks of columns. Give the basis, and the matrices that make it."""
    stacks, width, _ = columns.shape
    basis, whitener = columns.copy(), np.tile(np.eye(width), (stacks, 1, 1))
    for c in range(width):
        for _ in range(2):  # the second pass removes what rounding left
            overlap = np.einsum("rdj,rj->rd", basis[:, :c], basis[:, c])
            basis[:, c] -= np.einsum("rd,rdj->rj", overlap, basis[:, :c])
            whitener[:, c] -= np.einsum("rd,rde->re", overlap, whitener[:, :c])
        length = np.linalg.norm(basis[:, c], axis=1, keepdims=True)
        scale = np.where(length > _DEPENDENT * lengths[:, c, None], 1 / length, 0)
        basis[:, c] *= scale
        whitener[:, c] *= scale
    return basis, whitener


class _Design:
    """The columns of the model, fitted to any pattern of missing values."""

    def __init__(self, weights: Floats, ends: Ints, nuisance: int, reranked: bool) -> None:
        self.weights, self.ends, self.nuisance, self.reranked = weights, ends, nuisance, reranked
        self.complete = self.factor(np.ones((1, weights.shape[1]), bool), reranked=False)

    def factor(self, present: Mask, *, reranked: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Give the basis, the whitener, each weight's stratum mean, and the condition number."""
        columns = self.weights * present[:, None]
        if reranked:
            columns[:, -1] = ranks_among(self.weights[-1], present)
        centred = _centred(columns, present[:, None], self.ends)
        lengths = np.linalg.norm(columns, axis=2)
        basis, whitener = _orthonormalize(centred, lengths)
        condition = (abs(whitener) * lengths[:, None]).sum(axis=(1, 2))
        return basis, whitener, columns - centred, condition

    def fit(
        self, values: Floats, present: Mask, noise: Floats, sign: int, *, gaps: bool
    ) -> dict[str, Floats]:
        """Fit rows that all have gaps, or none."""
        factors = self.factor(present, reranked=self.reranked) if gaps else self.complete
        basis, whitener, means, condition = (
            np.broadcast_to(x, (len(values), *x.shape[1:])) for x in factors
        )
        q, n = self.nuisance, values.shape[1]
        residuals = _centred(values, present, self.ends)
        parts = np.einsum("rcj,rj->rc", basis, residuals)
        slopes, shuffled = np.einsum("rc,rcd->rd", parts[:, :q], whitener[:, :q, :q]), values
        if q:
            residuals -= np.einsum("rc,rcj->rj", parts[:, :q], basis[:, :q])
            shuffled = values - (slopes @ self.weights[:q]) * present
        squares = np.einsum("rj,rj->r", residuals, residuals)
        top = parts[:, q] if parts.shape[1] == q + 1 else np.linalg.norm(parts[:, q:], axis=1)

        size = np.linalg.norm(values, axis=1) + np.linalg.norm(shuffled, axis=1)
        tolerance = 4 * noise + 4 * EPS * n * condition * size
        slack = 4 * tolerance * np.sqrt(squares)
        flat = np.sqrt(squares) <= tolerance
        least = np.where(flat, np.nan, cutoff(top, squares, sign, tolerance, slack))
        offsets = np.einsum("rcj,rj->rc", means, shuffled)
        active = np.einsum("rcc->rc", whitener) > 0
        strata = np.count_nonzero(segment_sums(present, self.ends), axis=1)
        return {
            "terms": np.column_stack([least, tolerance, slack, squares, offsets]),
            "slopes": slopes,
            "whitener": whitener,
            "ratio": np.where(flat, 0, top / np.sqrt(squares)).clip(-1, 1),
            "slope": parts[:, -1] * whitener[:, -1, -1],
            "tested": active[:, q:].sum(axis=1),
            "residual": present.sum(axis=1) - strata - active.sum(axis=1),
        }


def _whole(columns: Floats) -> Floats:
    """Score the model's columns too, so that their ties are the user's ties."""
    width, n = columns.shape
    matrix = Rows(columns.flatten(), np.empty(0, np.uint32), np.arange(width + 1) * n, n)
    return score(matrix, EPS, ranks=False).matrix.values.reshape(width, n)


def fit(
    scores: Scores,
    tested: Floats,
    covariates: Floats | None,
    ends: Ints,
    sign: int,
    *,
    what: str,
    reranked: bool = False,
) -> Fit:
    """Test the columns `tested` (one per row), called `what` in messages."""
    weights = _whole(tested if covariates is None else np.vstack([covariates.T, tested]))
    nuisance = len(weights) - len(tested)
    design = _Design(weights, ends, nuisance, reranked)
    if not design.complete[1][0, nuisance:].any():
        raise InputError(
            f"There is nothing to test: the {what} is the same for all samples, or is fixed by "
            "their strata and covariates. Drop those that determine it."
        )
    shuffle = Shuffle(ends, np.unique(weights, axis=1, return_inverse=True)[1].ravel())
    found, has_gaps = PerRow(scores.unit.size), rows_with_gaps(scores.matrix)
    whiteners = [design.complete[1]]
    for rows, values, present in tiles(scores.matrix, copies=len(weights)):
        found.put(rows, arrangements=shuffle.arrangements(present))
        for gaps in np.unique(has_gaps[rows]):
            some = has_gaps[rows] == gaps
            parts = design.fit(
                values[some], present[some], scores.noise_length[rows[some]], sign, gaps=gaps
            )
            whitener = parts.pop("whitener")
            whiteners += [whitener] if gaps else []
            found.put(rows[some], **parts)

    sampler = WeightedSampler(
        scores.matrix,
        weighted.Model(forms.PROJECTION, weights, np.empty(0, np.int64), sign, nuisance),
        shuffle.plan,
        found["terms"],
        has_gaps,
        np.concatenate(whiteners),
        found["slopes"],
        reranked,
        shuffle,
        found["arrangements"],
    )
    skips = {
        f"the {what} doesn't vary among the values": found["tested"] == 0,
        "the values are too few for the covariates": (found["residual"] < 1) & (nuisance > 0),
    }
    prepared = Prepared(sampler, skips=skips, smallest_p=1 / found["arrangements"])
    slope = found["slope"] * scores.unit
    return Fit(prepared, found["ratio"], slope, found["tested"], found["residual"])
