"""Enrichment scores in the genes' ranking by each resample's map. See `walk_scores` for the walk.

Statistics that agree to nine decimals on the scale r = ±√|u| tie, and keep the genes' order. All
genes go into buckets, and only the buckets that hold a set's gene are sorted.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numba import int64, uint32, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.map_statistics import TOLERANCE as NOISE
from mmcdist._kernels.simd import LANES

KEY_STEP = 2.0**-30  # of r
TOLERANCE = 1e-9  # bounds the rounding error of a difference of two scores
# A statistic is infinite if 1 − r² is below the first. Those weigh alike, and outweigh the others.
NO_RESIDUAL, INFINITE = 1e-12, 1e30


class Sets(NamedTuple):
    """Each set's genes, one set after another."""

    genes: Array
    starts: Ints


class Scratch(NamedTuple):
    """One resample's ranking, as far as it is needed."""

    keys: Array  # (lanes, genes), of which the smallest is the top of the list
    firsts: Array  # (buckets + 2,), the first place of each bucket
    is_sorted: Array  # (buckets,)
    order: Array  # (genes,), the gene at each place
    places: Array  # (genes,)
    weights: Floats  # (genes,), by place; negative until it is needed
    marks: Array  # a bit for each place

    @classmethod
    def allocate(cls, genes: int) -> Self:
        """Make room for about as many buckets as genes."""
        buckets = 1 << (genes - 1).bit_length()
        keys, firsts = np.empty((LANES, genes), np.uint32), np.empty(buckets + 2, np.uint32)
        order, places = np.empty((2, genes), np.uint32)
        marks = np.zeros(genes // 64 + 1, np.uint64)
        return cls(keys, firsts, np.empty(buckets, bool), order, places, np.empty(genes), marks)


@kernel
def scores(u: Floats, sets: Sets, wanted: Ints, scratch: Scratch, out: Floats) -> None:
    """Score the wanted sets in the first maps of `u`, which is spoilt. `out` is (maps, wanted)."""
    flat = u.reshape(-1)
    for i in range(flat.size):
        flat[i] = math.copysign(math.sqrt(abs(flat[i])), flat[i])
    for first in range(0, len(u), 64):  # a piece at a time, so that it stays in the cache
        for lane in range(len(out)):
            keys, piece = scratch.keys[lane, first : first + 64], u[first : first + 64]
            for i in range(keys.size):
                keys[i] = int((1.5 - piece[i, lane]) / KEY_STEP + 0.5)
    for lane in range(len(out)):
        least, shift = _fill_buckets(scratch.keys[lane], scratch)
        for i, row in enumerate(wanted):
            genes = sets.genes[sets.starts[row] : sets.starts[row + 1]]
            total = _mark(genes, u, lane, least, shift, scratch)
            out[lane, i] = _walk(genes.size, total, scratch)


@helper
def _fill_buckets(keys: Array, scratch: Scratch) -> tuple[int, int]:
    """Give the least key, and the shift that takes a key above it to its bucket."""
    firsts, least, most, shift, one = scratch.firsts, keys[0], keys[0], uint64(0), uint64(1)
    for i in range(keys.size):
        least, most = min(least, keys[i]), max(most, keys[i])
    while uint64(most - least) >> shift >= scratch.is_sorted.size:
        shift += one
    for bucket in range(firsts.size):
        firsts[bucket] = 0
    for bucket in range(scratch.is_sorted.size):
        scratch.is_sorted[bucket] = False
    for gene in range(keys.size):
        firsts[(uint64(keys[gene] - least) >> shift) + uint64(2)] += uint32(1)
    reached = uint64(0)
    for bucket in range(firsts.size):
        firsts[bucket] = reached = reached + firsts[bucket]
    for gene in range(keys.size):
        after = (uint64(keys[gene] - least) >> shift) + one
        scratch.order[firsts[after]], firsts[after] = gene, firsts[after] + uint32(1)
    return least, shift


@helper
def _mark(genes: Array, r: Floats, lane: int, least: int, shift: int, scratch: Scratch) -> float:
    """Mark a set's places, and give its total weight."""
    keys, order, total = scratch.keys[lane], scratch.order, 0.0
    for gene in genes:
        bucket = uint64(keys[gene] - least) >> shift
        if not scratch.is_sorted[bucket]:
            first, end = uint64(scratch.firsts[bucket]), uint64(scratch.firsts[bucket + uint64(1)])
            for place in range(first + uint64(1), end):
                moved, at = order[place], place
                while at > first and keys[order[at - uint64(1)]] > keys[moved]:
                    order[at], at = order[at - uint64(1)], at - uint64(1)
                order[at] = moved
            for place in range(first, end):
                scratch.places[order[place]], scratch.weights[place] = place, -1.0
            scratch.is_sorted[bucket] = True
        place = uint64(scratch.places[gene])
        if scratch.weights[place] < 0:
            size = abs(r[gene, lane]) * (abs(r[gene, lane]) > NOISE)
            left = 1 - size * size
            scratch.weights[place] = size / math.sqrt(left) if left > NO_RESIDUAL else INFINITE
        scratch.marks[place >> uint64(6)] |= uint64(1) << (place & uint64(63))
        total += scratch.weights[place]
    return total


@helper
def _walk(k: int, total: float, scratch: Scratch) -> float:
    """Walk down the marks, and clear them."""
    even = 0.0 if total else 1.0  # weights that are all 0 count equally
    rise, fall = 1 / (total + even * k), 1 / (scratch.order.size - k)
    so_far, top, depth, passed = 0.0, 0.0, 0.0, 0
    for word in range(scratch.marks.size):
        marks, scratch.marks[word] = scratch.marks[word], 0
        while marks:
            place, marks = 64 * word + int64(trailing_zeros(marks)), marks & (marks - uint64(1))
            fallen = (place - passed) * fall
            depth = max(depth, fallen - so_far * rise)
            so_far, passed = so_far + scratch.weights[uint64(place)] + even, passed + 1
            top = max(top, so_far * rise - fallen)
    return top if top > depth + TOLERANCE else -depth if depth > top + TOLERANCE else 0.0
