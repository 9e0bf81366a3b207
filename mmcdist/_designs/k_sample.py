"""Any number of groups, whose labels are shuffled."""

from typing import Any, ClassVar

from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.matrix_design import (
    POOLED,
    RANKED,
    MatrixTest,
    Statistic,
    StatisticChoice,
)
from mmcdist._statistics.linear import AnalysisOfVariance

_MOST_GROUPS = 1000  # the work to prepare F grows with their square


class KSample(MatrixTest):
    """Permutation tests of any difference among two or more groups, one for each row.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    groups : array_like, Series or str
        Each sample's group: by position, by the index of a Series, or as the name of a column of
        an AnnData's ``obs``.
    statistic : {"mean", "rank"} or callable
        The F statistic, the Kruskal–Wallis statistic, or your own ``statistic(*groups)``, of
        which large values are extreme. It gets the groups in the order of their labels.
    strata : array_like, Series or str, optional
        A batch or subject for each sample. Shuffles stay within it.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for by the Freedman–Lane method. Those that aren't numeric are
        categorical.
    units : array_like, Series or str, optional
        The donor, subject or litter of each sample. The test is then of the units' means.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    See Also
    --------
    Contrasts : Which of the groups differ.
    LinearModel : F tests in any design.

    Notes
    -----
    Under max-T and in a `ClusterMass`, missing values and 0/0 follow other rules than row by row.
    Labels move among all samples while a missing value stays in place, a statistic that a resample
    leaves undefined counts as 0, and a skipped row still enters every resample's maximum.

    References
    ----------
    Kruskal, W. H. and Wallis, W. A. (1952). Use of ranks in one-criterion variance analysis.
    Journal of the American Statistical Association 47, 583–621.

    Examples
    --------
    >>> import mmcdist
    >>> data = [[1, 2, 3, 7, 8, 9, 4, 5, 6], [1, 5, 9, 2, 6, 7, 3, 4, 8]]
    >>> mmcdist.run(mmcdist.KSample(data, list("aaabbbccc")), seed=1).rejected
    array([0])
    """

    _kind = "k-sample"
    _statistics: ClassVar = {
        "mean": Statistic(
            AnalysisOfVariance,
            "the F statistic",
            "share of variance explained",
            takes_covariates=True,
            checks=POOLED,
        ),
        "rank": Statistic(
            AnalysisOfVariance,
            "the Kruskal–Wallis statistic",
            "share of rank variance explained",
            takes_covariates=True,
            ranks=True,
            checks=RANKED,
        ),
    }

    def __init__(
        self,
        data: Any,
        groups: Any,
        *,
        statistic: StatisticChoice = "mean",
        strata: Any = None,
        covariates: Any = None,
        units: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
    ) -> None:
        alternative = "greater" if callable(statistic) else "two-sided"
        options = self._options(statistic, alternative, vectorized)
        annotations = Annotations(as_dataset(data, annotation=groups, layer=layer))
        annotations.add_groups(groups)
        annotations.refuse_ids_as_groups(most=_MOST_GROUPS)
        annotations.add_adjustments(strata, covariates, units)
        self._specify(annotations.select(), options, statistic)

    @classmethod
    def _column_names(cls, spec: DesignSpec) -> list[str]:
        return list(spec.options["groups"])

    @classmethod
    def _name_test(cls, spec: DesignSpec) -> tuple[str, str]:
        (statistic, effect), k = cls._name_statistic(spec), len(spec.options["groups"])
        return f"a {cls._resampling} of {statistic} among {k} groups", effect
