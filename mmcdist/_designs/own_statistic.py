"""Prepares a user's own statistic."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared
from mmcdist._designs.reading import Reading
from mmcdist._designs.scoring import EPS, tiles
from mmcdist._kernels.scores import Rows
from mmcdist._samplers.shuffle import Shuffle
from mmcdist._samplers.statistic import StatisticSampler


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
    if given.trait is None:
        return given.matrix(), Shuffle(given.ends, given.groups)
    return given.matrix(), Shuffle(given.ends, np.unique(given.trait, return_inverse=True)[1])


def prepare(given: Reading, function: Callable[..., Any]) -> Prepared:
    """Find each row's observed statistic, and how much of it may be rounding error."""
    matrix, shuffle = _arrangement(given)
    arity = 1 if given.recipe.kind == "one-sample" else int(shuffle.classes.max()) + 1
    found = PerRow(matrix.starts.size - 1)
    for rows, values, present in tiles(matrix):
        top = values.max(axis=1, where=present, initial=-np.inf)
        bottom = values.min(axis=1, where=present, initial=np.inf)
        # An offset that is large beside the values' range magnifies their rounding errors.
        magnified = 1 + np.where(top > bottom, np.maximum(top, -bottom) / (top - bottom), 0)
        if given.trait is None:
            filled = [(present & (shuffle.classes == group)).any(axis=1) for group in range(arity)]
        else:
            filled = [present.sum(axis=1) > 1]
        found.put(rows, empty=~np.all(filled, axis=0), arrangements=shuffle.arrangements(present))
        found.put(rows, precision=(8 * given.eps + 256 * EPS) * magnified)

    observed, tested = np.full(found["empty"].size, np.nan), np.flatnonzero(~found["empty"])
    sampler = StatisticSampler(
        values=matrix,
        shuffle=shuffle,
        function=function,
        vectorized=given.recipe.options["vectorized"],
        sign=given.sign,
        arity=arity,
        trait=given.trait,
        observed=observed,
        precision=found["precision"],
        arrangements=found["arrangements"],
    )
    observed[tested] = sampler.observe(tested)
    skips = {EMPTY_GROUP: found["empty"], "the statistic is not finite": ~np.isfinite(observed)}
    return Prepared(sampler, observed, None, skips, 1 / found["arrangements"])
