"""A random subset of a row's values, drawn as a count from each of a few bins.

A subset has k of a stratum's N values. Let each value enter by itself, with the odds
exp(level + θ · its bin's score), and keep only the draws with k in all. That gives a subset a
probability in proportion to exp(θ Σ scores), and for θ = 0 a uniform one. The bins' counts are
binomial, and the zeros are one bin, so a draw costs nothing for the values that it leaves out.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numba import uint64

from mmcdist._arrays import EPS, Array, Chunk, Floats, Ints, Mask
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.rng import Generator, next_uniform, next_word

_LEAST_WEIGHT = 1e-18  # of a count, beside the likeliest; a uniform number resolves no less
_ZEROS = -1  # in place of a bin's first card


class Subsets(NamedTuple):
    """What all rows have in common."""

    strata: Array  # (n,), from 0
    members: Mask  # (n,), the observed subset
    sizes: Ints  # (strata,)
    needs: Ints  # (strata,), the members in each
    centred: bool  # whether each stratum's mean is taken off


class Deck(NamedTuple):
    """One row. Its cards are the values other than 0, ascending within each stratum."""

    cards: Floats
    shuffled: Floats  # the same, in any order within each bin
    running: Floats  # (2, cards + 1): the sums of the cards before each, and of their squares
    starts: Ints  # (strata + 1,)
    zeros: Ints  # (strata,)
    zero_values: Floats  # (strata,), what centring has made of them
    needs: Ints  # (strata,); 0 where every value is taken
    fixed: Floats  # the sum and the sum of squares of such strata

    @classmethod
    def allocate(cls, cards: int, strata: int) -> Self:
        """Make room for the longest row."""
        starts, zeros, needs = np.zeros((3, strata + 1), np.int64)
        tables = np.empty(cards), np.empty(cards), np.zeros((2, cards + 1))
        return cls(*tables, starts, zeros[:-1], np.zeros(strata), needs[:-1], np.zeros(2))


class Bins(NamedTuple):
    """Runs of cards, stratum by stratum, and the tables from which their counts are drawn."""

    firsts: Ints
    sizes: Ints
    counts: Ints  # in the latest draw
    fewest: Ints  # the count that a table begins with
    table_starts: Ints
    scores: Floats  # soft maxima of their terms
    floors: Floats  # soft minima
    log_odds: Floats
    starts: Ints  # (strata + 1,)
    last: Ints  # (strata,), the bin that makes up the number
    chances: Floats  # an alias table for each bin; for a last one, the chance to accept its count
    aliases: Ints

    @classmethod
    def allocate(cls, cards: int, strata: int, n: int) -> Self:
        """Make room for a bin for every card. Few of these pages are ever touched."""
        most = cards + strata + 1
        by_bin = *np.empty((5, most), np.int64), *np.empty((3, most))
        tables = np.empty(n + most), np.empty(n + most, np.int64)
        return cls._make([*by_bin, *np.zeros((2, strata + 1), np.int64), *tables])


def _deal(chunk: Chunk, i: int, subsets: Subsets, deck: Deck) -> None:
    """Lay out row i of a chunk whose entries ascend."""
    span = slice(chunk.starts[i], chunk.starts[i + 1])
    values, columns, ends = chunk.values[span], chunk.columns[span], deck.starts[1:]
    for s in range(ends.size):
        ends[s], deck.zeros[s], deck.needs[s] = 0, subsets.sizes[s], subsets.needs[s]
    size = values.size
    while size and values[size - 1] != values[size - 1]:
        size -= 1
        deck.zeros[subsets.strata[columns[size]]] -= 1
        deck.needs[subsets.strata[columns[size]]] -= subsets.members[columns[size]]
    if ends.size == 1:
        place = uint64(0)
        for entry in range(size):
            deck.cards[place], place = values[entry], place + uint64(values[entry] != 0)
        ends[0] = place
    else:
        for entry in range(size):
            ends[subsets.strata[columns[entry]]] += values[entry] != 0
        first = 0
        for s in range(ends.size):
            ends[s], first = first, first + ends[s]
        for entry in range(size):
            if values[entry] != 0:
                s = subsets.strata[columns[entry]]
                deck.cards[ends[s]], ends[s] = values[entry], ends[s] + 1

    deck.fixed[0] = deck.fixed[1] = 0.0
    for s in range(ends.size):
        cards, present, mean = deck.cards[deck.starts[s] : ends[s]], deck.zeros[s], 0.0
        deck.zeros[s] -= cards.size
        if subsets.centred and cards.size:
            mean = _sums_of(cards)[0] / present
            for j in range(cards.size):
                cards[j] -= mean
        deck.zero_values[s] = -mean
        if deck.needs[s] == present:
            (total, squares), deck.needs[s] = _sums_of(cards), 0
            deck.fixed[0] += total - deck.zeros[s] * mean
            deck.fixed[1] += squares + deck.zeros[s] * mean * mean


deal = subroutine(_deal, _nrt=False)


@kernel
def deal_one(chunk: Chunk, i: int, subsets: Subsets, deck: Deck) -> None:
    """Lay out row i of a chunk whose entries ascend."""
    deal(chunk, i, subsets, deck)


@helper
def _sums_of(cards: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for x in cards:
        total, squares = total + x, squares + x * x
    return total, squares


@helper
def add_up(deck: Deck) -> None:
    """Fill `running`."""
    total = squares = 0.0
    for j, x in enumerate(deck.cards[: deck.starts[-1]]):
        total, squares = total + x, squares + x * x
        deck.running[0, j + 1], deck.running[1, j + 1] = total, squares


@helper
def unshuffle(deck: Deck) -> None:
    """Begin a block of draws, which may not depend on those before it."""
    for j in range(deck.starts[-1]):
        deck.shuffled[j] = deck.cards[j]


@helper
def steepest(direction: Floats, low: float, high: float) -> float:
    """Bound the slope of a card's term, direction · (x, x²), between two values."""
    linear, bend = direction[0], 2 * direction[1]
    return max(abs(linear + bend * low), abs(linear + bend * high))


@helper
def _term(direction: Floats, x: float) -> float:
    return (direction[0] + direction[1] * x) * x


@helper
def _soft_ends(
    deck: Deck, first: int, end: int, direction: Floats, sharpness: float
) -> tuple[float, float]:
    """Bound log(mean exp(s · term)) / s over some cards, for s = ∓sharpness; at 0, the mean."""
    low, high, size = deck.cards[first], deck.cards[end - 1], end - first
    if low == high:
        return _term(direction, low), _term(direction, low)
    mean_x = (deck.running[0, end] - deck.running[0, first]) / size
    mean_square = (deck.running[1, end] - deck.running[1, first]) / size
    mean = direction[0] * mean_x + direction[1] * mean_square
    if not sharpness:
        return mean, mean
    slope, bulge = steepest(direction, low, high), abs(direction[1]) * (high - low) ** 2 / 4
    reach = max(abs(_term(direction, low) - mean), abs(_term(direction, high) - mean)) + bulge
    variance = slope**2 * (mean_square - mean_x**2 + 8 * EPS * deck.running[1, deck.starts[-1]])
    x = min(max(sharpness * reach, 1e-3), 700.0)
    bennett = sharpness * variance * (math.expm1(x) - x) / (x * x) if x < 700 else np.inf
    hoeffding = sharpness * (slope * (high - low)) ** 2 / 8
    excess = min(bennett, hoeffding, reach)
    return mean - excess, mean + excess


def _cut(deck: Deck, direction: Floats, width: float, sharpness: float, bins: Bins) -> bool:
    """Cut the cards into bins whose terms span at most `width`. Tell if any hold two values."""
    b, is_mixed = 0, False
    for s in range(deck.needs.size):
        first, stop = deck.starts[s], deck.starts[s + 1] if deck.needs[s] else 0
        slope = steepest(direction, deck.cards[first], deck.cards[stop - 1]) if first < stop else 0
        while first < stop:
            reach, end, beyond = deck.cards[first] + width / max(slope, 1e-300), first + 1, stop
            while end < beyond:
                middle = (end + beyond) // 2
                end, beyond = (middle + 1, beyond) if deck.cards[middle] <= reach else (end, middle)
            bins.firsts[b], bins.sizes[b] = first, end - first
            bins.floors[b], bins.scores[b] = _soft_ends(deck, first, end, direction, sharpness)
            is_mixed |= deck.cards[first] != deck.cards[end - 1]
            b, first = b + 1, end
        if deck.needs[s] and deck.zeros[s]:
            bins.firsts[b], bins.sizes[b] = _ZEROS, deck.zeros[s]
            bins.floors[b] = bins.scores[b] = _term(direction, deck.zero_values[s])
            b += 1
        bins.starts[s + 1] = b
    return is_mixed


cut = subroutine(_cut, _nrt=False)


@helper
def cut_in_two(deck: Deck, bins: Bins) -> None:
    """Make the bins of uniform draws: each stratum's cards, and its zeros."""
    b = 0
    for s in range(deck.needs.size):
        cards, need = deck.starts[s + 1] - deck.starts[s], deck.needs[s]
        for first, size in ((deck.starts[s], cards), (_ZEROS, deck.zeros[s])):
            if need and size:
                bins.firsts[b], bins.sizes[b], bins.scores[b] = first, size, 0.0
                bins.log_odds[b], b = math.log(need / (cards + deck.zeros[s] - need)), b + 1
        bins.starts[s + 1] = b


@helper
def holds_cards(bins: Bins, b: int) -> bool:
    """Tell a bin of cards from one of zeros."""
    return bins.firsts[b] != _ZEROS


@helper
def chances_of(log_odds: float) -> tuple[float, float]:
    """Give p and 1 − p, each to full precision."""
    odds = math.exp(-abs(log_odds))
    larger = 1 / (1 + odds)
    return (larger, odds * larger) if log_odds > 0 else (odds * larger, larger)


def _tabulate(bins: Bins) -> None:
    """Fill the tables, given the odds."""
    place = 0
    for s in range(bins.starts.size - 1):
        widest = -1.0  # the more the last bin's count varies, the fewer draws are rejected
        for b in range(bins.starts[s], bins.starts[s + 1]):
            p, q = chances_of(bins.log_odds[b])
            if bins.sizes[b] * p * q > widest:
                widest, bins.last[s] = bins.sizes[b] * p * q, b
        for b in range(bins.starts[s], bins.starts[s + 1]):
            bins.fewest[b], size = _binomial(bins.sizes[b], bins.log_odds[b], bins.chances[place:])
            if b != bins.last[s]:
                _alias(bins.chances[place : place + size], bins.aliases[place : place + size])
            bins.table_starts[b], place = place, place + size
            bins.table_starts[b + 1] = place


tabulate = subroutine(_tabulate, _nrt=False)


@helper
def _binomial(n: int, log_odds: float, out: Floats) -> tuple[int, int]:
    """Write the counts' probabilities over the largest. Give the first count, and their number."""
    p, q = chances_of(log_odds)
    mode = min(int((n + 1) * p), n)
    count, weight, size = mode, 1.0, 0
    while count >= 0 and weight > _LEAST_WEIGHT:
        out[size], size = weight, size + 1
        weight, count = weight * (count * q / ((n - count + 1) * p)), count - 1
    fewest = count + 1
    for j in range(size // 2):
        out[j], out[size - 1 - j] = out[size - 1 - j], out[j]
    count, weight = mode, 1.0
    while count < n and weight > _LEAST_WEIGHT:
        weight, count = weight * ((n - count) * p / ((count + 1) * q)), count + 1
        out[size], size = weight, size + 1
    return fewest, size


@helper
def _alias(chances: Floats, aliases: Ints) -> None:
    """Make Walker's table: a uniform place is kept by its chance, or else gives its alias."""
    size, scale = chances.size, chances.size / _sums_of(chances)[0]
    for j in range(size):
        chances[j], aliases[j] = chances[j] * scale, j
    donor = 0
    for j in range(size):
        short = j
        while chances[short] < 1 and short <= j:
            while donor < size and chances[donor] < 1:
                donor += 1
            if donor == size:
                return
            aliases[short] = donor
            chances[donor] -= 1 - chances[short]
            short = donor


@helper
def draw_counts(needs: Ints, bins: Bins, generator: Generator) -> tuple[Generator, float]:
    """Fill `counts`. Give the sum of the scores."""
    total = 0.0
    for s in range(needs.size):
        first, stop, last = uint64(bins.starts[s]), uint64(bins.starts[s + 1]), uint64(bins.last[s])
        while first < stop:
            left, own = needs[s], 0.0
            for b in range(first, stop):
                if b != last:
                    start = bins.table_starts[b]
                    generator, uniform = next_uniform(generator)
                    spot = uniform * (bins.table_starts[b + uint64(1)] - start)
                    place, alias = int(spot), bins.aliases[uint64(start + int(spot))]
                    is_kept = spot - place < bins.chances[uint64(start + place)]
                    bins.counts[b] = count = bins.fewest[b] + alias + (place - alias) * is_kept
                    left, own = left - count, own + count * bins.scores[b]
            generator, uniform = next_uniform(generator)
            start, stop_at = bins.table_starts[last], bins.table_starts[last + uint64(1)]
            place = start + left - bins.fewest[last]
            if start <= place < stop_at and uniform < bins.chances[uint64(place)]:
                bins.counts[last], total = left, total + own + left * bins.scores[last]
                break
    return generator, total


@helper
def floor_of(bins: Bins) -> float:
    """Give the sum of the latest draw's soft minima."""
    total = 0.0
    for b in range(bins.starts[-1]):
        total += bins.counts[b] * bins.floors[b]
    return total


@helper
def draw_members(deck: Deck, bins: Bins, generator: Generator) -> tuple[Generator, float, float]:
    """Take its count of each bin's values, uniformly. Give their sum, and that of their squares."""
    total, squares = deck.fixed[0], deck.fixed[1]
    for s in range(deck.needs.size):
        for b in range(bins.starts[s], bins.starts[s + 1]):
            first, size, count = bins.firsts[b], bins.sizes[b], bins.counts[b]
            x = deck.zero_values[s] if first == _ZEROS else deck.cards[first]
            if first == _ZEROS or x == deck.cards[first + size - 1]:
                total, squares = total + count * x, squares + count * x * x
            else:
                generator, own, own_squares = _pick(deck.shuffled, first, size, count, generator)
                total, squares = total + own, squares + own_squares
    return generator, total, squares


@helper
def _pick(
    cards: Floats, first: int, size: int, count: int, generator: Generator
) -> tuple[Generator, float, float]:
    """Begin a Fisher–Yates shuffle. Half a word serves a step, unless it fails Lemire's test."""
    place, end, left, total, squares = uint64(first), uint64(first + count), uint64(size), 0.0, 0.0
    one, half, low_bits = uint64(1), uint64(32), uint64(2**32 - 1)
    word: Any
    while place < end:
        generator, word = next_word(generator)
        for _ in range(2):
            product, word = (word & low_bits) * left, word >> half
            rest = product & low_bits
            if place < end and (rest >= left or rest >= (one << half) % left):
                x = cards[place + (product >> half)]
                cards[place + (product >> half)], cards[place] = cards[place], x
                place, left, total, squares = place + one, left - one, total + x, squares + x * x
    return generator, total, squares
