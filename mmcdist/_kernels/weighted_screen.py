"""Counts exceedances from rounded sums, and redoes in float64 every case that those leave in doubt.

So the counts are those of `weighted_compare`, on any machine. For every built-in statistic, a
resample with the sums S and the sums of squares Q is an exceedance where

    margin = t |t| + Σ (curvature S² + by_square Q) + base ≥ 0,   t = shift + Σ slope S,

with |t| in place of t if the test is two-sided. Rounding moves a margin near 0 by less than the
row's `band`. Each statistic's `Form` derives the coefficients.
"""

from typing import Any, NamedTuple

from numba import float32, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.lane_draws import LaneDraws, do_steps, draw_picks, start_streams
from mmcdist._kernels.rng import Blocks, seeded
from mmcdist._kernels.simd import (
    LANES,
    absolute,
    below,
    load,
    multiply_add,
    one_if_below,
    splat,
    store,
)
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_tiles import TOGETHER, Tiles


class Screen(NamedTuple):
    """The margin's coefficients, in float32: (tiles, sums, lanes), and then (tiles, lanes)."""

    slope: Array
    curvature: Array
    by_square: Array
    shift: Array
    base: Array
    band: Array


class FullRows(NamedTuple):
    """The rows unrounded, as `weighted_compare` takes them."""

    values: Floats  # (rows, n), with NaN at the gaps
    weights: Floats  # (rows or 1, sums, n)
    terms: Floats
    whiteners: Floats  # (rows, sums, sums)


class Scratch(NamedTuple):
    """Working memory, and what speeds up a sum in full."""

    sums: Array  # see `weighted_tiles`
    tally: Array  # (lanes,)
    order: Array  # (n,)
    places: Array  # where each sum has weights other than 0, one sum after another
    place_starts: Ints  # (sums + 1,)
    full_sums: Floats  # (2, sums, lanes)


@kernel
def count(
    model: Weighting,
    rows: FullRows,
    tiles: Tiles,
    screen: Screen,
    draws: LaneDraws,
    blocks: Blocks,
    scratch: Scratch,
    counts: Ints,
) -> None:
    """Add each row's exceedances to `counts`."""
    for b in range(blocks.numbers.size):
        _count_block(model, rows, tiles, screen, draws, blocks, b, scratch, counts)


@helper
def _count_block(
    model: Weighting,
    rows: FullRows,
    tiles: Tiles,
    screen: Screen,
    draws: LaneDraws,
    blocks: Blocks,
    b: int,
    scratch: Scratch,
    counts: Ints,
) -> None:
    number, size = blocks.numbers[b], blocks.sizes[b]
    start_streams(draws, seeded(blocks.key, number, -1))
    for first in range(0, size, LANES):
        draw_picks(draws)
        do_steps(draws, 0, draws.spans.size)
        tiles.begin(draws, blocks.key, number * 2**16 + first)
        resamples = min(LANES, size - first)
        for tile in range(len(screen.band)):
            sure = splat(float32(0))
            for resample in range(resamples):
                if resample % TOGETHER == 0:
                    tiles.add_up(tile, resample, draws, scratch.sums)
                margin = _margin(model, screen, tile, scratch.sums[uint64(resample % TOGETHER)])
                band = load(screen.band, tile)
                sure = sure + one_if_below(band, margin)
                doubts = below(band, absolute(margin)) ^ (2**LANES - 1)
                while doubts:
                    i, doubts = tile * LANES + trailing_zeros(doubts), doubts & (doubts - 1)
                    tiles.own_order(tile, rows.values[i], draws, resample, scratch.order)
                    counts[i] += _exceeds_in_full(model, rows, i, scratch)
            store(scratch.tally, 0, sure)
            own = counts[tile * LANES : (tile + 1) * LANES]
            for lane in range(own.size):
                own[lane] += int(scratch.tally[lane])


@helper
def _margin(model: Weighting, screen: Screen, tile: int, sums: Array) -> Any:
    top, rest, width = load(screen.shift, tile), load(screen.base, tile), sums.shape[1]
    for c in range(width):
        total, at = load(sums[0], c), tile * width + c
        top = multiply_add(load(screen.slope, at), total, top)
        rest = multiply_add(load(screen.curvature, at) * total, total, rest)
        if model.form == compare.STUDENTIZED:
            rest = multiply_add(load(screen.by_square, at), load(sums[1], c), rest)
    return multiply_add(top, absolute(top) if model.sign else top, rest)


@helper
def _exceeds_in_full(model: Weighting, rows: FullRows, i: int, scratch: Scratch) -> int:
    row, weights = rows.values[i], rows.weights[i if len(rows.weights) > 1 else 0]
    sums, squares = scratch.full_sums[0], scratch.full_sums[1]
    for c in range(len(weights)):
        own, even, odd, total_of_squares = weights[c], 0.0, 0.0, 0.0
        for j in scratch.places[scratch.place_starts[c] : scratch.place_starts[c + 1]]:
            x = row[scratch.order[j]]
            x = x if x == x else 0.0
            even, odd = odd, even + x * own[j]  # two sums can run side by side
            if model.form == compare.STUDENTIZED:
                total_of_squares += x * x
        store(sums, c, splat(even + odd))
        store(squares, c, splat(total_of_squares))
    return ~compare.below_cutoff(model, rows.terms[i], rows.whiteners[i], sums, squares) & 1
