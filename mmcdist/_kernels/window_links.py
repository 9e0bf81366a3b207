"""Writes each variant as an earlier one and the few people in whom the two differ.

Nearby variants are in linkage, so a product with a variant then takes some tens of steps, and not
one for each person. Arrays of lanes have the shape (people, lanes).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.simd import LANES, count_bits, lane_of, load, splat, store

CHUNK = 256  # variants, within which they are linked
_LEAST_LEFT = 1e-10  # of a variant's squares; covariates that leave less leave nothing to test
_SINGLE = 2.0**-24
SCALE, ERROR, SKEW, KURTOSIS, DISTANCE = range(5)  # the columns of `Links.facts`


class Links(NamedTuple):
    """Some variants in order. The first has no parent."""

    back: Array  # (variants,): how far before it its parent is; 0 for none
    starts: Ints  # (variants + 1,), of its steps
    people: Array  # (steps,)
    steps: Floats  # (steps,): its genotype less its parent's
    # (variants, 5). With g for what the covariates leave of a variant: 1 / ‖g‖, or 0 if it isn't
    # tested; a bound on the error of g·e / ‖g‖ in float32, for ‖e‖ ≤ 1; g's third and fourth
    # standardized moments; and its steps' squares over ‖g‖².
    facts: Floats


@helper
def remove_covariates(lanes: Floats, basis: Floats) -> Any:
    """Take an orthonormal (columns, people) off each lane, and give the squares that are left."""
    for column in basis:
        part = splat(0.0)
        for j in range(column.size):
            part = part + splat(column[j]) * load(lanes, j)
        for j in range(column.size):
            store(lanes, j, load(lanes, j) - part * splat(column[j]))
    squares = splat(0.0)
    for j in range(len(lanes)):
        squares = squares + load(lanes, j) * load(lanes, j)
    return squares


@helper
def _describe(genotypes: Floats, basis: Floats, lanes: Floats, facts: Floats) -> None:
    n = len(lanes)
    for first in range(0, len(genotypes), LANES):
        size, whole = min(LANES, len(genotypes) - first), splat(0.0)
        for j in range(n):
            for lane in range(size):
                lanes[j, lane] = genotypes[first + lane, j]
            whole = whole + load(lanes, j) * load(lanes, j)
        squares, cubes, fourths = remove_covariates(lanes, basis), splat(0.0), splat(0.0)
        for j in range(n):
            square = load(lanes, j) * load(lanes, j)
            cubes, fourths = cubes + square * load(lanes, j), fourths + square * square
        for lane in range(size):
            own, left = facts[first + lane], lane_of(squares, lane)
            own[ERROR] = math.sqrt(lane_of(whole, lane))  # its length, for now
            if left > _LEAST_LEFT * lane_of(whole, lane):
                own[SCALE] = 1 / math.sqrt(left)
                own[SKEW] = lane_of(cubes, lane) * math.sqrt(n / left) / left
                own[KURTOSIS] = lane_of(fourths, lane) * n / (left * left)


@helper
def _nearest(calls: Array, variant: int) -> int:
    """Find the earlier variant with the fewest other calls. Each has two planes of bits."""
    own, best, fewest = calls[variant], 0, 2**31
    for back in range(1, variant + 1):
        other, count = calls[variant - back], 0
        for word in range(len(own)):
            count += count_bits((own[word, 0] ^ other[word, 0]) | (own[word, 1] ^ other[word, 1]))
        if count < fewest:
            best, fewest = back, count
    return best


@kernel
def link(genotypes: Floats, basis: Floats) -> Links:
    """Link up to `CHUNK` variants, as (variants, people). The basis holds the intercept."""
    count, n = genotypes.shape
    facts, calls = np.zeros((count, 5)), np.zeros((count, n // 64 + 1, 2), np.int64)
    _describe(genotypes, basis, np.zeros((n, LANES)), facts)
    back, starts = np.zeros(count, np.uint8), np.zeros(count + 1, np.int64)
    people, steps, nobody = np.empty(count * n + 1, np.uint32), np.empty(count * n + 1), np.zeros(n)
    lengths, errors, end = facts[:, ERROR].copy(), np.zeros(count), 0
    for variant in range(count):
        own = genotypes[variant]
        for j in range(n):
            calls[variant, j >> 6, 0] |= np.int64(own[j] >= 0.5) << (j & 63)
            calls[variant, j >> 6, 1] |= np.int64(own[j] >= 1.5) << (j & 63)
        before = _nearest(calls, variant)
        parent, saved = genotypes[variant - before], 0
        for j in range(n):
            saved += int(own[j] != 0) - int(own[j] != parent[j])
        if saved <= 0 or not before:
            before, parent = 0, nobody
        for j in range(n):
            people[uint64(end)], steps[uint64(end)] = j, own[j] - parent[j]
            end += own[j] != parent[j]
        back[variant], starts[variant + 1] = before, end
        # Each partial sum is the product of e with a mixture of the two variants.
        reach = lengths[variant] + lengths[variant - before]
        errors[variant] = (
            errors[variant - before] + (end - starts[variant] + 4) * 2 * _SINGLE * reach
        )
        scale, moved = facts[variant, SCALE], 0.0
        for step in steps[starts[variant] : end]:
            moved += step * step
        facts[variant, ERROR] = errors[variant] * scale + 8 * _SINGLE
        facts[variant, DISTANCE] = moved * scale * scale
    return Links(back, starts, people[:end].copy(), steps[:end].copy(), facts)


@kernel
def products(links: Links, values: Floats) -> Floats:
    """Give each variant's product with a vector."""
    sums = np.zeros(links.back.size)
    for variant in range(sums.size):
        total = sums[variant - links.back[variant]]
        for step in range(links.starts[variant], links.starts[variant + 1]):
            total += links.steps[step] * values[links.people[step]]
        sums[variant] = total
    return sums
