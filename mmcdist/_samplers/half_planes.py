"""Half-planes in the space of a row's sums, whose union holds all of its exceedances.

They are loosened by the tolerances for ties, so they hold whatever `weighted_compare` lets pass. Each
function takes one row, without its gaps. See docs/shortcuts.md.
"""

import itertools
import math
from functools import cache

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.weighted_bound import HalfPlanes
from mmcdist._kernels.weighted_compare import Weighting

_MOST_CHORDS = 32  # for each tail of Welch's t
_MOST_TESTED = 4  # columns; a net for more has too many directions, and too wide a mesh
_ARCS = 2  # chords for a quarter circle; each has the angle 45°


def usual_count(model: Weighting) -> float:
    """Say how many half-planes a row has, at most or for Welch's t about."""
    sides = 1 if model.sign else 2
    if model.form != compare.PROJECTION:
        return sides * (5 if model.form == compare.STUDENTIZED else 1)
    tested = len(model.weights) - model.nuisance
    if tested > _MOST_TESTED:
        return math.inf
    return (len(_net(tested)) if tested > 1 else sides) * max(2 * model.nuisance * _ARCS, 1)


def of_sum(terms: Floats) -> HalfPlanes:
    """Give the two tails, or the one."""
    thresholds = np.array([terms[compare.HIGH], -terms[compare.LOW]])
    return HalfPlanes(
        np.array([[1.0], [-1.0]])[thresholds < np.inf], thresholds[thresholds < np.inf]
    )


def of_welch(sign: int, terms: Floats, values: Floats) -> HalfPlanes | None:
    """Cover ±S ≥ x = √(A Q + B), where S and Q are the first group's centred sums.

    For x between knots r and s, (x − r)(x − s) ≤ 0 gives the chord ±S ≥ (A Q + B + r s) / (r + s).
    """
    cutoff, tolerance = terms[compare.CUTOFF], 2 * terms[compare.TOLERANCE]
    n1, n2 = terms[compare.FIRST_SIZE], terms[compare.SECOND_SIZE]
    mean = values.mean()
    centred = values - mean
    squares = np.sort(centred * centred)
    total = squares.sum()
    if not (cutoff > 0 and total > 0):
        return None
    # The event is (top + tolerance)² ≥ cutoff (bottom − slack), with top = slope S, and
    # bottom = (Q − S²/n1) / d1 + (total − Q − S²/n2) / d2.
    slope, d1, d2 = 1 / n1 + 1 / n2, n1 * (n1 - 1), n2 * (n2 - 1)
    leniency = 2 * cutoff * terms[compare.SLACK]
    leniency += tolerance * (2 * slope * math.sqrt(n1 * total) + tolerance)
    divisor = slope**2 + cutoff * (1 / (n1 * d1) + 1 / (n2 * d2))
    a, b = cutoff * (1 / d1 - 1 / d2) / divisor, (cutoff * total / d2 - leniency) / divisor

    def root(q: float) -> float:
        return math.sqrt(max(a * q + b, 0))

    fewest, most = squares[: int(n1)].sum(), squares[-int(n1) :].sum()
    low, high = sorted([root(fewest * (1 - 1e-9)), root(most * (1 + 1e-9))])
    if not high > 0:
        return None
    # At S = x the standard error is x / t, and chords that span two of those lose little.
    start = max(low, high / 100)
    count = math.ceil(math.log(high / start) / math.log1p(2 / math.sqrt(cutoff)))
    count = min(max(count, 1), _MOST_CHORDS)
    knots = np.array([low, *(start * (high / start) ** (i / count) for i in range(1, count)), high])
    sides = np.repeat([sign] if sign else [1, -1], count)
    r, s = (np.tile(ends, 1 if sign else 2) for ends in (knots[:-1], knots[1:]))
    bend, threshold = a / (r + s), (b + r * s) / (r + s) - tolerance / slope
    # The likeliest go first, by their distance in standard deviations.
    m2 = total / values.size
    m3 = (centred * centred * centred).mean()
    m4 = (squares * squares).mean()
    variance = m2 - 2 * sides * bend * m3 + bend * bend * (m4 - m2 * m2)
    order = np.argsort(
        (threshold + bend * n1 * m2) / np.sqrt(abs(variance) + 1e-300), kind="stable"
    )
    # In raw sums, S = S₀ − n1 mean and Q = Q₀ − 2 mean S₀ + n1 mean².
    directions = np.column_stack([sides + 2 * bend * mean, -bend])
    return HalfPlanes(directions[order], (threshold + n1 * mean * (sides + bend * mean))[order])


@cache
def _net(dimensions: int) -> Floats:
    """Give directions, scaled so that any x has one with u·x ≥ ‖x‖.

    They point to the nearest points of the integer lattice. The scale makes their convex hull
    hold the unit sphere.
    """
    if dimensions == 1:
        return np.array([[1.0], [-1.0]])
    from scipy.spatial import ConvexHull

    points = np.array(list(itertools.product(range(-2, 3), repeat=dimensions)))
    squares = (points * points).sum(axis=1)
    kept = (np.gcd.reduce(points, axis=1) == 1) & (squares <= 6)
    directions = points[kept] / np.sqrt(squares[kept, None])
    nearest_face = -ConvexHull(directions).equations[:, -1].max()
    return directions / (math.floor(1000 * nearest_face) / 1000)


def of_projections(model: Weighting, terms: Floats, whitener: Floats) -> HalfPlanes | None:
    """Cover t² / c + Σ z² ≥ E, for the tested parts t and the q covariates' parts z of a resample.

    That lies within t² / c + q max(z²) ≥ E, the outside of a circle, which chords cover.
    """
    cutoff, tolerance = terms[compare.CUTOFF], 2 * terms[compare.TOLERANCE]
    squares = terms[compare.SUM_OF_SQUARES] - 2 * terms[compare.SLACK]
    if not (cutoff > 0 and squares > 0):
        return None
    q, tested = model.nuisance, len(whitener) - model.nuisance
    # A column that adds nothing has a part of 0, and needs no directions.
    live = np.flatnonzero(np.diag(whitener)[q:]) + q
    nuisance = np.flatnonzero(np.diag(whitener)[:q])
    net = np.array([[float(model.sign)]]) if model.sign and tested == 1 else _net(live.size)
    tops = (net[:, :, None] * whitener[live]).sum(axis=1) / math.sqrt(cutoff)
    radius = math.sqrt(squares) - 2 * tolerance * (1 / math.sqrt(cutoff) + q)
    directions = tops
    if nuisance.size:
        sides = math.sqrt(nuisance.size) * np.vstack([whitener[nuisance], -whitener[nuisance]])
        half = math.pi / 4 / _ARCS
        chords = [
            math.cos(angle) * tops[:, None] + math.sin(angle) * sides
            for angle in (half * (2 * arc + 1) for arc in range(_ARCS))
        ]
        directions = np.reshape(chords, (-1, len(whitener))) / math.cos(half)
    offsets = (directions * terms[compare.OFFSETS :]).sum(axis=1)
    return HalfPlanes(directions, radius + offsets)
