"""The sampler for sums of a few values from one pool: a set's genes, or a site's neighbours."""

import functools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels import pool_count
from mmcdist._kernels.rng import Blocks, DrawPlan
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._model.resampling import shuffle_plan
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.sums.lattice_shortcuts import LARGEST_TABLE, SumLattice
from mmcdist._samplers.sums.pool_tilter import PoolTilter, Subsets

_STRIP, _BLOCK = 2**15, 2048


@functools.lru_cache(maxsize=1024)
def _plan(pool: int, picks: int) -> DrawPlan:
    return shuffle_plan(np.array([pool]), np.array([picks]))


class PoolSampler(Sampler):
    """The pool holds whole numbers. Rows without weights have all three shortcuts."""

    def __init__(self, pool: Floats, subsets: Subsets, tested: Mask) -> None:
        sizes = subsets.sizes[tested] if tested.any() else np.ones(1)
        self._usual_size, self._distinct_sizes = int(np.median(sizes)), np.unique(sizes).size
        self._usual_adding = 0.5 + self._usual_size * subsets.is_weighted.mean() / 2
        self._pool, self._subsets = pool, subsets
        choices = partial(_choices, pool, np.sort(pool), subsets)
        shape = (subsets.sizes.size, pool.size)
        self._lattice = SumLattice(choices, shape, pool.size, self._usual_size + 1)
        self._starts = np.cumsum(subsets.sizes) - subsets.sizes
        width = np.minimum(subsets.sizes, pool.size - subsets.sizes) + 1
        self._on_lattice = ~subsets.is_weighted & (pool.size * width <= LARGEST_TABLE)
        if (tested & ~subsets.is_weighted).any():
            self.tilter = PoolTilter(
                pool, subsets, self._usual_size, self._lattice, self._on_lattice
            )

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(_STRIP, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        drawing = 7 * self._usual_size + 12
        return min(rows, self._distinct_sizes) * drawing + rows * self._usual_adding

    def extra_costs(self, rows: Ints) -> Floats:
        # Sets of unusual sizes seldom share their draws.
        return 7.0 * np.maximum(self._subsets.sizes[rows] - 2 * self._usual_size, 0)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        subsets, counts = self._subsets, np.zeros((len(batches), rows.size), np.int64)
        kinds = 2 * subsets.sizes[rows] + subsets.is_weighted[rows]
        largest = int(max(blocks.sizes.max() for blocks in batches))
        for kind in np.unique(kinds).tolist():
            places, (k, is_weighted) = np.flatnonzero(kinds == kind), divmod(kind, 2)
            some = rows[places]
            row_of = np.full(self._pool.size + 1, -1, np.int32)  # the last is for those with none
            row_of[subsets.own[some]] = np.arange(some.size)
            weights = subsets.weights[
                self._starts[some[: is_weighted * some.size], None] + np.arange(k)
            ]
            alike = pool_count.Rows(subsets.low[some], subsets.high[some], weights, row_of)
            scratch = pool_count.Scratch.allocate(self._pool.size, k, largest, weighted=is_weighted)
            counts[:, places] = [self._count_alike(some, alike, one, scratch) for one in batches]
        return counts

    def _count_alike(
        self, rows: Ints, alike: pool_count.Rows, blocks: Blocks, scratch: pool_count.Scratch
    ) -> Ints:
        """Count for rows that share their draws. The last block's stay in the scratch."""
        found, plan = np.zeros(rows.size, np.int64), _plan(self._pool.size, scratch.picks.shape[1])
        pool_count.count(self._pool, alike, plan, blocks, scratch, found)
        return found

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return self._lattice.exact_cost(rows, np.where(self._on_lattice[rows], limit, 0))

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        return self._lattice.exact(rows)


def _choices(pool: Floats, ascending: Floats, subsets: Subsets, rows: Ints) -> Choices:
    values, having = np.tile(ascending, (rows.size, 1)), np.flatnonzero(subsets.own[rows] >= 0)
    values[having, np.searchsorted(ascending, pool[subsets.own[rows[having]]])] = np.nan
    ends = np.array([pool.size])
    return Choices(values, ends, subsets.sizes[rows, None], subsets.low[rows], subsets.high[rows])


class NearTies(NamedTuple):
    """How to settle the weighted sums that float64 can't tell from a row's own."""

    doubt: Floats  # how far past `low` or `high` a sum may be one of those; 0 for most rows
    is_exceedance: Callable[[int, Array], Mask]  # of a row, and of draws as (draws, k) places


class WidePoolSampler(PoolSampler):
    """For weights or values that span more digits than float64 has.

    Each block is counted with the doubtful sums and without. Mostly the two counts agree.
    """

    def __init__(self, pool: Floats, subsets: Subsets, tested: Mask, near_ties: NearTies) -> None:
        super().__init__(pool, subsets, tested)
        self._near_ties = near_ties

    def _count_alike(
        self, rows: Ints, alike: pool_count.Rows, blocks: Blocks, scratch: pool_count.Scratch
    ) -> Ints:
        count, doubt = super()._count_alike, self._near_ties.doubt[rows]
        if not doubt.any():
            return count(rows, alike, blocks, scratch)
        strict = alike._replace(low=alike.low - doubt, high=alike.high + doubt)
        counts = np.zeros(rows.size, np.int64)
        for block, size in blocks.each():
            one = Blocks(blocks.key, np.array([block]), np.array([size]))
            found = count(rows, alike, one, scratch)
            for place in np.flatnonzero(found != count(rows, strict, one, scratch)):
                found[place] = self._settle(rows[place], alike.weights[place], scratch.picks[:size])
            counts += found
        return counts

    def _settle(self, row: int, weights: Floats, picks: Array) -> int:
        subsets, doubt = self._subsets, self._near_ties.doubt[row]
        drawn = np.where(picks[:, :-1] == subsets.own[row], picks[:, -1:], picks[:, :-1])
        sums = self._pool[drawn] @ weights
        excess = np.maximum(subsets.low[row] - sums, sums - subsets.high[row])
        is_doubtful = abs(excess) <= doubt
        settled = self._near_ties.is_exceedance(row, drawn[is_doubtful])
        return int(np.count_nonzero(excess > doubt) + np.count_nonzero(settled))
