"""The enrichment score of gene sets (Subramanian et al., 2005), for 32 sets side by side.

Of N ranked genes, a set holds the places s₀ < s₁ < … < sₖ₋₁, with the weights w and their total T.
Its walk rises by w / T at a member and falls by 1 / (N − k) elsewhere. So just after member i it
stands at (w₀ + … + wᵢ) / T − (sᵢ − i) / (N − k), and just before it lower by wᵢ / T. The score is
the highest or the lowest point, whichever is further from 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint32
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.lane_draws import LaneDraws, draw_picks, start_streams
from mmcdist._kernels.rng import Blocks, seeded
from mmcdist._kernels.simd import (
    LANES,
    aligned_zeros,
    as_double,
    below,
    count_bits,
    gather,
    greater,
    lane_of,
    lesser,
    load,
    one_if_below,
    splat,
    store,
)

_ALL_LANES = 2**LANES - 1
MOST_SPOILT = LANES // 4  # lanes with a gene twice, which are dropped rather than mended


class Walks(NamedTuple):
    """What sets of one size share, and room for 32 of them."""

    weights: Floats  # (N,), by rank
    tolerance: float  # bounds the rounding error of a difference of two scores
    network: Array  # (comparisons, 2), the places that a sort compares
    draws: LaneDraws
    places: Array  # (k, lanes)
    own_weights: Floats  # (k, lanes)

    @classmethod
    def allocate(cls, weights: Floats, k: int, tolerance: float, network: Array) -> "Walks":
        """Make room for sets of k genes."""
        room = aligned_zeros((k, LANES), np.uint32), aligned_zeros((k, LANES), float)
        return cls(weights, tolerance, network, LaneDraws.independent(k, weights.size), *room)


class Tail(NamedTuple):
    """The sets of one size and sign. Their cutoffs and scores are sizes, so positive."""

    cutoffs: Floats
    counts: Ints


def sorting_network(k: int) -> Array:
    """List the comparisons of Batcher's merge exchange (Knuth's algorithm 5.2.2M)."""
    stages, top = [np.empty((0, 2), np.int64)], 1 << max((k - 1).bit_length() - 1, 0)
    p = top
    while p:
        q, r, distance = top, 0, p
        while distance:
            first = np.flatnonzero(np.arange(k - distance) & p == r)
            stages.append(np.column_stack([first, first + distance]))
            distance, q, r = q - p, q >> 1, p
        p >>= 1
    return np.concatenate(stages).astype(np.uint32)


@helper
def draw_sets(walks: Walks) -> int:
    """Fill `places` with random sets, and mark the lanes in which all k differ.

    Genes are drawn with replacement, and repeats are drawn again. Nothing here depends on which
    gene is which, so every set of k is as likely as any other.
    """
    places, picks, k = walks.places, walks.draws.picks, len(walks.places)
    draw_picks(walks.draws)
    for i in range(k):
        store(places, i, load(picks, i))
    while True:
        for pair in walks.network:
            a, b = load(places, pair[0]), load(places, pair[1])
            store(places, pair[0], lesser(a, b))
            store(places, pair[1], greater(a, b))
        sound = _ALL_LANES
        for i in range(1, k):
            sound &= below(load(places, i - 1), load(places, i))
        if count_bits(sound) >= LANES - MOST_SPOILT:
            return sound
        draw_picks(walks.draws)
        for i in range(k - 1, 0, -1):
            place, fresh = load(places, i), load(picks, i)
            store(places, i, fresh ^ ((place ^ fresh) & (place > load(places, i - 1))))


@helper
def extremes(walks: Walks) -> tuple[Any, Any]:
    """Give the height of each walk's top, and the depth of its bottom."""
    k, zero = len(walks.places), splat(0.0)
    total = zero
    for i in range(k):
        weight = gather(walks.weights, walks.places[i])
        store(walks.own_weights, i, weight)
        total = total + weight
    even = one_if_below(total, splat(5e-324))  # weights that are all 0 count equally
    rise, fall = splat(1.0) / (total + even * splat(float(k))), splat(1 / (walks.weights.size - k))
    so_far = level = top = depth = zero
    for i in range(k):
        fallen = as_double(load(walks.places, i) - splat(uint32(i))) * fall
        depth = greater(depth, fallen - level)
        so_far = so_far + (load(walks.own_weights, i) + even)
        level = so_far * rise
        top = greater(top, level - fallen)
    return top, depth


@helper
def signs(walks: Walks, top: Any, depth: Any) -> tuple[int, int]:
    """Mark the positive and the negative scores. One that is neither is 0."""
    margin = splat(walks.tolerance)
    return below(depth + margin, top), below(top + margin, depth)


@helper
def _tally(tail: Tail, sizes: Any, signed: int, eligible: int, wanted: int) -> int:
    """Take up to `wanted` of the eligible lanes, and give how many are still wanted."""
    taken = eligible
    if count_bits(eligible) > wanted:
        for _ in range(wanted):
            eligible &= eligible - 1
        taken ^= eligible
    for row in range(tail.cutoffs.size):
        cutoff = tail.cutoffs[row]
        exceeding = signed & ~below(sizes, splat(cutoff)) if cutoff > 0 else _ALL_LANES
        tail.counts[row] += count_bits(taken & exceeding)
    return wanted - count_bits(taken)


@kernel
def count(walks: Walks, upper: Tail, lower: Tail, blocks: Blocks) -> None:
    """Count the exceedances among random sets whose score has the tail's sign, or is 0."""
    for b in range(blocks.numbers.size):
        start_streams(walks.draws, seeded(blocks.key, blocks.numbers[b], len(walks.places)))
        ups = blocks.sizes[b] * (upper.cutoffs.size > 0)
        downs = blocks.sizes[b] * (lower.cutoffs.size > 0)
        while ups or downs:
            sound = draw_sets(walks)
            top, depth = extremes(walks)
            positive, negative = signs(walks, top, depth)
            ups = _tally(upper, top, positive, sound & ~negative, ups)
            downs = _tally(lower, depth, negative, sound & ~positive, downs)


@kernel
def start(walks: Walks, key: Array, block: int) -> None:
    """Start the random sets of a block."""
    start_streams(walks.draws, seeded(key, block, len(walks.places)))


@kernel
def scores(walks: Walks, sets: Array, is_drawn: bool, out: Floats) -> None:
    """Fill `out` with the scores of `sets` (sets, k), or of random ones.

    Random ones are noted in `sets`, if that has room.
    """
    done, k = 0, len(walks.places)
    while done < out.size:
        sound = draw_sets(walks) if is_drawn else _ALL_LANES
        for lane in range(0 if is_drawn else LANES):
            for i in range(k):
                walks.places[i, lane] = sets[min(done + lane, len(sets) - 1), i]
        top, depth = extremes(walks)
        positive, negative = signs(walks, top, depth)
        while sound and done < out.size:
            lane, sound = trailing_zeros(sound), sound & (sound - 1)
            out[done] = lane_of(top, lane) * (positive >> lane & 1)
            out[done] -= lane_of(depth, lane) * (negative >> lane & 1)
            for i in range(k if is_drawn and len(sets) else 0):
                sets[done, i] = walks.places[i, lane]
            done += 1
