"""Counts how often the sum of k values, drawn from one pool, is at most `low` or at least `high`.

Rows with the same k share their draws. A row may have a value of its own that it must not draw.
So k + 1 are drawn, and the last takes the place of that one. Any k others are then as likely.
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import Blocks, DrawPlan, fill, seeded


class Rows(NamedTuple):
    """Rows that draw k values."""

    low: Floats
    high: Floats
    weights: Floats  # (rows, k), or (0, k) if they are all 1
    row_of: Array  # (pool,), the row whose own each value is, or −1


class Scratch(NamedTuple):
    """Room for a block."""

    deck: Array  # (pool,)
    picks: Array  # (resamples, k + 1)
    drawn: Floats  # (k, resamples) if there are weights
    sums: Floats  # (resamples,)

    @classmethod
    def allocate(cls, pool: int, k: int, resamples: int, *, weighted: bool) -> "Scratch":
        """Make room for blocks of up to so many resamples."""
        deck, picks = np.empty(pool, np.uint32), np.empty((resamples, k + 1), np.uint32)
        return cls(deck, picks, np.empty((k * weighted, resamples)), np.empty(resamples))


@helper
def _outside(sums: Floats, low: float, high: float) -> int:
    found = 0
    for i in range(sums.size):
        found += (sums[i] <= low) | (sums[i] >= high)
    return found


@helper
def _mend(pool: Floats, rows: Rows, row: int, picks: Array, place: int) -> int:
    """Give the change in a row's count if the spare value takes a place."""
    total = mended = 0.0
    for j in range(picks.size - 1):
        weight = rows.weights[row, j] if len(rows.weights) else 1.0
        total += weight * pool[picks[j]]
        mended += weight * pool[picks[picks.size - 1 if j == place else j]]
    low, high = rows.low[row], rows.high[row]
    return int(mended <= low or mended >= high) - int(total <= low or total >= high)


@kernel
def count(
    pool: Floats, rows: Rows, plan: DrawPlan, blocks: Blocks, scratch: Scratch, counts: Ints
) -> None:
    """Add each row's exceedances to `counts`. The plan draws k + 1 places of the pool."""
    k = plan.bases.size - 1
    for b in range(blocks.numbers.size):
        size = blocks.sizes[b]
        fill(plan, seeded(blocks.key, blocks.numbers[b], k), scratch.deck, scratch.picks, size)
        sums = scratch.sums[:size]
        for resample in range(size):
            picks, total = scratch.picks[resample], 0.0
            for j in range(k):
                total += pool[picks[j]]
                if rows.row_of[picks[j]] >= 0:
                    row = rows.row_of[picks[j]]
                    counts[row] += _mend(pool, rows, row, picks, j)
            sums[resample] = total
            for j in range(len(scratch.drawn)):
                scratch.drawn[j, resample] = pool[picks[j]]
        for row in range(counts.size):
            for j in range(len(scratch.drawn)):
                weight, drawn = rows.weights[row, j], scratch.drawn[j]
                for resample in range(size):
                    sums[resample] = (sums[resample] if j else 0.0) + weight * drawn[resample]
            counts[row] += _outside(sums, rows.low[row], rows.high[row])
