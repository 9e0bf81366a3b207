"""A certain bound on P(L ≥ h), for a random subset's L = direction · (sum, sum of squares).

Each bin's score is a soft maximum of its terms, of some sharpness s. Let L̃ add the scores of a
subset's values. Given the bins' counts, E[exp(s (L − L̃))] ≤ 1 (Hoeffding 1963, Theorem 4). So for
θ ≤ s and an `allowance` δ = RARITY / s, the bound is

    C = E[exp(θ (L̃ − h + δ))],

and the subsets with L ≥ h but L̃ < h − δ have a probability below exp(−RARITY) · C.
See docs/shortcuts.md.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import helper, subroutine
from mmcdist._kernels.subset_bins import Bins, Deck, chances_of, cut, holds_cards, steepest

RARITY = 16.0
ROUNDING = 1e-5  # is added to a log bound, and is far more than float64 loses in it
_FIRST_BINS, _MOST_BINS = 8, 512  # in a stratum
STEEPEST = 2000.0  # θ times the largest score, so that log odds keep 12 decimals


class Tilt(NamedTuple):
    """What is found for one half-plane. The bins hold its odds."""

    log_bound: float
    theta: float
    least: float  # h − δ, less what every subset has
    allowance: float  # δ


class _Moments(NamedTuple):
    """Of independent values with the bins' odds, about, given their number."""

    mean: float
    variance: float
    log_weight: float  # log E[exp(θ L̃)]


def _balance(needs: Ints, bins: Bins, theta: float, levels: Floats) -> _Moments:
    """Find each stratum's level, with which its subset has the right size on average.

    `levels` holds the last ones, at the scores' centres, which a change of θ leaves nearly right.
    """
    mean = variance = log_weight = 0.0
    for s in range(needs.size):
        need, own = needs[s], range(bins.starts[s], bins.starts[s + 1])
        if need == 0:
            continue
        size, least, most = 0, np.inf, -np.inf
        for b in own:
            size += bins.sizes[b]
            least, most = min(least, bins.scores[b]), max(most, bins.scores[b])
        even, centre = math.log(need / (size - need)), levels[1, s]
        low, high = even - theta * (most - centre), even - theta * (least - centre)
        level = min(max(levels[0, s], low), high)
        for attempt in range(200):
            short, spread, total, leaning, squares = float(need), 1e-300, 0.0, 0.0, 0.0
            for b in own:
                x = bins.scores[b] - centre
                bins.log_odds[b] = level + theta * x
                p, q = chances_of(bins.log_odds[b])
                count = bins.sizes[b] * p
                short, spread, total = short - count, spread + count * q, total + count * x
                leaning, squares = leaning + count * q * x, squares + count * q * x * x
            if short * short < 1e-4 * spread + 1e-12 or attempt == 199:
                break
            low, high = (level, high) if short > 0 else (low, level)
            level += short / spread
            level = level if low < level < high else (low + high) / 2
        shift = leaning / spread
        mean, variance = mean + total + need * centre + short * shift, variance + squares
        variance -= leaning * shift
        for b in own:
            x = bins.log_odds[b]
            log_weight += bins.sizes[b] * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))
        log_weight -= need * (level - theta * centre - even) + size * math.log(size / (size - need))
        levels[0, s], levels[1, s] = level + theta * shift, centre + shift
    return _Moments(mean, max(variance, 0.0), log_weight)


balance = subroutine(_balance, _nrt=False)


def _solve(
    needs: Ints, bins: Bins, target: float, start: float, most: float, enough: float, levels: Floats
) -> tuple[float, float]:
    """Find a θ that moves the mean near the target, and its log weight. Any θ gives a bound.

    One whose log is below `enough` needs no improving.
    """
    bottom, top, theta = 0.0, np.inf, min(start, most)
    for attempt in range(60):
        mean, variance, log_weight = balance(needs, bins, theta, levels)
        gap = target - mean
        is_near = gap * gap < 0.01 * variance and (abs(gap) < 0.05 * theta * variance or not gap)
        if is_near or log_weight - theta * target < enough or attempt == 59:
            break
        bottom, top = (theta, top) if gap > 0 else (bottom, theta)
        if bottom >= most or top - bottom < 0.01 * bottom:
            break
        further = min(theta + min(gap / (variance + 1e-300), 2 * theta), most)
        theta = further if bottom < further < top else (bottom + min(top, most)) / 2
    return theta, log_weight


solve = subroutine(_solve, _nrt=False)


@helper
def _log_chance_of_size(bins: Bins, s: int, need: int) -> float:
    """Give the log chance that independent values number `need`, by Fourier inversion.

    With G angles, sizes that are G apart are confused, which Bernstein's inequality puts below
    1e-15. A term is at most exp(−variance (1 − cos ω)).
    """
    own, variance, short = range(bins.starts[s], bins.starts[s + 1]), 0.0, float(need)
    for b in own:
        p, q = chances_of(bins.log_odds[b])
        variance, short = variance + bins.sizes[b] * p * q, short - bins.sizes[b] * p
    angles, total = int(9 * math.sqrt(variance) + 27 + abs(short)) | 1, 1.0
    for j in range(1, angles // 2 + 1):
        omega = 2 * math.pi * j / angles
        dip, sine = 2 * math.sin(omega / 2) ** 2, math.sin(omega)
        if variance * dip > 36:
            break
        log_size, phase = 0.0, -omega * need
        for b in own:  # (q + p exp(iω)) ** size
            p, q = chances_of(bins.log_odds[b])
            log_size += bins.sizes[b] * math.log1p(-2 * p * q * dip) / 2
            phase += bins.sizes[b] * math.atan2(p * sine, 1 - p * dip)
        total += 2 * math.exp(log_size) * math.cos(phase)
    return math.log(max(total, 1e-12) / angles)


@helper
def _log_null_chance(size: int, need: int) -> float:
    """Give the same for values that each enter with the chance need / size."""
    rest = size - need
    ways = math.lgamma(size + 1.0) - math.lgamma(need + 1.0) - math.lgamma(rest + 1.0)
    return ways + need * math.log(need / size) + rest * math.log(rest / size)


def _given_size(bins: Bins, s: int, need: int) -> float:
    """Give what a stratum's log weight gains when its subset must have exactly its size."""
    size = 0
    for b in range(bins.starts[s], bins.starts[s + 1]):
        size += bins.sizes[b]
    return _log_chance_of_size(bins, s, need) - _log_null_chance(size, need)


given_size = subroutine(_given_size, _nrt=False)


def _find_tilt(
    deck: Deck, direction: Floats, threshold: float, enough: float, bins: Bins, levels: Floats
) -> Tilt:
    """Find θ on a few bins, and from that the bins that it needs, and θ again."""
    target = threshold - direction[0] * deck.fixed[0] - direction[1] * deck.fixed[1]
    widest = 0.0
    for s in range(deck.needs.size):
        levels[0, s] = levels[1, s] = 0.0
        if deck.needs[s] and deck.starts[s] < deck.starts[s + 1]:
            low, high = deck.cards[deck.starts[s]], deck.cards[deck.starts[s + 1] - 1]
            widest = max(widest, steepest(direction, low, high) * (high - low))
    cut(deck, direction, widest / _FIRST_BINS, 0.0, bins)
    peak = 0.0
    for b in range(bins.starts[-1]):
        peak = max(peak, abs(bins.scores[b]) + widest)
    mean, variance, _ = balance(deck.needs, bins, 0.0, levels)
    if not (target > mean and variance > 0):
        return Tilt(0.0, 0.0, target, 0.0)
    most = STEEPEST / peak
    start = min((target - mean) / variance, 4 / peak)
    theta, log_weight = solve(deck.needs, bins, target, start, most, enough, levels)

    least = target
    for _ in range(4):
        # The allowance and the soft maxima each loosen the bound by exp(loss). Fewer bins are
        # quicker, and worth more of that where many would be needed.
        picks, guess = 1.0, theta
        for b in range(bins.starts[-1]):
            picks += holds_cards(bins, b) * bins.sizes[b] * chances_of(bins.log_odds[b])[0]
        loss = min(max(math.sqrt(theta * widest * math.sqrt(picks)) / 18, 0.07), 0.6)
        width = max(loss * math.sqrt(24 / (RARITY * picks)) / theta, widest / _MOST_BINS)
        sharpness = theta * RARITY / loss
        least = target - cut(deck, direction, width, sharpness, bins) * RARITY / sharpness
        theta, log_weight = solve(
            deck.needs, bins, least, theta, min(most, sharpness), enough, levels
        )
        if guess / 1.5 < theta < guess * 1.5 or theta < 1e-9 * guess:
            break
    for s in range(deck.needs.size):
        if deck.needs[s]:
            log_weight += given_size(bins, s, deck.needs[s])
    return Tilt(min(log_weight - theta * least + ROUNDING, 0.0), theta, least, target - least)


find_tilt = subroutine(_find_tilt, _nrt=False)
