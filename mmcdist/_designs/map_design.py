"""What the tests of a whole map share. Each wraps a test whose rows are the map's points."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, sided
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.geometry import Geometry
from mmcdist._designs import registry
from mmcdist._designs.adjacency import adjacency_of_map, links_of
from mmcdist._designs.design import Test, build, build_map, checked_test
from mmcdist._designs.matrix_design import MatrixTest
from mmcdist._errors import InputError
from mmcdist._kernels.map_clusters import LARGEST_U, Graph
from mmcdist._messages import counted, either, listed
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics.prepared import PreparedStatistic


class ObservedMap(NamedTuple):
    """The inner test's map, and what the data has at each of its points."""

    maps: StatisticMap
    u: Floats  # on the bounded scale, with 0 where a point can't be tested
    pointwise: PreparedStatistic
    names: Array  # of the points of one contrast


class MapTest(Test):
    """A subclass gives a reduction, and the table of its hypotheses."""

    _words: ClassVar[tuple[str, str]]  # that go before the inner test's title, and its effect's
    _tests_points: ClassVar[bool] = False  # whether its hypotheses are the inner test's

    @classmethod
    def _inner_spec(cls, test: Any) -> DesignSpec:
        """Accept a test to wrap."""
        inner = checked_test(test)._spec
        if not isinstance(test, MatrixTest) or inner.function:
            raise InputError(
                f"{cls.__name__} needs one test with a built-in statistic, such as "
                "OneSample(data), whose rows are the points of the map. For any other, write a "
                "Joint."
            )
        return inner

    def _wrap_with_neighbours(
        self, test: Test, adjacency: Any, options: dict[str, Any], names: Array | None = None
    ) -> None:
        """Do as `_wrap`, for points with these neighbours, or with those of their images."""
        inner = self._inner_spec(test)
        assert inner.matrix is not None
        if adjacency is not None:
            given = links_of(adjacency, "adjacency")
            graph, how, doubt = adjacency_of_map(given, inner.labels, inner.matrix.shape[0])
            notes = list(
                filter(None, [doubt, f"The points were matched {how}." * ("record" in how)])
            )
            linked = (
                f"The neighbours were matched {how}, and link {graph.nnz // 2:,} pairs of points."
            )
            reading = [*given.notes, linked]
        elif geometry := Geometry.among(inner.arrays):
            graph, notes, reading = geometry.adjacency(), [geometry.neighbours], []
        else:
            raise InputError(
                f"{type(self).__name__} needs to know which points are neighbours. "
                + either(
                    "Give an adjacency, as from grid_adjacency, or read the data with read_images.",
                    "Give --neighbors FILE, or --grid with the map's shape, or images as DATA.",
                )
            )
        graph.sort_indices()
        links = {
            "neighbors": graph.indices.astype(np.int64),
            "link_starts": graph.indptr.astype(np.int64),
        }
        self._wrap(test, options | {"notes": [*inner.options["notes"], *notes]}, links, names)
        self._reading = [*self._reading, *reading]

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
        if not self._tests_points and "contrasts" in options:
            options["inner_contrasts"] = options.pop("contrasts")
            options["words"] = options["words"] | {
                "maps": [x[0] for x in options["inner_contrasts"]]
            }
        self._spec = DesignSpec(self._kind, options, inner.arrays | arrays, names, inner.matrix)
        self._design, self._reading = build(self._spec), test._reading

    @classmethod
    def _reduce(cls, spec: DesignSpec, observed: ObservedMap) -> PreparedStatistic:
        """Give a `MapSampler`, and the hypotheses with their labels."""
        raise NotImplementedError

    @staticmethod
    def _unwrapped(spec: DesignSpec) -> tuple[type[MatrixTest], DesignSpec]:
        """Give the inner test and its spec."""
        options = spec.options
        options = options | (
            {"contrasts": options["inner_contrasts"]} if "inner_contrasts" in options else {}
        )
        return registry.class_of(options["inner"]), replace(
            spec, kind=options["inner"], options=options
        )

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        (test, inner), given = cls._unwrapped(spec), spec.options["points"]
        assert spec.matrix is not None
        m, given = spec.matrix.shape[0], spec.labels if cls._tests_points else given
        names = np.array(list(map(str, range(m))) if given is None else given, object)
        maps = build_map(inner := replace(inner, labels=names))
        pointwise = test._prepare_rows(inner).run(m)
        u = np.where(np.any(list(pointwise.skips.values()), axis=0), 0, maps.observe())
        prepared = cls._reduce(spec, ObservedMap(maps, u, pointwise, names))
        assert prepared.statistic is not None
        prepared.smallest_p = np.full(prepared.statistic.size, 1 / maps.resampling.arrangements)
        prepared.details["side"] = np.array([maps.model.sign])
        prepared.warnings += test._check_map(inner, maps, u, clusters=not cls._tests_points)
        return RowSurvey.needless(prepared)

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        test, inner = cls._unwrapped(spec)
        (title, effect), (before, average) = test._describe(inner), cls._words
        return (
            f"{before.format(spec.options.get('measure', 'mass'))} {title}",
            f"{average} {effect}".strip(),
        )

    @classmethod
    def _name_resample(cls, spec: DesignSpec) -> str:
        test, inner = cls._unwrapped(spec)
        return test._name_resample(inner)

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        test, inner = cls._unwrapped(spec)
        return test._count_samples(inner)


def graph_of(spec: DesignSpec, maps: StatisticMap, *, for_each_contrast: bool = False) -> Graph:
    """Give the points' neighbours to the kernels, once or else as maps side by side."""
    neighbors, starts = spec.arrays["neighbors"], spec.arrays["link_starts"]
    copies = np.arange(maps.contrasts if for_each_contrast else 1)[:, None]
    starts = np.append(0, starts[1:] + starts[-1] * copies)
    neighbors = (neighbors + maps.rows.shape[0] * copies).astype(np.uint32).ravel()
    neighbors = np.append(neighbors, np.uint32(0))  # so that a kernel can always read one
    return Graph(neighbors, starts, 0.0, maps.model.sign, maps.n, maps.is_f, False)


def of_capped_points(observed: ObservedMap) -> list[str]:
    """Warn where a sum of statistics holds an infinite one."""
    maps, u, _, names = observed
    capped = np.flatnonzero(sided(u, maps.model.sign) > LARGEST_U)
    if not capped.size:
        return []
    points = np.unique(capped % names.size)
    letter = "F" if maps.is_f else "t"
    cap = float(f"{maps.unbounded(np.array(LARGEST_U)):.6g}")
    return [
        f"At {counted(points.size, 'point')} the model fits perfectly, or nearly so, and {letter} "
        f"is infinite or huge: {listed(names[points], 5)}. This test caps {letter} at {cap:,.0f}, "
        "in the resamples too. So the p-values hold, but the size of those scores means nothing. "
        "If the values there were filled in and not measured, leave those points out."
    ]
