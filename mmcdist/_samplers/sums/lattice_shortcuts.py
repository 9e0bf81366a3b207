"""Exact counts, bounds and tilted draws for any statistic that is the sum of a random subset."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mmcdist._arrays import Floats, Ints, pieces, rows_at_once
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels import sum_exact, sum_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._samplers.sampler import Sampler

LARGEST_TABLE = 2**23  # cells for one tail of a tilt
_ENTRY_COST = 24  # operations to merge one entry of an exact count
_LONGEST_EXACT = 1e10  # operations; an exact count can't be interrupted
_MOST_COUNTED = 1000  # columns; numbers of subsets stay below the largest float


class LatticeSampler(Sampler):
    """A subclass counts plain resamples, and lays its rows out as `Choices`."""

    def __init__(self, shape: tuple[int, int], length: int, width: int) -> None:
        """`shape` is that of the values, and `length` and `width` are the lattice's."""
        self._n, self._length, self._cells = shape[1], length, length * width
        self._exact_costs = np.full(shape[0], np.nan)  # found when first needed

    @abstractmethod
    def _choices(self, rows: Ints) -> Choices: ...

    def _strips(self, rows: Ints) -> list[Ints]:
        return list(pieces(rows, rows_at_once(2 * self._n)))

    @cached_property
    def tilting(self) -> TiltCosts | None:
        return self._lattice_costs() if self._cells <= LARGEST_TABLE else None

    def _lattice_costs(self) -> TiltCosts:
        return TiltCosts(1500.0 * self._length + 8 * self._cells, 10.0 * self._length + 50, 4)

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        # Finding the cost has a cost, so it waits until a count could at all be affordable.
        possible = (limit >= _ENTRY_COST * self._cells) & (self._n <= _MOST_COUNTED)
        for strip in self._strips(rows[possible & np.isnan(self._exact_costs[rows])]):
            self._exact_costs[strip] = _ENTRY_COST * sum_exact.entries(self._choices(strip))
        costs = self._exact_costs[rows]
        return np.where(possible & (costs <= _LONGEST_EXACT), costs, np.inf)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        strips = self._strips(rows)
        return np.concatenate([sum_exact.probabilities(self._choices(s)) for s in strips])

    def bounds(self, rows: Ints) -> Floats:
        return np.concatenate([sum_tilt.bounds(self._choices(s)) for s in self._strips(rows)])

    def count_tilted(self, rows: Ints, blocks: Blocks) -> Ints:
        strips = self._strips(rows)
        return np.concatenate([sum_tilt.count_hits(self._choices(s), s, blocks) for s in strips])
