"""The statistics of a linear model (F, t and correlations), by Freedman and Lane (1983).

Let e be what the strata's means and the covariates leave of a row, and let the orthonormal
columns z span the covariates and w what is tested. A resample shuffles e, and each statistic is
a monotonic function of the partial correlation

    r = (w·e) / √(e·e − Σ (z·e)²),

with ‖w·e‖ on top where several columns are tested. Rows have the shape (rows, samples).
"""

import itertools
import math
from abc import abstractmethod
from fractions import Fraction
from functools import cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask
from mmcdist._data.annotations import NESTED_REMEDY
from mmcdist._data.sources import RowSource
from mmcdist._errors import InputError
from mmcdist._kernels import map_statistics
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.map_statistics import MapModel
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.model_columns import ModelColumns, basis_among, unrounded
from mmcdist._model.ranking import ranks_among
from mmcdist._model.resampling import Shuffle
from mmcdist._model.row_survey import Found, RowSurvey, joined
from mmcdist._model.scoring import WIDE, Scores, Tile
from mmcdist._model.strata import segment_sums, stratum_centred
from mmcdist._samplers.maps.standardized import Standardized, centred_scores
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.rational import Ratio, RationalTest, centred_integers, with_wide_rows
from mmcdist._samplers.weighted.form import Form, Margin, margin_errors
from mmcdist._samplers.weighted.unit_rows import MOST_PACKED, Rounded, UnitRows
from mmcdist._samplers.weighted.weighted_rows import WeightedRows
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic, cutoff

_FLAT = 1e-12  # of a row's length; covariates that leave less have left only rounding
_MOST_TESTED = 4  # columns; a net for more has too many directions, and too wide a mesh
_ARCS = 2  # chords for a quarter circle; each has the angle 45°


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
    slope: Floats  # on the last tested column
    tested: Floats  # degrees of freedom
    residual: Floats  # degrees of freedom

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
            kinds = [np.flatnonzero(tile.has_gaps == one) for one in np.unique(tile.has_gaps)]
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

        return scores.survey(observe, copies=width).then(partial(self._conclude, model, scores))

    def _conclude(self, model: ModelColumns, scores: Scores, found: Found) -> PreparedStatistic:
        (m, n), sign, q = scores.shape, self.frame.sign, model.nuisance
        fit = Fit(
            found["correlation"], found["slope"] * scores.unit, found["tested"], found["residual"]
        )

        def rational_test(row: int) -> RationalTest | None:
            values, present, unit = scores.rational(row)
            if not present.any():
                return None
            own = _rational_row(model, values, present, sign)
            fit.correlation[row], fit.slope[row] = own.correlation, own.slope * float(unit)
            fit.tested[row], fit.residual[row] = own.tested, own.residual
            return own.test

        rows = WeightedRows(
            _Residuals(scores, model, found["slopes"]) if q else scores,
            n if q or model.reranked else scores.nonzero / m,
            _form(model, sign),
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
        return PreparedStatistic(sampler, *self.report(fit), skips, 1 / found["arrangements"])

    def as_map(self) -> StatisticMap:
        frame, (columns, q) = self.frame, self._columns
        ends, everyone = frame.stratum_ends, np.ones((1, columns.shape[1]), bool)
        if (
            self.ranks
        ):  # among all samples, since a resample may bring any of them to a row's values
            columns = np.concatenate([ranks_among(column, everyone) for column in columns])
        shuffle = Shuffle.of_columns(ends, columns)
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


# The same event in the forms that make it quick.


def _form(model: ModelColumns, sign: int) -> Form:
    weights, no_ends = model.weights, np.empty(0, np.int64)
    weighting = Weighting(compare.PROJECTION, weights, no_ends, sign, model.nuisance)
    disjoint = np.isin(weights, (0, 1)).all() and weights.sum(axis=0).max() == 1
    is_plain = model.shuffle.ends.size == 1 and not model.nuisance and not sign
    return _GroupsForm(weighting) if disjoint and is_plain else _BasisForm(weighting)


class _ProjectionForm(Form):
    def __init__(self, weighting: Weighting) -> None:
        super().__init__(weighting)
        every = np.vstack([weighting.weights, 1 - weighting.weights.sum(axis=0)])
        self.groups = np.delete(every, every.sum(axis=1).argmax(), axis=0)  # all but the largest

    @property
    def usual_planes(self) -> float:
        model = self.weighting
        if (tested := len(model.weights) - model.nuisance) > _MOST_TESTED:
            return math.inf
        tops = len(_net(tested)) if tested > 1 else 1 if model.sign else 2
        return tops * max(2 * model.nuisance * _ARCS, 1)

    @staticmethod
    def _margin(rows: UnitRows, slope: Floats, curvature: Floats) -> Margin:
        terms, length = rows.full.terms, rows.length
        base = -terms[:, compare.CUTOFF] * terms[:, compare.SUM_OF_SQUARES] / length**2
        errors = margin_errors(terms, length, np.ones(length.size))
        return Margin(slope, curvature, np.zeros(slope.shape), np.zeros(length.size), base, *errors)

    def half_planes(self, terms: Floats, whitener: Floats, values: Floats) -> HalfPlanes | None:
        """Cover t² / c + Σ z² ≥ E, for a resample's tested parts t and q covariates' parts z.

        That lies within t² / c + q max(z²) ≥ E, the outside of a circle, which chords cover.
        """
        cutoff, tolerance = terms[compare.CUTOFF], 2 * terms[compare.TOLERANCE]
        squares = terms[compare.SUM_OF_SQUARES] - 2 * terms[compare.SLACK]
        if not (cutoff > 0 and squares > 0):
            return None
        model = self.weighting
        q, tested = model.nuisance, len(whitener) - model.nuisance
        # A column that adds nothing has a part of 0, and needs no directions.
        live = np.flatnonzero(np.diag(whitener)[q:]) + q
        nuisance = np.flatnonzero(np.diag(whitener)[:q])
        net = np.array([[float(model.sign)]]) if model.sign and tested == 1 else _net(live.size)
        tops = (net[:, :, None] * whitener[live]).sum(axis=1) / math.sqrt(cutoff)
        radius = math.sqrt(squares) - 2 * tolerance * (1 / math.sqrt(cutoff) + q)
        directions = tops
        if nuisance.size:
            sides = math.sqrt(nuisance.size) * np.vstack([whitener[nuisance], -whitener[nuisance]])
            half = math.pi / 4 / _ARCS
            chords = [
                math.cos(angle) * tops[:, None] + math.sin(angle) * sides
                for angle in (half * (2 * arc + 1) for arc in range(_ARCS))
            ]
            directions = np.reshape(chords, (-1, len(whitener))) / math.cos(half)
        offsets = (directions * terms[compare.OFFSETS :]).sum(axis=1)
        return HalfPlanes(directions, radius + offsets)


class _GroupsForm(_ProjectionForm):
    """The squares between groups are Σ S²/n. The group that is left out has the sum −Σ S."""

    @property
    def _is_narrow(self) -> bool:
        return self.groups.shape[1] <= MOST_PACKED / 2

    @property
    def tile_cost(self) -> float:
        return super().tile_cost - 2 * float(self.groups.sum()) * self._is_narrow

    def placed(self, rows: FullRows) -> tuple[FullRows, Floats]:
        if not self._is_narrow:
            return super().placed(rows)
        places = np.lexsort(1 - self.groups[::-1])  # any will do, so a group's run together
        return rows._replace(weights=rows.weights.take(places, -1)), self.groups[:, places]

    def screen(self, rows: UnitRows) -> tuple[Margin, Rounded]:
        if self._is_narrow and not rows.has_gaps:
            one = np.ones((rows.length.size, 1))
            return self._margin(rows, one, 0 * one), rows.narrow_tiles()
        left_out = rows.present.sum(axis=1) - rows.sizes.sum(axis=1)
        slope = np.broadcast_to(1 / np.sqrt(left_out)[:, None], rows.sizes.shape)
        return self._margin(rows, slope, 1 / rows.sizes), rows.group_tiles()


class _BasisForm(_ProjectionForm):
    """For orthonormal columns, tested squares are compared with c (1 − the covariates' squares)."""

    by_groups = False

    @property
    def tile_cost(self) -> float:
        return 0.6 * self.weighting.weights.size + 8 * len(self.weighting.weights) + 20

    def screen(self, rows: UnitRows) -> tuple[Margin, Rounded]:
        model, full = self.weighting, rows.full
        slope, curvature = np.zeros((2, rows.length.size, len(model.weights)))
        slope[:, -1], curvature[:, :-1] = model.sign or 1, 1
        curvature[:, : model.nuisance] = full.terms[:, compare.CUTOFF, None]
        centred = stratum_centred(full.weights, rows.present[:, None], rows.ends)
        basis = full.whiteners[: len(rows.present)] @ centred
        return self._margin(rows, slope, curvature), rows.basis_tiles(basis)


@cache
def _net(dimensions: int) -> Floats:
    """Give directions, scaled so that any x has one with u·x ≥ ‖x‖.

    They point to the nearest points of the integer lattice. The scale makes their convex hull
    hold the unit sphere.
    """
    if dimensions == 1:
        return np.array([[1.0], [-1.0]])
    from scipy.spatial import ConvexHull

    points = np.array(list(itertools.product(range(-2, 3), repeat=dimensions)))
    squares = (points * points).sum(axis=1)
    kept = (np.gcd.reduce(points, axis=1) == 1) & (squares <= 6)
    directions = points[kept] / np.sqrt(squares[kept, None])
    nearest_face = -ConvexHull(directions).equations[:, -1].max()
    return directions / (math.floor(1000 * nearest_face) / 1000)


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
