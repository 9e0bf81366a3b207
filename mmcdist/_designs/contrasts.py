"""Many comparisons of two sides, as one family."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmcdist._core.description import SIDES
from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.families import as_family
from mmcdist._designs.matrix_design import MatrixTest, StatisticChoice
from mmcdist._designs.two_sample import TwoSample
from mmcdist._diagnostics.excerpt import spread_out
from mmcdist._errors import InputError
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._model.strata import ends_of
from mmcdist._samplers.maps.statistic_map import StatisticMap, of_contrasts
from mmcdist._statistics.prepared import PreparedStatistic


class Contrasts(MatrixTest):
    """Permutation tests of several contrasts for each row, corrected together.

    The hypotheses are listed contrast by contrast, and the table has the columns `contrast` and
    `feature`. Each contrast is the `TwoSample` test of its two sides.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix or AnnData
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    groups : array_like, Series or str
        Each sample's group: by position, by the index of a Series, or as the name of a column of
        an AnnData's ``obs``.
    contrasts : "each-vs-rest", "all-pairs" or list of pairs
        What to compare, with the groups in sorted order. A side of a pair is a group or a list of
        groups, and the second may be "rest".
    statistic : {"mean", "welch", "rank"} or callable
        The difference in means, Welch's t, the Wilcoxon rank sum, or your own
        ``statistic(first, second)``.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the first side is larger.
    strata : array_like, Series or str, optional
        A batch or subject for each sample. Shuffles stay within it.
    covariates : DataFrame, mapping, array_like or list of str, optional
        Columns to adjust for by the Freedman–Lane method. Those that aren't numeric are
        categorical.
    units : array_like, Series or str, optional
        The donor, subject or litter of each sample. The test is then of the units' means. Each
        contrast compares them within units or between units, as its two sides require.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.
    vectorized : bool, optional
        Whether your statistic takes many resamples at once, and an ``axis``. By default, whether
        it has a parameter of that name.

    See Also
    --------
    TwoSample : One comparison.
    KSample : Whether any of the groups differ.
    to_scanpy : Hands the result to scanpy's plots.

    Notes
    -----
    Under max-T, missing values and 0/0 follow other rules than row by row.
    Labels move among all samples while a missing value stays in place, a statistic that a resample
    leaves undefined counts as 0, and a skipped row still enters every resample's maximum.

    References
    ----------
    Pitman, E. J. G. (1937). Significance tests which may be applied to samples from any
    populations. Supplement to the Journal of the Royal Statistical Society 4, 119–130.

    Examples
    --------
    >>> import mmcdist
    >>> data = [[9, 8, 7, 9, 1, 2, 3, 1, 2, 1, 3, 2]]
    >>> test = mmcdist.Contrasts(data, list("aaaabbbbcccc"))
    >>> result = mmcdist.run(test, seed=1)
    >>> result.hypotheses[result.rejected].tolist()
    ['a vs rest: 0']
    """

    _kind, _statistics = "contrasts", TwoSample._statistics

    def __init__(
        self,
        data: Any,
        groups: Any,
        contrasts: Any = "each-vs-rest",
        *,
        statistic: StatisticChoice = "mean",
        alternative: str = "two-sided",
        strata: Any = None,
        covariates: Any = None,
        units: Any = None,
        layer: str | None = None,
        vectorized: bool | None = None,
    ) -> None:
        options = self._options(statistic, alternative, vectorized)
        annotations = Annotations(as_dataset(data, annotation=groups, layer=layer))
        annotations.add_groups(groups, by_value=True)
        annotations.add_adjustments(strata, covariates, units)
        options["contrasts"] = annotations.choose_contrasts(contrasts)
        selection = annotations.select()
        if between := annotations.unit_layout.but_for:
            options["between_units"] = [options["contrasts"][x][0] for x in between]
        self._specify(selection, options, statistic)

    @classmethod
    def _prepare_rows(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        prepare = partial(cls._prepare_frame, spec, names=SIDES)
        return as_family(_frames(spec), prepare, spec.options["m"])

    @classmethod
    def _comparisons(cls, spec: DesignSpec, most: int) -> list[tuple[ModelFrame, list[str]]]:
        sizes, every = np.bincount(spec.arrays["groups"]), spec.options["contrasts"]
        # From the most unequal sides to the most equal.
        order = np.argsort([sizes[one].sum() / sizes[other].sum() for _, one, other in every])
        some = [every[place] for place in order[spread_out(order.size, most)]]
        frames = _frames(replace(spec, options=spec.options | {"contrasts": some}))
        return [(frame, name.rsplit(" vs ", 1)) for name, frame in frames]

    @classmethod
    def _maps(cls, spec: DesignSpec) -> list[RowSurvey[StatisticMap]]:
        return [] if spec.function else [cls._map_of_frame(spec, x) for _, x in _frames(spec)]

    @classmethod
    def _as_map(cls, spec: DesignSpec) -> RowSurvey[StatisticMap]:
        if spec.function:
            return super()._as_map(spec)
        sides = [first + second for _, first, second in spec.options["contrasts"]]
        are_whole = all(len(both) == len(spec.options["groups"]) for both in sides)
        if len(sides) > 1 and (not are_whole or spec.options["words"].get("within_units")):
            raise InputError(
                "Max-T shuffles all samples at once, which suits contrasts only if each has all of "
                "them, as in each-vs-rest, and none is within units. Use procedure='holm'."
            )
        return together(cls._maps(spec)).then(of_contrasts)

    @classmethod
    def _name_statistic(cls, spec: DesignSpec) -> tuple[str, str]:
        return TwoSample._name_statistic(spec)

    @classmethod
    def _name_test(cls, spec: DesignSpec) -> tuple[str, str]:
        (title, effect), names = super()._name_test(spec), spec.options["contrasts"]
        which = names[0][0] if len(names) == 1 else f"{len(names):,} contrasts, corrected together"
        return f"{title} ({which})", effect


def _frames(spec: DesignSpec) -> Iterator[tuple[str, ModelFrame]]:
    """Give each contrast's name, and its samples as two groups."""
    within = between = ModelFrame.of(spec)
    if between_units := set(spec.options.get("between_units", [])):
        between = replace(within, stratum_ends=ends_of(spec.arrays["strata_of_units"]))
    for name, first, second in spec.options["contrasts"]:
        frame = (between if name in between_units else within).of_groups(first + second)
        yield name, replace(frame, groups=np.isin(frame.groups, second).astype(np.int64))
