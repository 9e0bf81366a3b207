"""Counts how often a random subset's sum is at least `high` or at most `low`.

Thirty-two rows are added at once as 16-bit integers. Rounding to 16 bits leaves a band of known
width around each threshold, and a sum that lands there is redone in full. So the counts are exact.
They have the shape (batches, rows).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import int16, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import Blocks, DrawPlan, fill, seeded
from mmcdist._kernels.simd import (
    LANES,
    aligned_zeros,
    below,
    clipped_difference,
    greater,
    load,
    splat,
    store,
)

MOST_COLUMNS = 1024  # beyond this the band holds too many sums
_REACH = 30_000  # leaves room for MOST_COLUMNS roundings below 2**15
_HIGH, _LOW, _WIDTH = range(3)  # a band begins at each threshold, and runs outwards
_BITS = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(float)


class Sums(NamedTuple):
    """Rows of whole scores, and their thresholds."""

    scores: Floats  # (rows, n)
    low: Floats  # (rows,)
    high: Floats  # (rows,)


class _Gaps(NamedTuple):
    present: Array  # (tiles, n, lanes)
    needs: Array  # (tiles, strata, lanes)
    step_ends: Ints  # (strata,)


def _tables(tiles: int, rows: int) -> Array:
    return aligned_zeros((tiles, rows, LANES), np.int16)


def _transposed(matrix: Array) -> Array:
    """Lay a matrix out as (tile, column, lane)."""
    rows, columns = matrix.shape
    padded = np.zeros((rows + -rows % LANES, columns), np.int16)
    padded[:rows] = matrix
    tables = _tables(len(padded) // LANES, columns)
    tables[:] = padded.reshape(-1, LANES, columns).transpose(0, 2, 1)
    return tables


def count_subsets(rows: Sums, plan: DrawPlan, batches: Sequence[Blocks]) -> Ints:
    """Count for rows without missing values. The subset is the plan's picks."""
    tables, bands = _round(rows, np.full(len(rows.scores), plan.bases.size), centre=True)
    return _count(rows, tables, bands, plan, batches, None)


def count_subsets_with_gaps(
    rows: Sums, needs: Ints, step_ends: Ints, plan: DrawPlan, batches: Sequence[Blocks]
) -> Ints:
    """Count for rows with missing values.

    In stratum s, whose steps stop at ``step_ends[s]``, a row takes the first ``needs[row, s]``
    picks at which it has a value. That is a uniform subset of its values.
    """
    tables, bands = _round(rows, needs.sum(axis=1), centre=True)
    gaps = _Gaps(_transposed(~np.isnan(rows.scores)), _transposed(needs), step_ends)
    return _count(rows, tables, bands, plan, batches, gaps)


def count_sign_flips(rows: Sums, plan: DrawPlan, batches: Sequence[Blocks]) -> Ints:
    """Count subsets of any size. Each pick is one of the 16 subsets of four columns.

    The rows have no missing values, and a multiple of four columns.
    """
    scores, n = rows.scores, rows.scores.shape[1]
    single, bands = _round(rows, np.full(len(scores), n), centre=False)
    tables = _tables(len(single), 4 * n)
    sums = tables.reshape(len(single), -1, 16, LANES)
    for bit in range(4):
        sums[:, :, 2**bit : 2 ** (bit + 1)] = sums[:, :, : 2**bit] + single[:, bit::4, None]
    return _count(rows, tables, bands, plan, batches, None)


def _round(rows: Sums, taken: Ints, *, centre: bool) -> tuple[Array, Array]:
    tiles = -(-taken.size // LANES)
    tables, bands = _tables(tiles, rows.scores.shape[1]), _tables(tiles, 3)
    _fill_tables(rows, taken, centre, tables, bands)
    return tables, bands


@helper
def _clipped(x: float) -> int:
    """Keep a threshold within 16 bits, but beyond every rounded sum."""
    return int(min(max(x, -32_000.0), 32_000.0))


@kernel
def _fill_tables(rows: Sums, taken: Ints, centre: bool, tables: Array, bands: Array) -> None:
    """Round each row to 16 bits, and find the bands in which a rounded sum settles nothing."""
    scores, low, high = rows
    for i in range(len(scores)):
        row, tile, lane, k = scores[i], i // LANES, i % LANES, taken[i]
        total, present = 0.0, 0
        for z in row:
            if z == z:
                total, present = total + z, present + 1
        middle = np.rint(total / max(present, 1)) if centre else 0.0
        mass, peak = 0.0, 0.0
        for z in row:
            if z == z:
                mass, peak = mass + abs(z - middle), max(peak, abs(z - middle))
        reach = min((mass + abs(total - present * middle)) / 2, k * peak)
        scale = _REACH / max(reach, _REACH)

        error, drift = 0.0, 0.0
        for j in range(row.size):
            if row[j] == row[j]:
                exact = (row[j] - middle) * scale
                rounded = np.rint(exact)
                tables[tile, j, lane] = int(rounded)
                error, drift = error + abs(exact - rounded), drift + (exact - rounded)
        # The true sum, scaled, is between the rounded one - `under` and + `over`.
        slack = 1e-6 if scale < 1 else 0.0  # for float64's own errors, which are below 1e-8
        over = min((error + drift) / 2, k / 2) + slack
        under = min((error - drift) / 2, k / 2) + slack
        top, bottom = (high[i] - k * middle) * scale, (low[i] - k * middle) * scale
        bands[tile, _HIGH, lane] = _clipped(np.ceil(top - over))
        bands[tile, _LOW, lane] = _clipped(np.floor(bottom + under))
        bands[tile, _WIDTH, lane] = _clipped(np.ceil(over + under))


@helper
def _sum_in_full(row: Floats, picks: Array, by_fours: bool) -> float:
    a = b = c = d = 0.0  # sums of whole numbers are exact, so four can run side by side
    if by_fours:
        for step in range(picks.size):
            four, taken = row[4 * step :], _BITS[picks[step] & 15]
            a, b = a + four[0] * taken[0], b + four[1] * taken[1]
            c, d = c + four[2] * taken[2], d + four[3] * taken[3]
    else:
        for pick in picks:
            a, b, c, d = b, c, d, a + row[pick]
    return a + b + c + d


@helper
def _sum_in_full_with_gaps(row: Floats, picks: Array, needs: Array, step_ends: Ints) -> float:
    total, start = 0.0, 0
    for stratum in range(step_ends.size):
        need = needs[stratum]
        while need > 0:
            if not math.isnan(row[picks[start]]):
                total, need = total + row[picks[start]], need - 1
            start += 1
        start = step_ends[stratum]
    return total


def _count(
    rows: Sums,
    tables: Array,
    bands: Array,
    plan: DrawPlan,
    batches: Sequence[Blocks],
    gaps: _Gaps | None,
) -> Ints:
    counts = np.zeros((len(batches), len(rows.scores)), np.int64)
    largest = max(blocks.sizes.max() for blocks in batches)
    scratch = (
        np.empty(plan.places, np.uint32),
        np.empty((largest, plan.bases.size), np.uint32),
        np.empty(LANES, np.int16),  # a block has fewer than 2**15 resamples
    )
    for blocks, tally in zip(batches, counts, strict=True):
        _count_blocks(rows, tables, bands, plan, blocks, gaps, scratch, tally)
    return counts


@kernel
def _count_blocks(
    rows: Sums,
    tables: Array,
    bands: Array,
    plan: DrawPlan,
    blocks: Blocks,
    gaps: _Gaps | None,
    scratch: tuple[Array, Array, Array],
    counts: Ints,
) -> None:
    (key, numbers, sizes, _), (deck, resamples, tally) = blocks, scratch
    for b in range(numbers.size):
        fill(plan, seeded(key, numbers[b], -1), deck, resamples, sizes[b])
        for tile in range(len(tables)):
            drawn = resamples[: sizes[b]]
            _count_tile(rows, tile, tables, bands, drawn, plan.replace, gaps, tally, counts)


@helper
def _count_tile(
    rows: Sums,
    tile: int,
    tables: Array,
    bands: Array,
    resamples: Array,
    by_fours: bool,
    gaps: _Gaps | None,
    tally: Array,
    counts: Ints,
) -> None:
    scores, low, high = rows
    table, band = tables[tile], bands[tile]
    top, bottom, width = load(band, _HIGH), load(band, _LOW), load(band, _WIDTH)
    last_unsure = width - splat(int16(1))
    found = zero = splat(int16(0))
    for resample in range(len(resamples)):
        picks, total = resamples[resample], zero
        if gaps is None:
            for step in range(picks.size):
                total = total + load(table, picks[step])
        else:
            present, needs, step_ends = gaps.present[tile], gaps.needs[tile], gaps.step_ends
            step = uint64(0)
            for stratum in range(step_ends.size):
                need, end = load(needs, stratum), uint64(step_ends[stratum])
                while step < end and below(zero, need > zero):  # until no row needs more
                    stop = min(step + uint64(8), end)
                    while step < stop:
                        total = total + (load(table, picks[step]) & (need > zero))
                        need = need - load(present, picks[step])
                        step += uint64(1)
                step = end
        beyond = greater(clipped_difference(total, top), clipped_difference(bottom, total))
        found = found - (beyond > last_unsure)
        unsure = below(beyond, width)
        while unsure:
            lane = trailing_zeros(unsure)
            i, unsure = tile * LANES + lane, unsure & (unsure - 1)
            if gaps is None:
                full = _sum_in_full(scores[i], picks, by_fours)
            else:
                full = _sum_in_full_with_gaps(
                    scores[i], picks, gaps.needs[tile, :, lane], gaps.step_ends
                )
            counts[i] += (full >= high[i]) | (full <= low[i])
    store(tally, 0, found)
    for i in range(tile * LANES, min((tile + 1) * LANES, counts.size)):
        counts[i] += tally[i % LANES]
