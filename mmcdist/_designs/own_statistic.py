"""Prepares a user's own statistic."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats
from mmcdist._designs.matrix import compress_tiles
from mmcdist._designs.prepared import EMPTY_GROUP, PerRow, Prepared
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


def as_pairs(parts: Iterator[Any], entries: int, n: int, *, mirror: bool) -> Rows:
    """Put each value beside its negative, or its partner from the second half of the columns."""
    pairs = n if mirror else n // 2

    def interleaved(tile: Any) -> Any:
        first, second = (tile, -tile) if mirror else (tile[:, :pairs], tile[:, pairs:])
        # Adding 0 times the partner makes a pair missing as a whole.
        both = sparse.hstack([first + 0 * second, second + 0 * first], format="csr")
        return both[:, np.arange(2 * pairs).reshape(2, pairs).T.ravel()]

    return Rows(**compress_tiles(map(interleaved, parts), 2 * entries, float), n=2 * pairs)


def prepare(
    matrix: Rows,
    shuffle: Shuffle,
    function: Callable[..., Any],
    *,
    vectorized: bool,
    eps: float,
    sign: int,
    arity: int,
    trait: Floats | None = None,
) -> Prepared:
    """Find each row's observed statistic, and how much of it may be rounding error."""
    m = matrix.starts.size - 1
    found = PerRow(m)
    for rows, values, present in tiles(matrix):
        top = values.max(axis=1, where=present, initial=-np.inf)
        bottom = values.min(axis=1, where=present, initial=np.inf)
        # An offset that is large beside the values' range magnifies their rounding errors.
        magnified = np.where(top > bottom, np.maximum(top, -bottom) / (top - bottom), np.inf)
        if trait is None:
            filled = [(present & (shuffle.classes == group)).any(axis=1) for group in range(arity)]
        else:
            filled = [present.sum(axis=1) > 1]
        found.put(rows, empty=~np.all(filled, axis=0), arrangements=shuffle.arrangements(present))
        found.put(
            rows, precision=(8 * eps + 256 * EPS) * np.where(magnified < np.inf, 1 + magnified, 1)
        )

    observed, tested = np.full(m, np.nan), np.flatnonzero(~found["empty"])
    known = (observed, found["precision"], found["arrangements"])
    sampler = StatisticSampler(matrix, shuffle, function, vectorized, sign, arity, trait, *known)
    observed[tested] = sampler.observe(tested)
    skips = {EMPTY_GROUP: found["empty"], "the statistic is not finite": ~np.isfinite(observed)}
    return Prepared(sampler, observed, None, skips, 1 / found["arrangements"])
