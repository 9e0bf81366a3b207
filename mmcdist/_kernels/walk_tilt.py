"""Tilted draws for a positive enrichment score. A negative one is that of the reversed list.

Of N genes, let a set of k have the total weight W, and the weight A in the first `end` places. If
its walk reaches g at a place from `start` to `end`, then A − c W ≥ 0, where

    c = g + max(start + 1 − k, 0) / (N − k).

These half-planes cover the event. The places are put in bins, and L ≥ A − c W gives each gene its
bin's most favourable weight. So half-plane j has the bound C[j] = E[exp(θ L)], and `subset_bins`
draws from its tilt. A draw picks j in proportion to C[j]. If it is an exceedance, its `chance` is
1 / Σ exp(θ[i] L[i]) ≤ 1, and so the mean chance is P(exceedance) / Σ C[j].

The p-value is that probability over q, the chance of the score's sign. In a race, plain sets are
drawn until one has the sign, and between them tilted sets at random, `rate` for each. The odds
that a tilted set succeeds first are rate · P(exceedance) / (q C) = p / (C / rate), whatever q is.
That is the mean of the race's total chance too.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels import subset_bins, subset_bound
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.lane_draws import start_streams
from mmcdist._kernels.rng import Blocks, Generator, next_below, next_uniform, seeded
from mmcdist._kernels.simd import LANES, below, splat
from mmcdist._kernels.subset_bins import Bins
from mmcdist._kernels.walk_scores import Walks, draw_sets, extremes, signs

_LEAST_LOG_BOUND = -720.0
_STEEPEST_FALL = 1e6  # θ times the largest weight; a gene that it rules out loses no digits


class Cover(NamedTuple):
    """The half-planes of one set size and score, with what `fit` finds for each."""

    edges: Ints  # (bins + 1,), places
    heaviest: Floats  # (bins,)
    lightest: Floats
    ends: Ints  # (planes,), the bin after the last that counts in A
    slopes: Floats  # (planes,): c
    thetas: Floats
    levels: Floats  # the log odds of a gene that adds 0 to L
    log_bounds: Floats
    masses: Floats  # the mean of W under the tilt


@helper
def _score(cover: Cover, j: int, bins: Bins) -> None:
    bins.starts[1], c = cover.heaviest.size, cover.slopes[j]
    for b in range(cover.heaviest.size):
        bins.sizes[b] = cover.edges[b + 1] - cover.edges[b]
        bins.scores[b] = (
            (1 - c) * cover.heaviest[b] if b < cover.ends[j] else -c * cover.lightest[b]
        )


@kernel
def fit(cover: Cover, k: int, is_final: bool, bins: Bins) -> None:
    """Tilt each half-plane. Unless `is_final`, the bounds are only estimates."""
    needs, levels, theta = np.full(1, k), np.zeros((2, 1)), 0.0
    for j in range(cover.ends.size):
        _score(cover, j, bins)
        rise = fall = 1e-300
        for score in bins.scores[: cover.heaviest.size]:
            rise, fall = max(rise, score), max(fall, -score)
        mean, variance, log_bound = subset_bound.balance(needs, bins, 0.0, levels)
        start, theta = theta or min(-mean / (variance + 1e-300), 4 / rise), 0.0
        if mean < 0 < variance:
            most = min(subset_bound.STEEPEST / rise, _STEEPEST_FALL / fall)
            theta, log_bound = subset_bound.solve(
                needs, bins, 0.0, start, most, _LEAST_LOG_BOUND, levels
            )
        cover.thetas[j], cover.levels[j] = theta, bins.log_odds[0] - theta * bins.scores[0]
        cover.log_bounds[j] = log_bound + (subset_bound.given_size(bins, 0, k) if is_final else 0)
        for b in range(cover.heaviest.size):
            chance = subset_bins.chances_of(bins.log_odds[b])[0]
            cover.masses[j] += bins.sizes[b] * chance * cover.heaviest[b]


def _sides(walks: Walks, cutoff: float) -> tuple[int, int]:
    """Mark the sets whose score isn't negative, and the exceedances."""
    top, depth = extremes(walks)
    positive, negative = signs(walks, top, depth)
    return ~negative, positive & ~below(top, splat(cutoff))


_compare = subroutine(_sides, _nrt=False)


@kernel
def race(
    walks: Walks,
    cutoff: float,
    cover: Cover,
    bins: Bins,
    rate: float,
    shrink: float,
    row: int,
    blocks: Blocks,
) -> Floats:
    """Give each block's wins, total chance, and sum of its races' squared ones, as (blocks, 3).

    Every chance is multiplied by `shrink`.
    """
    out = np.zeros((blocks.numbers.size, 3))
    for b in range(blocks.numbers.size):
        generator = seeded(blocks.key, blocks.numbers[b], row)
        start_streams(walks.draws, seeded(blocks.key, blocks.numbers[b], -2 - row))
        lengths = np.zeros(blocks.sizes[b], np.int64)
        generator, draws = _measure_races(walks, rate, lengths, generator)
        chances, chosen = np.zeros(draws), np.zeros(draws, np.int64)
        room = np.full(1, len(walks.places)), np.zeros(LANES, np.int64), np.zeros(cover.ends.size)
        generator = _draw_tilted(walks, cutoff, cover, bins, chosen, chances, room, generator)
        first = 0
        for length in lengths:
            total, has_won = 0.0, False
            for chance in chances[first : first + length]:
                generator, uniform = next_uniform(generator)
                total, has_won = total + chance * shrink, has_won or uniform < chance * shrink
            out[b, 0], out[b, 1], first = out[b, 0] + has_won, out[b, 1] + total, first + length
            out[b, 2] += total * total
    return out


@helper
def _measure_races(
    walks: Walks, rate: float, lengths: Ints, generator: Generator
) -> tuple[Generator, int]:
    """Count each race's tilted draws: before each plain one, a geometric number of mean `rate`."""
    done, draws, log_ratio = 0, 0, math.log(rate / (1 + rate))
    while done < lengths.size:
        sound = draw_sets(walks)
        has_sign, _ = _compare(walks, np.inf)
        for lane in range(LANES):
            if sound >> lane & 1 and done < lengths.size:
                generator, uniform = next_uniform(generator)
                more = int(math.log(1 - uniform) / log_ratio)
                lengths[done], draws = lengths[done] + more, draws + more
                done += has_sign >> lane & 1
    return generator, draws


@helper
def _draw_tilted(
    walks: Walks,
    cutoff: float,
    cover: Cover,
    bins: Bins,
    chosen: Ints,
    chances: Floats,
    room: tuple[Ints, Ints, Floats],
    generator: Generator,
) -> Generator:
    """Fill `chances`, half-plane by half-plane."""
    (needs, waiting, cumulative), largest, total = room, -np.inf, 0.0
    for log_bound in cover.log_bounds:
        largest = max(largest, log_bound)
    for j in range(cumulative.size):
        cumulative[j] = total = total + math.exp(cover.log_bounds[j] - largest)
    for draw in range(chosen.size):
        generator, uniform = next_uniform(generator)
        for reached in cumulative[:-1]:
            chosen[draw] += reached <= uniform * total
    lanes, left = 0, chosen.size
    for j in range(cumulative.size):
        is_tabulated = False
        for draw in range(chosen.size):
            if chosen[draw] != j:
                continue
            if not is_tabulated:
                _score(cover, j, bins)
                for b in range(cover.heaviest.size):
                    bins.log_odds[b] = cover.levels[j] + cover.thetas[j] * bins.scores[b]
                subset_bins.tabulate(bins)
                is_tabulated = True
            generator, _ = subset_bins.draw_counts(needs, bins, generator)
            generator = _place(cover.edges, bins.counts, walks.places[:, lanes], generator)
            chances[draw], waiting[lanes] = _chance(cover, bins.counts), draw
            lanes, left = lanes + 1, left - 1
            if lanes == LANES or not left:
                _, exceeding = _compare(walks, cutoff)
                for lane in range(lanes):
                    chances[waiting[lane]] *= exceeding >> lane & 1
                lanes = 0
    return generator


@helper
def _place(edges: Ints, counts: Ints, places: Array, generator: Generator) -> Generator:
    """Take each bin's count of its places, uniformly and in ascending order, by Floyd's method."""
    size = 0
    for b in range(edges.size - 1):
        first = size
        for newest in range(edges[b + 1] - counts[b], edges[b + 1]):
            generator, offset = next_below(generator, newest + 1 - edges[b])
            place, at = edges[b] + offset, size
            while at > first and places[at - 1] > place:
                at -= 1
            if at > first and places[at - 1] == place:
                place, at = newest, size
            for later in range(size, at, -1):
                places[later] = places[later - 1]
            places[at], size = place, size + 1
    return generator


@helper
def _chance(cover: Cover, counts: Ints) -> float:
    heavy = light = total = 0.0
    for b in range(cover.lightest.size):
        light += counts[b] * cover.lightest[b]
    b = 0
    for j in range(cover.ends.size):
        while b < cover.ends[j]:
            heavy = heavy + counts[b] * cover.heaviest[b]
            light = light - counts[b] * cover.lightest[b]
            b += 1
        total += math.exp(
            cover.thetas[j] * ((1 - cover.slopes[j]) * heavy - cover.slopes[j] * light)
        )
    return 1 / max(total, 1.0)
