"""A certain bound on P(L ≥ h), for L = Σ a[t, k] over a random matching of items t to classes k.

By Markov's inequality the bound is E[exp(θL)] exp(−θh). The expectation is a permanent, which is
itself bounded, by a product. Let A = exp(θa), and let the items from t on fill the set R of slots.
If their ways weigh at most K Π b[j] over R, then for any c > 0 those from t − 1 on weigh at most

    K Π b[j] · Σ A[t − 1, j] / b[j]  ≤  K (c / e) Π b[j] exp(z[j]),   z = A[t − 1] / (b c),

since s ≤ exp(s − 1). That is tight where Σ z over R is near 1, so c is chosen to make it 1 on
average. Drawing each item's slot in proportion to z then gives `weighted_tilt` its proposal.
See docs/shortcuts.md. Strata multiply.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine

LEAST_LOG_BOUND = -700.0
NEGLIGIBLE = 6.0  # a half-plane's tilt is final once its log bound is so far below the largest
_LEEWAY = 1 + 1e-9  # on c, which at the steepest tilts equals a y but for rounding


class Matching(NamedTuple):
    """One row. Sum c of a resample is Σ item_features[t, c] * class_features[k(t), c].

    A stratum's last item stands for `repeats` equal ones, which take the slots that are left.
    """

    item_features: Floats  # (items, sums)
    item_starts: Ints  # (strata + 1,)
    repeats: Floats  # (items,)
    class_features: Floats  # (classes, sums)
    class_starts: Ints  # (strata + 1,)
    class_sizes: Floats  # (classes,)
    cell_starts: Ints  # (strata + 1,), in a flat table of each stratum's items × classes


class HalfPlanes(NamedTuple):
    """Events ``directions[j] @ sums >= thresholds[j]``, the likeliest first."""

    directions: Floats  # (planes, sums)
    thresholds: Floats


class Tilts(NamedTuple):
    """What is found for each half-plane."""

    thetas: Floats
    log_bounds: Floats
    proposals: Floats  # (planes, cells): z


class _Work(NamedTuple):
    leeway: float
    gains: Floats  # (strata,): what θ is multiplied by while it is searched for
    scores: Floats  # (cells,): a, less its items' and classes' means
    table: Floats  # (cells,): A, with each item's largest entry 1
    levels: Floats  # (classes,), the logarithm of a factor for each class, which is part of A
    factors: Floats  # (classes,), further ones, which balance the classes
    filled: Floats  # (classes,), and those below are scratch
    spread: Floats
    slots: Floats
    strides: Floats


@helper
def _dot(a: Floats, b: Floats) -> float:
    """Multiply in a fixed order, with four sums side by side."""
    s0 = s1 = s2 = s3 = 0.0
    for i in range(a.size // 4):
        s0, s1 = s0 + a[4 * i] * b[4 * i], s1 + a[4 * i + 1] * b[4 * i + 1]
        s2, s3 = s2 + a[4 * i + 2] * b[4 * i + 2], s3 + a[4 * i + 3] * b[4 * i + 3]
    for i in range(a.size % 4):
        s0 += a[a.size - 1 - i] * b[a.size - 1 - i]
    return s0 + s1 + s2 + s3


@helper
def _exp_at_least(x: float) -> float:
    """Bound exp(x) from above for x ≤ 0, closely, and in a way that vectorizes."""
    w = max(x, -200.0) / 1024
    y = 1 + w * (1 + w * (1 / 2 + w * (1 / 6 + w * (1 / 24))))  # the next term is negative
    for _ in range(10):
        y *= y
    return y


@helper
def _stratum(row: Matching, s: int) -> tuple[int, int, int, int]:
    """Give its first item, the item after its last, and the same for its classes."""
    return row.item_starts[s], row.item_starts[s + 1], row.class_starts[s], row.class_starts[s + 1]


@helper
def cells_of(row: Matching, s: int, t: int) -> slice:
    """Say where an item's entries are in a flat table."""
    classes = row.class_starts[s + 1] - row.class_starts[s]
    first = row.cell_starts[s] + (t - row.item_starts[s]) * classes
    return slice(first, first + classes)


@helper
def _score(row: Matching, direction: Floats, work: _Work) -> tuple[float, float, float]:
    """Fill `scores`. Give L's null mean and variance, and the largest score."""
    mean, variance, peak = 0.0, 0.0, 0.0
    for s in range(row.item_starts.size - 1):
        t0, t1, k0, k1 = _stratum(row, s)
        sizes, stratum_squares = row.class_sizes[k0:k1], 0.0
        n = t1 - t0 - 1 + row.repeats[t1 - 1]
        for c in range(direction.size):
            item_mean, class_mean, centred = 0.0, 0.0, work.slots[k0:k1]
            for t in range(t0, t1):
                item_mean += row.repeats[t] * row.item_features[t, c] / n
            for k in range(k1 - k0):
                class_mean += sizes[k] * row.class_features[k0 + k, c] / n
            for k in range(k1 - k0):
                centred[k] = row.class_features[k0 + k, c] - class_mean
            mean += direction[c] * n * item_mean * class_mean
            for t in range(t0, t1):
                scores = work.scores[cells_of(row, s, t)]
                factor = direction[c] * (row.item_features[t, c] - item_mean)
                for k in range(scores.size):
                    scores[k] = (scores[k] if c else 0.0) + factor * centred[k]
        for t in range(t0, t1):
            scores, weighted = work.scores[cells_of(row, s, t)], work.slots[k0:k1]
            for k in range(scores.size):
                weighted[k] = sizes[k] * scores[k]
            squares = _dot(scores, weighted)
            stratum_squares += row.repeats[t] * squares
            peak = max(peak, squares / n)
        variance += stratum_squares / max(n - 1, 1)  # Hoeffding (1951)
    return mean, variance, math.sqrt(peak)


@helper
def _exponentiate(row: Matching, common: float, work: _Work) -> float:
    """Fill `table`. Give the logarithm of the factor that every matching's weight lost."""
    lost = 0.0
    for s in range(row.item_starts.size - 1):
        t0, t1, k0, k1 = _stratum(row, s)
        levels, theta = work.levels[k0:k1], common * work.gains[s]
        lost -= _dot(levels, row.class_sizes[k0:k1])
        for t in range(t0, t1):
            scores, table = work.scores[cells_of(row, s, t)], work.table[cells_of(row, s, t)]
            top = -np.inf
            for k in range(scores.size):
                exponent = theta * scores[k] + levels[k]
                top = exponent if exponent > top else top
            for k in range(scores.size):
                table[k] = _exp_at_least(theta * scores[k] + levels[k] - top)
            lost += row.repeats[t] * top
    return lost


@helper
def _balance(row: Matching, s: int, work: _Work) -> bool:
    """Find class factors with which independent items would fill each class on average.

    Tell whether that is done. If not, the factors should go into the table before they grow more.
    """
    t0, t1, k0, k1 = _stratum(row, s)
    sizes, factors, slots = row.class_sizes[k0:k1], work.factors[k0:k1], work.slots[k0:k1]
    filled, spread, strides = work.filled[k0:k1], work.spread[k0:k1], work.strides[k0:k1]
    classes = k1 - k0
    for k in range(classes):
        factors[k], strides[k] = 1.0, 0.0
    for attempt in range(40):
        for k in range(classes):
            slots[k], filled[k], spread[k] = sizes[k] * factors[k], 0.0, 1e-2
        for t in range(t0, t1):
            table, repeats = work.table[cells_of(row, s, t)], row.repeats[t]
            scale = 1 / _dot(table, slots)
            for k in range(classes):
                chance = table[k] * slots[k] * scale
                filled[k] += repeats * chance
                spread[k] += repeats * chance * (1 - chance)
        misfit, is_far = 0.0, False
        for k in range(classes):
            misfit += (sizes[k] - filled[k]) ** 2 / spread[k]
            is_far |= not 1e-40 < factors[k] < 1e40
        if misfit < 1e-2 or is_far or attempt == 39:
            return misfit < 1e-2
        for k in range(classes):
            # Newton's step, but for the other classes' moving too. It may be twice as long as the
            # last one in its direction, and half as long as one that overshot.
            step, last = (sizes[k] - filled[k]) / spread[k] * (classes - 1) / classes, strides[k]
            longest = min(max(2 * abs(last), 1.0), 20.0) if step * last >= 0 else abs(last) / 2
            strides[k] = min(max(step, -longest), longest)
            factors[k] *= math.exp(strides[k])
    return False


@helper
def _moments(row: Matching, s: int, work: _Work) -> tuple[float, float, float]:
    """Estimate L's tilted mean and variance, and log E[Π A], from a balanced stratum."""
    t0, t1, k0, k1 = _stratum(row, s)
    sizes, slots, classes = row.class_sizes[k0:k1], work.slots[k0:k1], k1 - k0
    terms, covariances = work.filled[k0:k1], work.strides[k0:k1]
    mean, variance, log_weight, n = 0.0, 0.0, 0.0, t1 - t0 - 1 + row.repeats[t1 - 1]
    for k in range(classes):
        covariances[k] = 0.0
        log_weight -= sizes[k] * math.log(work.factors[k0 + k])
    for t in range(t0, t1):
        table, scores = work.table[cells_of(row, s, t)], work.scores[cells_of(row, s, t)]
        total, repeats = _dot(table, slots), row.repeats[t]
        for k in range(classes):
            terms[k] = table[k] * slots[k] * (1 / total)
        own = _dot(terms, scores)
        for k in range(classes):
            terms[k] *= repeats * (scores[k] - own)
            covariances[k] += terms[k]
        mean, variance = mean + repeats * own, variance + _dot(terms, scores)
        log_weight += repeats * math.log(total / n)
    for k in range(classes):  # the classes' sizes are fixed, which takes off what they explain
        variance -= covariances[k] ** 2 / work.spread[k0 + k] * (classes - 1) / classes
    return mean, variance, log_weight


@helper
def _absorb_factors(work: _Work, scale: float) -> None:
    for k in range(work.levels.size):
        work.levels[k] = (work.levels[k] + math.log(work.factors[k])) * scale


@helper
def _find_tilt(
    row: Matching, target: float, null_variance: float, peak: float, enough: float, work: _Work
) -> tuple[float, float]:
    """Find a θ that moves L's mean near the target. Any θ gives a valid bound.

    Give it, and what `_exponentiate` gave for it. A log bound below `enough` needs no improving.
    """
    bottom, top, theta = 0.0, np.inf, min(target / null_variance, 2 / peak)
    for k in range(work.levels.size):
        work.levels[k] = 0.0
    for attempt in range(60):
        lost, gap, variance, is_balanced = _exponentiate(row, theta, work), target, 0.0, True
        log_bound = lost - theta * target
        for s in range(row.item_starts.size - 1):
            is_balanced &= _balance(row, s, work)
            mean, spread, log_weight = _moments(row, s, work)
            gap, variance, log_bound = (
                gap - mean,
                variance + work.gains[s] * spread,
                log_bound + log_weight,
            )
        variance = max(variance, 1e-9 * null_variance)
        # Newton's step would gain gap² / (2 variance) in the log bound. If it is long, more may
        # follow: the bound can rest on one likely value just short of the target.
        is_near = gap * gap < 0.1 * variance and abs(gap) < 0.05 * theta * variance
        if (is_balanced and (is_near or log_bound < enough)) or attempt == 59:
            break
        before = theta
        if is_balanced:
            bottom, top = (theta, top) if gap > 0 else (bottom, theta)
            theta += min(gap / variance, 2 * theta)
            theta = theta if bottom < theta < top else (bottom + top) / 2
        _absorb_factors(work, theta / before)
    return theta, lost


@helper
def _without_gains(row: Matching, theta: float, work: _Work) -> float:
    """Balance the tables at θ itself. Give what `_exponentiate` gave."""
    _absorb_factors(work, 1.0)
    for s in range(work.gains.size):
        for k in range(row.class_starts[s], row.class_starts[s + 1]):
            work.levels[k] /= work.gains[s]
        work.gains[s] = 1.0
    for attempt in range(60):
        lost, is_balanced = _exponentiate(row, theta, work), True
        for s in range(work.gains.size):
            is_balanced &= _balance(row, s, work)
        if is_balanced or attempt == 59:
            break
        _absorb_factors(work, 1.0)
    return lost


@helper
def _scale(y: Floats, remaining: Floats, leeway: float) -> float:
    """Solve c = Σ remaining · min(y, c), from above."""
    c = _dot(y, remaining)
    for _ in range(y.size):
        any_capped = False
        for k in range(y.size):
            any_capped |= y[k] > c * leeway
        if not any_capped:
            break
        free, capped = 0.0, 0.0
        for k in range(y.size):
            free = free + remaining[k] * y[k] * (y[k] <= c)
            capped = capped + remaining[k] * (y[k] > c)
        lower = free / max(1 - capped, 1e-3)
        if not 0 < lower < c:
            break
        c = lower
    return c


@helper
def _bound_permanent(row: Matching, s: int, work: _Work, proposals: Floats) -> tuple[float, float]:
    """Give a bound on log E[Π A] in a stratum, and the sum of its terms' sizes."""
    t0, t1, k0, k1 = _stratum(row, s)
    sizes, slots, classes = row.class_sizes[k0:k1], work.slots[k0:k1], k1 - k0
    b, remaining = work.filled[k0:k1], work.spread[k0:k1]
    log_bound = size = 0.0
    for k in range(classes):
        slots[k], remaining[k] = sizes[k] * work.factors[k0 + k], 0.0
    for t in range(t1 - 1, t0 - 1, -1):
        table, z = work.table[cells_of(row, s, t)], proposals[cells_of(row, s, t)]
        scale = row.repeats[t] / _dot(table, slots)
        for k in range(classes):
            remaining[k] += table[k] * slots[k] * scale
        if t == t1 - 1:  # the equal items weigh Π A in each of their orders
            for k in range(classes):
                b[k] = table[k]
            continue
        for k in range(classes):
            z[k] = table[k] / b[k]
        c = _scale(z, remaining, work.leeway)
        for k in range(classes):
            # Raising b is always allowed, and keeps z ≤ 1, where the cubic is above exp(z).
            raised = max(b[k], table[k] * (1 / c))
            z[k] = x = table[k] / (raised * c)
            b[k] = raised * (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * 0.0517))))
        term = math.log(c / (t1 - 1 - t + row.repeats[t1 - 1])) - 1  # over the slots then left
        log_bound, size = log_bound + term, size + abs(term)
    for k in range(classes):
        term = sizes[k] * math.log(b[k])
        log_bound, size = log_bound + term, size + abs(term)
    return log_bound, size


def _tilt(
    row: Matching, planes: HalfPlanes, j: int, gains: Floats, work: _Work, tilts: Tilts
) -> None:
    mean, variance, peak = _score(row, planes.directions[j], work)
    target, largest = planes.thresholds[j] - mean, LEAST_LOG_BOUND
    if not (target > 0 and variance > 0):
        return  # the bound stays 1
    for i in range(j):
        largest = max(largest, tilts.log_bounds[i])
    has_gains = False
    for s in range(gains.size):
        work.gains[s] = gains[s]
        has_gains |= gains[s] > 1
    enough = -np.inf if has_gains else largest - NEGLIGIBLE  # gains spoil the search's log bound
    theta, lost = _find_tilt(row, target, variance, peak, enough, work)
    if has_gains:
        lost = _without_gains(row, theta, work)
    log_bound, n = lost - theta * target, 0.0
    size = abs(lost) + theta * target
    for s in range(row.item_starts.size - 1):
        part, part_size = _bound_permanent(row, s, work, tilts.proposals[j])
        log_bound, size = log_bound + part, size + part_size
    for k in range(work.levels.size):
        n, size = n + row.class_sizes[k], size + 2 * row.class_sizes[k] * abs(work.levels[k])
    # Each of n steps errs by EPS times the sizes of the terms so far, and each A by 2048 EPS.
    margin = 4 * EPS * (n + 16) * (size + n + theta * peak * n + 2048)
    tilts.thetas[j], tilts.log_bounds[j] = theta, max(log_bound + margin, LEAST_LOG_BOUND)


_tilt_one = subroutine(_tilt, _nrt=False)


@kernel
def _tilt_all(row: Matching, planes: HalfPlanes, gains: Floats, work: _Work, tilts: Tilts) -> None:
    for j in range(planes.thresholds.size):
        _tilt_one(row, planes, j, gains, work, tilts)
        if not tilts.log_bounds[j] < 0:
            break


def find_tilts(row: Matching, planes: HalfPlanes, *, earlier: bool = False) -> Tilts:
    """Bound each half-plane's probability. After a bound of 1 or more, the others are left at 1.

    θ is found for independent items, whose mean it moves less than a matching's: in a stratum of N,
    as if it were (N − 1) / N times as large. The gains allow for that, where there are several.
    Old checkpoints hold the `earlier` bounds, which had neither gains nor leeway.
    """
    count, cells = planes.thresholds.size, int(row.cell_starts[-1])
    sizes = np.add.reduceat(row.class_sizes, row.class_starts[:-1])
    gains = (
        sizes / np.maximum(sizes - 1, 1) if sizes.size > 1 and not earlier else np.ones(sizes.size)
    )
    tilts = Tilts(np.zeros(count), np.zeros(count), np.empty((count, cells)))
    room = np.empty(sizes.size), *np.empty((2, cells)), *np.empty((6, row.class_sizes.size))
    work = _Work(1.0 if earlier else _LEEWAY, *room)
    _tilt_all(row, planes, gains, work, tilts)
    return tilts
