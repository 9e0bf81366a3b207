"""The largest TFCE score of a map (Smith and Nichols, 2009)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mmcdist._arrays import Floats, sided
from mmcdist._kernels.map_clusters import Graph
from mmcdist._kernels.map_enhancement import Heights, Scratch, largest_scores
from mmcdist._kernels.simd import LANES
from mmcdist._samplers.maps.reduction import MapSummary, Summarize
from mmcdist._samplers.maps.statistic_map import StatisticMap

_TOLERANCE = 1e-9  # relative
_TOP_T, _TOP_F = 6.0, 30.0  # few statistics of a resample are larger, and those share a bucket
_POINTS_A_BUCKET, _MOST_BUCKETS = 32, 2**14
# Operations for each point: to put it in its bucket, and to sweep it, which is mostly not needed
# once the hypotheses that are left lie near the critical value.
_BUCKET_COST, _SWEEP_COST, _SHARE_SWEPT = 15, 200, 0.2
_ROUNDING = 1 + 1e-6  # a bucket is found in float32


class LargestScore(MapSummary):
    """Each point is a hypothesis. Each contrast's map is enhanced by itself."""

    settled, enough = 1000, 50_000

    def __init__(
        self, statistic_map: StatisticMap, graph: Graph, powers: tuple[float, float], u: Floats
    ) -> None:
        """`u` holds the observed statistics, and `powers` are those of extent and height."""
        self._graph, self._powers, self.map = graph, powers, statistic_map
        self._points, self.scores = graph.starts.size - 1, np.zeros(u.size)
        padded, scratch = np.pad(u[:, None], ((0, 0), (0, LANES - 1))), self._scratch()
        for part in self._contrasts():
            largest_scores(
                graph,
                self._heights,
                padded[part],
                (0.0, np.inf),
                scratch,
                np.zeros(1),
                self.scores[part],
            )
        super().__init__(statistic_map, sided(self.scores, graph.sign) * (1 - _TOLERANCE))

    @cached_property
    def _heights(self) -> Heights:
        """An edge's level is that of a little more than its |u|, so that no point is above it."""
        (extent, height), maps = self._powers, self.map
        buckets = min(self._points // _POINTS_A_BUCKET + 16, _MOST_BUCKETS)
        scale = buckets / maps.bounded(_TOP_F if maps.is_f else _TOP_T) ** 0.5
        edges = maps.unbounded((np.arange(buckets + 1) / scale * _ROUNDING) ** 2)
        extents = np.arange(self._points + 1.0) ** extent
        return Heights(extents, height + 1.0, scale, edges ** (height + 1) / (height + 1))

    def _scratch(self) -> Scratch:
        return Scratch.allocate(self._points, self._heights.levels.size - 1)

    def _contrasts(self) -> Iterator[slice]:
        return (slice(c * self._points, (c + 1) * self._points) for c in range(self.map.contrasts))

    def cost(self, rows: int) -> float:
        swept = _SHARE_SWEPT if 2 * rows < self.hypotheses else 1
        return 2 * super().cost(rows) + (_BUCKET_COST + _SWEEP_COST * swept) * self.map.hypotheses

    def summarizer(self, span: tuple[float, float]) -> Summarize:
        scratch, no_scores = self._scratch(), np.empty(0)

        def summarize(u: Floats, lanes: int) -> Floats:
            largest = np.zeros(lanes)
            for part in self._contrasts():
                largest_scores(
                    self._graph, self._heights, u[part], span, scratch, largest, no_scores
                )
            return largest

        return summarize
