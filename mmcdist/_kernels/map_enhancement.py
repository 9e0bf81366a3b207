"""Threshold-free cluster enhancement (TFCE) as its exact integral, by one sweep from the top down.

A point of height t scores ∫ e(h)^E h^H dh from 0 to t, where e(h) is the size of its cluster at
the height h. A cluster's size changes only where a point joins it, so with the level
L(h) = h^(H+1) / (H+1) the integral is a sum of terms e^E (L(one point) − L(the next)).

No cluster is larger than the number N(h) of all points above h. So below h, no point gains more
than ∫ N(u)^E u^H du, nor less than its cluster would give if it grew no more. So a sweep can stop
once it is known which side of the observed scores its largest is on.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numba import int32, int64, uint32, uint64

from mmcdist._arrays import Array, Floats
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.map_clusters import Graph, size_of
from mmcdist._kernels.map_statistics import TOLERANCE
from mmcdist._kernels.simd import LANES

_ABSENT = -(2**31)
_SAFETY = 1 + 1e-9  # on the bound, for its own rounding
_FEW = 32  # points of a bucket, which are sorted by insertion


class Heights(NamedTuple):
    """What the integral is of. A side's points go into buckets of equal width in √|u|."""

    extents: Floats  # (points + 1,): e^E
    power: float  # H + 1
    scale: float  # buckets for each unit of √|u|; the last takes all beyond
    levels: Floats  # (buckets + 1,), at their edges


class Scratch(NamedTuple):
    """A cluster is known by its root. Arrays have an entry for each point, unless it says not."""

    buckets: Array  # (lanes, points): the upper side's from the top down, and then the lower's
    ends: Array  # (2 buckets + 2,): where each one's points end in `order`
    ahead: Floats  # (buckets,): the most that a point gains from a bucket's top down
    order: Array
    keys: Floats  # by place in `order`
    parents: Array  # or minus the size, for a root
    states: Floats  # (points, 2), of a root: its best score so far, and the level of that
    roots: Array  # some may have become children since
    latest: Array  # of a root, the last point to join
    following: Array  # the next point to join a point's cluster

    @classmethod
    def allocate(cls, points: int, buckets: int) -> Self:
        """Make room."""
        order, roots, latest, following = np.zeros((4, points), np.uint32)
        return cls(
            np.zeros((LANES, points), np.uint16),
            np.zeros(2 * buckets + 2, np.uint32),
            np.zeros(buckets),
            order,
            np.zeros(points),
            np.full(points, _ABSENT, np.int32),
            np.zeros((points, 2)),
            roots,
            latest,
            following,
        )


@kernel
def largest_scores(
    graph: Graph,
    heights: Heights,
    u: Floats,
    span: tuple[float, float],
    scratch: Scratch,
    largest: Floats,
    scores: Floats,
) -> None:
    """Raise `largest` to the largest score of each of the first maps in `u`, (points, lanes).

    Outside of the `span`, only a score's side is sure to be right. If `scores` has room, it gets
    those of the first map's points, with their signs.
    """
    count = scratch.ahead.size
    _assign_buckets(u, heights.scale, count, scratch.buckets)
    for lane in range(largest.size):
        _sort_into_buckets(scratch.buckets[lane], scratch)
        for side in range(2):
            if scores.size or (graph.sign != 2 * side - 1 and largest[lane] < span[1]):
                own = (0.0 if scores.size else max(span[0], largest[lane]), span[1])
                found = _sweep(graph, heights, u, lane, side * count, own, scratch, scores)
                largest[lane] = max(largest[lane], found)


@helper
def _assign_buckets(u: Floats, scale: float, count: int, buckets: Array) -> None:
    """What is 0 but for rounding goes last, and is never swept."""
    for first in range(0, len(u), 64):  # a piece at a time, so that it stays in the cache
        piece = u[first : first + 64]
        for lane in range(LANES):
            own = buckets[lane, first : first + 64]
            for i in range(own.size):
                x = piece[i, lane]
                steps = min(
                    int32(np.sqrt(np.float32(abs(x))) * np.float32(scale)), int32(count - 1)
                )
                bucket = int32(count - 1) - steps + (int32(count) if x < 0 else int32(0))
                own[i] = bucket if abs(x) > TOLERANCE**2 else int32(2 * count)


@helper
def _sort_into_buckets(buckets: Array, scratch: Scratch) -> None:
    """Bucket b then lies from ``ends[b - 1]``, or 0, to ``ends[b]``."""
    ends, reached = scratch.ends, uint32(0)
    for bucket in range(ends.size):
        ends[bucket] = 0
    for point in range(buckets.size):
        ends[buckets[point]] += uint32(1)
    for bucket in range(ends.size):
        ends[bucket], reached = reached, uint32(reached + ends[bucket])
    for point in range(buckets.size):
        place = ends[buckets[point]]
        scratch.order[place], ends[buckets[point]] = point, place + uint32(1)


@helper
def _sort_bucket(order: Array, keys: Floats, first: int, end: int) -> None:
    """Shell's sort, from the largest key down."""
    gap = 1
    while _FEW * gap < end - first:
        gap = 3 * gap + 1
    while gap:
        for place in range(first + gap, end):
            point, key, at = order[uint64(place)], keys[uint64(place)], place
            while at >= first + gap and keys[uint64(at - gap)] < key:
                order[uint64(at)] = order[uint64(at - gap)]
                keys[uint64(at)] = keys[uint64(at - gap)]
                at -= gap
            order[uint64(at)], keys[uint64(at)] = point, key
        gap //= 3


@helper
def _level(graph: Graph, heights: Heights, u: float) -> float:
    height = size_of(graph, u)
    cubed = heights.power == 3
    return (height * height * height if cubed else math.pow(height, heights.power)) / heights.power


@helper
def _root(parents: Array, point: int) -> int:
    root = point
    while parents[uint64(root)] >= 0:
        root = int64(parents[uint64(root)])
    if root != point:
        parents[uint64(point)] = root
    return root


@helper
def _gain(heights: Heights, scratch: Scratch, root: int, level: float) -> float:
    """Give what a cluster's points have gained from its last change down to a level."""
    size, since = uint64(-scratch.parents[uint64(root)]), scratch.states[uint64(root), 1]
    return heights.extents[size] * (since - level)


@helper
def _join(
    graph: Graph, heights: Heights, point: int, level: float, scratch: Scratch, scores: Floats
) -> bool:
    """Merge a point with its neighbours' clusters. Tell whether it begins one of its own."""
    parents, states, own, size, best = scratch.parents, scratch.states, point, 1, 0.0
    parents[uint64(own)] = -1
    for link in range(uint64(graph.starts[point]), uint64(graph.starts[point + 1])):
        other = graph.neighbors[link]
        if parents[other] == _ABSENT:
            continue
        root = _root(parents, int64(other))
        if root == own:
            continue
        gain, more = _gain(heights, scratch, root, level), -parents[uint64(root)]
        best = max(best, states[uint64(root), 0] + gain)
        if scores.size:
            scores[scratch.latest[root]], scratch.following[scratch.latest[root]] = gain, point
        smaller, own = (own, root) if more >= size else (root, own)
        size += more
        parents[uint64(own)], parents[uint64(smaller)] = -size, own
    states[uint64(own), 0], states[uint64(own), 1] = best, level
    if scores.size:
        scratch.latest[own] = scratch.following[point] = point
    return own == point


@helper
def _best_at(
    heights: Heights, level: float, roots: int, scratch: Scratch
) -> tuple[float, float, int]:
    """Give the best score down to a level, that to 0 if no cluster grew, and the roots left."""
    best, least, kept = 0.0, 0.0, 0
    for root in scratch.roots[:roots]:
        if scratch.parents[root] < 0:
            best = max(best, scratch.states[root, 0] + _gain(heights, scratch, root, level))
            least = max(least, scratch.states[root, 0] + _gain(heights, scratch, root, 0.0))
            scratch.roots[kept], kept = root, kept + 1
    return best, least, kept


@helper
def _sweep(
    graph: Graph,
    heights: Heights,
    u: Floats,
    lane: int,
    top: int,
    span: tuple[float, float],
    scratch: Scratch,
    scores: Floats,
) -> float:
    """Give the largest score of the side whose first bucket is `top`, if it is in the `span`."""
    order, ends, count, ahead = scratch.order, scratch.ends, scratch.ahead.size, 0.0
    first = int64(ends[top - 1]) if top else 0
    for step in range(count):
        width = heights.levels[step + 1] - heights.levels[step]
        ahead += heights.extents[ends[top + count - 1 - step] - first] * width
        scratch.ahead[count - 1 - step] = ahead
    place, roots, next_look = first, 0, first
    for bucket in range(count):
        if bucket and place >= next_look and scratch.ahead[bucket] < span[0]:
            best, least, roots = _best_at(heights, heights.levels[count - bucket], roots, scratch)
            if (best + scratch.ahead[bucket]) * _SAFETY < span[0] or least > span[1] * _SAFETY:
                break
            next_look = place + roots + 1
        end = int64(ends[top + bucket])
        for at in range(uint64(place), uint64(end)):
            point = order[at]
            scratch.keys[at] = abs(u[point, lane])
            # These go unused. They fetch all at once what each join would have to wait for.
            scratch.states[point, 0] = graph.neighbors[uint64(max(graph.starts[point + 1] - 1, 0))]
        _sort_bucket(order, scratch.keys, place, end)
        for at in range(uint64(place), uint64(end)):
            level = _level(graph, heights, scratch.keys[at])
            if _join(graph, heights, int64(order[at]), level, scratch, scores):
                scratch.roots[roots], roots = order[at], roots + 1
        place = end
    best, _, roots = _best_at(heights, 0.0, roots, scratch)
    if scores.size:
        _add_up(heights, first, place, roots, -1.0 if top else 1.0, scratch, scores)
    for point in order[first:place]:
        scratch.parents[point] = _ABSENT
    return best


@helper
def _add_up(
    heights: Heights,
    first: int,
    end: int,
    roots: int,
    sign: float,
    scratch: Scratch,
    scores: Floats,
) -> None:
    """A point scores its own gain, and all that the next to join its cluster does."""
    for root in scratch.roots[:roots]:
        scores[scratch.latest[root]] = _gain(heights, scratch, root, 0.0)
    for at in range(end - 1, first - 1, -1):
        point = scratch.order[at]
        following = scratch.following[point]
        scores[point] = sign * scores[point] + (scores[following] if following != point else 0.0)
