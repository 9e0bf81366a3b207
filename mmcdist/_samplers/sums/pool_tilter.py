"""Chooses the tilts of `pool_tilt`, and says for which rows they are good."""

import numpy as np
from scipy import special

from mmcdist._arrays import EPS, Floats, Ints, Mask, pieces
from mmcdist._kernels import pool_tilt
from mmcdist._kernels.rng import Blocks

_STEEPNESS = np.geomspace(0.02, 16, 64)  # theta times the pool's standard deviation
_LEAST_DISTINCT = 0.3  # the share of draws that should repeat no value
_SMALLEST_LOG = -700.0


class _Side:
    """The best tilt of each row's upper tail, among `_STEEPNESS`."""

    def __init__(self, pool: Floats, sizes: Ints, own: Ints, thresholds: Floats) -> None:
        order = np.argsort(-pool, kind="stable")
        self._values, self._thresholds = pool[order], thresholds
        self._own = np.append(np.argsort(order), pool.size)[own]
        thetas, top = _STEEPNESS / (pool.std() or 1), self._values[0]
        total, reach, repeat = np.empty((3, thetas.size))
        for i, theta in enumerate(thetas):
            w = np.exp(theta * (self._values - top))
            total[i], reach[i] = np.log(w.sum()), np.log(np.max(w * np.arange(1, w.size + 1)))
            repeat[i] = np.square(w / w.sum()).sum()
        reach += 1e-9 + 64 * EPS * sizes.max() * thetas * np.abs(pool).max()  # for rounding

        gaps, best = np.maximum(sizes * top - thresholds, 0), np.zeros(sizes.size, np.int64)
        for rows in pieces(np.arange(sizes.size), 2**14):
            logs = (sizes[rows, None] - 1) * total + reach + gaps[rows, None] * thetas
            best[rows] = logs.argmin(axis=1)
        self._theta, self._reach = thetas[best], reach[best]
        choices = np.maximum(pool.size - (own >= 0), sizes)
        log_ways = special.gammaln(choices + 1) - special.gammaln(choices - sizes + 1)
        log_bound = (sizes - 1) * total[best] + self._reach + gaps * self._theta - log_ways
        largest = np.append(0, np.cumsum(self._values))[np.minimum(sizes, pool.size)]
        self.bound = np.exp(np.clip(log_bound, _SMALLEST_LOG, 1)) * (thresholds <= largest)
        self.distinct = np.exp(-(sizes**2) * repeat[best] / 2) * (log_bound > _SMALLEST_LOG)

    def tail(self, row: int) -> pool_tilt.PoolTail:
        about = self._thresholds[row], self._theta[row], self._reach[row]
        return pool_tilt.PoolTail(self._values, int(self._own[row]), *map(float, about))


class PoolTilts:
    """Row i sums `sizes[i]` values of the pool, but not the one at `own[i]`, unless that is −1."""

    def __init__(self, pool: Floats, sizes: Ints, own: Ints, low: Floats, high: Floats) -> None:
        self._sizes = sizes
        self._sides = upper, lower = _Side(pool, sizes, own, high), _Side(-pool, sizes, own, -low)
        self.bounds: Floats = upper.bound + lower.bound
        distinct = upper.bound * upper.distinct + lower.bound * lower.distinct
        # Large sets and extreme sums draw the same values again and again.
        self.is_good: Mask = (distinct > _LEAST_DISTINCT * self.bounds) & (self.bounds < 1)

    def count(self, row: int, blocks: Blocks) -> int:
        """Count a row's successes."""
        upper, lower = self._sides
        share, k = float(upper.bound[row] / self.bounds[row]), int(self._sizes[row])
        return pool_tilt.count_hits(upper.tail(row), lower.tail(row), share, k, row, blocks)
