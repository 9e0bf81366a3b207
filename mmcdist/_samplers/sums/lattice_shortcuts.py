"""Exact counts, bounds and tilted draws for any statistic that is the sum of a random subset."""

from collections.abc import Callable, Iterator

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints, pieces, rows_at_once
from mmcdist._core.planner import TiltCosts
from mmcdist._core.simple_fractions import nearest_simple
from mmcdist._kernels import sum_exact, sum_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._samplers.tilter import Tilter

LARGEST_TABLE = 2**23  # cells for one tail of a tilt
_ENTRY_COST = 24  # operations to merge one entry of an exact count
_LONGEST_EXACT = 1e10  # operations; an exact count can't be interrupted
_MOST_COUNTED = 1000  # columns; numbers of subsets stay below the largest float
_LAST_ROUNDINGS = 10  # of a count, as its halves meet: three sums by Kahan's method, and a product


def probabilities(choices: Choices) -> Floats:
    """Give each row's exact probability. One such as 1/2 or 1/20 is the nearest float to that."""
    hits, totals = sum_exact.counts(choices)
    p = hits / totals
    # Each of the two counts errs by at most EPS / 2 for each rounding.
    error = (choices.values.shape[1] + _LAST_ROUNDINGS) * EPS
    return np.where(totals < 2**53, p, nearest_simple(p, error))


class SumLattice:
    """The subsets of each row, as paths through a lattice of some `length` and `width`."""

    def __init__(
        self, choices: Callable[[Ints], Choices], shape: tuple[int, int], length: int, width: int
    ) -> None:
        """`choices` lays out some rows, of values that have this `shape` in all."""
        self.choices, self.length, self.cells = choices, length, length * width
        self._n, self._exact_costs = shape[1], np.full(shape[0], np.nan)  # found when first needed

    def strips(self, rows: Ints) -> Iterator[Ints]:
        """Cut rows into as many as may be laid out at once."""
        return pieces(rows, rows_at_once(2 * self._n))

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        """See `Sampler`."""
        # Finding the cost has a cost, so it waits until a count could at all be affordable.
        possible = (limit >= _ENTRY_COST * self.cells) & (self._n <= _MOST_COUNTED)
        for strip in self.strips(rows[possible & np.isnan(self._exact_costs[rows])]):
            self._exact_costs[strip] = _ENTRY_COST * sum_exact.entries(self.choices(strip))
        costs = self._exact_costs[rows]
        return np.where(possible & (costs <= _LONGEST_EXACT), costs, np.inf)

    def exact(self, rows: Ints) -> Floats:
        """Give the rows' p-values."""
        return np.concatenate([probabilities(self.choices(s)) for s in self.strips(rows)])

    def tilter(self, *, earlier: bool = False) -> Tilter | None:
        """Offer tilts, unless their tables would be too large. See `Sampler.earlier_tilter`."""
        return LatticeTilter(self, by_size=not earlier) if self.cells <= LARGEST_TABLE else None


class LatticeTilter(Tilter):
    """Draws a subset by a walk along its row.

    Its tables are small, and making them anew for a whole strip is quicker than keeping each row's.
    """

    kernel = "sum_tilt"

    def __init__(self, lattice: SumLattice, *, by_size: bool = True) -> None:
        length, self._lattice, self._by_size = lattice.length, lattice, by_size
        super().__init__(TiltCosts(1500.0 * length + 8 * lattice.cells, 10.0 * length + 50, 4))

    def bounds(self, rows: Ints) -> Floats:
        parts = map(self._lattice.choices, self._lattice.strips(rows))
        return np.concatenate([sum_tilt.bounds(choices, self._by_size) for choices in parts])

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        parts = ((self._lattice.choices(strip), strip) for strip in self._lattice.strips(rows))
        hits = [sum_tilt.count_hits(own, self._by_size, strip, blocks) for own, strip in parts]
        return np.concatenate(hits)
