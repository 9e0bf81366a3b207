"""Two groups, whose labels are shuffled."""

from typing import Any, ClassVar

from mmcdist import _checks
from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.matrix_design import (
    BISERIAL,
    DIFFERENCE,
    OF_SUBJECTS,
    POOLED,
    RANKED,
    MatrixTest,
    Statistic,
    StatisticChoice,
)
from mmcdist._diagnostics import missing_values, skew, spreads
from mmcdist._errors import InputError
from mmcdist._messages import setting
from mmcdist._statistics.flipped_welch import FlippedWelch
from mmcdist._statistics.means import TwoMeans
from mmcdist._statistics.welch import Welch

_FLIPPED_WELCH = Statistic(
    FlippedWelch,
    "Welch's t",
    DIFFERENCE,
    checks=(*OF_SUBJECTS, skew.of_centred_resamples, spreads.with_skew, spreads.of_small_group),
)


class TwoSample(MatrixTest):
    """Permutation tests of two groups, one for each row.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample (an AnnData lies the other way
        round, as usual). A DataFrame's labels carry through. NaN marks a missing value, which
        stays out of its row's shuffle. A large memory map, Zarr or Dask array, or backed AnnData
        stays on disk.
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
        The first and the second side, each a group or a list of groups; other samples are left
        out. By default `True` is first, or else the label that sorts first. A one-sided test on
        other than booleans needs it.
    strata : array_like, Series or str, optional
        A batch or subject for each sample. Labels move only within it.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for by the Freedman–Lane method. Those that aren't numeric are
        categorical, and a rank statistic ranks the others. Samples that lack a value are left out.
    units : array_like, Series or str, optional
        The donor, subject or litter of each sample. The test is then of the units' means, and
        labels move with whole units. If most units have samples of both groups, each unit's two
        means are compared instead, and swapped.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.
    resampling : {"shuffle", "flip"}
        "flip" is for Welch's t where the groups differ in spread or in their missing values,
        above all under max-T. Each sample keeps its group, and its distance from the row's mean
        (or its stratum's) gets a random sign. That is approximate, and needs roughly symmetric
        values.

    See Also
    --------
    Contrasts : Several such comparisons, as one family.
    LinearModel : Any other design.
    Bootstrap : For groups of unlike shape.

    Notes
    -----
    Under max-T and in a `ClusterMass`, missing values and 0/0 follow other rules than row by row.
    Labels move among all samples while a missing value stays in place, a statistic that a resample
    leaves undefined counts as 0, and a skipped row still enters every resample's maximum.

    References
    ----------
    Pitman, E. J. G. (1937). Significance tests which may be applied to samples from any
    populations. Supplement to the Journal of the Royal Statistical Society 4, 119–130.

    Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance
    levels. Journal of Business and Economic Statistics 1, 292–298.

    Examples
    --------
    >>> import mmcdist
    >>> data = [[5.1, 6.2, 7.3, 8.4, 1.1, 2.2, 3.3, 4.4], [1, 5, 2, 6, 3, 4, 2, 5]]
    >>> test = mmcdist.TwoSample(data, ["a"] * 4 + ["b"] * 4)
    >>> mmcdist.run(test, alpha=0.1, seed=1).rejected
    array([0])
    """

    _kind = "two-sample"
    _statistics: ClassVar = {
        "mean": Statistic(
            TwoMeans,
            "the difference in means",
            DIFFERENCE,
            takes_covariates=True,
            checks=POOLED,
        ),
        "welch": Statistic(
            Welch,
            "Welch's t",
            DIFFERENCE,
            checks=(
                *OF_SUBJECTS,
                spreads.with_skew,
                spreads.of_welch,
                spreads.of_small_group,
                missing_values.of_welch,
            ),
        ),
        "rank": Statistic(
            TwoMeans,
            "the Wilcoxon rank sum",
            BISERIAL,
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
        alternative: str = "two-sided",
        contrast: Any = None,
        strata: Any = None,
        covariates: Any = None,
        units: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
        resampling: str = "shuffle",
    ) -> None:
        options = self._options(statistic, alternative, vectorized)
        if _checks.choice("resampling", resampling, ["shuffle", "flip"]) == "flip":
            if statistic != "welch":
                raise InputError(
                    "Flips are for groups that differ in spread, and so need Welch's "
                    f"t. Add {setting('statistic', 'welch')}."
                )
            options["resampling"] = resampling
        annotations = Annotations(as_dataset(data, annotation=groups, layer=layer))
        annotations.add_two_groups(groups, contrast, alternative)
        annotations.add_adjustments(strata, covariates, units)
        self._specify(annotations.select(), options, statistic)

    @classmethod
    def _statistic(cls, spec: DesignSpec) -> Statistic:
        return _FLIPPED_WELCH if "resampling" in spec.options else super()._statistic(spec)

    @classmethod
    def _name_resampling(cls, spec: DesignSpec) -> str:
        return "sign-flip test" if "resampling" in spec.options else cls._resampling

    @classmethod
    def _name_statistic(cls, spec: DesignSpec) -> tuple[str, str]:
        if not spec.options["covariates"]:
            return super()._name_statistic(spec)
        if spec.options["statistic"] == "rank":
            return "the t statistic on ranks", "difference in mean ranks"
        return "the t statistic", DIFFERENCE
