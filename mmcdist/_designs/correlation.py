"""A numeric trait, which is shuffled."""

from typing import Any, ClassVar

from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._designs.matrix_design import (
    POOLED,
    RANKED,
    MatrixTest,
    Statistic,
    StatisticChoice,
)
from mmcdist._statistics.linear import TraitCorrelation


class Correlation(MatrixTest):
    """Permutation tests of each row's correlation with a trait.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    trait : array_like, Series or str
        A number for each sample: by position, by the index of a Series, or as the name of a column
        of an AnnData's ``obs``.
    statistic : {"pearson", "spearman"} or callable
        A correlation, or your own ``statistic(row, trait)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means a positive correlation.
    strata : array_like, Series or str, optional
        A batch or subject for each sample. Shuffles stay within it.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for by the Freedman–Lane method. Those that aren't numeric are
        categorical.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    See Also
    --------
    LinearModel : Gives slopes, and takes curves and interactions.
    CisQTL : Each gene against its best variant.

    Notes
    -----
    Under max-T and in a `ClusterMass`, missing values and 0/0 follow other rules than row by row.
    Labels move among all samples while a missing value stays in place, a statistic that a resample
    leaves undefined counts as 0, and a skipped row still enters every resample's maximum.

    References
    ----------
    Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance
    levels. Journal of Business and Economic Statistics 1, 292–298.

    Examples
    --------
    >>> import mmcdist
    >>> data = [[1, 2, 4, 5, 7, 9, 12], [3, 1, 4, 1, 5, 2, 2]]
    >>> mmcdist.run(mmcdist.Correlation(data, [10, 20, 30, 40, 50, 60, 70]), seed=1).rejected
    array([0])
    """

    _kind = "correlation"
    _statistics: ClassVar = {
        "pearson": Statistic(
            TraitCorrelation,
            "Pearson's correlation",
            "Pearson correlation",
            takes_covariates=True,
            checks=POOLED,
        ),
        "spearman": Statistic(
            TraitCorrelation,
            "Spearman's correlation",
            "Spearman correlation",
            takes_covariates=True,
            ranks=True,
            checks=RANKED,
        ),
    }

    def __init__(
        self,
        data: Any,
        trait: Any,
        *,
        statistic: StatisticChoice = "pearson",
        alternative: str = "two-sided",
        strata: Any = None,
        covariates: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
    ) -> None:
        options = self._options(statistic, alternative, vectorized)
        annotations = Annotations(as_dataset(data, annotation=trait, layer=layer))
        annotations.add_trait(trait)
        annotations.add_adjustments(strata, covariates)
        self._specify(annotations.select(), options, statistic)
