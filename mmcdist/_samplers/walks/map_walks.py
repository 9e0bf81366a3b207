"""The sampler for enrichment scores in a ranking that each resample of the samples makes anew.

As in a ranked list, a set's resamples are those in which its score has the observed sign, or is 0.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.mmctest import Sharing
from mmcdist._kernels import map_statistics, walk_maps
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES
from mmcdist._kernels.walk_maps import TOLERANCE, Sets
from mmcdist._model.resampling import enumeration_cost
from mmcdist._samplers.maps.max_t import Steps
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.walks.ranking_walks import PILOT_KEY

PILOT = 1000  # resamples, from which NES is estimated; a smaller design has all of its own
_BLOCK = 512
_RANKING_COST, _MEMBER_COST = 16, 20  # operations for each gene of the list, and of a set
_SHARING = 16  # sets that are taken to share an exact count


class MapWalkSampler(Sampler):
    """`walked` are the sets of a size that is tested."""

    sharing: Sharing = "most"
    exact_strip = 2**62
    patience = 10.0  # one resample serves all discoveries
    enough = 20_000.0  # a lone undecided set still costs a whole ranking

    def __init__(self, statistic_map: StatisticMap, sets: Sets, walked: Ints) -> None:
        self._map, self._sets, self._walked = statistic_map, sets, walked
        self._rows: map_statistics.Rows | None = None
        self._steps: Steps | None = None
        self._step_down, self._sizes = False, np.diff(sets.starts)
        self.observed, self.shares, self.normalized = np.full((3, self._sizes.size), np.nan)
        u = np.zeros((statistic_map.hypotheses, LANES))
        u[:, 0] = self.u = statistic_map.observe()
        self.observed[walked] = self._score(u, 1, walked, walk_maps.Scratch.allocate(len(u)))[0]

        counts, totals = np.zeros((2, 2, self._sizes.size))  # upwards, and downwards
        for null in self._scores(self._pilot(), walked):
            counts[:, walked] += [np.sum(null >= 0, axis=0), np.sum(null <= 0, axis=0)]
            totals[:, walked] += [np.maximum(turn * null, 0).sum(axis=0) for turn in (1, -1)]
        usual = totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        self._means = np.where(
            totals > 0, totals / np.maximum(counts, 1), np.where(usual > 0, usual, 1)
        )
        resamples = min(statistic_map.resampling.arrangements, PILOT)
        self.shares[walked] = np.where(self.observed < 0, counts[1], counts[0])[walked] / resamples
        self.normalized = self._normalize(self.observed, slice(None))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": None}

    def _pilot(self) -> Iterable[Array]:
        resampling = self._map.resampling
        if resampling.arrangements <= PILOT:
            return resampling.each(range(int(resampling.arrangements)))
        return [resampling.pilot(PILOT_KEY, PILOT)]  # the observed labels must not set the scale

    def _normalize(self, scores: Floats, rows: Ints | slice) -> Floats:
        return scores / np.where(scores < 0, self._means[1, rows], self._means[0, rows])

    def _score(self, u: Floats, lanes: int, rows: Ints, scratch: walk_maps.Scratch) -> Floats:
        walk_maps.scores(u, self._sets, rows.copy(), scratch, out := np.empty((lanes, rows.size)))
        return out

    def _maps(self, picks: Iterable[Array]) -> Iterator[tuple[Floats, int]]:
        self._rows = self._rows or self._map.read(np.arange(self._map.hypotheses))
        return self._map.statistics(self._rows, picks)

    def _scores(self, picks: Iterable[Array], rows: Ints) -> Iterator[Floats]:
        """Give the sets' scores, a few resamples at a time, as (resamples, rows)."""
        scratch = walk_maps.Scratch.allocate(self._map.hypotheses)
        return (self._score(u, lanes, rows, scratch) for u, lanes in self._maps(picks))

    def _compare(self, null: Floats, rows: Ints) -> tuple[Array, Array]:
        """Mark the resamples that have each row's sign, and the exceedances among them."""
        turned = null * np.where(self.observed[rows] < 0, -1, 1)
        return turned >= 0, turned >= np.maximum(abs(self.observed[rows]) - TOLERANCE, 0)

    def of_maxima(self, tested: Ints, *, step_down: bool) -> tuple[Self, Steps]:
        """Compare the tested sets' NES with the largest of each resample, whatever its sign."""
        sizes, sampler = abs(self.normalized[tested]), copy.copy(self)
        steps = Steps.of(tested, sizes, sizes - TOLERANCE / self._means[:, tested].min(axis=0))
        sampler._steps, sampler._step_down, sampler.sharing = steps, step_down, "maximum"
        return sampler, steps

    def _count_maxima(self, rows: Ints, picks: Iterable[Array], steps: Steps) -> Ints:
        counts, upwards = np.zeros(steps.order.size, np.int64), steps.upwards(self._sizes.size)
        upwards = upwards[np.isin(upwards, self._walked)]
        for null in self._scores(picks, upwards):
            maxima = np.maximum.accumulate(abs(self._normalize(null, upwards)), axis=1)[:, ::-1]
            counts += np.sum(
                maxima[:, : counts.size if self._step_down else 1] >= steps.cutoffs, axis=0
            )
        return steps.by_hypothesis(counts, rows)

    def _count_block(self, rows: Ints, key: Array, block: int, size: int) -> Ints:
        draw, scratch = self._map.resampling.draw, walk_maps.Scratch.allocate(self._map.hypotheses)
        if self._steps:
            return self._count_maxima(rows, [draw(key, block, size)], self._steps)
        counts, wanted = np.zeros(rows.size, np.int64), np.full(rows.size, size)
        parts = (draw(key, block * 2**24 + part, _BLOCK) for part in itertools.count())
        maps = (one for picks in parts for one in self._maps([picks]))
        while (some := np.flatnonzero(wanted > 0)).size:
            alike, reaching = self._compare(
                self._score(*next(maps), rows[some], scratch), rows[some]
            )
            counts[some] += np.sum(reaching & (alike.cumsum(axis=0) <= wanted[some]), axis=0)
            wanted[some] -= alike.sum(axis=0)
        return counts

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return np.array(
            [
                sum(self._count_block(rows, one.key, *block) for block in one.each())
                for one in batches
            ]
        )

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(rows, _BLOCK)

    def _map_cost(self, members: float) -> float:
        genes = self._map.hypotheses
        return 3 * self._map.cost(genes) + _RANKING_COST * genes + _MEMBER_COST * members

    def resample_cost(self, rows: int) -> float:
        sizes = self._sizes[self._walked]
        return (
            self._map_cost(sizes.sum()) if self._steps else 2 * self._map_cost(rows * sizes.mean())
        )

    def batch_cost(self, rows: Ints) -> float:
        if self._steps:
            return self.resample_cost(rows.size)
        shares = self.shares[rows]
        return self._map_cost(shares.min() * np.sum(self._sizes[rows] / shares)) / shares.min()

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        sharing = self._walked.size if self._steps else min(self._walked.size, _SHARING)
        arrangements = np.full(rows.size, self._map.resampling.arrangements)
        return enumeration_cost(arrangements, self.resample_cost(sharing) / sharing)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        resampling = self._map.resampling
        every = resampling.each(range(int(resampling.arrangements)))
        if self._steps:
            return self._count_maxima(rows, every, self._steps) / resampling.arrangements
        totals = np.zeros((2, rows.size))
        for null in self._scores(every, rows):
            totals += np.sum(self._compare(null, rows), axis=1)
        return totals[1] / totals[0]
