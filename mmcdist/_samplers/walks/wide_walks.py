"""Enrichment scores in a ranking whose weights span more digits than float64 has.

Beside a weight of 1e20, the others move a score by less than its rounding error. So each score
that float64 can't tell from 0, or from an observed one, is found again as an exact fraction.
"""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels import walk_scores
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.walks.gene_set_walks import EnrichmentSampler
from mmcdist._samplers.walks.ranking_walks import Ranking

_DRAWN_AT_ONCE = 256


class WideEnrichmentSampler(EnrichmentSampler):
    """`exact_score` scores any set without rounding, and `scores` has that of the tested rows."""

    patience, tilter = 50.0, None  # so plain sampling must make its discoveries precise

    def __init__(
        self,
        ranking: Ranking,
        sizes: Ints,
        observed: Floats,
        shares: Floats,
        exact_score: Callable[[Array], Fraction],
        scores: dict[int, Fraction],
    ) -> None:
        super().__init__(ranking, sizes, observed, shares)
        self._exact_score, self._scores = exact_score, scores

    def _compare(self, rows: Ints, sets: Array, scores: Floats) -> tuple[Mask, Mask]:
        """Mark the sets that have each row's sign, and those that also reach its score."""
        exact = functools.cache(lambda i: self._exact_score(sets[i]))
        signs, doubt = np.sign(scores), 2 * self._ranking.tolerance(sets.shape[1])
        for i in np.flatnonzero(signs == 0).tolist():
            scores[i], signs[i] = exact(i), (exact(i) > 0) - (exact(i) < 0)
        turns = np.where(self._observed[rows, None] < 0, -1, 1)
        excess, alike = turns * (scores - self._observed[rows, None]), turns * signs >= 0
        reaching = excess >= 0
        for place, i in np.argwhere(alike & (abs(excess) <= doubt)).tolist():
            reaching[place, i] = abs(exact(i)) >= abs(self._scores[int(rows[place])])
        return alike, alike & reaching

    def _count_size(self, rows: Ints, k: int, blocks: Blocks) -> Ints:
        counts, walks = np.zeros(rows.size, np.int64), self._ranking.walks(k)
        sets, scores = np.empty((_DRAWN_AT_ONCE, k), np.uint32), np.empty(_DRAWN_AT_ONCE)
        for block, size in blocks.each():
            walk_scores.start(walks, blocks.key, block)
            wanted = np.full(rows.size, size)
            while (some := np.flatnonzero(wanted > 0)).size:
                walk_scores.scores(walks, sets, True, scores)
                alike, reaching = self._compare(rows[some], sets, scores)
                counts[some] += (reaching & (alike.cumsum(axis=1) <= wanted[some, None])).sum(
                    axis=1
                )
                wanted[some] -= alike.sum(axis=1)
        return counts

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts = np.zeros((len(batches), rows.size), np.int64)
        for k in np.unique(self._sizes[rows]).tolist():
            some = self._sizes[rows] == k
            counts[:, some] = [self._count_size(rows[some], k, blocks) for blocks in batches]
        return counts

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        totals = np.zeros((2, rows.size))
        for k in np.unique(self._sizes[rows]).tolist():
            for sets in self._every_set(k):
                scores = self._ranking.scores_of(sets)
                for place in np.flatnonzero(self._sizes[rows] == k):
                    totals[:, place] += np.sum(self._compare(rows[[place]], sets, scores), (1, 2))
        return totals[1] / totals[0]
