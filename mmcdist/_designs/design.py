"""What all public tests share: the way from a spec to a sampler and a description."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._core.description import Description
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.geometry import Geometry
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._designs import registry
from mmcdist._errors import InputError
from mmcdist._messages import listed
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._samplers.maps.max_t import Steps
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.sampler import Sampler, naming_failures
from mmcdist._statistics.prepared import PreparedStatistic

SIDE_WORDS = {"two-sided": "a two-sided", "greater": "an upper-tailed", "less": "a lower-tailed"}
_MANY_VALUES = 2**25


@dataclass(frozen=True)
class PreparedDesign:
    """A test, ready to run."""

    spec: DesignSpec
    sampler: Sampler
    description: Description
    smallest_p: Floats | None  # that any data could give each hypothesis
    lazy_parts: tuple[LazySource, ...]  # that the sampler reads


class Test:
    """A family of hypotheses, with a way to resample each."""

    _kind: ClassVar[str]  # its key in the registry
    _spec: DesignSpec
    _reading: Sequence[str] = ()  # how its input was understood, for a dry run
    _design: PreparedDesign | None  # None until the first run, if the matrix is large
    _resample_name: ClassVar[str] = "resample"
    _has_own_maxima: ClassVar[bool] = False  # or else max-T takes the test `_as_map`

    def _adopt(self, spec: DesignSpec) -> None:
        """Prepare a spec now, or if it is large only check it: a run can show its progress."""
        if is_large(spec):
            survey_of(spec)
        self._spec, self._design = spec, None if is_large(spec) else build(spec)

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        """Find the observed statistics, and choose a sampler."""
        raise NotImplementedError

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        """Give a phrase for the test, and the name of its effect size if it has one."""
        raise NotImplementedError

    @classmethod
    def _name_resample(cls, spec: DesignSpec) -> str:
        """Say what one resample is."""
        return cls._resample_name

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        """Say in sentences how many samples there were."""
        return ""

    @classmethod
    def _as_map(cls, spec: DesignSpec) -> RowSurvey[StatisticMap]:
        """Plan to give all hypotheses' statistics in one resample and on one scale, or refuse."""
        raise InputError(
            f"Max-T needs one resample that serves all hypotheses, on one scale, which this "
            f"{cls.__name__} lacks. Use procedure='holm', or write a Joint."
        )

    @classmethod
    def _maps(cls, spec: DesignSpec) -> list[RowSurvey[StatisticMap]]:
        """Plan to give each contrast's t or F, if the hypotheses are rows that have one."""
        return []

    @classmethod
    def _for_max_t(
        cls, design: PreparedDesign, tested: Ints, *, step_down: bool
    ) -> tuple[PreparedDesign, Steps]:
        """Give the design that compares the tested hypotheses with its own maxima."""
        raise NotImplementedError

    def _understood(self) -> list[str]:
        """Say how the input was read and matched, and what will be tested."""
        spec, about = self._spec, self._design and self._design.description
        names = about.hypotheses(slice(0, min(about.m, 5))) if about else spec.labels
        first = range(5) if names is None else names[:5]
        lines = [*self._reading, *spec.options.get("notes", []), outline(spec).samples]
        lines.append(f"The hypotheses begin with {listed(first)}.")
        if about:
            skipped = int(about.skipped.sum())
            lines += [f"Of those, {skipped:,} can't be tested, and will be skipped."] * bool(
                skipped
            )
            lines += [f"Warning: {warning}" for warning in about.warnings]
        return list(dict.fromkeys(filter(None, lines)))

    def __repr__(self) -> str:
        m = self._design.description.m if self._design else self._spec.options["m"]
        title = registry.class_of(self._spec.kind)._describe(self._spec)[0]
        return f"<mmcdist.{type(self).__name__}: {m:,} hypotheses, {title}>"


def checked_test(test: Any) -> Test:
    """Accept a test that a user has passed."""
    if not isinstance(test, Test):
        raise InputError(
            f"Pass a test, such as mmcdist.TwoSample(data, groups), not a {type(test).__name__}."
        )
    return test


def is_large(spec: DesignSpec) -> bool:
    """Tell whether a test's matrix stays in its file, or takes more than a moment to prepare."""
    if spec.matrix is None or "inner" in spec.options:
        return bool(spec.lazy_parts)
    return bool(spec.lazy_parts) or values_of(spec) > _MANY_VALUES


def values_of(spec: DesignSpec) -> int:
    """Count the values that preparing goes through, which may be far more than the matrix's."""
    assert spec.matrix is not None
    return int(spec.options.get("values", spec.options["m"] * spec.matrix.row_length))


def survey_of(spec: DesignSpec) -> RowSurvey[PreparedDesign]:
    """Plan a spec's preparation, for a new run and for a resumed one alike."""
    # Rows that can't be tested divide by zero on their way to being skipped.
    quietly = partial(np.errstate, all="ignore")
    with quietly():
        statistic = registry.class_of(spec.kind)._prepare(spec)
    every = together([*map(_hashing, spec.lazy_parts), statistic])
    return every.then(lambda parts: _described(spec, parts[-1])).within(quietly)


def build(spec: DesignSpec) -> PreparedDesign:
    """Prepare a spec in this thread."""
    with naming_failures(spec.labels):
        return survey_of(spec).run(spec.matrix.shape[0] if spec.matrix else 1)


def build_map(spec: DesignSpec) -> StatisticMap:
    """Prepare a spec's map. Each resample takes every row, so a matrix in a file is read whole."""
    assert spec.matrix is not None
    for source in spec.lazy_parts:
        if not source.keeps(every := np.arange(source.shape[0])):
            source.keep([source.fetch(every)])
    with np.errstate(all="ignore"):
        test: type[Test] = registry.class_of(spec.kind)
        return test._as_map(spec).run(spec.matrix.shape[0])


def _hashing(source: LazySource) -> RowSurvey[None]:
    return RowSurvey(
        lambda rows: {"hashes": source.hashes_of(rows)},
        lambda found: source.expect(found["hashes"]),
        source.rows_at_once,
    )


def outline(spec: DesignSpec) -> Description:
    """Give what is known of a test before any of its rows is read."""
    test: type[Test] = registry.class_of(spec.kind)
    title, effect_name = test._describe(spec)
    return Description(
        m=spec.options["m"],
        title=title,
        features=spec.labels,
        effect_name=effect_name,
        notes=spec.options.get("notes", []),
        warnings=spec.options.get("words", {}).get("warnings", []),
        samples=test._count_samples(spec),
        contrasts=[name for name, *_ in spec.options.get("contrasts", [])],
        origin=spec.options.get("words", {}),
        resample_name=test._name_resample(spec),
    )


def _described(spec: DesignSpec, prepared: PreparedStatistic) -> PreparedDesign:
    masks = list(prepared.skips.values())
    skip_code = np.select(masks, range(1, len(masks) + 1)).astype(np.int8) if masks else None

    def unless_skipped(values: Floats | None) -> Floats | None:
        if values is None or skip_code is None:
            return values
        return np.where(skip_code == 0, values, np.nan)

    known, geometry = outline(spec), Geometry.among(spec.arrays)
    columns, details = prepared.columns, prepared.details | (geometry.arrays() if geometry else {})
    if geometry and prepared.labels is None:
        times = max(len(known.contrasts), 1)
        columns = {name: np.tile(x, times) for name, x in geometry.coordinates().items()} | columns
    description = replace(
        known,
        m=known.m if prepared.labels is None else prepared.labels.size,
        features=known.features if prepared.labels is None else prepared.labels,
        statistic=unless_skipped(prepared.statistic),
        effect=unless_skipped(prepared.effect),
        skip_code=skip_code,
        skip_reasons=list(prepared.skips),
        warnings=known.warnings + prepared.warnings,
        has_shortcuts=prepared.sampler.tilts_decide,
        samples=f"{known.samples} {prepared.samples}".strip(),
        groups=prepared.groups,
        columns=columns,
        details=details,
    )
    return PreparedDesign(
        spec, prepared.sampler, description, prepared.smallest_p, prepared.lazy_parts
    )
