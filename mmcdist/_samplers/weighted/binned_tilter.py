"""Bounds and tilted draws for long rows in which both the values and the weights are many.

The exact tilt has a table of values × weights. Here the values are put in bins of a width v, and
each half-plane L = Σ g x ≥ h is tilted by the bins' means, L̃. Given each sample's bin,

    E[exp(s (L − L̃))] ≤ exp(s² v² ‖g‖² / 4),

by Hoeffding's lemma and the permanent inequality of Carlen, Lieb and Loss (2006). With
δ = v ‖g‖ √RARITY, the shuffles that have L ≥ h but L̃ < h − δ are negligible beside the bound on
L̃ ≥ h − δ. See docs/shortcuts.md.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels import weighted_binned, weighted_bound, weighted_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES, aligned_zeros
from mmcdist._kernels.subset_bound import RARITY
from mmcdist._kernels.weighted_binned import BinnedPlane, Whole
from mmcdist._kernels.weighted_bound import HalfPlanes, Matching
from mmcdist._kernels.weighted_tilt import Event
from mmcdist._model.resampling import Shuffle
from mmcdist._model.strata import less_stratum_means
from mmcdist._samplers.tilter import NO_TILT, SLACK, Tilter
from mmcdist._samplers.weighted.form import Form, Values
from mmcdist._samplers.weighted.half_plane_tilter import MOST_CELLS, MOST_PLANES, present_samples
from mmcdist._samplers.weighted.weighted_rows import WeightedRows

_LOSS = 1.0  # δ loosens a bound by the exponential of this, unless that takes too many bins
_USUAL_BINS, _MOST_BINS = 64, 256


class _BinnedRow(NamedTuple):
    """One row's present samples."""

    event: Event
    planes: HalfPlanes
    weights: Floats  # (sums, n)
    strata: Ints  # (n,)
    values: Floats  # ascending within strata
    bin_starts: Ints

    @classmethod
    def of(
        cls, form: Form, event: Event, values: Floats, weights: Floats, shuffle: Shuffle
    ) -> Self | None:
        """Cover the event, and cut the bins that its likeliest half-plane needs."""
        planes = form.long_planes(event.terms, event.whitener, Values(values, np.ones(values.size)))
        if planes is None or not planes.thresholds.size:
            return None
        strata, n = shuffle.strata, values.size
        # L is rounded by less than n EPS times the sizes of its terms.
        lengths = np.linalg.norm(weights, axis=1) * np.linalg.norm(values)
        rounding = 8 * (n + 16) * EPS * (abs(planes.directions) * lengths).sum(axis=1)
        planes = planes._replace(thresholds=planes.thresholds - rounding)

        values = values[np.lexsort((values, strata))]
        g, x = _along(planes.directions[0], weights), less_stratum_means(values, strata)
        spread, length = math.sqrt(np.mean(x * x)), np.linalg.norm(less_stratum_means(g, strata))
        if not (spread > 0 and length > 0):
            return None
        z = (planes.thresholds[0] - np.sum(g * (values - x))) / (spread * length)
        width = _LOSS * spread / (max(z, 1) * math.sqrt(RARITY))  # as θδ = z v √RARITY / spread
        most, firsts = min(_MOST_BINS, max(MOST_CELLS // n, 8)), np.searchsorted(strata, strata)
        while True:
            bins = np.floor((values - values[firsts]) / width)
            starts = np.flatnonzero((np.diff(bins, prepend=-1) != 0) | (firsts == np.arange(n)))
            if np.bincount(strata[starts]).max() <= most:
                return cls(event, planes, weights, strata, values, np.append(starts, n))
            width *= 1.25

    def tilt(self, j: int) -> tuple[BinnedPlane, float]:
        """Tilt one half-plane. Give also a bound on the chance of the shuffles that it misses."""
        starts, sizes, strata = self.bin_starts[:-1], np.diff(self.bin_starts), self.strata
        direction = self.planes.directions[j]
        centred = less_stratum_means(g := _along(direction, self.weights), strata)
        width = (self.values[starts + sizes - 1] - self.values[starts]).max()
        allowance = width * np.linalg.norm(centred) * math.sqrt(RARITY)
        order = np.lexsort((-abs(centred), strata))  # the last few should be alike
        edges = np.arange(strata[-1] + 2)
        items, classes = np.searchsorted(strata, edges), np.searchsorted(strata[starts], edges)
        row = Matching(
            g[order, None],
            items,
            np.ones(g.size),
            (np.add.reduceat(self.values, starts) / sizes)[:, None],
            classes,
            sizes.astype(float),
            np.append(0, np.cumsum(np.diff(items) * np.diff(classes))),
        )
        least = self.planes.thresholds[j] - allowance
        plane = HalfPlanes(np.ones((1, 1)), np.array([least]))
        [theta], [log_bound], [proposals] = weighted_bound.find_tilts(row, plane)
        # The inequality is for s = 2 RARITY / δ. If θ is larger, Jensen's brings it down to s.
        missed = math.exp(min(log_bound, 0) / max(theta * allowance / (2 * RARITY), 1) - RARITY)
        weights = np.ascontiguousarray(self.weights.T[order])
        return BinnedPlane(j, row, proposals, log_bound, least, weights), missed

    def whole(self) -> Whole:
        """Make room to complete draws."""
        sums, bins = len(self.weights), self.bin_starts.size - 1
        room = np.empty(self.values.size), np.empty(bins, np.int64), np.empty(sums)
        lanes = aligned_zeros((sums, LANES), float)
        return Whole(self.event, self.planes, self.values, self.bin_starts, *room, lanes)


def _along(direction: Floats, weights: Floats) -> Floats:
    return np.einsum("c,cj->j", direction, weights)


class _Bounded(NamedTuple):
    """A row with a bound below 1."""

    row: _BinnedRow
    log_bounds: Floats
    bound: float


class BinnedTilter(Tilter):
    """Takes one row at a time, and one half-plane of it."""

    kernel = "weighted_binned"

    def __init__(self, rows: WeightedRows, shuffle: Shuffle) -> None:
        n, planes = rows.scores.shape[1], rows.form.usual_long_planes
        cells = n * min(_USUAL_BINS, n / shuffle.ends.size)
        costs = TiltCosts(
            bound=planes * (1e6 + 400 * n + 40 * cells),
            draw=40 * n + 0.6 * cells,
            bound_over_p=20 * math.sqrt(rows.form.usual_planes) ** 0.5,
            first_batch=1250,
            slack=SLACK,
        )
        super().__init__(costs)
        self._rows, self._shuffle = rows, shuffle

    @classmethod
    def if_affordable(cls, rows: WeightedRows, shuffle: Shuffle) -> Self | None:
        """Offer it, unless the cover has too many half-planes."""
        return cls(rows, shuffle) if rows.form.usual_long_planes <= MOST_PLANES else None

    def _bound(self, number: int) -> _Bounded | None:
        samples = present_samples(self._rows, self._shuffle, number)
        if not (row := _BinnedRow.of(self._rows.form, *samples)):
            return None
        log_bounds, missed = np.zeros(row.planes.thresholds.size), 0.0
        for j in range(log_bounds.size):
            plane, own = row.tilt(j)
            log_bounds[j], missed = plane.log_bound, missed + own
            if not plane.log_bound < 0:
                return None
        covered = float(np.exp(log_bounds).sum())
        is_good = covered + missed < 1 and missed < covered * SLACK / 2
        return _Bounded(row, log_bounds, covered + missed) if is_good else None

    def _bounded(self, number: int) -> _Bounded | None:
        return self._tables(number, partial(self._bound, number))

    def bounds(self, rows: Ints) -> Floats:
        return np.array([one.bound if one else 1.0 for one in map(self._bounded, rows.tolist())])

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        return np.array([self._count(number, blocks) for number in rows.tolist()])

    def _count(self, number: int, blocks: Blocks) -> int:
        if not (bounded := self._bounded(number)):
            return NO_TILT
        hits, whole = 0, bounded.row.whole()
        for j, sizes in enumerate(
            weighted_binned.draws_by_plane(bounded.log_bounds, number, blocks)
        ):
            if sizes.any():
                tilt = partial(bounded.row.tilt, j)
                is_usual = math.exp(bounded.log_bounds[j]) > bounded.bound / 10
                plane, _ = self._tables((number, j), tilt) if is_usual else tilt()
                scratch = weighted_tilt.Scratch.allocate(plane.row, 1, records=True)
                own = blocks._replace(sizes=sizes.copy())
                hits += weighted_binned.count_hits(plane, whole, number, own, scratch)
        return hits
