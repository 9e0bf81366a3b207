"""Counts of plain and of tilted subsets, which each row draws for itself. See `subset_bins`.

A tilted draw picks half-plane j in proportion to its bound C[j], and the bins' counts by its tilt.
Only if a uniform number is then below exp(−θ (L̃ − h + δ)) ≤ 1 are the members drawn. It succeeds if
they are an exceedance, and j is the first half-plane that holds them. For a plain sum, counts whose
soft minima pass h + δ need no members: they fail with a chance below exp(−RARITY).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import EPS, Chunk, Floats, Ints
from mmcdist._kernels import subset_bins
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.rng import Blocks, Generator, next_uniform, seeded
from mmcdist._kernels.simd import LANES, aligned_zeros, count_bits
from mmcdist._kernels.subset_bins import Bins, Deck, Subsets
from mmcdist._kernels.subset_bound import ROUNDING, Tilt, find_tilt
from mmcdist._kernels.weighted_bound import LEAST_LOG_BOUND, NEGLIGIBLE, HalfPlanes
from mmcdist._kernels.weighted_tilt import share_out


class Rows(NamedTuple):
    """Some rows of one test."""

    model: compare.Weighting
    subsets: Subsets
    scores: Chunk  # whose entries ascend
    numbers: Ints
    terms: Floats


class Scratch(NamedTuple):
    """Working memory."""

    deck: Deck
    bins: Bins
    levels: Floats  # (2, strata)
    sums: Floats  # (2, 1, lanes): of the draws that wait to be compared, and of their squares

    @classmethod
    def allocate(cls, rows: Rows) -> Self:
        """Make room for the longest row."""
        cards, strata = int(rows.scores.lengths.max()) + 1, rows.subsets.sizes.size
        room = Deck.allocate(cards, strata), Bins.allocate(cards, strata, rows.scores.n)
        return cls(*room, np.zeros((2, strata)), aligned_zeros((2, 1, LANES), float))


@helper
def _exceedances(rows: Rows, i: int, sums: Floats, lanes: int) -> int:
    short = compare.below_cutoff(rows.model, rows.terms[i], rows.terms[:0], sums[0], sums[1])
    return count_bits(~short & ((1 << lanes) - 1))


@kernel
def count(rows: Rows, blocks: Blocks, scratch: Scratch, counts: Ints) -> None:
    """Add each row's exceedances to `counts`."""
    deck, bins, _, sums = scratch
    for i in range(counts.size):
        subset_bins.deal(rows.scores, i, rows.subsets, deck)
        subset_bins.cut_in_two(deck, bins)
        subset_bins.tabulate(bins)
        for b in range(blocks.numbers.size):
            generator = seeded(blocks.key, blocks.numbers[b], rows.numbers[i])
            subset_bins.unshuffle(deck)
            for first in range(0, blocks.sizes[b], LANES):
                lanes = min(LANES, blocks.sizes[b] - first)
                for lane in range(lanes):
                    generator, _ = subset_bins.draw_counts(deck.needs, bins, generator)
                    generator, total, squares = subset_bins.draw_members(deck, bins, generator)
                    sums[0, 0, lane], sums[1, 0, lane] = total, squares
                counts[i] += _exceedances(rows, i, sums, lanes)


class Covers(NamedTuple):
    """The half-planes of some rows, one row after another."""

    planes: HalfPlanes  # in the sum and the sum of squares
    starts: Ints  # (rows + 1,)
    log_bounds: Floats  # (planes,), and the two below, are scratch
    cumulative: Floats
    wanted: Ints


@kernel
def count_hits(
    rows: Rows, covers: Covers, blocks: Blocks, scratch: Scratch, bounds: Floats, hits: Ints
) -> None:
    """Write each row's bound. If it is below 1, count the successes too."""
    deck, bins, levels, _ = scratch
    for i in range(bounds.size):
        own = slice(covers.starts[i], covers.starts[i + 1])
        planes = HalfPlanes(covers.planes.directions[own], covers.planes.thresholds[own])
        log_bounds, wanted = covers.log_bounds[own], covers.wanted[own]
        subset_bins.deal(rows.scores, i, rows.subsets, deck)
        subset_bins.add_up(deck)
        for j in range(log_bounds.size):
            planes.thresholds[j] -= _rounding(planes.directions[j], deck, rows.scores.n)
        bounds[i] = not log_bounds.size
        for j in range(log_bounds.size):
            if bounds[i] < 1:
                log_bounds[j] = _tilt(deck, planes, log_bounds, j, bins, levels).log_bound
                bounds[i] += math.exp(log_bounds[j])
        for b in range(blocks.numbers.size if 0 < bounds[i] < 1 else 0):
            generator = seeded(blocks.key, blocks.numbers[b], rows.numbers[i])
            generator = share_out(
                generator, log_bounds, blocks.sizes[b], covers.cumulative[own], wanted
            )
            for j in range(log_bounds.size):
                if wanted[j]:
                    tilt = _tilt(deck, planes, log_bounds, j, bins, levels)
                    generator, found = _draw(
                        rows, i, planes, j, tilt, wanted[j], generator, scratch
                    )
                    hits[i] += found


@helper
def _rounding(direction: Floats, deck: Deck, n: int) -> float:
    """Bound all that rounding can do to L or L̃."""
    squares = deck.running[1, deck.starts[-1]]
    for s in range(deck.zeros.size):
        squares += deck.zeros[s] * deck.zero_values[s] ** 2
    size = abs(direction[0]) * math.sqrt(n * squares) + abs(direction[1]) * squares
    return 8 * (n + 16) * EPS * size


@helper
def _tilt(
    deck: Deck, planes: HalfPlanes, log_bounds: Floats, j: int, bins: Bins, levels: Floats
) -> Tilt:
    largest = LEAST_LOG_BOUND
    for earlier in log_bounds[:j]:
        largest = max(largest, earlier)
    enough = largest - 2 * NEGLIGIBLE  # twice, as the first bins flatter the bound
    return find_tilt(deck, planes.directions[j], planes.thresholds[j], enough, bins, levels)


@helper
def _draw(
    rows: Rows,
    i: int,
    planes: HalfPlanes,
    j: int,
    tilt: Tilt,
    draws: int,
    generator: Generator,
    scratch: Scratch,
) -> tuple[Generator, int]:
    deck, bins, _, sums = scratch
    subset_bins.tabulate(bins)
    subset_bins.unshuffle(deck)
    hits, lanes, sure = 0, 0, np.inf
    if rows.model.form == compare.SUM:
        sure = tilt.least + 2 * (
            tilt.allowance + _rounding(planes.directions[j], deck, rows.scores.n)
        )
    for left in range(draws - 1, -1, -1):
        generator, score = subset_bins.draw_counts(deck.needs, bins, generator)
        generator, uniform = next_uniform(generator)
        passes = score >= tilt.least and uniform < math.exp(
            tilt.theta * (tilt.least - score) - ROUNDING
        )
        if passes and subset_bins.floor_of(bins) >= sure:
            hits += 1
        elif passes:
            generator, total, squares = subset_bins.draw_members(deck, bins, generator)
            sums[0, 0, lanes], sums[1, 0, lanes], is_first = total, squares, True
            for k in range(j + 1):
                level = planes.directions[k, 0] * total + planes.directions[k, 1] * squares
                is_first &= (level >= planes.thresholds[k]) == (k == j)
            lanes += is_first
        if lanes == LANES or not left:
            hits, lanes = hits + _exceedances(rows, i, sums, lanes), 0
    return generator, hits
