"""Pairs of samples, which are swapped."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mmcdist._core.description import SIDES, GroupTable
from mmcdist._data.alignment import Names, match_samples
from mmcdist._data.annotations import Annotations, Selection
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import SideBySide
from mmcdist._designs.matrix_design import (
    BISERIAL,
    OF_ANY_MODEL,
    Statistic,
    StatisticChoice,
)
from mmcdist._designs.sign_flip_design import SignFlipTest
from mmcdist._errors import InputError
from mmcdist._messages import counted
from mmcdist._model import group_table
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey
from mmcdist._statistics import own_statistic
from mmcdist._statistics.contrast import adjusted_mean_difference
from mmcdist._statistics.means import OneMean
from mmcdist._statistics.prepared import PreparedStatistic


def _side_by_side(first: Any, second: Any, covariates: Any, layer: str | None) -> Selection:
    """Line the two matrices up, and join them as the first's columns and then the second's."""
    one = as_dataset(first, name="first", layer=layer)
    other = as_dataset(second, name="second", layer=layer)
    if one.geometry and other.geometry and not one.geometry.is_like(other.geometry):
        raise InputError(
            "The images of first and second have different grids or points. Read both with one "
            "mask."
        )
    if one.source.shape != other.source.shape:
        raise InputError(
            f"first and second must have one shape, not {one.source.shape} and "
            f"{other.source.shape}. Give each pair a column in both."
        )
    labels = [half.features for half in (one, other) if half.features is not None]
    # The names of two Series, such as before and after, are those of the sides.
    are_series = all(len(getattr(half, "shape", ())) == 1 for half in (first, second))
    if are_series and labels and not np.array_equal(labels[0], labels[-1]):
        one, other = (
            replace(
                half, features=None, side="" if half.features is None else str(half.features[0])
            )
            for half in (one, other)
        )
    elif labels and not np.array_equal(labels[0], labels[-1]):
        raise InputError(
            "The rows of first and second have different labels, or another order. "
            "Line them up, as with second.loc[first.index]."
        )
    partners = np.arange(one.n)
    names = [half.samples.to_flat_index() for half in (one, other) if half.samples is not None]
    if len(names) == 2 and names[0].isin(names[1]).any():
        sides = Names("first", names[0]), Names("second", names[1])
        partners = match_samples(*sides, from_files=False).places
    annotations = Annotations(one)
    annotations.add_adjustments(None, covariates)
    firsts, seconds = annotations.select(), other.take(partners[annotations.kept])
    words = {"sides": [half.side or name for half, name in ((one, "first"), (other, "second"))]}
    matrix, eps = SideBySide(firsts.matrix, seconds.source), max(one.eps, other.eps)
    return replace(firsts, matrix=matrix, eps=eps, words=words)


def _of_differences(frame: ModelFrame, ranks: bool) -> OneMean:
    return OneMean(frame.of_differences(), ranks)


class Paired(SignFlipTest):
    """Sign-flip tests of paired differences, one for each row.

    Parameters
    ----------
    first, second : array_like, DataFrame, sparse matrix or AnnData
        Two matrices with a row for each hypothesis and a column for each pair; an AnnData lies the
        other way round. Columns are paired by name if both share names, and otherwise by position.
        A pair with a NaN is left out of its row.
    statistic : {"mean", "rank"} or callable
        The mean difference, Wilcoxon's signed ranks (zeros are dropped), or your own
        ``statistic(first, second)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that `first` is larger.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for, by pair, by flipping the signs of residuals. The mean is then tested
        where they are all 0, so centre them to test the average.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    See Also
    --------
    OneSample : For differences that you have already.
    LinearModel : For more than two samples of each subject.

    References
    ----------
    Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1, 80–83.

    Examples
    --------
    >>> import mmcdist
    >>> before, after = [[5, 3, 8, 6, 2, 7, 4]], [[7, 4, 9, 9, 3, 9, 6]]
    >>> mmcdist.run(mmcdist.Paired(after, before), seed=1).p_estimate
    array([0.015625])
    """

    _kind, _resampling = "paired", "paired sign-flip test"
    _statistics: ClassVar = {
        "mean": Statistic(
            _of_differences,
            "the mean difference",
            "mean difference",
            takes_covariates=True,
        ),
        "rank": Statistic(
            _of_differences,
            "the Wilcoxon signed-rank statistic",
            BISERIAL,
            ranks=True,
        ),
    }
    _adjusted = Statistic(
        adjusted_mean_difference,
        "the mean difference's t statistic",
        "mean difference",
        checks=OF_ANY_MODEL,
    )

    def __init__(
        self,
        first: Any,
        second: Any,
        *,
        statistic: StatisticChoice = "mean",
        alternative: str = "two-sided",
        covariates: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
    ) -> None:
        options = self._options(statistic, alternative, vectorized)
        self._specify(_side_by_side(first, second, covariates, layer), options, statistic)

    @classmethod
    def _prepare_own(
        cls, frame: ModelFrame, function: Callable[..., Any]
    ) -> RowSurvey[PreparedStatistic]:
        return own_statistic.of_swaps(frame, function)

    @classmethod
    def _describe_groups(
        cls, samples: ModelFrame, units: ModelFrame, names: list[str]
    ) -> RowSurvey[GroupTable | None]:
        return group_table.of_pairs(samples)

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        first, second = spec.options.get("words", {}).get("sides", SIDES)
        pairs = counted(spec.options["n"] // 2, "pair")
        return f"There were {pairs}. Differences are {first} minus {second}."
