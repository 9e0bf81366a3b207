"""What all public tests share: the way from a spec to a sampler and a description."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._core.description import Description
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import registry
from mmcdist._errors import InputError
from mmcdist._samplers.sampler import RowFailure, Sampler
from mmcdist._statistics.prepared import PreparedStatistic


@dataclass(frozen=True)
class PreparedDesign:
    """A test, ready to run."""

    spec: DesignSpec
    sampler: Sampler
    description: Description
    smallest_p: Floats | None  # that any data could give each hypothesis
    warnings: list[str]


class Test:
    """A family of hypotheses, with a way to resample each."""

    _kind: ClassVar[str]  # its key in the registry
    _design: PreparedDesign

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> PreparedStatistic:
        """Find the observed statistics, and choose a sampler."""
        raise NotImplementedError

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        """Give a phrase for the test, and the name of its effect size if it has one."""
        raise NotImplementedError

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        """Say in sentences how many samples there were."""
        return ""

    def __repr__(self) -> str:
        description = self._design.description
        return f"<mmcdist.{type(self).__name__}: {description.m:,} hypotheses, {description.title}>"


def prepared_design(test: Any) -> PreparedDesign:
    """Open a test that a user has passed."""
    if not isinstance(test, Test):
        raise InputError(
            f"Pass a test, such as mmcdist.TwoSample(data, groups), not a {type(test).__name__}."
        )
    return test._design


def build(spec: DesignSpec) -> PreparedDesign:
    """Prepare a spec, for a new run and for a resumed one alike."""
    test: type[Test] = registry.class_of(spec.kind)
    try:
        # Rows that can't be tested divide by zero on their way to being skipped.
        with np.errstate(all="ignore"):
            prepared = test._prepare(spec)
    except RowFailure as failure:
        raise failure.named(spec.labels) from failure.__cause__

    masks = list(prepared.skips.values())
    skip_code = np.select(masks, range(1, len(masks) + 1)).astype(np.int8) if masks else None

    def unless_skipped(values: Floats | None) -> Floats | None:
        if values is None or skip_code is None:
            return values
        return np.where(skip_code == 0, values, np.nan)

    title, effect_name = test._describe(spec)
    description = Description(
        m=spec.options["m"],
        title=title,
        features=spec.labels,
        statistic=unless_skipped(prepared.statistic),
        effect=unless_skipped(prepared.effect),
        effect_name=effect_name,
        skip_code=skip_code,
        skip_reasons=list(prepared.skips),
        notes=[*spec.options.get("notes", []), *prepared.warnings],
        has_shortcuts=prepared.sampler.tilting is not None,
        samples=test._count_samples(spec),
        groups=prepared.groups,
        contrasts=[name for name, *_ in spec.options.get("contrasts", [])],
        origin=spec.options.get("words", {}),
    )
    return PreparedDesign(
        spec, prepared.sampler, description, prepared.smallest_p, prepared.warnings
    )
