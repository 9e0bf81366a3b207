"""Estimates of strong genes' p-values, by `mmcdist._kernels.window_tilt`. They set no limits.

A variant's chance to reach r goes by its skewness and kurtosis. So it is worked out for a few, and
each of the others takes that of the one most like it. Variants in tight linkage reach r together,
and share one chance.
"""

import math
from collections.abc import Callable

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.planner import TiltCosts, in_limbs
from mmcdist._kernels import window_scan, window_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.window_links import DISTANCE, KURTOSIS, SCALE, SKEW, Links
from mmcdist._kernels.window_scan import Window
from mmcdist._kernels.window_tilt import Plan
from mmcdist._samplers.tilter import Tilter

_SPREAD_OUT, _LIKELY = 12, 20  # variants whose chances are worked out
_EVEN_SHARE = 0.05  # of the draws, which pick any variant alike
_LEAST_SCALE, _LEAST_ESTIMATE = 1e-290, 1e-10  # the latter of the scale; so p is at least 1e-300
_MOST_ESTIMATE = 2.0**12  # of the scale; sums of squares beyond it would depend on their order
_TILT_COST = 4e5  # operations to tilt towards one variant, and deal 32 shuffles


class WindowTilter(Tilter):
    """`resample_cost` is that of one plain resample of a usual gene."""

    kernel = "window_tilt"

    def __init__(self, window_of: Callable[[int], Window], resample_cost: float) -> None:
        draw = _TILT_COST + 32 * resample_cost
        super().__init__(
            TiltCosts(40 * _TILT_COST, draw, 20, 25, reserved=False, races=True, sets_limits=False)
        )
        self._window_of = window_of

    def _planned(self, row: int) -> tuple[Window, Plan]:
        window = self._window_of(row)
        # Unusual values go first, while every class still has room.
        window = window._replace(
            phenotype=window.phenotype[np.argsort(-abs(window.phenotype), kind="stable")]
        )
        return window, self._tables(row, lambda: _plan(window))

    def bounds(self, rows: Ints) -> Floats:
        return np.exp([self._planned(row)[1].log_scale for row in rows.tolist()])

    def count(self, rows: Ints, blocks: Blocks) -> Array:
        output = []
        for row in rows.tolist():
            window, plan = self._planned(row)
            scratch = window_scan.Scratch.allocate(window.phenotype.size)
            found = window_tilt.estimates(window, plan, row, blocks, scratch)
            found = found.clip(_LEAST_ESTIMATE, _MOST_ESTIMATE)
            output.append(np.append(0, in_limbs(np.array([found, found**2])).sum(axis=1)))
        return np.array(output)


def _linked_sizes(links: Links, near: float) -> Floats:
    """Count the tested variants in each one's run of near ancestors and descendants."""
    heads = np.arange(links.back.size) - links.back * (links.facts[:, DISTANCE] < near)
    for _ in range(8):  # each step doubles the links that are followed, up to a chunk's
        heads = heads[heads]
    return np.maximum(np.bincount(heads, links.facts[:, SCALE] > 0)[heads], 1)


def _plan(window: Window) -> Plan:
    (q, n), facts, r = window.basis.shape, window.links.facts, max(window.least, 0)
    # The covariates take about q / n of what the variant leaves, which lowers the threshold.
    aim = r * math.sqrt((n - q) / (n - r * r * q))
    picks = np.flatnonzero(np.repeat(facts[:, SCALE] > 0, 2))
    skew, kurtosis = facts[picks >> 1, SKEW] * (1 - 2 * (picks & 1)), facts[picks >> 1, KURTOSIS]
    shapes = np.array([np.arcsinh(skew), np.log(np.maximum(kurtosis - skew**2, 0.5))])
    sizes = _linked_sizes(window.links, 3 / (1 + n * r * r))[picks >> 1]
    distances, (thetas, rates) = np.full(picks.size, np.inf), np.zeros((2, picks.size))
    best = (math.inf, 0.0)
    for step in range(_SPREAD_OUT + _LIKELY):
        weights = np.exp((rates.min() - rates) / 2) if step >= _SPREAD_OUT else 1
        if not distances[chosen := np.argmax(distances * weights)]:
            break
        own = np.square(shapes - shapes[:, [chosen]]).sum(axis=0)
        nearer, distances = own < distances, np.minimum(own, distances)
        [thetas[nearer]], [divergence], [miss] = window_tilt.rates(window, aim, picks[[chosen]])
        rates[nearer] = divergence + miss
        best = min(best, (divergence + miss, divergence))
    chances = np.exp(rates.min() - rates) / sizes
    shares, every_theta = np.zeros((2, len(facts), 2))
    even = min(_EVEN_SHARE + 10 / n, 0.9)  # with few people, the chances are rough
    shares.flat[picks] = (1 - even) * chances / chances.sum() + even / picks.size
    every_theta.flat[picks] = thetas
    # Some variant does reach r, so a miss of the likeliest comes from the classes or the aim.
    log_scale = math.log(chances.sum()) - min(best)
    return Plan(aim, shares, every_theta, min(max(log_scale, math.log(_LEAST_SCALE)), 0.0))
