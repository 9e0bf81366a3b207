"""The sampler for enrichment scores, whose p-value is conditional on the score's sign.

A resample is a random set of the same size whose score has that sign. Others are drawn and dropped.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels import walk_scores
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.tilter import Tilter
from mmcdist._samplers.walks.ranking_walks import Ranking
from mmcdist._samplers.walks.walk_tilter import WalkTilter

_STRIP, _BLOCK = 2**15, 2048
_MOST_LISTED = 2e6  # sets
_LISTING_COST = 200  # operations for each gene of a listed set


class EnrichmentSampler(Sampler):
    """`shares` are those of random sets with each row's sign, on which only the cost depends."""

    patience = 4.0  # a rare sign makes every kind of draw expensive

    def __init__(self, ranking: Ranking, sizes: Ints, observed: Floats, shares: Floats) -> None:
        self._ranking, self._sizes, self._observed = ranking, sizes, observed
        tested, self._shares = np.flatnonzero(shares > 0), shares
        self._costs = np.full(sizes.size, np.inf)
        draws = [ranking.draw_cost(k) for k in sizes[tested].tolist()]
        self._costs[tested] = draws / shares[tested]
        self._least = float(self._costs.min()) if tested.size else 1.0

    @cached_property
    def tilter(self) -> Tilter | None:
        return WalkTilter(self._ranking, self._sizes, self._observed, self._shares, self._costs)

    def earlier_tilter(self) -> None:
        return None

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(_STRIP, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return self._least * rows

    def extra_costs(self, rows: Ints) -> Floats:
        return self._costs[rows] - self._least

    def batch_cost(self, rows: Ints) -> float:
        """Sets of one size share their random sets, until the rarer sign has had enough."""
        by_size = np.zeros(self._sizes[rows].max() + 1)
        np.maximum.at(by_size, self._sizes[rows], self._costs[rows])
        return float(by_size.sum()) + rows.size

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
