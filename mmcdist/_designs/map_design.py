"""What the tests of a whole map share. Each wraps a test whose rows are the map's points."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import registry
from mmcdist._designs.design import Test, build, build_map, checked_test
from mmcdist._designs.matrix_design import MatrixTest
from mmcdist._errors import InputError
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics.prepared import PreparedStatistic


class ObservedMap(NamedTuple):
    """The inner test's map, and what the data has at each of its points."""

    maps: StatisticMap
    u: Floats  # on the bounded scale, with 0 where a point can't be tested
    effect: Floats
    names: Array


class MapTest(Test):
    """A subclass gives a reduction, and the table of its hypotheses."""

    _words: ClassVar[tuple[str, str]]  # that go before the inner test's title, and its effect's

    @classmethod
    def _inner_spec(cls, test: Any) -> DesignSpec:
        """Accept a test to wrap."""
        inner = checked_test(test)._spec
        if not isinstance(test, MatrixTest) or inner.function or "contrasts" in inner.options:
            raise InputError(
                f"{cls.__name__} needs one test with a built-in statistic, such as "
                "OneSample(data), whose rows are the points of the map. For any other, write a "
                "Joint."
            )
        return inner

    def _wrap(
        self,
        test: Test,
        options: dict[str, Any],
        arrays: dict[str, Array],
        names: Array | None = None,
    ) -> None:
        """Write the spec, with the inner test's options and arrays and these, and prepare it.

        The hypotheses have these `names`, or else the observed map gives them.
        """
        inner = self._inner_spec(test)
        points = None if inner.labels is None or names is not None else list(map(str, inner.labels))
        options = inner.options | {"inner": inner.kind} | options | {"points": points}
        self._spec = DesignSpec(self._kind, options, inner.arrays | arrays, names, inner.matrix)
        self._design, self._reading = build(self._spec), test._reading

    @classmethod
    def _reduce(cls, spec: DesignSpec, observed: ObservedMap) -> PreparedStatistic:
        """Give a `MapSampler`, and the hypotheses with their labels."""
        raise NotImplementedError

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        test: type[MatrixTest] = registry.class_of(spec.options["inner"])
        m = spec.options["m"]
        names = np.array(spec.options["points"] or list(map(str, range(m))), object)
        inner = replace(spec, kind=spec.options["inner"], labels=names)
        maps = build_map(inner)
        pointwise = test._prepare_rows(inner).run(m)
        u = np.where(np.any(list(pointwise.skips.values()), axis=0), 0, maps.observe())
        assert pointwise.effect is not None
        prepared = cls._reduce(spec, ObservedMap(maps, u, pointwise.effect, names))
        assert prepared.labels is not None
        prepared.smallest_p = np.full(prepared.labels.size, 1 / maps.resampling.arrangements)
        prepared.details["side"] = np.array([maps.model.sign])
        prepared.warnings += test._check_map(inner, maps, u, clusters=True)
        return RowSurvey.needless(prepared)

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        title, effect = registry.class_of(spec.options["inner"])._describe(spec)
        return f"{cls._words[0]} {title}", f"{cls._words[1]} {effect}"

    @classmethod
    def _name_resample(cls, spec: DesignSpec) -> str:
        return str(registry.class_of(spec.options["inner"])._name_resample(spec))

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        return str(registry.class_of(spec.options["inner"])._count_samples(spec))
