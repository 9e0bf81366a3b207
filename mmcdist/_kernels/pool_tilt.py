"""Tilted draws of k values from a long pool, at a cost that follows k and not the pool.

With the pool y in descending order, let w = exp(theta * (y - y[0])), Z = sum(w), and
K = max((j + 1) * w[j]). Draw k - 1 values independently, in proportion to w, with the sum s. At
most span = K * exp(theta * (s + y[0] - h)) values can bring that to the threshold h, and they come
first, so the last value's place is drawn uniformly below `span`. A draw succeeds if its places are
distinct and its sum reaches h. Each such ordered draw has the same chance, 1 / (N * C), where N
counts the ordered subsets and

    C = Z ** (k - 1) * K * exp(theta * (k * y[0] - h)) / N.

So the chance of success is p / C.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import kernel, subroutine
from mmcdist._kernels.rng import Blocks, Generator, next_uniform, seeded


class PoolTail(NamedTuple):
    """One tail of one row, turned into an upper one."""

    values: Floats  # y, of shape (n,)
    own: int  # a place that may not be drawn, or n
    threshold: float
    theta: float
    log_reach: float  # log(K), rounded outwards


@subroutine
def _alias_table(tail: PoolTail) -> tuple[Floats, Ints]:
    """Give each place's chance to be kept, and the place that is taken otherwise (Walker)."""
    n, total = tail.values.size, 0.0
    keep, other = np.zeros(n), np.zeros(n, np.int64)
    for j in range(n):
        keep[j], other[j] = math.exp(tail.theta * (tail.values[j] - tail.values[0])), j
        total += keep[j]
    for j in range(n):
        keep[j] *= n / total
    # The weights descend, so the heavy places are 0 … heavy. One that runs short is filled next.
    heavy = 0
    while heavy + 1 < n and keep[heavy + 1] >= 1:
        heavy += 1
    for light in range(heavy + 1, n):
        other[light] = heavy
        keep[heavy] -= 1 - keep[light]
        while heavy and keep[heavy] < 1:
            other[heavy] = heavy - 1
            keep[heavy - 1] -= 1 - keep[heavy]
            heavy -= 1
    return keep, other


@subroutine
def _draw(
    tail: PoolTail, table: tuple[Floats, Ints], k: int, count: int, generator: Generator
) -> tuple[Generator, int]:
    (values, own, threshold, theta, log_reach), (keep, other) = tail, table
    n, hits = values.size, 0
    last_drawn = np.zeros(n + 1, np.int64)
    for draw in range(1, count + 1):
        total, repeats, last_drawn[own] = 0.0, False, draw
        for _ in range(k - 1):
            generator, uniform = next_uniform(generator)
            cell = np.uint64(min(int(uniform * n), n - 1))
            alias = np.uint64(other[cell])
            place = cell if uniform * n - cell < keep[cell] else alias
            repeats |= last_drawn[place] == draw
            total, last_drawn[place] = total + values[place], draw
        generator, uniform = next_uniform(generator)
        reach = uniform * math.exp(min(log_reach + theta * (total + values[0] - threshold), 700.0))
        place = np.uint64(min(reach, n - 1))
        is_new = (reach < n) & (last_drawn[place] != draw) & (not repeats)
        hits += is_new & (total + values[place] >= threshold)
    return generator, hits


@kernel
def count_hits(
    upper: PoolTail, lower: PoolTail, upper_share: float, k: int, row: int, blocks: Blocks
) -> int:
    """Count one row's successes. A draw takes the upper tail with the chance `upper_share`."""
    (key, numbers, sizes, _), hits = blocks, 0
    upper_table, lower_table = _alias_table(upper), _alias_table(lower)
    for b in range(numbers.size):
        generator, upwards = seeded(key, numbers[b], row), 0
        for _ in range(sizes[b]):
            generator, uniform = next_uniform(generator)
            upwards += uniform < upper_share
        generator, high = _draw(upper, upper_table, k, upwards, generator)
        generator, low = _draw(lower, lower_table, k, sizes[b] - upwards, generator)
        hits += high + low
    return hits
