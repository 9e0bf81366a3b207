"""Tilted draws for a long row whose values are put in bins. See `binned_tilter`.

`weighted_tilt` gives each sample a bin. Only a draw that passes its coin then gives it one of that
bin's values, uniformly. It succeeds if that is an exceedance, and its own half-plane is the first
that holds it.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import Blocks, Generator, next_below, next_uniform, seeded
from mmcdist._kernels.simd import LANES, splat, store
from mmcdist._kernels.weighted_bound import HalfPlanes, Matching
from mmcdist._kernels.weighted_tilt import Event, Scratch, assign, share_out


class BinnedPlane(NamedTuple):
    """One half-plane's tilt. Its items are the samples, and its classes the bins."""

    number: int
    row: Matching
    proposals: Floats
    log_bound: float
    least: float  # the threshold for the binned sum
    weights: Floats  # (items, sums)


class Whole(NamedTuple):
    """The row as it is, and room to complete a draw."""

    event: Event
    planes: HalfPlanes
    values: Floats  # bin by bin
    bin_starts: Ints  # (bins + 1,)
    shuffled: Floats  # (n,)
    dealt: Ints  # (bins,), the place after the values that are given out
    totals: Floats  # (sums,)
    sums: Floats  # (sums, lanes)


@kernel
def draws_by_plane(log_bounds: Floats, number: int, blocks: Blocks) -> Ints:
    """Share each block's draws out, as (planes, blocks). `number` is the row's."""
    wanted = np.empty((blocks.numbers.size, log_bounds.size), np.int64)
    cumulative = np.empty(log_bounds.size)
    for b in range(blocks.numbers.size):
        generator = seeded(blocks.key, blocks.numbers[b] * 2**16, number)
        share_out(generator, log_bounds, blocks.sizes[b], cumulative, wanted[b])
    return wanted.T


@kernel
def count_hits(
    plane: BinnedPlane, whole: Whole, number: int, blocks: Blocks, scratch: Scratch
) -> int:
    """Count the successes among one half-plane's share of each block."""
    hits, start = 0, math.exp(-plane.log_bound / 2)
    for b in range(blocks.numbers.size):
        generator = seeded(blocks.key, blocks.numbers[b] * 2**16 + 1 + plane.number, number)
        for j in range(whole.values.size):
            whole.shuffled[j] = whole.values[j]
        for first in range(0, blocks.sizes[b], LANES):
            generator = assign(plane.row, plane.proposals, start, generator, scratch)
            for lane in range(min(LANES, blocks.sizes[b] - first)):
                generator, uniform = next_uniform(generator)
                if scratch.sums[0, lane] >= plane.least and uniform < scratch.weights[lane] * start:
                    generator = _complete(plane, whole, lane, generator, scratch)
                    hits += _succeeds(whole, plane.number)
    return hits


@helper
def _complete(
    plane: BinnedPlane, whole: Whole, lane: int, generator: Generator, scratch: Scratch
) -> Generator:
    """Fill `totals`."""
    row, values, dealt, totals = plane.row, whole.shuffled, whole.dealt, whole.totals
    for c in range(totals.size):
        totals[c] = 0.0
    for k in range(dealt.size):
        dealt[k] = whole.bin_starts[k]
    for s in range(row.item_starts.size - 1):
        for t in range(row.item_starts[s], row.item_starts[s + 1]):
            k = row.class_starts[s]
            if t + 1 < row.item_starts[s + 1]:
                k += scratch.taken[t, lane]
            else:  # the last sample takes the one value that is left
                while dealt[k] == whole.bin_starts[k + 1]:
                    k += 1
            generator, offset = next_below(generator, whole.bin_starts[k + 1] - dealt[k])
            x = values[dealt[k] + offset]
            values[dealt[k] + offset], values[dealt[k]] = values[dealt[k]], x
            dealt[k] += 1
            for c in range(totals.size):
                totals[c] += x * plane.weights[t, c]
    return generator


@helper
def _succeeds(whole: Whole, own: int) -> int:
    for j in range(own + 1):
        level = 0.0
        for c in range(whole.totals.size):
            level += whole.planes.directions[j, c] * whole.totals[c]
        if (level >= whole.planes.thresholds[j]) != (j == own):
            return 0
    for c in range(whole.totals.size):
        store(whole.sums, c, splat(whole.totals[c]))
    model, terms, whitener = whole.event
    return ~compare.below_cutoff(model, terms, whitener, whole.sums, whole.sums) & 1
