"""A certain bound C on a tail probability p, and draws that succeed with probability p / C.

Each value is given its own coin, with log-odds ``theta * value + level``, and the coins are
conditioned on the stratum's count. That draws a subset in proportion to ``exp(theta * sum)`` for
any level. The level is chosen to make the count likely, so that nothing over- or underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.rng import Blocks, Generator, next_uniform, seeded
from mmcdist._kernels.sum_lattice import Choices, lattice

_STEEPEST = 1e8  # theta times the largest value
_TOGETHER = 64  # draws that advance in step, so that the processor can overlap them


class _Tail(NamedTuple):
    """One tail of one row, turned into an upper one."""

    bound: float
    values: Floats  # (n,), centred
    least: Ints  # (n + 1,), as in `Lattice`
    take: Floats  # the chance of taking value j with k taken, at ``j * width + k - least[j]``
    threshold: float
    theta: float
    margin: float  # the log of the factor by which the bound was rounded outwards


@helper
def _stratum_end(least: Ints, most: Ints, start: int) -> int:
    end = start + 1
    while least[end] != most[end]:
        end += 1
    return end


@subroutine
def _settle(values: Floats, need: int, theta: float, level: float) -> tuple[float, float, float]:
    """Find the level at which `need` heads are expected. Give it, the sum's mean and variance."""
    even, reach = math.log(need / (values.size - need)), 0.0
    for z in values:
        reach = max(reach, abs(theta * z))
    bottom, top = even - reach, even + reach
    level = min(max(level, bottom), top)
    for _ in range(100):
        excess, mean, v, vz, vzz = -float(need), 0.0, 1e-300, 0.0, 0.0
        for z in values:
            heads = 1 / (1 + math.exp(-theta * z - level))
            spread = heads * (1 - heads)
            excess, mean = excess + heads, mean + heads * z
            v, vz, vzz = v + spread, vz + spread * z, vzz + spread * z * z
        if abs(excess) <= 1e-3 * v:
            break
        bottom, top = (bottom, level) if excess > 0 else (level, top)
        level -= excess / v
        if not bottom < level < top:
            level = (bottom + top) / 2
    return level, mean - excess * vz / v, max(vzz - vz * vz / v, 0.0)


@subroutine
def _find_tilt(
    values: Floats, least: Ints, most: Ints, target: float, levels: Floats, by_size: bool
) -> float:
    """Find a theta that moves the sum's mean near the target. Any theta gives a valid bound.

    Conditioning the coins of a stratum of N moves their mean as if theta were N / (N − 1) times as
    large; for a pair, exactly so. Unless that is allowed for `by_size`, pairs get twice the best
    theta, and a bound near 1.
    """
    peak = 1.0
    for z in values:
        peak = max(peak, abs(z))
    theta, bottom, top = 0.0, 0.0, _STEEPEST / peak
    for attempt in range(80):
        gap, variance, start = target, 1e-300, 0
        while start < values.size:
            end = _stratum_end(least, most, start)
            need = most[end] - most[start]
            levels[start], mean, spread = _settle(values[start:end], need, theta, levels[start])
            if by_size and end - start < values.size:
                gain = (end - start) / (end - start - 1)
                _, mean, spread = _settle(
                    values[start:end], need, gain * theta, gain * levels[start]
                )
                spread *= gain
            gap, variance = gap - mean, variance + spread
            start = end
        if gap * gap <= 1e-3 * variance or (theta == 0 and gap < 0) or attempt == 79:
            break
        bottom, top = (theta, top) if gap > 0 else (bottom, theta)
        theta += min(gap / variance, 4 * theta + 4 / peak)
        if not bottom < theta < top:
            theta = (bottom + top) / 2
    return theta


@subroutine
def _tail(choices: Choices, i: int, sign: float, by_size: bool) -> _Tail:
    """Find ``E[exp(theta * sum)] * exp(-theta * threshold)``, and the chances to draw by."""
    values, least, most, fixed = lattice(choices, i)
    threshold = sign * ((choices.high[i] if sign > 0 else choices.low[i]) - fixed)
    n, width, start, log_ways, largest = values.size, 1, 0, 0.0, 0.0
    while start < n:
        end = _stratum_end(least, most, start)
        need, middle = most[end] - most[start], 0.0
        for j in range(start, end):
            middle += values[j] / (end - start)
        middle = np.rint(middle)
        threshold -= sign * need * middle
        for j in range(start, end):
            values[j] = sign * (values[j] - middle)
            width = max(width, most[j] - least[j] + 1)
        for j in range(need):  # the values come in ascending order
            largest += values[end - 1 - j] if sign > 0 else values[start + j]
            log_ways += math.log((end - start - j) / (j + 1))
        start = end
    take = np.zeros(n * width)
    if threshold > largest or threshold == -np.inf:
        return _Tail(1.0 * (threshold < largest), values, least, take, threshold, 0.0, 0.0)

    levels = np.zeros(n)
    theta = _find_tilt(values, least, most, threshold, levels, by_size)
    log_bound, size = -theta * threshold - log_ways, abs(theta * threshold) + log_ways + n
    for j in range(n):
        if least[j] != most[j]:
            levels[j] = levels[j - 1]
    finish = np.zeros(most[-1] + 2)  # the chance that the remaining coins complete the subset
    finish[most[-1]], need_end = 1.0, most[-1]
    for j in range(n - 1, -1, -1):
        odds = theta * values[j] + levels[j]
        heads, tails = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
        log_bound += max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
        size += abs(odds) + abs(levels[j])
        for k in range(least[j], most[j] + 1):
            taking = heads * finish[k + 1]
            finish[k] = taking + tails * finish[k]
            take[j * width + k - least[j]] = taking / finish[k] if taking else 0.0
        finish[most[j] + 1] = 0.0
        if least[j] == most[j]:  # a stratum's first value
            log_bound += math.log(finish[most[j]]) - levels[j] * (need_end - most[j])
            finish[most[j]], need_end = 1.0, most[j]
    # Each of n steps errs by EPS times the sizes of the terms so far; 16 covers the last few.
    margin = EPS * (n + 16) * size
    return _Tail(math.exp(log_bound + margin), values, least, take, threshold, theta, margin)


@kernel
def bounds(choices: Choices, by_size: bool) -> Floats:
    """Give each row's bound, the sum of its tails' bounds."""
    out = np.zeros(len(choices.values))
    for i in range(out.size):
        out[i] = _tail(choices, i, 1.0, by_size).bound + _tail(choices, i, -1.0, by_size).bound
    return out


@helper
def _draw(
    tail: _Tail,
    count: int,
    generator: Generator,
    taken: Ints,
    totals: Floats,
) -> tuple[Generator, int]:
    _, values, least, take, threshold, theta, margin = tail
    hits = 0
    for first in range(0, count, _TOGETHER):
        together = min(_TOGETHER, count - first)
        for d in range(together):
            taken[d], totals[d] = 0, 0.0
        for j in range(values.size):
            offset, value = j * (take.size // values.size) - least[j], values[j]
            for d in range(together):
                generator, uniform = next_uniform(generator)
                heads = uniform < take[np.uint64(offset + taken[d])]
                taken[d] += heads
                totals[d] += value * heads
        for d in range(together):
            generator, uniform = next_uniform(generator)
            if totals[d] >= threshold:
                hits += uniform < math.exp(-theta * (totals[d] - threshold) - margin)
    return generator, hits


@kernel
def count_hits(choices: Choices, by_size: bool, rows: Ints, blocks: Blocks) -> Ints:
    """Count each row's successes. `rows` are their numbers, which key their streams."""
    (key, numbers, sizes, _), hits = blocks, np.zeros(rows.size, np.int64)
    taken, totals = np.zeros(_TOGETHER, np.int64), np.zeros(_TOGETHER)
    for i in range(rows.size):
        upper, lower = _tail(choices, i, 1.0, by_size), _tail(choices, i, -1.0, by_size)
        for b in range(numbers.size):
            generator, upwards = seeded(key, numbers[b], rows[i]), 0
            for _ in range(sizes[b]):
                generator, uniform = next_uniform(generator)
                upwards += uniform < upper.bound / (upper.bound + lower.bound)
            generator, high = _draw(upper, upwards, generator, taken, totals)
            generator, low = _draw(lower, sizes[b] - upwards, generator, taken, totals)
            hits[i] += high + low
    return hits
