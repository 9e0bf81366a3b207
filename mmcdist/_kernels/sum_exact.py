"""Exact tail probabilities of a subset's sum.

Each half of the values gets a sorted list of its sums for every subset size, and the halves meet
in the middle. Equal sums share one entry, so ranks and small integers stay cheap at any size.
"""

import numpy as np
from numba import uint64

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.sum_lattice import Choices, lattice

MOST_ENTRIES = 2**23  # in one half's lists; three such buffers take 400 MB
_SUM, _WAYS = range(2)  # the columns of a list
_Sum = tuple[float, float]  # a running sum, and how much too large rounding has made it


@subroutine
def _backwards(values: Floats, least: Ints, most: Ints) -> tuple[Floats, Ints, Ints]:
    n = values.size
    flipped, fewest, greatest = np.zeros(n), np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    for j in range(n + 1):
        fewest[j], greatest[j] = most[n] - most[n - j], most[n] - least[n - j]
        if j < n:
            flipped[j] = values[n - 1 - j]
    return flipped, fewest, greatest


@subroutine
def _list_sizes(values: Floats, least: Ints, most: Ints) -> Floats:
    """Bound the entries in all lists after each value; infinity from where they don't fit."""
    totals = np.zeros(values.size + 1)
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
def _plan(choices: Choices) -> tuple[Floats, Floats, Floats]:
    """Give each row's entries in all, its cheapest place to meet, and its most entries at once."""
    m = len(choices.values)
    costs, cuts, rooms = np.zeros(m), np.zeros(m), np.zeros(m)
    for i in range(m):
        values, least, most, _ = lattice(choices, i)
        n, left = values.size, _list_sizes(values, least, most)
        right = _list_sizes(*_backwards(values, least, most))
        leftward, rightward = np.zeros(n + 1), np.zeros(n + 1)
        for j in range(1, n + 1):
            leftward[j], rightward[j] = leftward[j - 1] + left[j], rightward[j - 1] + right[j]
        best, cheapest, room = 0, np.inf, 1.0
        for cut in range(n + 1):
            cost = leftward[cut] + rightward[n - cut] + left[cut] + right[n - cut]
            if cost < cheapest:
                best, cheapest = cut, cost
        for j in range(1, n + 1):
            room = max(room, left[j] if j <= best else right[j - best])
        costs[i], cuts[i], rooms[i] = cheapest, best, room
    return costs, cuts, rooms


def entries(choices: Choices) -> Floats:
    """Count the list entries that each row's exact probability takes."""
    costs, _, _ = _plan(choices)
    return costs


@helper
def _merge(old: Floats, a: int, b: int, value: float, new: Floats, at: int) -> int:
    """Merge the list at `a` with the list at `b` plus `value`. A list ends with infinity."""
    i, j, out = uint64(a), uint64(b), uint64(at)
    while True:
        without, having = old[i, _SUM], old[j, _SUM] + value
        from_a, from_b = without <= having, having <= without
        smaller = min(without, having)
        new[out, _SUM], new[out, _WAYS] = smaller, old[i, _WAYS] * from_a + old[j, _WAYS] * from_b
        i, j, out = i + uint64(from_a), j + uint64(from_b), out + uint64(1)
        if smaller == np.inf:
            return int(out)


@subroutine
def _lists(
    values: Floats, least: Ints, most: Ints, stop: int, old: Floats, new: Floats
) -> tuple[Floats, Ints, Floats]:
    """List (sum, ways) for the first `stop` values. Give the lists, their starts and the spare."""
    starts, fresh = np.zeros(most[-1] + 2, np.int64), np.zeros(most[-1] + 2, np.int64)
    old[0, _SUM], old[0, _WAYS], new[0, _SUM], new[0, _WAYS] = (
        np.inf,
        0,
        np.inf,
        0,
    )  # entry 0 is an empty list
    old[1, _SUM], old[1, _WAYS], old[2, _SUM], old[2, _WAYS] = 0, 1, np.inf, 0
    starts[0], starts[1] = 1, 3
    for j in range(stop):
        fresh[least[j + 1]] = 1
        for k in range(least[j + 1], most[j + 1] + 1):
            without, having = starts[k] if k <= most[j] else 0, starts[k - 1] if k > least[j] else 0
            fresh[k + 1] = _merge(old, without, having, values[j], new, fresh[k])
        old, new, starts, fresh = new, old, fresh, starts
    return old, starts, new


@helper
def _plus(total: _Sum, term: float) -> _Sum:
    """Add by Kahan's method. Millions of plain additions lose hundreds of units of rounding."""
    corrected = term - total[1]
    rounded = total[0] + corrected
    return rounded, (rounded - total[0]) - corrected


@helper
def _ways_below(left: Floats, right: Floats, threshold: float) -> float:
    """Count the ways to a sum below the threshold."""
    ways = below = (0.0, 0.0)
    i = len(left) - 2
    j = 0
    while i >= 0:  # the infinity that ends `right` is never passed
        passed = left[i, _SUM] + right[j, _SUM] < threshold
        below = _plus(below, right[j, _WAYS] * passed)
        ways = _plus(ways, left[i, _WAYS] * below[0] * (not passed))
        i -= not passed
        j += passed
    return ways[0]


@helper
def _ways_from(left: Floats, right: Floats, threshold: float) -> float:
    """Count the ways to a sum of at least the threshold, without subtracting large counts."""
    ways = reaching = (0.0, 0.0)
    i = 0
    j = len(right) - 2
    while i < len(left) - 1:
        passed = j >= 0 and left[i, _SUM] + right[j, _SUM] >= threshold
        reaching = _plus(reaching, right[j, _WAYS] * passed)
        ways = _plus(ways, left[i, _WAYS] * reaching[0] * (not passed))
        i += not passed
        j -= passed
    return ways[0]


@helper
def _ways(entries: Floats) -> float:
    total = (0.0, 0.0)
    for entry in range(len(entries)):
        total = _plus(total, entries[entry, _WAYS])
    return total[0]


def counts(choices: Choices) -> tuple[Floats, Floats]:
    """Count each row's subsets in the tails, and in all. Each needs a finite number of `entries`.

    Counts below 2**53 are exact. Larger ones are rounded once for each value, and a few times more.
    """
    _, cuts, rooms = _plan(choices)
    out = np.ones((2, cuts.size))
    _counts(choices, cuts, np.empty((3, int(rooms.max()) + 2, 2)), out)
    return out[0], out[1]


@kernel
def _counts(choices: Choices, cuts: Floats, buffers: Floats, out: Floats) -> None:
    for i in range(cuts.size):
        if choices.high[i] <= choices.low[i]:
            continue
        values, least, most, fixed = lattice(choices, i)
        flipped, fewest, greatest = _backwards(values, least, most)
        cut, k_in_all = int(cuts[i]), most[-1]
        left, at, spare = _lists(values, least, most, cut, buffers[0], buffers[1])
        right, other_at, _ = _lists(flipped, fewest, greatest, values.size - cut, spare, buffers[2])
        hits = total = (0.0, 0.0)
        for k in range(least[cut], most[cut] + 1):
            a = left[at[k] : at[k + 1]]
            b = right[other_at[k_in_all - k] : other_at[k_in_all - k + 1]]
            total = _plus(total, _ways(a) * _ways(b))
            hits = _plus(hits, _ways_from(a, b, choices.high[i] - fixed))
            hits = _plus(hits, _ways_below(a, b, choices.low[i] - fixed + 1))
        out[0, i] = min(hits[0], total[0])
        out[1, i] = total[0]
