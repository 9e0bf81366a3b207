"""Counts for sparse rows, and for listed resamples, with a resample in each lane.

A resample puts a weight on each sample: sample j gets column ``order[j]``, or in a bootstrap the
number of times that it was drawn. The sums are in float64, and a row's zeros cost nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import seeded
from mmcdist._kernels.simd import LANES, aligned_zeros, count_bits, load, splat, store
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_gaps import gather_sources, redraw


class Rows(NamedTuple):
    """What differs between rows."""

    numbers: Ints
    terms: Floats
    has_gaps: Mask
    whiteners: Floats  # (rows, sums, sums): turns the sums into orthonormal projections
    own_weights: Floats  # (rows or 0, sums, samples): replaces the weights in rows with gaps


class Scratch(NamedTuple):
    """Working memory. The last axis of most runs over resamples."""

    spread: Floats  # each sum's weights, and then a row's own
    sums: Floats
    squares: Floats
    orders: Array
    inverse: Array
    sources: Floats
    row: Floats
    gaps: Array

    @classmethod
    def allocate(cls, width: int, n: int) -> "Scratch":
        """Make room for `width` sums of `n` samples."""
        spread = aligned_zeros((2 * width, n, LANES), float)
        sums, squares = aligned_zeros((2, width, LANES), float)
        orders, inverse = np.zeros((2, n, LANES), np.uint32)
        vectors = (np.zeros(LANES), np.zeros(n), np.zeros(n, np.uint32))
        return cls(spread, sums, squares, orders, inverse, *vectors)


@kernel
def count(
    matrix: Chunk,
    model: Weighting,
    rows: Rows,
    orders: Array,
    key: Array,
    block: int,
    scratch: Scratch,
    counts: Ints,
) -> None:
    """Add each row's exceedances among the resamples in `orders` to `counts`."""
    for first in range(0, len(orders), LANES):
        chunk = orders[first : first + LANES]
        if model.group_ends.size:
            _count_draws(model.group_ends, chunk, scratch.spread)
        else:
            _place_weights(model.weights, chunk, rows.has_gaps, scratch)
        _count_chunk(matrix, model, rows, chunk, key, block * 2**16 + first, scratch, counts)


@helper
def _count_draws(group_ends: Ints, chunk: Array, spread: Floats) -> None:
    start = 0
    for group in range(group_ends.size):
        for j in range(start, group_ends[group]):
            store(spread[group], j, splat(0.0))
        for j in range(start, group_ends[group]):
            for lane in range(len(chunk)):
                spread[group, chunk[lane, j], lane] += 1
        start = group_ends[group]


@helper
def _place_weights(weights: Floats, chunk: Array, has_gaps: Mask, scratch: Scratch) -> None:
    orders = scratch.orders
    for j in range(len(orders)):
        for lane in range(LANES):
            orders[j, lane] = chunk[min(lane, len(chunk) - 1), j]
    for c in range(len(weights)):
        _look_up(weights[c], orders, scratch.spread[c])
    for gapped in has_gaps:
        if gapped:
            for j in range(len(orders)):
                for lane in range(LANES):
                    scratch.inverse[orders[j, lane], lane] = j
            break


@helper
def _look_up(weights: Floats, orders: Array, out: Floats) -> None:
    for j in range(len(orders)):
        for lane in range(LANES):
            out[j, lane] = weights[orders[j, lane]]


@helper
def _count_chunk(
    matrix: Chunk,
    model: Weighting,
    rows: Rows,
    chunk: Array,
    key: Array,
    stream: int,
    scratch: Scratch,
    counts: Ints,
) -> None:
    spread, sums, squares = scratch.spread, scratch.sums, scratch.squares
    width, squared = len(sums), model.form == compare.STUDENTIZED
    for i in range(rows.numbers.size):
        start, stop = matrix.starts[i], matrix.starts[i + 1]
        values, columns = matrix.values[start:stop], matrix.columns[start:stop]
        own = rows.has_gaps[i] and len(rows.own_weights) > 0
        for c in range(width * own):
            _look_up(rows.own_weights[i, c], scratch.orders, spread[width + c])
        first, last = 0, values.size
        for c in range(width):
            if model.group_ends.size:  # a group's sums need only its own samples
                first, last = last * (c > 0), _first_from(columns, model.group_ends[c])
            weights = spread[c + width * own]
            store(sums, c, _dot(values[first:last], columns[first:last], weights, False))
            if squared:
                store(squares, c, _dot(values[first:last], columns[first:last], weights, True))

        if rows.has_gaps[i]:
            gaps = scratch.gaps[: _expand(values, columns, scratch.row, scratch.gaps)]
            if model.group_ends.size:
                generator = seeded(key, stream, rows.numbers[i])
                redraw(scratch.row, gaps, model.group_ends, chunk, spread, generator, sums, squares)
            else:
                _skip_gaps(model, rows.own_weights[i : i + own], gaps, scratch)
            for column in columns:
                scratch.row[column] = 0

        short = compare.below_cutoff(model, rows.terms[i], rows.whiteners[i], sums, squares)
        counts[i] += count_bits(~short & ((1 << len(chunk)) - 1))


@helper
def _first_from(columns: Array, column: int) -> int:
    place = min(column, columns.size)  # right at once for a row without zeros
    while place and columns[place - 1] >= column:
        place -= 1
    return place


@helper
def _dot(values: Floats, columns: Array, weights: Floats, squared: bool) -> Any:
    total = splat(0.0)
    for entry in range(values.size):
        x = values[entry]
        if x == x:
            total = total + splat(x * x if squared else x) * load(weights, columns[entry])
    return total


@helper
def _expand(values: Floats, columns: Array, row: Floats, gaps: Array) -> int:
    found = 0
    for entry in range(values.size):
        row[columns[entry]], gaps[found] = values[entry], columns[entry]
        found += values[entry] != values[entry]
    return found


@helper
def _skip_gaps(model: Weighting, own: Floats, gaps: Array, scratch: Scratch) -> None:
    sums, squares = scratch.sums, scratch.squares
    for gap in gaps:
        x = gather_sources(scratch.row, gap, scratch.inverse, scratch.sources)
        for c in range(len(sums)):
            wasted = own[0, c, gap] if len(own) else model.weights[c, gap]
            change = x * (load(scratch.spread[c + len(own) * len(sums)], gap) - splat(wasted))
            store(sums, c, load(sums, c) + change)
            if model.form == compare.STUDENTIZED:
                store(squares, c, load(squares, c) + x * change)


@kernel
def subtract_fits(values: Floats, slopes: Floats, weights: Floats) -> None:
    """Take slopes @ weights off the rows, in an order that no other row can change."""
    for i in range(len(values)):
        row = values[i]
        for c in range(slopes.shape[1]):
            slope, column = slopes[i, c], weights[c]
            for j in range(row.size):
                row[j] -= slope * column[j]
