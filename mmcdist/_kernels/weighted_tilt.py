"""Draws that succeed with probability p / C, for an event that half-planes cover.

C = Σ C[j] adds their bounds. A draw picks plane j in proportion to C[j], and a matching from
its proposal. With W the matching's null probability over its probability under that proposal,
and e[i] = exp(θ[i] (L[i] − h[i])), it succeeds if it is an exceedance and a uniform is below

    (W / C[j]) · e[j] / Σ e[i].

The bound makes W e[j] ≤ C[j], and the cover makes Σ e[i] ≥ 1, so this is at most 1.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numba import uint64

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import Blocks, Generator, next_uniform, seeded
from mmcdist._kernels.simd import LANES, aligned_zeros, load, one_if_below, splat, store
from mmcdist._kernels.weighted_bound import HalfPlanes, Matching, Tilts, cells_of

_FEW_CLASSES = 12  # up to here, all lanes look at every class; beyond, each does a binary search
_RUN = 8  # classes, after each of which the running total is kept for that search


class Event(NamedTuple):
    """One row's exceedance. The sums of squares, if it needs any, follow the plain sums."""

    model: compare.Weighting
    terms: Floats
    whitener: Floats


class Scratch(NamedTuple):
    """Working memory. The last axis runs over draws."""

    left: Floats  # (classes, lanes): the free slots
    cumulative: Floats  # (classes, lanes)
    sums: Floats  # (sums, lanes)
    weights: Floats  # (lanes,): W
    targets: Floats  # (lanes,)
    chosen: Array  # (lanes,)
    wanted: Ints  # (planes,), the draws from each
    exponents: Floats  # (planes,)
    taken: Array  # (items or 0, lanes): each item's class, within its stratum

    @classmethod
    def allocate(cls, row: Matching, planes: int, *, records: bool = False) -> Self:
        """Make room for a row, and for its matchings if it `records` them."""
        classes, sums = int(np.diff(row.class_starts).max()), row.item_features.shape[1]
        return cls(
            left=aligned_zeros((classes, LANES), float),
            cumulative=aligned_zeros((classes, LANES), float),
            sums=aligned_zeros((sums, LANES), float),
            weights=np.zeros(LANES),
            targets=aligned_zeros((LANES,), float),
            chosen=np.zeros(LANES, np.uint64),
            wanted=np.zeros(planes, np.int64),
            exponents=np.zeros(planes),
            taken=np.zeros((row.repeats.size * records, LANES), np.uint16),
        )


@kernel
def count_hits(
    row: Matching,
    planes: HalfPlanes,
    tilts: Tilts,
    event: Event,
    number: int,
    blocks: Blocks,
    scratch: Scratch,
) -> int:
    """Count the successes. `number` is the row's, which keys its streams."""
    hits = 0
    for b in range(blocks.numbers.size):
        generator = seeded(blocks.key, blocks.numbers[b], number)
        generator = share_out(
            generator, tilts.log_bounds, blocks.sizes[b], scratch.exponents, scratch.wanted
        )
        for j in range(planes.thresholds.size):
            for first in range(0, scratch.wanted[j], LANES):
                # W is about C[j]. Starting from 1 / √C[j], it neither over- nor underflows.
                start = math.exp(-tilts.log_bounds[j] / 2)
                generator = assign(row, tilts.proposals[j], start, generator, scratch)
                squares = scratch.sums[len(event.model.weights) :]
                sums = scratch.sums[: len(event.model.weights)]
                short = compare.below_cutoff(
                    event.model, event.terms, event.whitener, sums, squares
                )
                for lane in range(min(LANES, scratch.wanted[j] - first)):
                    if not short >> lane & 1:
                        generator, uniform = next_uniform(generator)
                        share = _share(planes, tilts, j, lane, scratch)
                        hits += uniform < scratch.weights[lane] * start * share
    return hits


@helper
def share_out(
    generator: Generator, log_bounds: Floats, draws: int, cumulative: Floats, wanted: Ints
) -> Generator:
    """Pick a plane for each draw, and count them in `wanted`. `cumulative` is scratch."""
    total = 0.0
    for j in range(cumulative.size):
        total += math.exp(log_bounds[j])
        cumulative[j], wanted[j] = total, 0
    for _ in range(draws):
        generator, uniform = next_uniform(generator)
        j = 0
        for i in range(cumulative.size - 1):
            j += cumulative[i] <= uniform * total
        wanted[j] += 1
    return generator


@helper
def _share(planes: HalfPlanes, tilts: Tilts, j: int, lane: int, scratch: Scratch) -> float:
    """Give e[j] / Σ e[i]."""
    exponents, total = scratch.exponents, 0.0
    for i in range(exponents.size):
        excess = -planes.thresholds[i]
        for c in range(len(scratch.sums)):
            excess += planes.directions[i, c] * scratch.sums[c, lane]
        exponents[i] = tilts.thetas[i] * excess
    for i in range(exponents.size):
        total += math.exp(exponents[i] - exponents[j])
    return 1 / total


@helper
def assign(
    row: Matching, proposals: Floats, start: float, generator: Generator, scratch: Scratch
) -> Generator:
    """Fill `sums`, and `weights` with `start` times W."""
    left, sums, weights = scratch.left, scratch.sums, splat(start)
    for c in range(len(sums)):
        store(sums, c, splat(0.0))
    for s in range(row.item_starts.size - 1):
        k0, last = row.class_starts[s], row.item_starts[s + 1] - 1
        features = row.class_features[k0 : row.class_starts[s + 1]]
        for k in range(len(features)):
            store(left, k, splat(row.class_sizes[k0 + k]))
        scans = len(features) <= _FEW_CLASSES and not scratch.taken.size
        for t in range(row.item_starts[s], last):
            z, total = proposals[cells_of(row, s, t)], splat(0.0)
            for k in range(z.size):
                total = total + load(left, k) * splat(z[k])
                if scans:
                    store(scratch.cumulative, k, total)
                elif k % _RUN == _RUN - 1:
                    store(scratch.cumulative, k // _RUN + 1, total)
            for lane in range(LANES):
                generator, scratch.targets[lane] = next_uniform(generator)
            store(scratch.targets, 0, load(scratch.targets, 0) * total)
            if scans:
                _take_by_scanning(z, row.item_features[t], features, scratch)
            else:
                _take_by_halving(z, row.item_features[t], features, scratch)
                for lane in range(LANES if scratch.taken.size else 0):
                    scratch.taken[t, lane] = scratch.chosen[lane]
            # The slot had the chance z / total, and under the null one in as many as were free.
            free = splat(last - t + row.repeats[last])
            weights = weights * (total / (load(scratch.targets, 0) * free))
        for c in range(len(sums)):
            total = splat(0.0)
            for k in range(len(features)):
                total = total + load(left, k) * splat(features[k, c])
            store(sums, c, load(sums, c) + total * splat(row.item_features[last, c]))
    store(scratch.weights, 0, weights)
    return generator


@helper
def _take_by_scanning(z: Floats, item: Floats, features: Floats, scratch: Scratch) -> None:
    """Take a slot of the first class whose `cumulative` passes the target. That becomes its z."""
    target, before, chosen_z = load(scratch.targets, 0), splat(0.0), splat(0.0)
    for k in range(z.size):
        reached = one_if_below(target, load(scratch.cumulative, k))
        chosen, before = reached - before, reached
        store(scratch.left, k, load(scratch.left, k) - chosen)
        chosen_z = chosen_z + chosen * splat(z[k])
        for c in range(item.size):
            if features[k, c]:
                term = chosen * splat(item[c] * features[k, c])
                store(scratch.sums, c, load(scratch.sums, c) + term)
    store(scratch.targets, 0, chosen_z)


@helper
def _take_by_halving(z: Floats, item: Floats, features: Floats, scratch: Scratch) -> None:
    """Do as `_take_by_scanning`."""
    chosen, span = scratch.chosen, uint64((z.size + _RUN - 1) // _RUN)
    store(scratch.cumulative, 0, splat(0.0))  # row r has the total before run r
    for lane in range(LANES):
        chosen[lane] = 0
    while span > 1:
        half = span // uint64(2)
        for lane in range(LANES):
            passed = scratch.cumulative[chosen[lane] + half, lane] <= scratch.targets[lane]
            chosen[lane] += half * uint64(passed)
        span -= half
    for lane in range(LANES):
        total, first = scratch.cumulative[chosen[lane], lane], chosen[lane] * uint64(_RUN)
        chosen[lane] = first
        for k in range(first, min(first + uint64(_RUN), uint64(z.size))):
            total += scratch.left[k, lane] * z[k]  # rounded just as it was in the total
            chosen[lane] += uint64(total <= scratch.targets[lane])
        scratch.left[chosen[lane], lane] -= 1
        scratch.targets[lane] = z[chosen[lane]]
    for c in range(item.size):
        for lane in range(LANES):
            scratch.sums[c, lane] += item[c] * features[chosen[lane], c]
