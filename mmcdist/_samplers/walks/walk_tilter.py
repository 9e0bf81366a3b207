"""Chooses the half-planes that cover an enrichment score. See `mmcdist._kernels.walk_tilt`."""

import math
from functools import partial

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.planner import SMALLEST_BOUND, TiltCosts, in_limbs
from mmcdist._kernels import walk_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.subset_bins import Bins
from mmcdist._kernels.walk_tilt import Cover
from mmcdist._samplers.tilter import Tilter
from mmcdist._samplers.walks.ranking_walks import Ranking

# A block of places, and the bins' weights, may each loosen a bound by the exponential of this.
_LOSS = 1.5
_SCANNED, _MOST_PLANES, _MOST_BINS = 16, 64, 300
_TILTED_PER_RACE = 6  # or more, if the race's plain sets cost more than those
_LEAST_LOG = math.log(2 * SMALLEST_BOUND)  # of a scale, so that it is still tilted
_ROUNDING = 1e-9  # of a score, and far more than it can be


def _fitted(
    weights: Floats, k: int, edges: Ints, ends: Ints, slopes: Floats, *, final: bool
) -> Cover:
    """Tilt some half-planes. Until they are final, a bin's genes have its mean weight."""
    n, tables = weights.size, (np.maximum, np.minimum) if final else (np.add, np.add)
    edges = np.unique(np.concatenate([edges, ends, np.arange(25) * n // 24]))
    extremes = [
        one.reduceat(weights, edges[:-1]) / (1 if final else np.diff(edges)) for one in tables
    ]
    cover = Cover._make(
        [edges, *extremes, np.searchsorted(edges, ends), slopes, *np.zeros((4, ends.size))]
    )
    walk_tilt.fit(cover, k, final, Bins.allocate(edges.size, 1, n))
    return cover


def _steps(lengths: Floats, count: float) -> Floats:
    """Cut a line of stretches into about so many equal parts. Give the cuts, in stretches."""
    reached = np.append(0, lengths.cumsum())
    return np.interp(
        np.linspace(0, reached[-1], math.ceil(count) + 1)[1:-1], reached, np.arange(reached.size)
    )


def cover_of(weights: Floats, k: int, cutoff: float) -> Cover:
    """Cover the sets of k genes whose walk reaches the cutoff."""
    n, others = weights.size, weights.size - k
    last = min(k + int((1 - cutoff + _ROUNDING) * others), n)  # no later place can be so high

    def slopes(starts: Ints) -> Floats:
        return np.maximum(cutoff + np.maximum(starts + 1 - k, 0) / others - 2 * _ROUNDING, 0)

    # First see where the walk is likeliest to get there, and how fast that changes.
    ends = np.unique(np.geomspace(k, last, _SCANNED).round().astype(np.int64))
    near_ends = np.geomspace(1, n / 2, 16).astype(np.int64)
    scan = _fitted(weights, k, np.r_[near_ends, n - near_ends], ends, slopes(ends - 1), final=False)
    best, logs = int(scan.log_bounds.argmax()), scan.log_bounds
    allowed = _LOSS + (logs[best] - np.maximum(logs[:-1], logs[1:])) / 2
    blocks = np.diff(ends) * (scan.thetas * scan.masses / others)[:-1] / allowed
    cuts = np.interp(_steps(blocks, min(blocks.sum(), _MOST_PLANES)), np.arange(ends.size), ends)

    # Bins lose least if each has an equal share of Σ √(a gene's chance × its step in θ L).
    factors = scan.thetas[best] * ((np.arange(n) < ends[best]) - scan.slopes[best])
    chances = special.expit(scan.levels[best] + factors * weights)
    shares = np.sqrt(chances * abs(factors * np.diff(weights, append=weights[-1])))
    bins = _steps(shares, min(shares.sum() ** 2 / (2 * _LOSS), _MOST_BINS))
    edges = np.r_[np.ceil(bins).astype(np.int64), near_ends[::2], n - near_ends[::2]]
    ends = np.unique(np.append(cuts.astype(np.int64), last))
    return _fitted(weights, k, edges, ends, slopes(np.append(0, ends[:-1])), final=True)


class WalkTilter(Tilter):
    """A draw is a race. `shares` estimate the chance of each row's sign, and only set its pace."""

    kernel = "walk_tilt"

    def __init__(
        self, ranking: Ranking, sizes: Ints, observed: Floats, shares: Floats, plain_costs: Floats
    ) -> None:
        self._rankings = ranking, Ranking(ranking.weights[::-1].copy())
        self._sizes, self._observed = sizes, observed
        tilted_costs = 5000 + 60.0 * sizes
        lengths = np.maximum(plain_costs / tilted_costs, _TILTED_PER_RACE)
        with np.errstate(invalid="ignore"):  # skipped rows have no share
            self._rates, self._costs = lengths * shares, plain_costs + lengths * tilted_costs
        least = float(self._costs.min(initial=1e9))
        super().__init__(TiltCosts(6e6, least, 40, first_batch=50, races=True))

    def extra_costs(self, rows: Ints) -> Floats:
        return self._costs[rows] - self.costs.draw

    def _tilt(self, row: int) -> tuple[Ranking, float, Cover, float]:
        """Give the row's list with its end on top, its cutoff, its cover, and its scale's log."""
        ranking, k = self._rankings[bool(self._observed[row] < 0)], int(self._sizes[row])
        cutoff = abs(self._observed[row]) - ranking.tolerance(k)
        cover = self._tables(row, partial(cover_of, ranking.weights, k, max(cutoff, 0)))
        return (
            ranking,
            cutoff,
            cover,
            np.logaddexp.reduce(cover.log_bounds) - math.log(self._rates[row]),
        )

    def bounds(self, rows: Ints) -> Floats:
        """Give the scales. A score of 0 has a p-value of 1, and is not to be tilted."""
        tilts = map(self._tilt, rows.tolist())
        return np.array(
            [math.exp(max(log, _LEAST_LOG)) if cutoff > 0 else 1.0 for _, cutoff, _, log in tilts]
        )

    def count(self, rows: Ints, blocks: Blocks) -> Array:
        outputs = []
        for row in rows.tolist():
            ranking, cutoff, cover, log_scale = self._tilt(row)
            walks = ranking.walks(int(self._sizes[row]))
            shrink = math.exp(min(log_scale - _LEAST_LOG, 0))
            bins = Bins.allocate(cover.edges.size, 1, ranking.weights.size)
            found = walk_tilt.race(
                walks, cutoff, cover, bins, self._rates[row], shrink, row, blocks
            )
            outputs.append(np.append(found[:, 0].sum(), in_limbs(found[:, 1:]).sum(axis=0)))
        return np.array(outputs)
