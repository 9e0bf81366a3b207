"""One group of values, whose signs are flipped."""

from collections.abc import Callable
from typing import Any, ClassVar

from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._designs.matrix_design import (
    BISERIAL,
    OF_ANY_MODEL,
    Statistic,
    StatisticChoice,
)
from mmcdist._designs.sign_flip_design import SignFlipTest
from mmcdist._diagnostics import flipped_parts
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey
from mmcdist._statistics import own_statistic
from mmcdist._statistics.contrast import adjusted_mean
from mmcdist._statistics.means import OneMean
from mmcdist._statistics.prepared import PreparedStatistic


class OneSample(SignFlipTest):
    """Sign-flip tests of whether each row is symmetric about 0.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    statistic : {"mean", "rank"} or callable
        The mean, Wilcoxon's signed ranks (zeros are dropped), or your own ``statistic(row)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the values tend to be positive.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for, by flipping the signs of residuals. The mean is then tested
        where they are all 0, so centre them to test the average.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    See Also
    --------
    Paired : Takes the differences of two matrices.
    Bootstrap : For skewed values.

    References
    ----------
    Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1, 80–83.

    Examples
    --------
    >>> import mmcdist
    >>> changes = [[2, 3, 1, 4, 2, 5, 3, 1], [2, -3, 1, -4, 2, -5, 3, 1]]
    >>> mmcdist.run(mmcdist.OneSample(changes), seed=1).rejected
    array([0])
    """

    _kind, _resampling = "one-sample", "sign-flip test"
    _statistics: ClassVar = {
        "mean": Statistic(
            OneMean,
            "the mean",
            "mean",
            takes_covariates=True,
            checks=(flipped_parts.of_flips,),
        ),
        "rank": Statistic(
            OneMean,
            "the Wilcoxon signed-rank statistic",
            BISERIAL,
            ranks=True,
        ),
    }
    _adjusted = Statistic(adjusted_mean, "the mean's t statistic", "mean", checks=OF_ANY_MODEL)

    def __init__(
        self,
        data: Any,
        *,
        statistic: StatisticChoice = "mean",
        alternative: str = "two-sided",
        covariates: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
    ) -> None:
        options = self._options(statistic, alternative, vectorized)
        annotations = Annotations(as_dataset(data, layer=layer))
        annotations.add_adjustments(None, covariates)
        self._specify(annotations.select(), options, statistic)

    @classmethod
    def _prepare_own(
        cls, frame: ModelFrame, function: Callable[..., Any]
    ) -> RowSurvey[PreparedStatistic]:
        return own_statistic.of_sign_flips(frame, function)
