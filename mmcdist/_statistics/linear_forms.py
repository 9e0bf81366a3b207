"""A linear model's exceedance, in the forms that make it quick to count and to tilt.

With the cutoff c and a row's sum of squares E, a resample with the tested parts t and the
covariates' parts z is an exceedance where t² / c + Σ z² ≥ E. See `linear`.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.model_columns import ModelColumns
from mmcdist._model.strata import stratum_centred
from mmcdist._samplers.weighted.form import Form, Margin, Values, margin_errors
from mmcdist._samplers.weighted.unit_rows import Rounded, UnitRows

_MOST_TESTED = 4  # columns; a net for more has too many directions, and too wide a mesh
_MOST_NARROW = 512  # samples; with more, sums in 16 bits leave too many doubts
_EVEN_KNOTS = (0, math.pi / 4, math.pi / 2)  # the angles at which chords meet a quarter circle
_RARE_DRAW = 8  # usual draws that cost as much as one from a half-plane that few come from


def form_of(model: ModelColumns, sign: int) -> Form:
    """Choose the form for a model's columns."""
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
    def _tops(self) -> float:
        model = self.weighting
        if (tested := len(model.weights) - model.nuisance) > _MOST_TESTED:
            return math.inf
        return len(_net(tested)) if tested > 1 else 1 if model.sign else 2

    @property
    def usual_planes(self) -> float:
        return self._tops * max(4 * self.weighting.nuisance, 1)

    @property
    def usual_long_planes(self) -> float:
        return self._tops * (1 + 2 * self.weighting.nuisance)

    @staticmethod
    def _margin(rows: UnitRows, slope: Floats, curvature: Floats) -> Margin:
        terms, length = rows.full.terms, rows.length
        base = -terms[:, compare.CUTOFF] * terms[:, compare.SUM_OF_SQUARES] / length**2
        errors = margin_errors(terms, length, np.ones(length.size))
        return Margin(slope, curvature, np.zeros(slope.shape), np.zeros(length.size), base, *errors)

    def half_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes | None:
        return self._cover(terms, whitener, _EVEN_KNOTS)

    def long_planes(self, terms: Floats, whitener: Floats, values: Values) -> HalfPlanes | None:
        """In a long row z is small, so one half-plane in t alone can hold nearly all exceedances.

        The knots are those whose cover would be the least likely if the parts were normal.
        """
        c, q, n = terms[compare.CUTOFF], self.weighting.nuisance, values.times.sum()

        def log_cost(knots: Sequence[float]) -> float:
            logs = [-n * c * math.cos(knots[0]) ** 2 / 2]
            for low, high in itertools.pairwise(knots):
                spread = math.cos((low + high) / 2) ** 2 / c + q * math.sin((low + high) / 2) ** 2
                exponent = n * math.cos((high - low) / 2) ** 2 / (2 * spread)
                logs.append(math.log(2 * q * _RARE_DRAW) - exponent)
            return float(np.logaddexp.reduce(logs)) + math.log(len(knots))

        angles = np.radians(np.arange(2, 46, 2))
        choices = [np.linspace(x, math.pi / 2, count).tolist() for x in angles for count in (2, 3)]
        return self._cover(terms, whitener, min(choices, key=log_cost) if q and c > 0 else ())

    def _cover(self, terms: Floats, whitener: Floats, knots: Sequence[float]) -> HalfPlanes | None:
        """The event lies within t² / c + q max(z²) ≥ E, the outside of a circle. Chords cover that.

        They join the knots, and the first knot to its mirror image in the axis of t.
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
            chords = [tops / math.cos(knots[0])] if knots[0] else []
            for low, high in itertools.pairwise(knots):
                angle, half = (low + high) / 2, (high - low) / 2
                chord = math.cos(angle) * tops[:, None] + math.sin(angle) * sides
                chords.append(chord.reshape(-1, len(whitener)) / math.cos(half))
            directions = np.concatenate(chords)
        offsets = (directions * terms[compare.OFFSETS :]).sum(axis=1)
        return HalfPlanes(directions, radius + offsets)


class _GroupsForm(_ProjectionForm):
    """The squares between groups are Σ S²/n. The group that is left out has the sum −Σ S."""

    @property
    def _is_narrow(self) -> bool:
        return self.groups.shape[1] <= _MOST_NARROW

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
