"""Tests that shuffle what is known of the samples: their groups, or a trait."""

from typing import Any

from mmcdist._designs.base import Statistic, Test, build_on_matrix, checked_options
from mmcdist._designs.matrix import as_matrix
from mmcdist._designs.samples import Samples


class TwoSample(Test):
    """Permutation tests of two groups, one for each row.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample (an AnnData lies the other way
        round, as usual). A DataFrame's labels carry through. NaN marks a missing value, which
        stays out of its row's shuffle.
    groups : array_like, Series or str
        Each sample's group. A Series is matched to a DataFrame's columns by its index. A string
        names a column of an AnnData's ``obs``. Samples with no group are left out.
    statistic : {"mean", "welch", "rank"} or callable
        The difference in means, Welch's t, the Wilcoxon rank sum, or your own
        ``statistic(first, second)``, as for `scipy.stats.permutation_test`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first group is larger. "two-sided" uses the absolute statistic,
        so your own must be centred on 0.
    contrast : pair of labels, optional
        The first and the second group; other samples are left out. By default `True` is first,
        or else the label that sorts first. A one-sided test on other than booleans needs it.
    strata : array_like, Series or str, optional
        A batch or subject for each sample. Labels move only within it.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for by the Freedman–Lane method. Those that aren't numeric are
        categorical, and a rank statistic ranks the others. Samples that lack a value are left out.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    Examples
    --------
    >>> import mmcdist
    >>> data = [[5.1, 6.2, 7.3, 8.4, 1.1, 2.2, 3.3, 4.4], [1, 5, 2, 6, 3, 4, 2, 5]]
    >>> test = mmcdist.TwoSample(data, ["a"] * 4 + ["b"] * 4)
    >>> mmcdist.run(test, alpha=0.1, seed=1).rejected
    array([0])
    """

    def __init__(
        self,
        data: Any,
        groups: Any,
        *,
        statistic: Statistic = "mean",
        alternative: str = "two-sided",
        contrast: Any = None,
        strata: Any = None,
        covariates: Any = None,
        vectorized: bool | None = None,
    ) -> None:
        options = checked_options(statistic, ("mean", "welch", "rank"), alternative, vectorized)
        matrix = as_matrix(data, annotation=groups)
        samples = Samples(matrix)
        samples.add_two_groups(groups, contrast, alternative)
        samples.add_adjustments(strata, covariates)
        self._built = build_on_matrix("two-sample", matrix, samples, options, statistic)


class KSample(Test):
    """Permutation tests of any difference among two or more groups, one for each row.

    Parameters
    ----------
    data, groups
        As in `TwoSample`.
    statistic : {"mean", "rank"} or callable
        The F statistic, the Kruskal–Wallis statistic, or your own ``statistic(*groups)``, of
        which large values are extreme. It gets the groups in the order of their labels.
    strata, covariates, vectorized
        As in `TwoSample`.
    """

    def __init__(
        self,
        data: Any,
        groups: Any,
        *,
        statistic: Statistic = "mean",
        strata: Any = None,
        covariates: Any = None,
        vectorized: bool | None = None,
    ) -> None:
        alternative = "greater" if callable(statistic) else "two-sided"
        options = checked_options(statistic, ("mean", "rank"), alternative, vectorized)
        matrix = as_matrix(data, annotation=groups)
        samples = Samples(matrix)
        samples.add_groups(groups)
        samples.add_adjustments(strata, covariates)
        self._built = build_on_matrix("k-sample", matrix, samples, options, statistic)


class Correlation(Test):
    """Permutation tests of each row's correlation with a trait.

    Parameters
    ----------
    data
        As in `TwoSample`.
    trait : array_like, Series or str
        A number for each sample, matched as `TwoSample` matches groups.
    statistic : {"pearson", "spearman"} or callable
        A correlation, or your own ``statistic(row, trait)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means a positive correlation.
    strata, covariates, vectorized
        As in `TwoSample`.
    """

    def __init__(
        self,
        data: Any,
        trait: Any,
        *,
        statistic: Statistic = "pearson",
        alternative: str = "two-sided",
        strata: Any = None,
        covariates: Any = None,
        vectorized: bool | None = None,
    ) -> None:
        options = checked_options(statistic, ("pearson", "spearman"), alternative, vectorized)
        matrix = as_matrix(data, annotation=trait)
        samples = Samples(matrix)
        samples.add_trait(trait)
        samples.add_adjustments(strata, covariates)
        self._built = build_on_matrix("correlation", matrix, samples, options, statistic)
