"""The walks of gene sets down one ranked list."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import EPS, Array, Floats
from mmcdist._kernels import walk_scores
from mmcdist._kernels.simd import LANES

PILOT_KEY = np.arange(5, 9, dtype=np.uint64)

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
        walk_scores.start(walks, PILOT_KEY, 0)
        walk_scores.scores(walks, np.empty((0, k), np.uint32), True, out)
        return out

    def draw_cost(self, k: int) -> float:
        """Count the operations for one random set, with the passes that mend its repeats."""
        n, repeats = self.weights.size, k * (k - 1) / (2 * self.weights.size)
        tolerated = walk_scores.MOST_SPOILT / LANES
        passes = 1 + math.ceil(math.log(max(repeats / tolerated, 1)) / math.log(n / k))
        return 10 + 2.5 * k + passes * (0.5 * k + 0.035 * k * math.log2(k) ** 2)
