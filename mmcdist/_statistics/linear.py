"""The statistics of a linear model (F, t and correlations), by Freedman and Lane (1983).

Let e be what the strata's means and the covariates leave of a row, and let the orthonormal
columns z span the covariates and w what is tested. A resample shuffles e, and each statistic is
a monotonic function of the partial correlation

    r = (w·e) / √(e·e − Σ (z·e)²),

with ‖w·e‖ on top where several columns are tested. Rows have the shape (rows, samples).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmcdist._arrays import Chunk, Floats, Ints, Mask
from mmcdist._data.annotations import NESTED_REMEDY
from mmcdist._data.sources import RowSource
from mmcdist._errors import InputError
from mmcdist._kernels import weighted_compare as compare
from mmcdist._model.model_columns import ModelColumns
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import segment_sums, stratum_centred
from mmcdist._model.row_survey import Found, RowSurvey, joined
from mmcdist._model.scoring import WIDE, Scores, Tile
from mmcdist._samplers import rational
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic, cutoff


@dataclass
class Fit:
    """Each row's linear model, from which the caller picks a statistic and an effect size."""

    prepared: PreparedStatistic
    correlation: Floats  # the partial one; the multiple one if several columns are tested
    slope: Floats  # on the last tested column
    tested: Floats  # degrees of freedom
    residual: Floats  # degrees of freedom

    @property
    def f(self) -> Floats:
        """The F statistic."""
        return self.correlation**2 / (1 - self.correlation**2) * self.residual / self.tested

    def reported_as(self, statistic: Floats, effect: Floats) -> PreparedStatistic:
        """Give the prepared test, with the numbers that its user will see."""
        return replace(self.prepared, statistic=statistic, effect=effect)


def fit_groups(frame: ModelFrame, *, ranks: bool) -> RowSurvey[Fit]:
    """Test the groups, as indicators of all but the last."""
    members = frame.groups == np.arange(frame.groups.max() + 1)[:, None]
    return _fit(frame, members[:-1].astype(float), ranks, "group", members)


def fit_trait(frame: ModelFrame, *, ranks: bool) -> RowSurvey[Fit]:
    """Test the trait."""
    assert frame.trait is not None
    return _fit(frame, frame.trait[None], ranks, "trait", None)


def _fit_rows(
    model: ModelColumns, values: Floats, present: Mask, error: Floats, sign: int
) -> dict[str, Floats]:
    """Fit rows that all have gaps, or none. `error` bounds that of their scores."""
    (basis, whitener, means, basis_error), q = model.factors(present), model.nuisance
    ends = model.shuffle.ends
    residuals = stratum_centred(values, present, ends)
    parts = np.einsum("rcj,rj->rc", basis, residuals)
    slopes, shuffled = np.einsum("rc,rcd->rd", parts[:, :q], whitener[:, :q, :q]), values
    if q:
        residuals -= np.einsum("rc,rcj->rj", parts[:, :q], basis[:, :q])
        # The kernel shuffles these, which keep their strata's means. Offsets take those off.
        shuffled = values - np.einsum("rc,rcj->rj", slopes, model.among(present)[:, :q])
    squares = np.einsum("rj,rj->r", residuals, residuals)
    top = parts[:, q] if parts.shape[1] == q + 1 else np.linalg.norm(parts[:, q:], axis=1)

    # See docs/ties.md. The bottom is a difference of two squares, each of which errs by 2τ‖e‖.
    size = np.linalg.norm(values, axis=1) + np.linalg.norm(shuffled, axis=1)
    tolerance = 2 * (error + basis_error * size)
    slack = 4 * tolerance * np.sqrt(squares)
    flat = np.sqrt(squares) <= tolerance
    terms = np.zeros((len(values), compare.OFFSETS + parts.shape[1]))
    terms[:, compare.CUTOFF] = np.where(flat, np.nan, cutoff(top, squares, sign, tolerance, slack))
    terms[:, compare.TOLERANCE], terms[:, compare.SLACK] = tolerance, slack
    terms[:, compare.SUM_OF_SQUARES] = squares
    terms[:, compare.OFFSETS :] = np.einsum("rcj,rj->rc", means, shuffled)

    independent = np.einsum("rcc->rc", whitener) > 0
    strata = np.count_nonzero(segment_sums(present, ends), axis=1)
    return {
        "terms": terms,
        "slopes": slopes,
        "whitener": whitener,
        "correlation": np.where(flat, 0, top / np.sqrt(squares)).clip(-1, 1),
        "slope": parts[:, -1] * whitener[:, -1, -1],
        "tested": independent[:, q:].sum(axis=1),
        "residual": present.sum(axis=1) - strata - independent.sum(axis=1),
    }


class _Residuals(RowSource):
    """Scores less their fit to the covariates."""

    def __init__(self, scores: Scores, model: ModelColumns, slopes: Floats) -> None:
        self._scores, self._model, self._slopes, self.shape = scores, model, slopes, scores.shape

    def read(self, rows: Ints) -> Chunk:
        values, model = self._scores.read(rows).dense(), self._model
        own = self._scores.has_gaps[rows] & model.reranked
        columns = model.among(~np.isnan(values[own])) if own.any() else None
        for c in range(model.nuisance):
            fitted = self._slopes[rows, c, None] * model.weights[c]
            if columns is not None:
                fitted[own] = self._slopes[rows[own], c, None] * columns[:, c]
            values -= fitted
        return Chunk.of(values)


def _rational_fit(
    model: ModelColumns, values: Floats, present: Mask, sign: int
) -> rational.RationalFit:
    columns, shuffle = model.integers(present), model.shuffle.within(present)
    return rational.linear_model(values, columns, model.nuisance, shuffle, sign)


def _check_testable(model: ModelColumns, what: str) -> None:
    testable = bool(model.complete.whitener[0, model.nuisance :].any())
    if model.detail < WIDE:
        everyone = np.ones(model.weights.shape[1], bool)
        testable = _rational_fit(model, model.integers(everyone)[0], everyone, 0).tested > 0
    if not testable:
        raise InputError(
            f"There is nothing to test: the {what} is the same for all samples, or is fixed by "
            f"their strata and covariates. {NESTED_REMEDY}"
        )


def _fit(
    frame: ModelFrame, tested: Floats, ranks: bool, what: str, members: Mask | None
) -> RowSurvey[Fit]:
    """Test the columns `tested`, called `what` in messages. `members` marks each group's."""
    columns = tested if frame.covariates is None else np.vstack([frame.covariates.T, tested])
    model = ModelColumns(columns, len(columns) - len(tested), frame.stratum_ends, ranks=ranks)
    _check_testable(model, what)
    scores, sign, width = frame.scores(ranks=ranks), frame.sign, len(columns)

    def observe(tile: Tile) -> Found:
        kinds = [np.flatnonzero(tile.has_gaps == one) for one in np.unique(tile.has_gaps)]
        fits = joined(
            _fit_rows(model, tile.values[some], tile.present[some], tile.grid.error_l2[some], sign)
            for some in kinds
        )
        found = {name: x[np.argsort(np.concatenate(kinds))] for name, x in fits.items()}
        found["whitener"] = found["whitener"][tile.has_gaps]  # the other rows share one
        found["arrangements"] = model.shuffle.arrangements(tile.present)
        found["wide"] = tile.is_wide(squared=width > 1, weights=model.detail)
        if members is not None:
            found["empty"] = (tile.present @ members.T.astype(float) == 0).any(axis=1)
        return found

    return scores.survey(observe, copies=width).then(partial(_conclude, model, scores, sign, what))


def _conclude(model: ModelColumns, scores: Scores, sign: int, what: str, found: Found) -> Fit:
    m, n = scores.shape
    found["slope"] *= scores.unit

    def rational_test(row: int) -> rational.RationalTest | None:
        values, present, unit = scores.rational(row)
        if not present.any():
            return None
        fit = _rational_fit(model, values, present, sign)
        found["correlation"][row], found["slope"][row] = fit.correlation, fit.slope * float(unit)
        found["tested"][row], found["residual"][row] = fit.tested, fit.residual
        return fit.test

    usual = WeightedSampler(
        _Residuals(scores, model, found["slopes"]) if model.nuisance else scores,
        n if model.nuisance or model.reranked else scores.nonzero / m,
        compare.Weighting(
            compare.PROJECTION, model.weights, np.empty(0, np.int64), sign, model.nuisance
        ),
        model.shuffle.plan,
        found["terms"],
        scores.has_gaps,
        np.concatenate([model.complete.whitener, found["whitener"]]),
        model.reranked,
        model.shuffle,
        found["arrangements"],
    )
    sampler = rational.with_wide_rows(usual, found["wide"], rational_test)
    skips = ({EMPTY_GROUP: found["empty"]} if "empty" in found else {}) | {
        f"the {what} doesn't vary among the values": found["tested"] == 0,
        "the values are too few for the covariates": (found["residual"] < 1) & (model.nuisance > 0),
    }
    prepared = PreparedStatistic(sampler, skips=skips, smallest_p=1 / found["arrangements"])
    return Fit(prepared, found["correlation"], found["slope"], found["tested"], found["residual"])
