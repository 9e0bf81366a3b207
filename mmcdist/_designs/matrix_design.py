"""What the tests on a matrix share: a table of statistics, their checks, and their words."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Floats
from mmcdist._core.description import SIDES, GroupTable
from mmcdist._data.annotations import Selection
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import RowSource
from mmcdist._designs import sample_words
from mmcdist._designs.design import SIDE_WORDS, Test
from mmcdist._diagnostics import (
    confounding,
    dependence,
    flipped_parts,
    missing_values,
    normal_trial,
    outliers,
    spreads,
    unit_sizes,
    unstable_rows,
)
from mmcdist._diagnostics.excerpt import Check, Excerpt, first_warning, some_rows
from mmcdist._errors import InputError
from mmcdist._messages import setting
from mmcdist._model import group_table
from mmcdist._model.model_frame import SIGNS, ModelFrame
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._model.units import by_units
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics import own_statistic
from mmcdist._statistics.model import Model
from mmcdist._statistics.prepared import PreparedStatistic

StatisticChoice = str | Callable[..., Any]
CUSTOM = "custom"  # what a spec calls a user's statistic
DIFFERENCE, BISERIAL = "difference in means", "rank-biserial correlation"


# What the data can do to the level, for each kind of statistic. The likeliest cause goes first.
OF_SUBJECTS = (unit_sizes.of_means, dependence.of_clusters)
POOLED = (
    *OF_SUBJECTS,
    spreads.of_linear_model,
    spreads.with_skew,
    missing_values.of_pooled,
    normal_trial.of_residuals,
)
RANKED = (*OF_SUBJECTS, confounding.of_ranks, spreads.of_linear_model, normal_trial.of_residuals)
OF_ANY_MODEL = (
    dependence.of_clusters,
    spreads.of_any_model,
    flipped_parts.of_flips,
    flipped_parts.of_few_parts,
    normal_trial.of_residuals,
)
_RESAMPLE_NAMES = {
    "permutation": "shuffle",
    "sign-flip": "sign flip",
    "bootstrap": "bootstrap draw",
}
_MOST_CHECKED = 8  # contrasts
_CLUSTER_FAMILY = 20  # a map's clusters suffer from unequal spreads as a maximum of so many rows


class Statistic(NamedTuple):
    """A built-in statistic."""

    model: Callable[[ModelFrame, bool], Model]  # of a frame, and whether to take ranks
    title: str  # completes "a permutation test of …"
    effect: str
    takes_covariates: bool = False
    ranks: bool = False
    checks: tuple[Check, ...] = ()  # of the data, for signs that the level doesn't hold


class MatrixTest(Test):
    """Tests with a statistic for each row of a matrix."""

    _resampling: ClassVar[str] = "permutation test"
    _statistics: ClassVar[dict[str, Statistic]]

    @classmethod
    def _options(
        cls, statistic: StatisticChoice, alternative: str, vectorized: bool | None = None
    ) -> dict[str, Any]:
        """Check the options, which is quick, before the data."""
        options: dict[str, Any] = {"alternative": _checks.choice("alternative", alternative, SIGNS)}
        if not callable(statistic):
            return options | {"statistic": _checks.choice("statistic", statistic, cls._statistics)}
        vectorized = own_statistic.takes_axis(statistic) if vectorized is None else bool(vectorized)
        return options | {"statistic": CUSTOM, "vectorized": vectorized}

    def _specify(
        self, data: Selection, options: dict[str, Any], statistic: StatisticChoice
    ) -> None:
        """Write the spec, with a hypothesis for each row and contrast, and prepare it."""
        function = statistic if callable(statistic) else None
        if "covariates" in data.arrays:
            linear = [name for name, one in self._statistics.items() if one.takes_covariates]
            if options["statistic"] not in linear:
                raise InputError(
                    "Covariates need a linear model's statistic, unlike Welch's t and your own. "
                    f"Use {' or '.join(setting('statistic', name) for name in linear)}, or pass a "
                    "categorical covariate as strata where the test has them."
                )
        m, n = data.matrix.shape
        options = options | {"n": n, "eps": data.eps, "groups": data.group_names}
        options |= {"covariates": data.covariate_names, "notes": data.notes}
        options |= {"m": m * len(options.get("contrasts", [None])), "words": data.words}
        self._reading = data.reading
        self._adopt(
            DesignSpec(self._kind, options, data.arrays, data.features, data.matrix, function)
        )

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        assert spec.matrix is not None
        if spec.function:
            return cls._prepare_rows(spec)

        def checked(both: list[Any]) -> PreparedStatistic:
            prepared, rows = both
            return replace(prepared, warnings=prepared.warnings + cls._check_level(spec, rows))

        return together([cls._prepare_rows(spec), some_rows(spec.matrix)]).then(checked)

    @classmethod
    def _prepare_rows(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        return cls._prepare_frame(spec, ModelFrame.of(spec), cls._column_names(spec))

    @classmethod
    def _statistic(cls, spec: DesignSpec) -> Statistic:
        """Look up a built-in statistic."""
        return cls._statistics[spec.options["statistic"]]

    @classmethod
    def _model(cls, spec: DesignSpec, frame: ModelFrame) -> Model:
        statistic = cls._statistic(spec)
        return statistic.model(frame, statistic.ranks)

    @classmethod
    def _comparisons(cls, spec: DesignSpec, most: int) -> list[tuple[ModelFrame, list[str]]]:
        """Give the samples of at most so many comparisons, each with its groups' names."""
        return [(ModelFrame.of(spec), sample_words.group_names(spec))]

    @classmethod
    def _check_level(cls, spec: DesignSpec, rows: RowSource, family: int = 1) -> list[str]:
        """Look at some rows, which are tested by themselves or in a maximum over a `family`."""
        statistic, covariates = cls._statistic(spec), spec.options["covariates"]

        def check(one: DesignSpec, way_out: Callable[[], str] | None) -> list[str]:
            comparisons = cls._comparisons(replace(one, matrix=rows), _MOST_CHECKED)
            excerpts = (
                Excerpt(frame, names, covariates, statistic.ranks, family, way_out, one is not spec)
                for frame, names in comparisons
            )
            return first_warning(excerpts, statistic.checks)

        def way_out() -> str:
            return next((words for words, other in others or [] if not check(other, None)), "")

        others = cls._other_resamples(spec)
        return check(spec, None if others is None else way_out)

    @classmethod
    def _other_resamples(cls, spec: DesignSpec) -> Iterator[tuple[str, DesignSpec]] | None:
        """Give the same test with any other resamples that it offers, and how to ask for each."""
        return None

    @classmethod
    def _check_map(
        cls, spec: DesignSpec, maps: StatisticMap, u: Floats, *, clusters: bool = False
    ) -> list[str]:
        """Give the warnings for a maximum. `u` holds the observed statistics."""
        frame = ModelFrame.of(spec)
        m, family = frame.matrix.shape[0], max(maps.hypotheses, 2)
        with np.errstate(all="ignore"):
            rows = some_rows(frame.matrix).run(m)
            found = cls._check_level(
                spec, rows, min(family, _CLUSTER_FAMILY) if clusters else family
            )
            if not cls._statistic(spec).ranks:
                is_wide = outliers.wide_rows(frame.matrix, frame.bits).run(m)
                found += outliers.of_map(frame, is_wide, spec.labels)
            return found + unstable_rows.of_maximum(maps, u, spec.labels)

    @classmethod
    def _prepare_frame(
        cls, spec: DesignSpec, samples: ModelFrame, names: list[str]
    ) -> RowSurvey[PreparedStatistic]:
        frame, averaging = by_units(samples)
        if spec.function:
            statistic = cls._prepare_own(frame, spec.function)
        else:
            statistic = cls._model(spec, frame).by_row()
        described = cls._with_groups(statistic, samples, frame, names)
        return together([averaging, described]).then(lambda both: both[1])

    @classmethod
    def _with_groups(
        cls,
        statistic: RowSurvey[PreparedStatistic],
        samples: ModelFrame,
        units: ModelFrame,
        names: list[str],
    ) -> RowSurvey[PreparedStatistic]:
        def described(both: list[Any]) -> PreparedStatistic:
            return replace(both[0], groups=both[1], lazy_parts=units.matrix.lazy_parts)

        return together([statistic, cls._describe_groups(samples, units, names)]).then(described)

    @classmethod
    def _as_map(cls, spec: DesignSpec) -> RowSurvey[StatisticMap]:
        if spec.function:
            return super()._as_map(spec)
        return cls._map_of_frame(spec, ModelFrame.of(spec))

    @classmethod
    def _maps(cls, spec: DesignSpec) -> list[RowSurvey[StatisticMap]]:
        return [] if spec.function else [cls._as_map(spec)]

    @classmethod
    def _map_of_frame(cls, spec: DesignSpec, samples: ModelFrame) -> RowSurvey[StatisticMap]:
        frame, averaging = by_units(samples)
        return averaging.then(lambda _: cls._model(spec, frame).as_map())

    @classmethod
    def _column_names(cls, spec: DesignSpec) -> list[str]:
        """Name the groups in the table's columns."""
        return SIDES if spec.options["groups"] else [""]

    @classmethod
    def _describe_groups(
        cls, samples: ModelFrame, units: ModelFrame, names: list[str]
    ) -> RowSurvey[GroupTable | None]:
        return group_table.of_groups(samples, units, names)

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        is_signed = bool(spec.options["groups"]) and cls._column_names(spec) == SIDES
        return sample_words.sizes(spec) + (" " + sample_words.direction(spec) if is_signed else "")

    @classmethod
    def _prepare_own(
        cls, frame: ModelFrame, function: Callable[..., Any]
    ) -> RowSurvey[PreparedStatistic]:
        """Prepare a user's statistic."""
        return own_statistic.of_shuffles(frame, function)

    @classmethod
    def _name_statistic(cls, spec: DesignSpec) -> tuple[str, str]:
        """Give the words for the statistic and for its effect size."""
        if spec.options["statistic"] == CUSTOM:
            return "a custom statistic", ""
        statistic = cls._statistic(spec)
        return statistic.title, statistic.effect

    @classmethod
    def _name_resampling(cls, spec: DesignSpec) -> str:
        return cls._resampling

    @classmethod
    def _name_resample(cls, spec: DesignSpec) -> str:
        return _RESAMPLE_NAMES.get(cls._name_resampling(spec).split()[-2], "resample")

    @classmethod
    def _name_test(cls, spec: DesignSpec) -> tuple[str, str]:
        """Give the words for the test before any adjustment, and for its effect size."""
        (statistic, effect), groups = cls._name_statistic(spec), sample_words.group_names(spec)
        title = (
            f"{SIDE_WORDS[spec.options['alternative']]} {cls._name_resampling(spec)} of {statistic}"
        )
        if groups and "contrasts" not in spec.options:
            title += f" ({groups[0]} against {groups[1]})"
            effect = effect and f"{effect}, {groups[0]} − {groups[1]}"
        return title, effect

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        (title, effect), covariates = cls._name_test(spec), spec.options["covariates"]
        has_strata = "strata" in spec.arrays
        if "between_units" in spec.options:  # the sentence on the samples says what moved
            title += ", within strata" * bool(spec.arrays["strata_of_units"].any())
        elif has_strata:
            is_by_unit = spec.options.get("words", {}).get("within_units")
            title += ", within units" if is_by_unit else ", within strata"
        if covariates:
            title += f", adjusted for {', '.join(covariates)} by the Freedman–Lane method"
        if covariates or has_strata:
            effect = effect and f"adjusted {effect}"
        return title, effect
