"""The sampler for enrichment scores, whose p-value is conditional on the score's sign.

A resample is a random set of the same size whose score has that sign. Others are drawn and dropped.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mmcdist._arrays import EPS, Array, Floats, Ints
from mmcdist._kernels import walk_scores
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES
from mmcdist._samplers.sampler import Layout, Sampler

_STRIP, _BLOCK = 2**15, 2048
_MOST_LISTED = 2e6  # sets
_LISTING_COST = 200  # operations for each gene of a listed set
_PILOT_KEY = np.arange(5, 9, dtype=np.uint64)

_network = functools.lru_cache(maxsize=600)(walk_scores.sorting_network)


@dataclass(frozen=True)
class Ranking:
    """The genes' weights, from the top of the list down."""

    weights: Floats

    @staticmethod
    def tolerance(k: int) -> float:
        """Bound the error of two scores' difference. Each is a ratio of two sums of k terms."""
        return 4 * (k + 4) * EPS

    def walks(self, k: int) -> walk_scores.Walks:
        """Make room for sets of k genes."""
        return walk_scores.Walks.allocate(self.weights, k, self.tolerance(k), _network(k))

    def scores_of(self, sets: Array) -> Floats:
        """Score sets of one size, whose places are ascending rows."""
        out = np.empty(len(sets))
        walk_scores.scores(self.walks(sets.shape[1]), sets.astype(np.uint32), False, out)
        return out

    def pilot(self, k: int, size: int) -> Floats:
        """Score some random sets, which are the same whatever the run's seed."""
        out, walks = np.empty(size), self.walks(k)
        walk_scores.start(walks, _PILOT_KEY, 0)
        walk_scores.scores(walks, np.empty((0, k), np.uint32), True, out)
        return out

    def draw_cost(self, k: int) -> float:
        """Count the operations for one random set, with the passes that mend its repeats."""
        n, repeats = self.weights.size, k * (k - 1) / (2 * self.weights.size)
        tolerated = walk_scores.MOST_SPOILT / LANES
        passes = 1 + math.ceil(math.log(max(repeats / tolerated, 1)) / math.log(n / k))
        return 10 + 2.5 * k + passes * (0.5 * k + 0.035 * k * math.log2(k) ** 2)


class EnrichmentSampler(Sampler):
    """`shares` are those of random sets with each row's sign, on which only the cost depends."""

    patience = 50.0  # its resamples are dear, its discoveries few, and it can't tilt

    def __init__(self, ranking: Ranking, sizes: Ints, observed: Floats, shares: Floats) -> None:
        self._ranking, self._sizes, self._observed = ranking, sizes, observed
        tested = np.flatnonzero(shares > 0)
        self._costs = np.full(sizes.size, np.inf)
        draws = [ranking.draw_cost(k) for k in sizes[tested].tolist()]
        self._costs[tested] = draws / shares[tested]
        self._least = float(self._costs.min()) if tested.size else 1.0

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(_STRIP, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._least * rows

    def extra_costs(self, rows: Ints) -> Floats:
        return self._costs[rows] - self._least

    def _cutoffs(self, rows: Ints) -> Floats:
        """Give the sizes that an exceedance reaches. Every resample reaches one of 0."""
        return np.abs(self._observed[rows]) - self._ranking.tolerance(int(self._sizes[rows[0]]))

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts = np.zeros((len(batches), rows.size), np.int64)
        for k in np.unique(self._sizes[rows]).tolist():
            places, walks = np.flatnonzero(self._sizes[rows] == k), self._ranking.walks(k)
            cutoffs, is_down = self._cutoffs(rows[places]), self._observed[rows[places]] < 0
            sides = ~is_down, is_down
            for blocks, tally in zip(batches, counts, strict=True):
                tails = [walk_scores.Tail(cutoffs[s], np.zeros(s.sum(), np.int64)) for s in sides]
                walk_scores.count(walks, *tails, blocks)
                for side, tail in zip(sides, tails, strict=True):
                    tally[places[side]] = tail.counts
        return counts

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        sets = special.comb(self._ranking.weights.size, self._sizes[rows])
        listed: Floats = np.where(sets <= _MOST_LISTED, sets, np.inf)
        return listed * self._sizes[rows] * _LISTING_COST

    def _every_set(self, k: int) -> Iterator[Array]:
        every = itertools.combinations(range(self._ranking.weights.size), k)
        while (sets := np.array(list(itertools.islice(every, 2**20 // k + 1)))).size:
            yield sets

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        p = np.empty(rows.size)
        for k in np.unique(self._sizes[rows]).tolist():
            scores = np.concatenate(list(map(self._ranking.scores_of, self._every_set(k))))
            for place in np.flatnonzero(self._sizes[rows] == k):
                sizes = -scores if self._observed[rows[place]] < 0 else scores
                p[place] = np.mean(sizes[sizes >= 0] >= self._cutoffs(rows[[place]]))
        return p
