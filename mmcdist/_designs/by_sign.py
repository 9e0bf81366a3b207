"""Tests that flip signs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._designs.base import Statistic, Test, build_on_matrix, checked_options
from mmcdist._designs.matrix import as_matrix, compress_tiles
from mmcdist._designs.samples import Samples, match_names
from mmcdist._errors import InputError


class OneSample(Test):
    """Sign-flip tests of whether each row is symmetric about 0.

    Parameters
    ----------
    data
        As in `TwoSample`.
    statistic : {"mean", "rank"} or callable
        The mean, Wilcoxon's signed ranks (zeros are dropped), or your own ``statistic(row)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the values tend to be positive.
    vectorized
        As in `TwoSample`.
    """

    def __init__(
        self,
        data: Any,
        *,
        statistic: Statistic = "mean",
        alternative: str = "two-sided",
        vectorized: bool | None = None,
    ) -> None:
        options = checked_options(statistic, ("mean", "rank"), alternative, vectorized)
        matrix = as_matrix(data)
        self._built = build_on_matrix("one-sample", matrix, Samples(matrix), options, statistic)


class Paired(Test):
    """Sign-flip tests of paired differences, one for each row.

    Parameters
    ----------
    first, second
        Two matrices of one shape, as `data` in `TwoSample`. Columns are paired by name if both
        share names, and otherwise by position. A pair that lacks a value is left out of its row.
    statistic : {"mean", "rank"} or callable
        The mean difference, Wilcoxon's signed ranks (zeros are dropped), or your own
        ``statistic(first, second)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that `first` is larger.
    vectorized
        As in `TwoSample`.
    """

    def __init__(
        self,
        first: Any,
        second: Any,
        *,
        statistic: Statistic = "mean",
        alternative: str = "two-sided",
        vectorized: bool | None = None,
    ) -> None:
        options = checked_options(statistic, ("mean", "rank"), alternative, vectorized)
        one, other = as_matrix(first, name="first"), as_matrix(second, name="second")
        if one.values.shape != other.values.shape:
            raise InputError(
                f"first and second must have one shape, not {one.values.shape} and "
                f"{other.values.shape}. Give each pair a column in both."
            )
        labels = [matrix.hypotheses for matrix in (one, other) if matrix.hypotheses is not None]
        if labels and not np.array_equal(labels[0], labels[-1]):
            raise InputError(
                "The rows of first and second have different labels, or another order. "
                "Line them up, as with second.loc[first.index]."
            )
        columns = partners = np.arange(one.n)
        names = [matrix.samples for matrix in (one, other) if matrix.samples is not None]
        if len(names) == 2 and names[0].isin(names[1]).any():
            partners = match_names(names[0], names[1], owner="first", name="second")

        step = min(one.step, other.step)
        halves = zip(one.tiles(columns, step), other.tiles(partners, step), strict=True)
        arrays = compress_tiles(
            (sparse.hstack(pair, format="csr") for pair in halves),
            one.values.size + other.values.size,
            np.result_type(one.values.dtype, other.values.dtype),
        )
        both = replace(one, eps=max(one.eps, other.eps))
        self._built = build_on_matrix("paired", both, Samples(both), options, statistic, arrays)
