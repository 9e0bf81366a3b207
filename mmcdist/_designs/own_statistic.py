"""Prepares a user's own statistic."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared
from mmcdist._designs.reading import Reading
from mmcdist._designs.scoring import restore_digits, tiles
from mmcdist._kernels.grids import DOUBLE
from mmcdist._kernels.scores import Rows
from mmcdist._samplers.shuffle import Shuffle
from mmcdist._samplers.statistic import StatisticSampler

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


def _arrangement(given: Reading) -> tuple[Rows, Shuffle]:
    if given.recipe.kind in ("one-sample", "paired"):
        matrix = given.pairs()  # a sign flip, or a swap, is a shuffle within a stratum of two
        return matrix, Shuffle(np.arange(2, matrix.n + 1, 2), np.arange(matrix.n) % 2)
    matrix = given.matrix()
    restore_digits(matrix, given.bits, signed=False)
    if given.trait is None:
        return matrix, Shuffle(given.ends, given.groups)
    return matrix, Shuffle(given.ends, np.unique(given.trait, return_inverse=True)[1])


def _restored(trait: Floats | None) -> Floats | None:
    if trait is None:
        return None
    row = Rows(trait.copy(), np.empty(0, np.uint32), np.array([0, trait.size]), trait.size)
    restore_digits(row, DOUBLE, signed=False)
    return row.values


def prepare(given: Reading, function: Callable[..., Any]) -> Prepared:
    """Find each row's observed statistic, and check that it suits the alternative."""
    matrix, shuffle = _arrangement(given)
    arity = 1 if given.recipe.kind == "one-sample" else int(shuffle.classes.max()) + 1
    found = PerRow(matrix.starts.size - 1)
    for rows, _, present in tiles(matrix):
        if given.trait is None:
            filled = [(present & (shuffle.classes == group)).any(axis=1) for group in range(arity)]
        else:
            filled = [present.sum(axis=1) > 1]
        found.put(rows, empty=~np.all(filled, axis=0), arrangements=shuffle.arrangements(present))

    observed, tested = np.full(found["empty"].size, np.nan), np.flatnonzero(~found["empty"])
    sampler = StatisticSampler(
        values=matrix,
        shuffle=shuffle,
        function=function,
        vectorized=given.recipe.options["vectorized"],
        sign=given.sign,
        arity=arity,
        trait=_restored(given.trait),
        observed=observed,
        arrangements=found["arrangements"],
    )
    observed[tested] = sampler.observe(tested)
    skips = {EMPTY_GROUP: found["empty"], "the statistic is not finite": ~np.isfinite(observed)}
    warnings = [_UNCENTRED] if given.sign == 0 and _is_uncentred(sampler) else []
    return Prepared(sampler, observed, None, skips, 1 / found["arrangements"], warnings)


def _is_uncentred(sampler: StatisticSampler) -> bool:
    """Tell whether the statistic's null distribution lies to one side of 0, in most rows."""
    rows, votes = np.flatnonzero(np.isfinite(sampler.observed)), []
    for null in sampler.pilot(rows[:: rows.size // _PILOT_ROWS + 1], _PILOT_RESAMPLES):
        null = null[np.isfinite(null)]
        # A sparse row's rare values may all be missed, so few distinct values say nothing.
        if (distinct := np.unique(null).size) > 2:
            one_sign = distinct > 5 and (null.min() >= 0 or null.max() <= 0)
            votes.append(one_sign or abs(null.mean()) > null.std() / 2)  # 5.6 standard errors
    return 2 * sum(votes) > len(votes)
