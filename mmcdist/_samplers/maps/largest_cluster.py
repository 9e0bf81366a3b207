"""The mass or the extent of a map's largest cluster (Maris and Oostenveld, 2007)."""

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.map_clusters import Graph, find_clusters
from mmcdist._kernels.simd import LANES
from mmcdist._samplers.maps.reduction import MapSummary, Summarize
from mmcdist._samplers.maps.statistic_map import StatisticMap

_MASS_TOLERANCE = 1e-9  # relative
_CLUSTERING_COST = 4  # operations for each point of a map, at the usual threshold


class LargestCluster(MapSummary):
    """The hypotheses are the clusters of the observed map, in the order of their first points."""

    def __init__(self, statistic_map: StatisticMap, graph: Graph, u: Floats) -> None:
        """`u` holds the observed statistics, with 0 at the points that can't be tested."""
        self._graph = graph
        firsts, masses = np.full(u.size, -1), np.zeros(u.size)
        self._largest_masses(np.pad(u[:, None], ((0, 0), (0, LANES - 1))), firsts, masses)
        distinct = np.unique(firsts[firsts >= 0])
        self.owners = np.where(firsts >= 0, np.searchsorted(distinct, firsts), -1)  # of each point
        self.masses = masses[distinct]
        super().__init__(statistic_map, abs(self.masses) * (1 - _MASS_TOLERANCE))

    def _largest_masses(self, u: Floats, owners: Ints, masses: Floats) -> Floats:
        largest, (unvisited, stack) = np.zeros(LANES), np.empty((2, len(u)), np.int64)
        find_clusters(self._graph, u, unvisited, stack, largest, owners, masses)
        return largest

    def cost(self, rows: int) -> float:
        return super().cost(rows) + _CLUSTERING_COST * self.map.hypotheses

    def summarizer(self, span: tuple[float, float]) -> Summarize:
        return lambda u, lanes: self._largest_masses(u, np.empty(0, np.int64), np.empty(0))[:lanes]
