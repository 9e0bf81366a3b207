"""Tilts for sums of a few values from one pool: by independent draws, where those are good."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from mmcdist._arrays import EPS, Floats, Ints, Mask, pieces
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels import pool_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sums.lattice_shortcuts import LatticeTilter, SumLattice
from mmcdist._samplers.tilter import NO_TILT, Tilter

_STEEPNESS = np.geomspace(0.02, 16, 64)  # theta times the pool's standard deviation
_LEAST_DISTINCT = 0.3  # the share of draws that should repeat no value
_SMALLEST_LOG = -700.0


class Subsets(NamedTuple):
    """What each row draws, and where its sum is an exceedance."""

    sizes: Ints
    low: Floats
    high: Floats
    own: Ints  # the place in the pool that it doesn't draw, or −1
    is_weighted: Mask
    weights: Floats  # of each row in turn, if any is weighted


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


class PoolTilter(Tilter):
    """Where independent draws are no good, a row that is `on_lattice` walks along the pool."""

    kernel = "pool_tilt"

    def __init__(
        self, pool: Floats, subsets: Subsets, usual_size: int, lattice: SumLattice, on_lattice: Mask
    ) -> None:
        self._pool, self._subsets, self._usual_size = pool, subsets, usual_size
        self._walks, self._on_lattice = LatticeTilter(lattice), on_lattice
        super().__init__(TiltCosts(self._walks.costs.bound, 15.0 * usual_size + 50, 3))

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        sizes, low, high, own = self._subsets[:4]
        return _Side(self._pool, sizes, own, high), _Side(-self._pool, sizes, own, -low)

    @cached_property
    def _bounds(self) -> Floats:
        return self._sides[0].bound + self._sides[1].bound

    @cached_property
    def _is_quick(self) -> Mask:
        """Large sets and extreme sums would draw the same values again and again."""
        distinct = sum(side.bound * side.distinct for side in self._sides)
        is_good = (distinct > _LEAST_DISTINCT * self._bounds) & (self._bounds < 1)
        return is_good & ~self._subsets.is_weighted

    def extra_costs(self, rows: Ints) -> Floats:
        longer = 15.0 * np.maximum(self._subsets.sizes[rows] - self._usual_size, 0)
        return np.where(self._is_quick[rows], longer, self._walks.costs.draw)

    def bounds(self, rows: Ints) -> Floats:
        bounds = np.where(self._is_quick[rows], self._bounds[rows], 1.0)
        if (walking := self._on_lattice[rows] & ~self._is_quick[rows]).any():
            bounds[walking] = self._walks.bounds(rows[walking])
        return bounds

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        hits, is_quick = np.full(rows.size, NO_TILT), self._is_quick[rows]
        hits[is_quick] = [self._count_quick(row, blocks) for row in rows[is_quick].tolist()]
        if (walking := self._on_lattice[rows] & ~is_quick).any():
            hits[walking] = self._walks.count(rows[walking], blocks)
        return hits

    def _count_quick(self, row: int, blocks: Blocks) -> int:
        upper, lower = self._sides
        share, k = float(upper.bound[row] / self._bounds[row]), int(self._subsets.sizes[row])
        return pool_tilt.count_hits(upper.tail(row), lower.tail(row), share, k, row, blocks)
