"""One or two groups, which are drawn from with replacement."""

from typing import Any, ClassVar

from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.matrix_design import (
    DIFFERENCE,
    MatrixTest,
    Statistic,
)
from mmcdist._diagnostics import skew
from mmcdist._errors import InputError
from mmcdist._statistics.bootstrap_t import BootstrapT


class Bootstrap(MatrixTest):
    """Studentized bootstrap tests of each row's mean, or of the difference of two means.

    Each group is centred on its own mean, so that the null hypothesis holds, and is then drawn
    from with replacement. Unlike a permutation test, it lets the groups differ in shape. It
    holds its level only approximately, and skips a row in which a group has no variation.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    groups : array_like, Series or str, optional
        Each sample's group: by position, by the index of a Series, or as the name of a column of
        an AnnData's ``obs``. Without groups, the test is of a mean of 0.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first group's mean is larger, or that the mean is positive.
    contrast : pair of labels, optional
        The first and the second group. By default `True` is first, or else the label that sorts
        first.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.

    See Also
    --------
    TwoSample, OneSample : Exact tests, where their null hypotheses suit.

    Notes
    -----
    Under max-T and in a `ClusterMass`, missing values and 0/0 follow other rules than row by row.
    Whole samples are drawn, with any missing values, a statistic that a resample leaves undefined
    counts as 0, and a skipped row still enters every resample's maximum.

    References
    ----------
    Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap, chapter 16. Chapman
    and Hall.

    Examples
    --------
    >>> import mmcdist, numpy as np
    >>> data = np.random.default_rng(0).normal([[1], [0]], 1, (2, 60))
    >>> mmcdist.run(mmcdist.Bootstrap(data), seed=1).rejected
    array([0])
    """

    _kind, _resampling = "bootstrap", "bootstrap test"
    _statistics: ClassVar = {
        "t": Statistic(
            BootstrapT,
            "the t statistic",
            "mean",
            checks=(skew.of_bootstrap,),
        )
    }

    def __init__(
        self,
        data: Any,
        groups: Any = None,
        *,
        alternative: str = "two-sided",
        contrast: Any = None,
        layer: str | None = None,
    ) -> None:
        options = self._options("t", alternative)
        annotations = Annotations(as_dataset(data, annotation=groups, layer=layer))
        if groups is not None:
            annotations.add_two_groups(groups, contrast, alternative)
        elif contrast is not None:
            raise InputError("A contrast needs groups. Pass them, or drop the contrast.")
        self._specify(annotations.select(sort_by="groups"), options, "t")

    @classmethod
    def _name_statistic(cls, spec: DesignSpec) -> tuple[str, str]:
        return (
            ("Welch's t", DIFFERENCE) if spec.options["groups"] else super()._name_statistic(spec)
        )
