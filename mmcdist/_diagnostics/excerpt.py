"""Some rows of a test's matrix, fitted to its model, on which the checks work.

A check warns only if the level that it predicts is clearly too high, and chance is an unlikely
cause of what it sees. Arrays have the shape (rows, samples).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._data.sources import DenseSource, RowSource
from mmcdist._model.model_columns import basis_among
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.ranking import ranks_among
from mmcdist._model.resampling import Shuffle
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._model.strata import segment_sums, stratum_centred
from mmcdist._model.units import by_units

CHANCE = 0.01  # of a false alarm from one check
_VALUES, _FEWEST_ROWS, _MOST_ROWS = 2**19, 16, 1000
# A wider model isn't checked, as that would take longer than its run.
_MOST_GROUPS = 64
_MOST_WORK = 2**29  # samples × covariates², as for 500 subjects of four samples each
_CLEAR_EFFECT = 1e-3  # a parametric p-value
_MOST_SHUFFLES, _FEWEST_SHUFFLES = 2000, 400


def spread_out(size: int, most: int) -> Ints:
    """Pick at most so many places, evenly."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(np.int64))


def some_rows(matrix: RowSource) -> RowSurvey[DenseSource]:
    """Gather rows from all over a matrix, in the pass that prepares its test."""
    m, n = matrix.shape
    wanted = spread_out(m, min(max(_VALUES // n, _FEWEST_ROWS), _MOST_ROWS))

    def observe(rows: Ints) -> Found:
        kept = np.flatnonzero(wanted[np.searchsorted(wanted, rows)] == rows)
        return {"rows": matrix.read(rows[kept]).dense() if kept.size else np.empty((0, n))}

    return RowSurvey(observe, lambda found: DenseSource(found["rows"], private=True), 2**62)


class Fit(NamedTuple):
    """Rows less all that the model explains, each scaled to a mean square of 1."""

    residuals: Floats  # with 0 at the missing values
    freedom: Floats  # 1 less each value's leverage, which adds up to the residual degrees
    parts: Floats  # (rows, columns), the explained parts on the same scale
    basis: Floats  # (rows or 1, columns, samples)
    present: Mask

    def of_rows(self, kept: Mask) -> "Fit":
        """Keep some rows."""
        return Fit._make(x[kept] if len(x) == kept.size else x for x in self)


def fit(values: Floats, columns: Floats, ends: Ints) -> Fit:
    """Fit rows with NaN at their missing values. Those that leave nothing are dropped."""
    present = values == values
    basis = basis_among(columns, present[:1] if present.all() else present, ends)
    residuals = stratum_centred(np.nan_to_num(values), present, ends)
    length = np.linalg.norm(residuals, axis=1)
    parts = (basis @ residuals[:, :, None])[:, :, 0]
    residuals -= (parts[:, None] @ basis)[:, 0]
    sizes = np.repeat(segment_sums(present, ends), np.diff(ends, prepend=0), axis=1)
    freedom = np.maximum(1 - 1 / np.maximum(sizes, 1) - np.square(basis).sum(axis=1), 0) * present
    degrees, left = freedom.sum(axis=1), np.linalg.norm(residuals, axis=1)
    scale = (np.sqrt(degrees) / left)[:, None]
    fitted = Fit(residuals * scale, freedom, parts * scale, basis, present)
    return fitted.of_rows((degrees > 1.5) & (left > 1e-9 * length))


def independent_rows(residuals: Floats, degrees: float | None = None) -> float:
    """Say how many independent rows would be as informative as these, which may be correlated.

    Each has so many `degrees` of freedom; by default, one less than its values.
    """
    unit = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    m, n = unit.shape
    squares = np.square(unit @ unit.T if m < n else unit.T @ unit).sum()
    by_chance = m * (m - 1) / (degrees or n - 1)
    return float(m * m / max(squares - by_chance, m))


@dataclass(frozen=True)
class Excerpt:
    """`family` is the number of rows that enter a maximum, or 1 if each is tested by itself.

    `way_out` names other resamples of the same test that pass all checks on these rows, or gives
    "" if none do. It is None if the test has no such choice.
    """

    samples: ModelFrame
    names: list[str]  # of the groups
    covariates: list[str]  # their names, as the summary gives them
    ranks: bool
    family: int = 1
    way_out: Callable[[], str] | None = None
    is_remedy: bool = False  # on trial as a way out, which must do better than barely pass

    def remedy(self, otherwise: str) -> str:
        """Give the way out, if there is one."""
        return (self.way_out and self.way_out()) or otherwise

    @cached_property
    def frame(self) -> ModelFrame:
        """The samples, or their units' means."""
        frame, averaging = by_units(self.samples)
        averaging.run(frame.matrix.shape[0])
        return frame

    @cached_property
    def values(self) -> Floats:
        """The values or their ranks, on a scale of each row's own, with NaN at the missing."""
        tile = self.frame.scores(ranks=self.ranks).tile(np.arange(self.frame.matrix.shape[0]))
        return np.where(tile.present, tile.values, np.nan)

    @cached_property
    def columns(self) -> Floats:
        """The covariates, and then what is tested, as (columns, samples)."""
        columns = np.vstack([self.frame.nuisance_columns, self.frame.tested_columns])
        everyone = np.ones((1, columns.shape[1]), bool)
        if self.ranks and columns.size:
            return np.concatenate([ranks_among(column, everyone) for column in columns])
        return columns

    @cached_property
    def basis(self) -> Floats:
        """The columns made orthonormal within strata, with 0 for one that adds nothing."""
        everyone = np.ones((1, self.columns.shape[1]), bool)
        return basis_among(self.columns, everyone, self.frame.stratum_ends)[0]

    @cached_property
    def tested(self) -> Floats:
        """An orthonormal basis of what is tested, less what the strata and covariates explain."""
        basis = self.basis[len(self.frame.nuisance_columns) :]
        return basis[basis.any(axis=1)]

    def fitted(self, columns: Floats) -> Fit:
        """Fit the rows to some columns; fewer rows if each needs a basis of its own."""
        values = self.values
        if np.isnan(values).any():
            values = values[spread_out(len(values), max(4 * _VALUES // max(columns.size, 1), 4))]
        return fit(values, columns, self.frame.stratum_ends)

    @cached_property
    def plausible_nulls(self) -> Fit:
        """The fit of the rows with no clear effect. The others may well differ in spread too."""
        fitted = self.fitted(self.columns)
        if not self.tested.size:
            return fitted
        f = np.square(fitted.parts[:, len(self.frame.nuisance_columns) :]).sum(axis=1)
        k = len(self.tested)
        return fitted.of_rows(special.fdtrc(k, fitted.freedom.sum(axis=1), f / k) > _CLEAR_EFFECT)

    @cached_property
    def squares_under_null(self) -> Floats:
        """Each sample's mean squared residual if nothing is tested, which a shuffle may move."""
        fitted, q = self.plausible_nulls, len(self.frame.nuisance_columns)
        squares = np.square(
            fitted.residuals + (fitted.parts[:, None, q:] @ fitted.basis[:, q:])[:, 0]
        )
        squares *= (fitted.present.sum(axis=1) / squares.sum(axis=1))[:, None]
        return np.nan_to_num(squares.sum(axis=0) / fitted.present.sum(axis=0), nan=1)

    def is_no_chance(self, by_sample: Floats, directions: Floats) -> bool:
        """Tell whether few shuffles within strata take a vector as far along the directions."""
        ends, n = self.frame.stratum_ends, by_sample.size
        centred = stratum_centred(by_sample[None], np.ones((1, n), bool), ends)[0]
        observed, rng = np.square(directions @ centred).sum(), np.random.default_rng(0)
        if n > _MOST_SHUFFLES:  # the sums are then nearly normal
            variance = np.square(directions * centred.std()).sum() / len(directions)
            return bool(special.chdtrc(len(directions), observed / variance) < CHANCE / 10)
        shuffles = max(_MOST_SHUFFLES * min(200, n) // n, _FEWEST_SHUFFLES)
        orders = np.argsort(rng.random((shuffles, n)) + Shuffle(ends, ends).strata, axis=1)
        null = np.square(centred[orders] @ directions.T).sum(axis=1)
        return bool(np.mean(null >= observed * (1 - 1e-9)) < CHANCE)

    def group_name(self, group: int | np.integer) -> str:
        """Name a group within a sentence."""
        return f"the group {self.names[group]}"


Check = Callable[[Excerpt], str | None]


def first_warning(excerpts: Iterable[Excerpt], checks: Iterable[Check]) -> list[str]:
    """Give the first warning that the checks raise, if any. One cause often trips the others."""
    for excerpt in excerpts:
        covariates, n = excerpt.samples.nuisance_columns.shape
        is_narrow = covariates <= _MOST_GROUPS or n * covariates**2 <= _MOST_WORK
        for check in checks if is_narrow and len(excerpt.names) <= _MOST_GROUPS else []:
            with np.errstate(all="ignore"):
                if warning := check(excerpt):
                    return [warning]
    return []
