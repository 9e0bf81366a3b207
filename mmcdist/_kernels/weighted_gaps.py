"""Corrects weighted sums, in which missing values counted as zeros, to those of a shorter row."""

from typing import Any

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper
from mmcdist._kernels.rng import Generator, next_below
from mmcdist._kernels.simd import LANES, lane_of, load, splat


@helper
def gather_sources(row: Floats, gap: int, inverse: Array, out: Floats) -> Any:
    """Give the value that each resample's permutation leads to a gap, perhaps through other gaps.

    Passing that value on to the gap's successor cuts the gap out of its cycle. Done for every
    gap, that leaves a uniform permutation of the row's values.
    """
    for lane in range(LANES):
        source = inverse[gap, lane]
        while row[source] != row[source] and source != gap:
            source = inverse[source, lane]
        out[lane] = row[source] if source != gap else 0.0
    return load(out, 0)


@helper
def redraw(
    row: Floats,
    gaps: Array,
    group_ends: Ints,
    orders: Array,
    spread: Floats,
    generator: Generator,
    sums: Floats,
    squares: Floats,
) -> None:
    """Add or drop bootstrap draws until each group has as many drawn values as it has values."""
    start = 0
    for group in range(len(sums)):
        end, absent, wasted = group_ends[group], 0, splat(0.0)
        for gap in gaps:
            if start <= gap < end:
                absent, wasted = absent + 1, wasted + load(spread[group], gap)
        for lane in range(len(orders) if absent else 0):
            short, last = int(lane_of(wasted, lane)) - absent, end
            total, total_of_squares = sums[group, lane], squares[group, lane]
            while short:
                generator, pick = next_below(generator, end - start)
                step, last = (1 if short > 0 else -1), last - (short < 0)
                x = row[start + pick if short > 0 else orders[lane, last]]
                if x == x:
                    short, total = short - step, total + step * x
                    total_of_squares += step * x * x
            sums[group, lane], squares[group, lane] = total, total_of_squares
        start = end
