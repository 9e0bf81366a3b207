"""The statistics of a linear model (F, t and correlations), by Freedman and Lane (1983).

Let e be what the strata's means and the covariates leave of a row, and let the orthonormal
columns z span the covariates and w what is tested. A resample shuffles e, and each statistic is
a monotonic function of the partial correlation

    r = (w·e) / √(e·e − Σ (z·e)²),

with ‖w·e‖ on top where several columns are tested. Rows have the shape (rows, samples).
"""

import math
from abc import abstractmethod
from fractions import Fraction
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask, pieces, rows_at_once
from mmcdist._data.annotations import NESTED_REMEDY
from mmcdist._data.sources import RowSource
from mmcdist._errors import InputError
from mmcdist._kernels import map_statistics, weighted_float64
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.map_statistics import MapModel
from mmcdist._model.least_p import least_p
from mmcdist._model.model_columns import ModelColumns, basis_among, unrounded
from mmcdist._model.ranking import ranks_among
from mmcdist._model.resampling import Shuffle
from mmcdist._model.row_survey import Found, RowSurvey, joined
from mmcdist._model.scoring import WIDE, Scores, Tile
from mmcdist._model.strata import segment_sums, stratum_centred
from mmcdist._samplers.maps.standardized import Standardized, centred_scores
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import Ratio, RationalTest, centred_integers, with_wide_rows
from mmcdist._samplers.weighted.weighted_rows import WeightedRows
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.linear_forms import form_of
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic, cutoff

_CLEAR_DETAIL = 1e-5  # of the columns; with less, rounding could make unlike samples look alike
_FLAT = 1e-12  # of a row's length; covariates that leave less have left only rounding


def partial_correlation(values: Floats, tested: Floats, nuisance: Floats, order: Ints) -> float:
    """Define r, for one row in the resample `order`.

    `tested` and `nuisance` are (columns, n). The latter has an indicator of each stratum too.
    """

    def left_by(columns: Floats, x: Floats) -> Floats:
        return x - np.linalg.lstsq(columns.T, x, rcond=None)[0] @ columns

    e = left_by(nuisance, left_by(nuisance, values)[order])
    explained = e - left_by(np.vstack([nuisance, tested]), e)
    sign = np.sign(tested[0] @ e) if len(tested) == 1 else 1
    return float(sign * np.linalg.norm(explained) / np.linalg.norm(e))


class Fit(NamedTuple):
    """Each row's linear model."""

    correlation: Floats  # the partial one; the multiple one if several columns are tested
    slope: Floats  # on the last tested column, for each `step` of it
    tested: Floats  # degrees of freedom
    residual: Floats  # degrees of freedom
    full_slope: Floats  # that a correlation of 1 would have
    step: float

    @property
    def f(self) -> Floats:
        """The F statistic."""
        return self.correlation**2 / (1 - self.correlation**2) * self.residual / self.tested


class Linear(Model):
    """Tests the frame's trait or groups. A subclass says which numbers its user sees."""

    is_f: ClassVar[bool] = False  # in a map, or else t

    @abstractmethod
    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        """Give the statistic and the effect size."""

    def tabulate(self, fit: Fit) -> dict[str, Array]:
        """Give any further columns for the table."""
        return {}

    @property
    def _columns(self) -> tuple[Floats, int]:
        nuisance = self.frame.nuisance_columns
        return np.vstack([nuisance, self.frame.tested_columns]), len(nuisance)

    @property
    def _what(self) -> str:
        return "group" if self.frame.trait is None else "trait"

    def by_row(self) -> RowSurvey[PreparedStatistic]:
        frame = self.frame
        model = ModelColumns(*self._columns, frame.stratum_ends, ranks=self.ranks)
        _check_testable(model, self._what)
        scores, sign, width = frame.scores(ranks=self.ranks), frame.sign, len(model.weights)
        members = frame.members if frame.trait is None else None

        def observe(tile: Tile) -> Found:
            # Each row with gaps has columns of its own, and so takes more memory.
            kinds = list(
                pieces(np.flatnonzero(tile.has_gaps), rows_at_once(8 * model.weights.size))
            )
            kinds += pieces(np.flatnonzero(~tile.has_gaps), len(tile))
            fits = joined(
                _fit_rows(model, tile.values[x], tile.present[x], tile.grid.error_l2[x], sign)
                for x in kinds
            )
            found = {name: x[np.argsort(np.concatenate(kinds))] for name, x in fits.items()}
            found["whitener"] = found["whitener"][tile.has_gaps]  # the other rows share one
            found["arrangements"] = model.shuffle.arrangements_among(tile.present)
            found["wide"] = tile.is_wide(squared=width > 1, weights=model.detail)
            if members is not None:
                found["empty"] = (tile.present @ members.T == 0).any(axis=1)
            return found

        return scores.survey(observe).then(partial(self._conclude, model, scores))

    def _conclude(self, model: ModelColumns, scores: Scores, found: Found) -> PreparedStatistic:
        n, sign, q = scores.shape[1], self.frame.sign, model.nuisance
        slope, full_slope = (found[name] * scores.unit for name in ("slope", "full_slope"))
        degrees = found["tested"], found["residual"]
        fit = Fit(found["correlation"], slope, *degrees, full_slope, model.step)

        def rational_test(row: int) -> RationalTest | None:
            values, present, unit = scores.rational(row)
            if not present.any():
                return None
            own = _rational_row(model, values, present, sign)
            fit.correlation[row] = own.correlation
            slope[row] = own.slope * float(unit) / model.integer_step
            full_slope[row] = slope[row] / own.correlation if own.correlation else full_slope[row]
            fit.tested[row], fit.residual[row] = own.tested, own.residual
            return own.test

        rows = WeightedRows(
            _Residuals(scores, model, found["slopes"]) if q else scores,
            n if q or model.reranked else scores.entries,
            form_of(model, sign),
            found["terms"],
            scores.has_gaps,
            np.concatenate([model.complete.whitener, found["whitener"]]),
            model.reranked,
        )
        usual = WeightedSampler(rows, model.shuffle, found["arrangements"])
        sampler = with_wide_rows(usual, found["wide"], rational_test)
        skips = ({EMPTY_GROUP: found["empty"]} if "empty" in found else {}) | {
            f"the {self._what} doesn't vary among the values": fit.tested == 0,
            "the values are too few for the covariates": (fit.residual < 1) & (q > 0),
        }
        smallest = 1 / found["arrangements"]
        if model.detail > _CLEAR_DETAIL and model.complete.error[0] < _CLEAR_DETAIL**2:
            smallest[~scores.has_gaps] = least_p(self.frame, model.complete.basis[0, q:])
        columns = self.tabulate(fit)
        return PreparedStatistic(sampler, *self.report(fit), skips, smallest, columns=columns)

    def as_map(self) -> StatisticMap:
        frame, (columns, q) = self.frame, self._columns
        ends, everyone = frame.stratum_ends, np.ones((1, columns.shape[1]), bool)
        # Among all samples, since a resample may bring any of them to a row's values.
        if self.ranks:
            columns = np.concatenate([ranks_among(column, everyone) for column in columns])
        shuffle = frame.resampling(columns)
        [basis] = basis_among(columns := unrounded(columns), everyone, ends)
        is_used = basis.any(axis=1)
        width, nuisance = int(is_used.sum()), int(is_used[:q].sum())
        rows = Standardized(frame.scores(ranks=self.ranks), partial(_residuals, columns[:q], ends))
        residual = everyone.size - ends.size - width
        return StatisticMap(
            MapModel(map_statistics.LINEAR, width, nuisance, ends, frame.sign, columns[is_used]),
            shuffle,
            basis[is_used],
            rows,
            rows,
            f"the {'F' if self.is_f else 't'} statistic" + " of the ranks" * self.ranks,
            (width - nuisance, residual) if self.is_f else (residual,),
        )


class AdjustedDifference(Linear):
    """Two groups."""

    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        return np.sign(fit.correlation) * np.sqrt(fit.f), fit.slope


class AnalysisOfVariance(Linear):
    """Any number of groups. On ranks that is Kruskal and Wallis's H = (n − 1) R²."""

    is_f = True

    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        share = fit.correlation**2
        return share * (fit.tested + fit.residual) if self.ranks else fit.f, share


class TraitCorrelation(Linear):
    """Pearson's, or on ranks Spearman's."""

    def report(self, fit: Fit) -> tuple[Floats, Floats]:
        return fit.correlation, fit.correlation


# The observed fits.


def _check_testable(model: ModelColumns, what: str) -> None:
    testable = bool(model.complete.whitener[0, model.nuisance :].any())
    if model.detail < WIDE:
        everyone = np.ones(model.weights.shape[1], bool)
        testable = _rational_row(model, model.integers(everyone)[0], everyone, 0).tested > 0
    if not testable:
        raise InputError(
            f"There is nothing to test: the {what} is the same for all samples, or is fixed by "
            f"their strata and covariates. {NESTED_REMEDY}"
        )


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
        columns = np.broadcast_to(
            model.among(present[:1] if present.all() else present), basis.shape
        )
        shuffled = values - np.einsum("rc,rcj->rj", slopes, columns[:, :q])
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
        "full_slope": np.where(flat, 0, np.sqrt(squares)) * whitener[:, -1, -1],
        "tested": independent[:, q:].sum(axis=1),
        "residual": present.sum(axis=1) - strata - independent.sum(axis=1),
    }


class _Residuals(RowSource):
    """Scores less their fit to the covariates."""

    def __init__(self, scores: Scores, model: ModelColumns, slopes: Floats) -> None:
        self._scores, self._model, self._slopes, self.shape = scores, model, slopes, scores.shape

    def read(self, rows: Ints) -> Chunk:
        values, model = self._scores.read(rows).dense(), self._model
        own, slopes = self._scores.has_gaps[rows] & model.reranked, self._slopes[rows]
        weighted_float64.subtract_fits(values, slopes * ~own[:, None], model.weights)
        if own.any():
            columns = model.among(~np.isnan(values[own]))
            for c in range(model.nuisance):
                values[own] -= slopes[own, c, None] * columns[:, c]
        return Chunk.of(values)


def _residuals(covariates: Floats, ends: Ints, values: Floats, present: Mask) -> Floats:
    values = centred_scores(ends, values, present)
    if not covariates.size:
        return values
    basis = basis_among(covariates, present[:1] if present.all() else present, ends)
    basis = np.broadcast_to(basis, (len(values), *covariates.shape))
    before = np.linalg.norm(values, axis=1)
    for _ in range(2):  # the second pass removes what rounding left
        values = values - np.einsum("rc,rcj->rj", np.einsum("rcj,rj->rc", basis, values), basis)
    return values * (np.linalg.norm(values, axis=1) > _FLAT * before)[:, None]


# Wide rows, in integers.


class RationalFit(NamedTuple):
    """A row's linear model."""

    test: RationalTest | None  # None if nothing is left to test
    correlation: float  # the partial one; the multiple one if several columns are tested
    slope: float  # on the last tested column, in the units of the integers
    tested: int  # degrees of freedom
    residual: int  # degrees of freedom


def rational_fit(
    values: Array, columns: list[Array], nuisance: int, shuffle: Shuffle, sign: int
) -> RationalFit:
    """Test the `columns` after the first `nuisance`, by the Freedman–Lane method."""
    basis: list[Array] = []
    used = 0  # of the covariates
    for c, column in enumerate(columns):
        centred, factor = centred_integers(column, shuffle.ends)
        left, more = _integer_residual(centred, basis)
        if left.any():
            basis, used, scale = [*basis, left], used + (c < nuisance), factor * more
    residual = values.size - shuffle.ends.size - len(basis)
    if len(basis) == used:
        return RationalFit(None, 0.0, 0.0, 0, residual)
    centred, factor = centred_integers(values, shuffle.ends)
    left, more = _integer_residual(centred, basis[:used])
    ratio = partial(_linear_ratio, [int(b @ b) for b in basis], used, int(left @ left))
    test = RationalTest(np.array(basis), left[None], ratio, sign, shuffle)
    assert test.observed is not None
    square = test.observed.top[0] / (test.observed.bottom[0] or 1)
    slope = Fraction(int(left @ basis[-1]), int(basis[-1] @ basis[-1])) * scale / (factor * more)
    slope = max(min(slope, Fraction(10**308)), Fraction(-(10**308)))
    correlation = math.copysign(math.sqrt(abs(square)), square)
    return RationalFit(test, correlation, float(slope), len(basis) - used, residual)


def _integer_residual(column: Array, basis: list[Array]) -> tuple[Array, Fraction]:
    """Project orthogonal columns out. Give the result times a positive factor, and that factor."""
    factor = Fraction(1)
    for b in basis:
        column = (b @ b) * column - (column @ b) * b
        divisor = math.gcd(*column) or 1
        column, factor = column // divisor, factor * Fraction(int(b @ b), divisor)
    return column, factor


def _linear_ratio(lengths: list[int], nuisance: int, squares: int, sums: Array) -> Ratio:
    """Give the explained sum of squares, over what the covariates leave of `squares`."""
    common, parts = math.lcm(*lengths), sums[:, :, 0]
    explained = [part * abs(part) * (common // n) for part, n in zip(parts, lengths, strict=True)]
    tested = explained[nuisance:]
    top = tested[0] if len(tested) == 1 else sum(map(np.abs, tested), 0 * tested[0])
    return Ratio(top, squares * common - sum(map(np.abs, explained[:nuisance]), 0 * top))


def _rational_row(model: ModelColumns, values: Floats, present: Mask, sign: int) -> RationalFit:
    columns, shuffle = model.integers(present), model.shuffle.within(present)
    return rational_fit(values, columns, model.nuisance, shuffle, sign)
