"""Looks through a gene's variants for one that reaches its observed correlation, in 32 shuffles.

With e for what the covariates leave of the shuffled phenotype, and g likewise of a variant, that
is |g·e| / ‖g‖ ≥ r ‖e‖. Sums are in float32, and any that is too close to call is redone in full.
"""

from typing import NamedTuple, Self

import numpy as np
from numba import float32, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.simd import (
    LANES,
    absolute,
    aligned_zeros,
    as_single,
    below,
    greater,
    lane_of,
    load,
    root,
    splat,
    store,
)
from mmcdist._kernels.window_links import CHUNK, ERROR, SCALE, Links, remove_covariates

TOLERANCE = 1e-11  # bounds the rounding error of g·e / ‖g‖, for a phenotype of length 1


class Window(NamedTuple):
    """One gene's test, among the people who have its phenotype."""

    links: Links  # with a scale of 0 for the variants before the window
    phenotype: Floats  # centred, and of length 1
    basis: Floats  # (covariates, people), centred and orthonormal
    least: float  # correlation that ties with the observed one


class Scratch(NamedTuple):
    """The last axis of each is the lanes."""

    values: Floats  # (people, lanes): shuffled phenotypes, and then e
    rounded: Array
    sums: Array  # (CHUNK, lanes), of the latest variants
    totals: Floats  # (2, lanes): what `scan` found, and the largest correlation that it met

    @classmethod
    def allocate(cls, people: int) -> Self:
        """Make room."""
        values, totals = (aligned_zeros((rows, LANES), float) for rows in (people, 2))
        rounded, sums = (aligned_zeros((rows, LANES), np.float32) for rows in (people, CHUNK))
        return cls(values, rounded, sums, totals)


@helper
def _full_product(links: Links, variant: int, values: Floats, lane: int) -> float:
    """Give g·e in float64, by way of the variant's ancestors."""
    total = 0.0
    while True:
        for step in range(links.starts[variant], links.starts[variant + 1]):
            total += links.steps[step] * values[links.people[step], lane]
        if not links.back[variant]:
            return total
        variant -= links.back[variant]


def _scan(window: Window, shares: Floats, wanted: int, scratch: Scratch) -> None:
    """Add up the `shares`, (variants, signs), of what reaches r in the lanes that are `wanted`.

    With no shares, a lane's total is 1 once anything does.
    """
    links, values, rounded, totals = window.links, scratch.values, scratch.rounded, scratch.totals
    lengths = root(remove_covariates(values, window.basis))
    for j in range(len(values)):
        store(rounded, j, as_single(load(values, j)))
    store(totals, 0, splat(0.0))
    limits = lengths * splat(window.least) - splat(TOLERANCE)
    rough, largest = as_single(limits), splat(float32(0))
    for variant in range(links.back.size):
        back, total = links.back[variant], splat(float32(0))
        if back:
            total = load(scratch.sums, (variant - back) & (CHUNK - 1))
        for step in range(uint64(links.starts[variant]), uint64(links.starts[variant + 1])):
            total = total + splat(float32(links.steps[step])) * load(rounded, links.people[step])
        store(scratch.sums, variant & (CHUNK - 1), total)
        scale, error = links.facts[variant, SCALE], links.facts[variant, ERROR]
        sizes = absolute(total) * splat(float32(scale))
        largest = greater(largest, sizes)
        doubts = wanted & ~below(sizes + splat(float32(error)), rough) if scale else 0
        while doubts:
            lane, doubts = trailing_zeros(doubts), doubts & (doubts - 1)
            part, limit = lane_of(total, lane) * scale, lane_of(limits, lane)
            if abs(part) - error < limit:
                part = _full_product(links, variant, values, lane) * scale
            if shares.size:
                totals[0, lane] += shares[variant, 0] * (part >= limit)
                totals[0, lane] += shares[variant, 1] * (-part >= limit)
            elif abs(part) >= limit:
                totals[0, lane], wanted = 1.0, wanted ^ (1 << lane)
        if not wanted:
            break
    for lane in range(LANES):
        totals[1, lane] = lane_of(largest, lane) / lane_of(lengths, lane)


scan = subroutine(_scan, _nrt=False)


@kernel
def go_through(window: Window, orders: Array, scratch: Scratch) -> Floats:
    """Give `Scratch.totals` for each shuffle in `orders`, as (2, shuffles)."""
    found, no_shares = np.empty((2, len(orders))), np.empty((0, 2))
    for first in range(0, len(orders), LANES):
        size = min(LANES, len(orders) - first)
        for lane in range(LANES):
            order = orders[first + min(lane, size - 1)]
            for j in range(order.size):
                scratch.values[j, lane] = window.phenotype[order[j]]
        scan(window, no_shares, (1 << size) - 1, scratch)
        for lane in range(size):
            found[0, first + lane] = scratch.totals[0, lane]
            found[1, first + lane] = scratch.totals[1, lane]
    return found
