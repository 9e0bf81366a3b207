"""Samplers that compare each hypothesis with a resample's largest statistic or cluster.

Every resample takes all rows, so a task is some resamples of the whole matrix. That includes the
skipped ones: the observed labels say which those are, and must have no part in a resample.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, pieces, rows_at_once, sided
from mmcdist._kernels import map_statistics
from mmcdist._kernels.map_clusters import Graph, find_clusters
from mmcdist._kernels.map_maxima import Maxima, raise_maxima
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES
from mmcdist._model.resampling import enumeration_cost
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.sampler import Layout, Sampler

_STRIP, _BLOCK = 2048, 64
_MOST_KEPT = 2**26  # values, in float64, that are laid out once and for all
_MASS_TOLERANCE = 1e-9  # relative
_CLUSTERING_COST = 4  # operations for each point of a map, at the usual threshold


class Steps(NamedTuple):
    """The tested hypotheses, from the most extreme down. Those that tie step together."""

    order: Ints
    leaders: Ints  # for each step, the first one that ties with it
    cutoffs: Floats  # for each step, the least statistic that ties with it

    @classmethod
    def of(cls, tested: Ints, observed: Floats, cutoffs: Floats) -> Self:
        """Sort by the statistics, of which large ones are extreme. All arrays are of the tested."""
        places = np.argsort(-observed, kind="stable")
        observed, cutoffs = observed[places], cutoffs[places]
        is_first = np.append(True, observed[1:] < cutoffs[:-1])[: places.size]
        firsts, ties = np.flatnonzero(is_first), is_first.cumsum() - 1
        least = np.minimum.reduceat(cutoffs, firsts) if firsts.size else cutoffs
        return cls(tested[places], firsts[ties], least[ties])

    def upwards(self, m: int) -> Ints:
        """List all hypotheses as they enter the maximum: the skipped, and then up the steps."""
        return np.append(np.setdiff1d(np.arange(m), self.order), self.order[::-1])

    def by_hypothesis(self, counts: Ints, rows: Ints) -> Ints:
        """Pick some hypotheses' counts from those of the steps."""
        every = np.zeros(self.order.max() + 1, np.int64)
        every[self.order] = counts[self.leaders]
        return every[rows]


def reaching(maxima: Floats, cutoffs: Floats) -> Ints:
    """Count the maxima that are at least each cutoff."""
    return maxima.size - np.searchsorted(np.sort(maxima), cutoffs)


class _JointSampler(Sampler):
    """`hypotheses` is the number that share each resample."""

    exact_parts, exact_strip = 64, 2**62

    def __init__(self, scale: StatisticMap, hypotheses: int, cost: float) -> None:
        self._scale, self._hypotheses, self._cost = scale, max(hypotheses, 1), cost
        self._kept: list[map_statistics.Rows] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    @abstractmethod
    def _count(self, rows: Ints, picks: Iterable[Array]) -> Ints: ...

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(rows, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._cost

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return np.array([self._count(rows, self._scale.drawn(blocks)) for blocks in batches])

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return enumeration_cost(self.exact_totals(rows), self._cost / self._hypotheses)

    def exact_totals(self, rows: Ints) -> Floats:
        return np.full(rows.size, self._scale.resampling.arrangements)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        resampling = self._scale.resampling
        ends = np.array([parts[0], parts[-1] + 1]) * int(resampling.arrangements)
        picks = resampling.each(range(*(ends // self.exact_parts).tolist()))
        return self._count(rows, picks).astype(float)


class MaxTSampler(_JointSampler):
    """Westfall and Young's (1993) maximum: of all rows, or of those that are no more extreme."""

    def __init__(self, scale: StatisticMap, tested: Ints, u: Floats, *, step_down: bool) -> None:
        super().__init__(scale, tested.size, scale.cost(u.size))
        self.steps = Steps.of(tested, sided(u[tested], scale.model.sign), scale.cutoffs(u[tested]))
        self._order, self._step_down = self.steps.upwards(u.size), step_down
        self._is_small = u.size * scale.n <= _MOST_KEPT

    def _upwards(self) -> Iterable[map_statistics.Rows]:
        """Give the rows in chunks, from the least extreme up."""
        chunks = map(self._scale.read, pieces(self._order, rows_at_once(self._scale.n)))
        if self._is_small and self._kept is None:
            self._kept = list(chunks)
        return self._kept or chunks

    def _count(self, rows: Ints, picks: Iterable[Array]) -> Ints:
        scale, steps = self._scale, self.steps
        cutoffs, upwards = np.zeros(self._order.size), np.zeros(self._order.size, np.int64)
        cutoffs[::-1][: steps.order.size] = steps.cutoffs
        scratch, largest = scale.scratch(), [np.empty(0)]
        # Rows that must be read again for each sweep are worth a long one.
        group = scale.model.width * scale.contrasts * scale.n * LANES
        for designs, size in scale.sweeps(
            picks, rows_at_once(group * (16 if self._is_small else 0.25))
        ):
            maxima, first = Maxima.before_any_row(scale.model, designs, size), 0
            for chunk in self._upwards():
                some = slice(first, first := first + len(chunk.values))
                raise_maxima(scale.model, chunk, maxima, scratch, cutoffs[some], upwards[some])
            largest.append(maxima.largest.ravel()[:size])
        counts = (
            upwards[::-1] if self._step_down else reaching(np.concatenate(largest), steps.cutoffs)
        )
        return steps.by_hypothesis(counts, rows)


class Clusters(NamedTuple):
    """The clusters of the observed map, in the order of their first points."""

    owners: Ints  # of each point, or −1
    masses: Floats


class ClusterSampler(_JointSampler):
    """Compares each cluster's mass with a resample's largest (Maris and Oostenveld, 2007)."""

    def __init__(self, scale: StatisticMap, graph: Graph, u: Floats) -> None:
        """`u` holds the observed statistics, with 0 at the points that can't be tested."""
        self._graph = graph
        firsts, masses = np.full(u.size, -1), np.zeros(u.size)
        self._largest_masses(np.pad(u[:, None], ((0, 0), (0, LANES - 1))), firsts, masses)
        distinct = np.unique(firsts[firsts >= 0])
        owners = np.where(firsts >= 0, np.searchsorted(distinct, firsts), -1)
        self.clusters = Clusters(owners, masses[distinct])
        super().__init__(scale, distinct.size, scale.cost(u.size) + _CLUSTERING_COST * u.size)

    def _largest_masses(self, u: Floats, owners: Ints, masses: Floats) -> Floats:
        largest, (unvisited, stack) = np.zeros(LANES), np.empty((2, len(u)), np.int64)
        find_clusters(self._graph, u, unvisited, stack, largest, owners, masses)
        return largest

    def _maxima(self, picks: Iterable[Array]) -> Iterator[Floats]:
        scale, nothing = self._scale, (np.empty(0, np.int64), np.empty(0))
        [rows] = self._kept = self._kept or [scale.read(np.arange(scale.hypotheses))]
        for u, lanes in scale.statistics(rows, picks):
            yield self._largest_masses(u, *nothing)[:lanes]

    def _count(self, rows: Ints, picks: Iterable[Array]) -> Ints:
        maxima = np.concatenate([np.empty(0), *self._maxima(picks)])
        return reaching(maxima, abs(self.clusters.masses[rows]) * (1 - _MASS_TOLERANCE))


class EachRowSampler(_JointSampler):
    """Takes no maximum: each row of a map is compared with its own observed statistic."""

    exact_parts, exact_strip = 1, 256

    def __init__(self, scale: StatisticMap) -> None:
        super().__init__(scale, _STRIP, scale.cost(_STRIP))

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(min(_STRIP, rows_at_once(self._scale.n)), 4 * _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._scale.cost(rows)

    def _count(self, rows: Ints, picks: Iterable[Array]) -> Ints:
        scale, counts = self._scale, np.zeros(rows.size, np.int64)
        cutoffs = scale.cutoffs(scale.observe(rows))[:, None]
        for u, lanes in scale.statistics(scale.read(rows), picks):
            counts += np.count_nonzero(sided(u[:, :lanes], scale.model.sign) >= cutoffs, axis=1)
        return counts
