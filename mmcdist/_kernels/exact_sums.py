"""Exact tail probabilities of a subset's sum.

Each half of the values gets a sorted list of its sums for every subset size, and the halves meet
in the middle. Equal sums share one entry, so ranks and small integers stay cheap at any size.
"""

import numpy as np
from numba import uint64

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.lattice import Choices, lattice

MOST_ENTRIES = 2**23  # in one half's lists; three such buffers take 400 MB


@kernel
def _backwards(values: Floats, least: Ints, most: Ints) -> tuple[Floats, Ints, Ints]:
    n = values.size
    flipped, fewest, greatest = np.empty(n), np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    for j in range(n + 1):
        fewest[j], greatest[j] = most[n] - most[n - j], most[n] - least[n - j]
        if j < n:
            flipped[j] = values[n - 1 - j]
    return flipped, fewest, greatest


@kernel
def _list_sizes(values: Floats, least: Ints, most: Ints) -> Floats:
    """Bound the entries in all lists after each value; infinity from where they don't fit."""
    totals = np.empty(values.size + 1)
    size, bottom, top = np.zeros(most[-1] + 1), np.zeros(most[-1] + 1), np.zeros(most[-1] + 1)
    size[0] = totals[0] = 1
    for j in range(values.size):
        if totals[j] == np.inf:
            totals[j + 1] = np.inf
            continue
        total = 0.0
        for k in range(most[j + 1], least[j + 1] - 1, -1):
            if k > most[j]:
                size[k], bottom[k], top[k] = 0, np.inf, -np.inf
            if k > least[j]:
                bottom[k] = min(bottom[k], bottom[k - 1] + values[j])
                top[k] = max(top[k], top[k - 1] + values[j])
                size[k] = min(size[k] + size[k - 1], top[k] - bottom[k] + 1)
            total += size[k] + 1
        totals[j + 1] = total if total <= MOST_ENTRIES else np.inf
    return totals


@kernel
def _best_cut(values: Floats, least: Ints, most: Ints) -> tuple[int, float, float]:
    """Give the cheapest place to meet, the entries written in all, and the most at one time."""
    n, left = values.size, _list_sizes(values, least, most)
    right = _list_sizes(*_backwards(values, least, most))
    work, room = np.zeros((2, n + 1)), np.ones((2, n + 1))
    for j in range(1, n + 1):
        work[0, j], room[0, j] = work[0, j - 1] + left[j], max(room[0, j - 1], left[j])
        work[1, j], room[1, j] = work[1, j - 1] + right[j], max(room[1, j - 1], right[j])
    best, cheapest = 0, np.inf
    for cut in range(n + 1):
        cost = work[0, cut] + work[1, n - cut] + left[cut] + right[n - cut]
        if cost < cheapest:
            best, cheapest = cut, cost
    return best, cheapest, max(room[0, best], room[1, n - best])


@kernel
def entries(choices: Choices) -> Floats:
    """Count the list entries that each row's exact probability takes."""
    out = np.empty(len(choices.values))
    for i in range(out.size):
        values, least, most, _ = lattice(choices, i)
        out[i] = _best_cut(values, least, most)[1]
    return out


@helper
def _merge(old: Floats, a: int, b: int, value: float, new: Floats, at: int) -> int:
    """Merge the list at `a` with the list at `b` plus `value`. A list ends with infinity."""
    i, j, out = uint64(a), uint64(b), uint64(at)
    while True:
        without, having = old[i, 0], old[j, 0] + value
        from_a, from_b = without <= having, having <= without
        smaller = min(without, having)
        new[out, 0], new[out, 1] = smaller, old[i, 1] * from_a + old[j, 1] * from_b
        i, j, out = i + uint64(from_a), j + uint64(from_b), out + uint64(1)
        if smaller == np.inf:
            return int(out)


@kernel
def _lists(
    values: Floats, least: Ints, most: Ints, stop: int, old: Floats, new: Floats
) -> tuple[Floats, Ints, Floats]:
    """List (sum, ways) for the first `stop` values. Give the lists, their starts and the spare."""
    starts, fresh = np.zeros(most[-1] + 2, np.int64), np.zeros(most[-1] + 2, np.int64)
    old[0, 0], old[0, 1], new[0, 0], new[0, 1] = np.inf, 0, np.inf, 0  # entry 0 is an empty list
    old[1, 0], old[1, 1], old[2, 0], old[2, 1] = 0, 1, np.inf, 0
    starts[0], starts[1] = 1, 3
    for j in range(stop):
        fresh[least[j + 1]] = 1
        for k in range(least[j + 1], most[j + 1] + 1):
            without, having = starts[k] if k <= most[j] else 0, starts[k - 1] if k > least[j] else 0
            fresh[k + 1] = _merge(old, without, having, values[j], new, fresh[k])
        old, new, starts, fresh = new, old, fresh, starts
    return old, starts, new


@helper
def _pairs_reaching(left: Floats, right: Floats, threshold: float, step: int) -> float:
    """Count the ways to a sum at least (step 1) or at most (step -1) the threshold."""
    ways, reaching = 0.0, 0.0
    i, j = (0, len(right) - 1) if step > 0 else (len(left) - 1, 0)
    while 0 <= i < len(left):
        if 0 <= j < len(right):
            reached = (left[i, 0] + right[j, 0] - threshold) * step >= 0
            reaching += right[j, 1] * reached
        else:
            reached = False
        ways += left[i, 1] * reaching * (not reached)
        i, j = i + step * (not reached), j - step * reached
    return ways


@kernel
def probabilities(choices: Choices) -> Floats:
    """Give each row's exact probability. Each must have a finite number of `entries`."""
    out, buffers = np.ones(len(choices.values)), np.empty((3, 0, 2))
    for i in range(out.size):
        if choices.high[i] <= choices.low[i]:
            continue
        values, least, most, fixed = lattice(choices, i)
        cut, _, room = _best_cut(values, least, most)
        if buffers.shape[1] < room + 2:
            buffers = np.empty((3, int(room) + 2, 2))
        left, left_starts, spare = _lists(values, least, most, cut, buffers[0], buffers[1])
        flipped, fewest, greatest = _backwards(values, least, most)
        right, right_starts, _ = _lists(
            flipped, fewest, greatest, values.size - cut, spare, buffers[2]
        )
        hits, total = 0.0, 0.0
        for k in range(least[cut], most[cut] + 1):
            a = left[left_starts[k] : left_starts[k + 1] - 1]
            b = right[right_starts[most[-1] - k] : right_starts[most[-1] - k + 1] - 1]
            total += a[:, 1].sum() * b[:, 1].sum()
            hits += _pairs_reaching(a, b, choices.high[i] - fixed, 1)
            hits += _pairs_reaching(a, b, choices.low[i] - fixed, -1)
        out[i] = min(hits / total, 1.0)
    return out
