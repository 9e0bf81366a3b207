"""Shuffles that are tilted towards one of a gene's variants, with their exact weights.

People are put in a few classes by the variant's g, with the means c. The phenotype's value y goes
to the class k with a chance near P ∝ b_k exp(θ y c_k), where Sinkhorn's scaling b gives each class
its size. Values take their classes in turn, each in proportion to

    (places left in k) × P[y, k] / Σ P[·, k] over this and the later values,

and then a random person of that class. A tilt that is too steep would miss some exceedances, so a
few lanes take √P in place of P, or no tilt. The weight W is the shuffle's null probability over
that of the three together. If the variant and sign v were picked with the chance π_v, then

    W · [v reaches r] / Σ π_u over all u that reach r

has the mean p, whatever θ, the classes and π are. Those only set its variance.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.rng import Blocks, Generator, next_below, next_uniform, seeded
from mmcdist._kernels.simd import LANES, lane_of, load, one_if_below, splat, store
from mmcdist._kernels.window_links import SCALE
from mmcdist._kernels.window_scan import TOLERANCE, Scratch, Window, scan

_CLASSES = 10
_STEPS, _SCALINGS = 12, 20  # of θ, and of b for each θ
_TILTED, _HALF_TILTED = 24, 6  # lanes
_STEEPEST = 300.0  # the range of θ y c
_LEAST_CHANCE = 1e-25  # so that any shuffle can be drawn, and eight steps' weights stay in range


class Tilt(NamedTuple):
    """The tilt towards one variant and sign."""

    direction: Floats  # (people,): ±g / ‖g‖
    people: Ints  # class by class
    starts: Ints  # (classes + 1,)
    chances: Floats  # P, as (values, classes)
    theta: float
    miss: float  # θ (aim − mean). With P's divergence, it is about −log of the variant's chance.


@helper
def _classes(ordered: Floats, starts: Ints, means: Floats) -> int:
    """Split the most varied class at its mean, again and again. Give the number of classes."""
    count, starts[0], starts[1] = 1, 0, ordered.size
    while True:
        widest, most = 0, 0.0
        for k in range(count):
            total = squares = 0.0
            for x in ordered[starts[k] : starts[k + 1]]:
                total, squares = total + x, squares + x * x
            means[k] = total / (starts[k + 1] - starts[k])
            if squares - total * means[k] > most:
                widest, most = k, squares - total * means[k]
        if count == _CLASSES or most < 1e-4:
            return count
        for k in range(count, widest, -1):
            starts[k + 1] = starts[k]
        cut = starts[widest] + 1
        while ordered[cut] < means[widest]:
            cut += 1
        starts[widest + 1], count = cut, count + 1


@helper
def _scale(chances: Floats, starts: Ints, columns: Floats, factors: Floats) -> None:
    """Bring the rows' sums to 1 and the columns' near the classes' sizes. `factors` is b."""
    count = chances.shape[1]
    for _ in range(_SCALINGS):
        for k in range(count):
            columns[k] = 0.0
        for row in chances:
            total = 0.0
            for k in range(count):
                total += row[k] * factors[k]
            total = 1 / total
            for k in range(count):
                columns[k] += row[k] * total
        worst = 0.0
        for k in range(count):
            factor = (starts[k + 1] - starts[k]) / columns[k]
            worst, factors[k] = max(worst, abs(factor / factors[k] - 1)), factor
        if worst < 0.005:
            break
    for row in chances:
        total = 0.0
        for k in range(count):
            total += row[k] * factors[k]
        for k in range(count):
            row[k] = max(row[k] * factors[k] / total, _LEAST_CHANCE)


@helper
def _direction(window: Window, variant: int, sign: float, out: Floats) -> None:
    links, scale, total = window.links, sign * window.links.facts[variant, SCALE], 0.0
    while True:
        for step in range(links.starts[variant], links.starts[variant + 1]):
            out[links.people[step]] += scale * links.steps[step]
            total += scale * links.steps[step]
        if not links.back[variant]:
            break
        variant -= links.back[variant]
    for j in range(out.size):
        out[j] -= total / out.size
    for column in window.basis:
        part = 0.0
        for j in range(out.size):
            part += column[j] * out[j]
        for j in range(out.size):
            out[j] -= part * column[j]


def _find_tilt(window: Window, aim: float, pick: int, theta: float) -> Tilt:
    """Move θ by Newton's steps, until g·y / ‖g‖ has the mean `aim`. A pick is 2 variant + side."""
    y, direction = window.phenotype, np.zeros(window.phenotype.size)
    _direction(window, pick >> 1, -1.0 if pick & 1 else 1.0, direction)
    people, starts = np.argsort(direction), np.zeros(_CLASSES + 1, np.int64)
    c, columns, factors = np.zeros(_CLASSES), np.zeros(_CLASSES), np.ones(_CLASSES)
    count = _classes(direction[people], starts, c)
    chances, steepest = np.empty((y.size, count)), _STEEPEST / (abs(y[0]) * (c[count - 1] - c[0]))
    following, mean = min(theta, steepest), 0.0
    for _ in range(_STEPS):
        theta, mean, variance = following, 0.0, 1e-12
        for t in range(y.size):
            for k in range(count):
                chances[t, k] = math.exp(theta * y[t] * c[k])
        _scale(chances, starts, columns, factors)
        for t in range(y.size):
            first = second = 0.0
            for k in range(count):
                first, second = first + chances[t, k] * c[k], second + chances[t, k] * c[k] * c[k]
            mean, variance = mean + y[t] * first, variance + y[t] * y[t] * (second - first * first)
        following = min(max(theta + (aim - mean) / variance, theta / 2), 2 * theta, steepest)
        if (aim - mean) ** 2 < 0.1 * variance or following == theta:
            break
    return Tilt(direction, people, starts[: count + 1], chances, theta, theta * (aim - mean))


_tilt = subroutine(_find_tilt)


@kernel
def rates(window: Window, aim: float, picks: Ints) -> Floats:
    """Give each pick's θ, P's divergence from a plain shuffle, and its miss, as (3, picks)."""
    found, n = np.zeros((3, picks.size)), window.phenotype.size
    for i in range(picks.size):
        tilt = _tilt(window, aim, picks[i], aim * n / (1.001 - aim * aim) + 1e-3)
        found[0, i], found[2, i] = tilt.theta, tilt.miss
        for k in range(tilt.chances.shape[1]):
            share = (tilt.starts[k + 1] - tilt.starts[k]) / n
            for chance in tilt.chances[:, k]:
                found[1, i] += chance * math.log(chance / share)
    return found


@helper
def _to_odds(chances: Floats) -> None:
    for k in range(chances.shape[1]):
        later = 0.0
        for t in range(len(chances) - 1, -1, -1):
            later += chances[t, k]
            chances[t, k] /= later


def _deal(y: Floats, tilt: Tilt, generator: Generator, values: Floats, logs: Floats) -> Generator:
    """Fill each lane of `values` with a tilted shuffle, and `logs` with the logs of the weights."""
    (n, count), odds, milder = tilt.chances.shape, tilt.chances, np.sqrt(tilt.chances)
    _to_odds(odds)
    _to_odds(milder)
    left, reached = np.empty((count, LANES)), np.empty((count, LANES))
    decks = np.empty((LANES, n), np.int32)
    uniforms = np.empty((1, LANES))
    kinds = np.zeros((3, LANES))
    # For both tilts: a step's total, and the shuffle's probability so far over the null one.
    totals, ratios, log_ratios = np.empty((2, LANES)), np.ones((2, LANES)), np.zeros((2, LANES))
    for lane in range(LANES):
        kinds[int(lane >= _TILTED) + int(lane >= _TILTED + _HALF_TILTED), lane] = 1
        for j in range(n):
            decks[lane, j] = tilt.people[j]
    for k in range(count):
        store(left, k, splat(float(tilt.starts[k + 1] - tilt.starts[k])))
    for t in range(n):
        full = half = own = splat(0.0)
        for k in range(count):
            a, b = load(left, k) * splat(odds[t, k]), load(left, k) * splat(milder[t, k])
            full, half = full + a, half + b
            own = own + a * load(kinds, 0) + b * load(kinds, 1) + load(left, k) * load(kinds, 2)
            store(reached, k, own)
        store(totals, 0, splat(float(n - t)) / full)
        store(totals, 1, splat(float(n - t)) / half)
        for lane in range(LANES):
            generator, uniform = next_uniform(generator)
            uniforms[0, lane] = 1 - uniform
        mark, chosen = load(uniforms, 0) * own, splat(0.0)
        for k in range(count - 1):
            chosen = chosen + one_if_below(load(reached, k), mark)
        store(uniforms, 0, chosen)
        for lane in range(LANES):
            k, deck = int(uniforms[0, lane]), decks[lane]
            size = int(left[k, lane])
            generator, offset = next_below(generator, size)
            values[deck[tilt.starts[k] + offset], lane] = y[t]
            deck[tilt.starts[k] + offset], left[k, lane] = deck[tilt.starts[k] + size - 1], size - 1
            ratios[0, lane] *= totals[0, lane] * odds[t, k]
            ratios[1, lane] *= totals[1, lane] * milder[t, k]
        for lane in range(LANES if t % 8 == 7 or t == n - 1 else 0):
            for i in range(2):
                log_ratios[i, lane] = log_ratios[i, lane] + math.log(ratios[i, lane])
                ratios[i, lane] = 1.0
    for lane in range(LANES):
        top = max(log_ratios[0, lane], log_ratios[1, lane], 0.0)
        mixed = _TILTED * math.exp(log_ratios[0, lane] - top) + _HALF_TILTED * math.exp(
            log_ratios[1, lane] - top
        )
        mixed += (LANES - _TILTED - _HALF_TILTED) * math.exp(-top)
        logs[lane] = -top - math.log(mixed / LANES)
    return generator


_dealt = subroutine(_deal)


class Plan(NamedTuple):
    """How a gene's draws pick a variant and a sign. The arrays have the shape (variants, 2)."""

    aim: float
    shares: Floats  # π
    thetas: Floats  # to begin from
    log_scale: float  # of the estimates


@kernel
def estimates(window: Window, plan: Plan, number: int, blocks: Blocks, scratch: Scratch) -> Floats:
    """Give each draw's estimate of p over the scale. A draw averages 32 shuffles of one tilt."""
    found, logs, done = np.zeros(blocks.sizes.sum()), np.empty(LANES), 0
    cumulative = np.cumsum(plan.shares)
    for b in range(blocks.numbers.size):
        generator = seeded(blocks.key, blocks.numbers[b], number)
        for _ in range(blocks.sizes[b]):
            generator, uniform = next_uniform(generator)
            pick = np.searchsorted(cumulative, (1 - uniform) * cumulative[-1])
            tilt = _tilt(window, plan.aim, pick, plan.thetas[pick >> 1, pick & 1])
            generator = _dealt(window.phenotype, tilt, generator, scratch.values, logs)
            scan(window, plan.shares, (1 << LANES) - 1, scratch)
            parts = squares = splat(0.0)
            for j in range(tilt.direction.size):
                e = load(scratch.values, j)
                parts, squares = parts + splat(tilt.direction[j]) * e, squares + e * e
            for lane in range(LANES):
                limit = window.least * math.sqrt(lane_of(squares, lane)) - TOLERANCE
                if lane_of(parts, lane) >= limit and scratch.totals[0, lane]:
                    weight = math.exp(min(logs[lane] - plan.log_scale, 700.0))
                    found[done] += weight / scratch.totals[0, lane] / LANES
            done += 1
    return found
