"""Prepares the statistics of a linear model: F, t and correlations, with Freedman–Lane.

Each is a monotonic function of one ratio: the length of a row's projection on what is tested, to
the length of what strata and covariates leave of the row.
"""

from dataclasses import dataclass, replace

import numpy as np

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask
from mmcdist._designs.prepared import NESTED_REMEDY, PerRow, Prepared, cutoff
from mmcdist._designs.scoring import (
    NARROW_CLUSTER,
    WIDE,
    Scores,
    rows_with_gaps,
    score_columns,
    tiles,
)
from mmcdist._errors import InputError
from mmcdist._kernels import forms, weighted
from mmcdist._samplers import rational
from mmcdist._samplers.shuffle import Shuffle, segment_sums, stratum_centred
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

    def __init__(self, columns: Scores, ends: Ints, nuisance: int, reranked: bool) -> None:
        self.weights = weights = columns.matrix.values.reshape(columns.unit.size, -1)
        self.errors, self.ends, self.nuisance, self.reranked = (
            columns.error_l2,
            ends,
            nuisance,
            reranked,
        )
        self.complete = self.factor(np.ones((1, weights.shape[1]), bool), reranked=False)

    def columns(self, present: Mask, *, reranked: bool) -> Floats:
        """Give each row's columns, of shape (rows, columns, samples), with 0 at its gaps."""
        if reranked:
            return np.stack([ranks_among(column, present) for column in self.weights], axis=1)
        return self.weights * present[:, None]

    def factor(self, present: Mask, *, reranked: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Give the basis, the whitener, each weight's stratum mean, and the basis's error."""
        columns, n = self.columns(present, reranked=reranked), present.shape[1]
        centred = stratum_centred(columns, present[:, None], self.ends)
        # What centring leaves of a constant column is a few EPS of its length.
        lengths = np.linalg.norm(centred, axis=2) + 1e-7 * np.linalg.norm(columns, axis=2)
        basis, whitener = _orthonormalize(centred, lengths)
        # The kernel adds the weights at gaps and takes them off again, so their size counts too.
        sizes = np.linalg.norm(self.weights, axis=1) * np.where(present.all(axis=1), 1, 3)[:, None]
        errors = self.errors + (n + 4) * EPS * sizes
        return (
            basis,
            whitener,
            columns - centred,
            (abs(whitener) * errors[:, None]).sum(axis=(1, 2)),
        )

    def fit(
        self, values: Floats, present: Mask, error: Floats, sign: int, *, gaps: bool
    ) -> dict[str, Floats]:
        """Fit rows that all have gaps, or none."""
        factors = self.factor(present, reranked=self.reranked) if gaps else self.complete
        basis, whitener, means, basis_error = (
            np.broadcast_to(x, (len(values), *x.shape[1:])) for x in factors
        )
        q = self.nuisance
        residuals = stratum_centred(values, present, self.ends)
        parts = np.einsum("rcj,rj->rc", basis, residuals)
        slopes, shuffled = np.einsum("rc,rcd->rd", parts[:, :q], whitener[:, :q, :q]), values
        if q:
            residuals -= np.einsum("rc,rcj->rj", parts[:, :q], basis[:, :q])
            covariates = self.columns(present, reranked=self.reranked and gaps)[:, :q]
            shuffled = values - np.einsum("rc,rcj->rj", slopes, covariates)
        squares = np.einsum("rj,rj->r", residuals, residuals)
        top = parts[:, q] if parts.shape[1] == q + 1 else np.linalg.norm(parts[:, q:], axis=1)

        size = np.linalg.norm(values, axis=1) + np.linalg.norm(shuffled, axis=1)
        tolerance = 2 * (error + basis_error * size)  # see docs/ties.md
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


def fit(
    scores: Scores,
    tested: Floats,
    covariates: Floats | None,
    ends: Ints,
    sign: int,
    *,
    what: str,
    ranks: bool,
) -> Fit:
    """Test the columns `tested` (one per row), called `what` in messages.

    If `ranks`, all columns are ranked among each row's present samples.
    """
    given = tested if covariates is None else np.vstack([covariates.T, tested])
    columns, nuisance = score_columns(given, ranks=ranks), len(given) - len(tested)
    # Ranking a column of two values changes nothing, and neither do gaps then.
    reranked = ranks and any(np.unique(column).size > 2 for column in given)
    design = _Design(columns, ends, nuisance, reranked)
    weights = design.weights
    shuffle = Shuffle(ends, np.unique(given, axis=1, return_inverse=True)[1].ravel())
    whole = [columns.rational(c)[0] for c in range(len(given))]

    def rational_fit(values: Array, present: Mask) -> rational.RationalFit:
        own = [column[present] for column in whole]
        if reranked:
            doubled = 2 * design.columns(present[None], reranked=True)[0][:, present]
            own = list(doubled.astype(np.int64).astype(object))
        return rational.linear_model(values, own, nuisance, shuffle.within(present), sign)

    # The statistic is linear in what is tested, but has squares of the covariates.
    finest, cluster = columns.detail
    detail = 0.0 if (cluster[:nuisance] < NARROW_CLUSTER).any() else float(finest.min())
    testable = bool(design.complete[1][0, nuisance:].any())
    if detail < WIDE:
        testable = rational_fit(whole[0], np.ones(len(whole[0]), bool)).tested > 0
    if not testable:
        raise InputError(
            f"There is nothing to test: the {what} is the same for all samples, or is fixed by "
            f"their strata and covariates. {NESTED_REMEDY}"
        )
    found, has_gaps = PerRow(scores.unit.size), rows_with_gaps(scores.matrix)
    whiteners = [design.complete[1]]
    for rows, values, present in tiles(scores.matrix, copies=len(weights)):
        found.put(rows, arrangements=shuffle.arrangements(present))
        for gaps in np.unique(has_gaps[rows]):
            some = has_gaps[rows] == gaps
            parts = design.fit(
                values[some], present[some], scores.error_l2[rows[some]], sign, gaps=gaps
            )
            whitener = parts.pop("whitener")
            whiteners += [whitener] if gaps else []
            found.put(rows[some], **parts)

    found["slope"] *= scores.unit
    tests, wide = {}, scores.is_wide(squared=len(given) > 1, weights=detail)
    for row in np.flatnonzero(wide).tolist():
        values, present, unit = scores.rational(row)
        if present.any():
            tests[row], *summary = rational_fit(values, present)
            for name, number in zip(rational.RationalFit._fields[1:], summary, strict=True):
                found[name][row] = number * (float(unit) if name == "slope" else 1)
    usual = WeightedSampler(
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
    sampler = rational.with_wide_rows(usual, wide, tests.get)
    prepared = Prepared(sampler, skips=skips, smallest_p=1 / found["arrangements"])
    return Fit(prepared, found["ratio"], found["slope"], found["tested"], found["residual"])
