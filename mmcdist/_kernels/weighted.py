"""Counts for every statistic that is a function of a few weighted sums of a row.

A resample puts a weight on each sample. Thirty-two resamples are handled at once, in float64,
and a row's zeros cost nothing. Missing values count as zeros, and are then corrected for.
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels.draws import Generator, next_below, seeded
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.lanes import LANES, lane_of, load, splat, store
from mmcdist._kernels.scores import Rows

# How the sums become a statistic, and each row's terms:
SUM = 0  # low, high
PROJECTION = 1  # cutoff, tolerance, slack, sum of squares, an offset for each sum
STUDENTIZED = 2  # cutoff, tolerance, slack, centre, n1, n2, total, total of squares


class Model(NamedTuple):
    """What all rows have in common."""

    form: int
    weights: Floats  # (sums, samples): sample j gets column `order[j]`
    group_ends: Ints  # for a bootstrap, in which a weight is how often a sample was drawn
    sign: int  # of the alternative; 0 for two-sided
    nuisance: int  # leading sums that belong to covariates


class Tile(NamedTuple):
    """What differs between rows."""

    rows: Ints
    terms: Floats
    has_gaps: Mask
    whiteners: Floats  # (rows, sums, sums): turns the sums into orthonormal projections
    own_weights: Floats  # (rows or 0, samples): replaces the last weights in rows with gaps


@kernel
def count(matrix: Rows, model: Model, tile: Tile, orders: Array, key: Array, block: int) -> Ints:
    """Count each row's exceedances among the resamples in `orders`."""
    n, width = matrix.n, len(model.weights)
    bootstrap, any_gaps = model.group_ends.size > 0, tile.has_gaps.sum() > 0
    counts = np.zeros(tile.rows.size, np.int64)
    memory = np.empty(width * n * LANES + 8)
    skip = (64 - memory.ctypes.data % 64) // 8  # so that loads don't straddle cache lines
    spread = memory[int(skip) : int(skip) + width * n * LANES].reshape((width, n, LANES))
    sums, squares, work = np.zeros((width, LANES)), np.zeros((width, LANES)), np.zeros((2, LANES))
    inverse, expanded, gaps = np.zeros((n, LANES), np.uint32), np.zeros(n), np.zeros(n, np.uint32)
    squared = model.form == STUDENTIZED

    for first in range(0, len(orders), LANES):
        chunk = orders[first : first + LANES]
        _spread_weights(model, chunk, spread)
        if any_gaps and not bootstrap:
            for lane in range(len(chunk)):
                for j in range(n):
                    inverse[chunk[lane, j], lane] = j
        for i in range(tile.rows.size):
            start, stop = matrix.starts[tile.rows[i]], matrix.starts[tile.rows[i] + 1]
            values, columns = matrix.values[start:stop], matrix.columns[start:stop]
            _add_up(values, columns, spread, sums, False)
            if squared:
                _add_up(values, columns, spread, squares, True)
            if tile.has_gaps[i]:
                missing = gaps[: _expand(values, columns, expanded, gaps)]
                if bootstrap:
                    generator = seeded(key, block * 2**16 + first, tile.rows[i])
                    _redraw(model, expanded, missing, chunk, spread, generator, sums, squares)
                else:
                    own = tile.own_weights[i : i + 1]
                    _skip_gaps(model, own, expanded, missing, chunk, inverse, sums, squares)
                for column in columns:
                    expanded[column] = 0
            if model.form == SUM:
                low, high = tile.terms[i, 0], tile.terms[i, 1]
                for lane in range(len(chunk)):
                    counts[i] += (sums[0, lane] <= low) | (sums[0, lane] >= high)
                continue
            if squared:
                _studentize(tile.terms[i], sums, squares, work)
            else:
                _project(tile.terms[i], tile.whiteners[i], model.nuisance, sums, work)
            counts[i] += _exceeding(tile.terms[i], model.sign, work, len(chunk))
    return counts


@helper
def _spread_weights(model: Model, orders: Array, spread: Floats) -> None:
    if model.group_ends.size == 0:
        for c in range(len(spread)):
            for j in range(orders.shape[1]):
                for lane in range(len(orders)):
                    spread[c, j, lane] = model.weights[c, orders[lane, j]]
        return
    start = 0
    for group in range(len(spread)):
        for j in range(orders.shape[1]):
            store(spread[group], j, splat(0.0))
        for j in range(start, model.group_ends[group]):
            for lane in range(len(orders)):
                spread[group, orders[lane, j], lane] += 1
        start = model.group_ends[group]


@helper
def _add_up(values: Floats, columns: Array, spread: Floats, out: Floats, squared: bool) -> None:
    for c in range(len(spread)):
        weights, total = spread[c], splat(0.0)
        for entry in range(values.size):
            x = values[entry]
            if x == x:
                total = total + splat(x * x if squared else x) * load(weights, columns[entry])
        store(out, c, total)


@helper
def _expand(values: Floats, columns: Array, expanded: Floats, gaps: Array) -> int:
    found = 0
    for entry in range(values.size):
        expanded[columns[entry]] = values[entry]
        gaps[found] = columns[entry]
        found += values[entry] != values[entry]
    return found


@helper
def _skip_gaps(
    model: Model,
    own: Floats,
    row: Floats,
    gaps: Array,
    orders: Array,
    inverse: Array,
    sums: Floats,
    squares: Floats,
) -> None:
    """Cut the gaps out of each permutation's cycles, which leaves a uniform permutation."""
    shared = len(sums) - len(own)
    for lane in range(len(orders)):
        order = orders[lane]
        if len(own):
            total = 0.0
            for j in range(row.size):
                if row[j] == row[j]:
                    total += row[j] * own[0, order[j]]
            sums[shared, lane] = total
        for gap in gaps:
            x = row[inverse[gap, lane]]
            if x != x:
                continue
            onward = order[gap]
            while row[onward] != row[onward]:
                onward = order[onward]
            for c in range(shared):
                change = x * (model.weights[c, onward] - model.weights[c, gap])
                sums[c, lane] += change
                if model.form == STUDENTIZED:
                    squares[c, lane] += x * change
            if len(own):
                sums[shared, lane] += x * (own[0, onward] - own[0, gap])


@helper
def _redraw(
    model: Model,
    row: Floats,
    gaps: Array,
    orders: Array,
    spread: Floats,
    generator: Generator,
    sums: Floats,
    squares: Floats,
) -> None:
    """Add or drop draws until each group has as many drawn values as it has values."""
    start = 0
    for group in range(len(sums)):
        end, absent, wasted = model.group_ends[group], 0, splat(0.0)
        for gap in gaps:
            if start <= gap < end:
                absent, wasted = absent + 1, wasted + load(spread[group], gap)
        for lane in range(len(orders)):
            short, last = int(lane_of(wasted, lane)) - absent, end
            total, total_of_squares = sums[group, lane], squares[group, lane]
            while short > 0:
                generator, pick = next_below(generator, end - start)
                x = row[start + pick]
                if x == x:
                    short, total, total_of_squares = short - 1, total + x, total_of_squares + x * x
            while short < 0:
                last -= 1
                x = row[orders[lane, last]]
                if x == x:
                    short, total, total_of_squares = short + 1, total - x, total_of_squares - x * x
            sums[group, lane], squares[group, lane] = total, total_of_squares
        start = end


@helper
def _studentize(terms: Floats, sums: Floats, squares: Floats, work: Floats) -> None:
    """Write a difference in means to ``work[0]``, and its variance to ``work[1]``."""
    centre, n1, n2 = terms[3], terms[4], terms[5]
    first, first_squares = load(sums, 0), load(squares, 0)
    second, second_squares = splat(terms[6]) - first, splat(terms[7]) - first_squares
    if len(sums) == 2:
        second, second_squares = load(sums, 1), load(squares, 1)
    mean = first * splat(1 / n1)
    variance = (first_squares - first * mean) * splat(1 / (n1 * (n1 - 1)))
    if n2:
        other = second * splat(1 / n2)
        variance = variance + (second_squares - second * other) * splat(1 / (n2 * (n2 - 1)))
        mean = mean - other
    store(work, 0, mean - splat(centre))
    store(work, 1, variance)


@helper
def _project(terms: Floats, whitener: Floats, nuisance: int, sums: Floats, work: Floats) -> None:
    """Write the tested part of a row to ``work[0]``, and what covariates leave to ``work[1]``."""
    left, tested = splat(terms[3]), splat(0.0)
    for c in range(len(sums)):
        part = splat(0.0)
        for d in range(c + 1):
            part = part + splat(whitener[c, d]) * (load(sums, d) - splat(terms[4 + d]))
        if c < nuisance:
            left = left - part * part
        else:
            tested = tested + part * part
        store(work, 0, part)
    store(work, 1, left)
    if len(sums) > nuisance + 1:
        store(work, 0, tested)
        for lane in range(LANES):
            work[0, lane] = np.sqrt(work[0, lane])


@helper
def _exceeding(terms: Floats, sign: int, work: Floats, lanes: int) -> int:
    """Count where ``work[0] / sqrt(work[1])`` may reach the cutoff, which is a signed square."""
    cutoff, tolerance = terms[0], terms[1]
    slack = terms[2] if cutoff > 0 else -terms[2]
    below = 0
    for lane in range(lanes):
        top = (work[0, lane] * sign if sign else abs(work[0, lane])) + tolerance
        below += top * abs(top) < cutoff * max(work[1, lane] - slack, 0.0)
    return lanes - below  # so NaN counts as an exceedance
