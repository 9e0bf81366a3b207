"""A user's own statistic, which is its own definition."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mmcdist._arrays import Floats, Ints, rows_at_once
from mmcdist._data.sources import DenseSource, RowSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._model.derived_rows import Partners, RestoredDigits
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import Shuffle
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._samplers.calls.statistic_calls import StatisticSampler, UserStatistic
from mmcdist._statistics.prepared import EMPTY_GROUP, PreparedStatistic

_PILOT_ROWS, _PILOT_RESAMPLES = 12, 128
_UNCENTRED = (
    "Your statistic is not centred on 0 under the null, so this two-sided test, which takes its "
    "absolute value, is in effect one-sided. Centre it (take the logarithm of a ratio, or "
    "subtract n1 * n2 / 2 from U), or pass alternative='greater' if only large values are extreme."
)


def takes_axis(function: Callable[..., Any]) -> bool:
    """Tell whether a statistic is vectorized, as SciPy does."""
    try:
        return "axis" in inspect.signature(function).parameters
    except ValueError:
        return False


def of_shuffles(frame: ModelFrame, function: Callable[..., Any]) -> RowSurvey[PreparedStatistic]:
    """Prepare ``function(*groups)``, or ``function(row, trait)``."""
    matrix, ends = RestoredDigits(frame.matrix, frame.bits), frame.stratum_ends
    if frame.trait is None:
        return _prepare(
            frame, function, matrix, Shuffle(ends, frame.groups), frame.groups.max() + 1
        )
    as_row = RestoredDigits(DenseSource(frame.trait[None], private=True), DOUBLE)
    shuffle = Shuffle(ends, np.unique(frame.trait, return_inverse=True)[1])
    return _prepare(frame, function, matrix, shuffle, 1, as_row.read(np.arange(1)).values)


def of_sign_flips(frame: ModelFrame, function: Callable[..., Any]) -> RowSurvey[PreparedStatistic]:
    """Prepare ``function(row)``. A sign flip swaps a value with its negative."""
    matrix = Partners(RestoredDigits(frame.matrix, frame.bits, signed=True), negate=True)
    return _prepare(frame, function, matrix, Shuffle.of_pairs(matrix.shape[1] // 2), 1)


def of_swaps(frame: ModelFrame, function: Callable[..., Any]) -> RowSurvey[PreparedStatistic]:
    """Prepare ``function(first, second)``, for a matrix that holds the two side by side."""
    matrix = Partners(RestoredDigits(frame.matrix, frame.bits), negate=False)
    return _prepare(frame, function, matrix, Shuffle.of_pairs(matrix.shape[1] // 2), 2)


def _prepare(
    frame: ModelFrame,
    function: Callable[..., Any],
    matrix: RowSource,
    shuffle: Shuffle,
    arity: int,
    trait: Floats | None = None,
) -> RowSurvey[PreparedStatistic]:
    """Find each row's observed statistic, and check that it suits the alternative."""
    statistic = UserStatistic(matrix, shuffle, function, frame.vectorized, arity, trait)

    def observe(rows: Ints) -> Found:
        present = ~np.isnan(matrix.read(rows).dense())
        if trait is None:
            filled = [(present & (shuffle.classes == group)).any(axis=1) for group in range(arity)]
        else:
            filled = [present.sum(axis=1) > 1]
        observed, empty = np.full(rows.size, np.nan), ~np.all(filled, axis=0)
        observed[~empty] = statistic.observe(rows[~empty])
        return {"observed": observed, "empty": empty, "ways": shuffle.arrangements_among(present)}

    def conclude(found: Found) -> PreparedStatistic:
        observed = found["observed"]
        sampler = StatisticSampler(statistic, frame.sign, observed, found["ways"])
        skips = {EMPTY_GROUP: found["empty"], "the statistic is not finite": ~np.isfinite(observed)}
        warnings = [_UNCENTRED] if frame.sign == 0 and _is_uncentred(statistic, observed) else []
        return PreparedStatistic(sampler, observed, None, skips, 1 / found["ways"], warnings)

    return RowSurvey(observe, conclude, rows_at_once(8 * matrix.shape[1]))


def _is_uncentred(statistic: UserStatistic, observed: Floats) -> bool:
    """Tell whether the statistic's null distribution lies to one side of 0, in most rows."""
    rows, votes = np.flatnonzero(np.isfinite(observed)), []
    for null in statistic.pilot(rows[:: rows.size // _PILOT_ROWS + 1], _PILOT_RESAMPLES):
        null = null[np.isfinite(null)]
        # A sparse row's rare values may all be missed, so few distinct values say nothing.
        if (distinct := np.unique(null).size) > 2:
            one_sign = distinct > 5 and (null.min() >= 0 or null.max() <= 0)
            votes.append(one_sign or abs(null.mean()) > null.std() / 2)  # 5.6 standard errors
    return 2 * sum(votes) > len(votes)
