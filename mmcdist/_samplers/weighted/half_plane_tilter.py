"""Bounds and tilted draws for any statistic of a shuffle whose exceedances half-planes cover.

A shuffle matches values with weights. Either side may be the items of `weighted_bound`, and the
other's distinct entries are then its classes. The choice that makes the smaller table is taken.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._core.planner import TiltCosts
from mmcdist._kernels import weighted_bound, weighted_tilt
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.weighted_bound import HalfPlanes, Matching, Tilts
from mmcdist._kernels.weighted_tilt import Event
from mmcdist._model.resampling import Shuffle
from mmcdist._samplers.tilter import NO_TILT, Tilter
from mmcdist._samplers.weighted.form import Form, Values
from mmcdist._samplers.weighted.weighted_rows import WeightedRows

MOST_PLANES = 320
MOST_CELLS = 2**24  # in all of a row's tables: 128 MB


class _Side(NamedTuple):
    """The distinct values or weights of each stratum."""

    features: Floats  # (levels, sums)
    counts: Ints
    strata: Ints  # ascending, from 0

    @classmethod
    def of(cls, keys: Floats | Ints, strata: Ints) -> tuple[Ints, Ints, Ints]:
        """Find the runs in keys that are sorted within strata: their starts, counts and strata."""
        is_new = np.ones(keys.size + 1, bool)
        is_new[1:-1] = (keys[1:] != keys[:-1]) | (strata[1:] != strata[:-1])
        edges = np.flatnonzero(is_new)
        return edges[:-1], edges[1:] - edges[:-1], strata[edges[:-1]]

    def as_items(self, *, earlier: bool) -> "_Side":
        """Order the levels, from the most unusual to the most common, and split all but the last.

        The bound is tightest if the last few items are alike, and equal ones at the end are free.
        """
        n, counts = self.counts.sum(), self.counts[:, None]
        centred = self.features - (self.features * counts).sum(axis=0) / n
        squares = centred * centred
        unusual = (squares / ((squares * counts).sum(axis=0) + 1e-300)).sum(axis=1)
        if not earlier:  # a pair's two are equal but for rounding, in which processors differ
            unusual = unusual.astype(np.float32)
        is_common = 8 * self.counts > np.bincount(self.strata, self.counts)[self.strata]
        order = np.lexsort((-unusual, self.counts * is_common, self.strata))
        is_last = np.append(self.strata[1:] != self.strata[:-1], True)
        counts = self.counts[order]
        copies = np.where(is_last, 1, counts)
        repeats = np.where(is_last, counts, 1).repeat(copies)
        return _Side(self.features[order.repeat(copies)], repeats, self.strata.repeat(copies))

    def starts(self) -> Ints:
        """Give each stratum's first level, and the end."""
        return np.searchsorted(self.strata, np.arange(self.strata[-1] + 2))

    def items(self) -> Floats:
        """Count each stratum's items, about."""
        firsts = self.starts()[:-1]
        return np.add.reduceat(self.counts, firsts) - np.maximum.reduceat(self.counts, firsts) + 1


def _as_matching(
    form: Form, values: Floats, weights: Floats, shuffle: Shuffle, *, earlier: bool = False
) -> Matching:
    """Lay out one row's present values, and their weights of shape (sums, samples)."""
    strata, by_cell = shuffle.strata, shuffle.by_cell
    ascending = values[np.lexsort((values, strata))] if strata[-1] else np.sort(values)
    firsts, *runs = _Side.of(ascending, strata)
    distinct = ascending[firsts, None]
    if form.squared:
        one = _Side(np.hstack([distinct, distinct * distinct]), *runs)
    else:
        one = _Side(distinct.repeat(len(weights), axis=1), *runs)
    firsts, *runs = _Side.of(shuffle.classes[by_cell], strata)
    features = weights[:, by_cell[firsts]].T
    other = _Side(features.repeat(1 + form.squared, axis=1), *runs)
    if one.items() @ np.diff(other.starts()) > other.items() @ np.diff(one.starts()):
        one, other = other, one
    items = one.as_items(earlier=earlier)
    item_starts, class_starts = items.starts(), other.starts()
    return Matching(
        np.ascontiguousarray(items.features),
        item_starts,
        items.counts.astype(float),
        np.ascontiguousarray(other.features),
        class_starts,
        other.counts.astype(float),
        np.append(0, np.cumsum(np.diff(item_starts) * np.diff(class_starts))),
    )


class _TiltedRow(NamedTuple):
    """A row with a bound below 1."""

    bound: float
    row: Matching
    planes: HalfPlanes
    tilts: Tilts
    event: Event

    def count_hits(self, number: int, blocks: Blocks) -> int:
        """Count the successes. `number` is the row's."""
        scratch = weighted_tilt.Scratch.allocate(self.row, self.planes.thresholds.size)
        return int(weighted_tilt.count_hits(*self[1:], number, blocks, scratch))


def present_samples(
    rows: WeightedRows, shuffle: Shuffle, row: int
) -> tuple[Event, Floats, Floats, Shuffle]:
    """Give a row's event, and the values, weights and shuffle of its present samples."""
    [values], [weights], [terms], [whitener] = rows.full(np.array([row]))
    event, present = Event(rows.form.weighting, terms, whitener), values == values
    if rows.has_gaps[row]:
        return event, values[present], weights[:, present], shuffle.within(present)
    return event, values, weights, shuffle


def _tilt(
    form: Form, event: Event, values: Floats, weights: Floats, shuffle: Shuffle, *, earlier: bool
) -> _TiltedRow | None:
    """Prepare one row's present values, unless there is no bound below 1 to be had."""
    planes = form.half_planes(event.terms, event.whitener, Values(values, np.ones(values.size)))
    if planes is None or not planes.thresholds.size:
        return None
    row = _as_matching(form, values, weights, shuffle, earlier=earlier)
    if int(row.cell_starts[-1]) * planes.thresholds.size > MOST_CELLS:
        return None
    # L and h are rounded by less than n EPS times the sizes of their terms, which are at most
    # these by Cauchy–Schwarz.
    lengths = np.sqrt((row.item_features**2 * row.repeats[:, None]).sum(axis=0))
    lengths *= np.sqrt((row.class_features**2 * row.class_sizes[:, None]).sum(axis=0))
    rounding = 8 * (values.size + 16) * EPS * (abs(planes.directions) * lengths).sum(axis=1)
    planes = planes._replace(thresholds=planes.thresholds - rounding)
    tilts = weighted_bound.find_tilts(row, planes, earlier=earlier)
    bound = sum(math.exp(min(log_bound, 0)) for log_bound in tilts.log_bounds.tolist())
    return _TiltedRow(bound, row, planes, tilts, event) if bound < 1 else None


class HalfPlaneTilter(Tilter):
    """Takes one row at a time. If `earlier`, it is a `Sampler.earlier_tilter`."""

    kernel = "weighted_tilt"

    def __init__(
        self, rows: WeightedRows, shuffle: Shuffle, costs: TiltCosts, *, earlier: bool
    ) -> None:
        super().__init__(costs)
        self._rows, self._shuffle, self._earlier = rows, shuffle, earlier

    @classmethod
    def if_affordable(
        cls, rows: WeightedRows, shuffle: Shuffle, *, earlier: bool = False
    ) -> Self | None:
        """Find the costs for a typical row, of a few that are looked at."""
        planes, (m, n) = rows.form.usual_planes, rows.scores.shape
        if planes > MOST_PLANES:
            return None
        some = (present_samples(rows, shuffle, row)[1:] for row in np.unique(np.arange(5) * m // 5))
        tables = [_as_matching(rows.form, *one) for one in some if one[0].size]
        cells = float(np.median([row.cell_starts[-1] for row in tables] or [0]))
        items = float(np.median([row.repeats.size for row in tables] or [0]))
        costs = TiltCosts(
            bound=5e5 + 30 * n + planes * (400 * items + 40 * cells),
            draw=12 * items + 0.6 * cells + 20 * planes + 50,
            bound_over_p=7 * math.sqrt(planes),
            first_batch=1250,
        )
        return cls(rows, shuffle, costs, earlier=earlier) if cells * planes <= MOST_CELLS else None

    def _tilted(self, row: int) -> _TiltedRow | None:
        def make() -> _TiltedRow | None:
            samples = present_samples(self._rows, self._shuffle, row)
            return _tilt(self._rows.form, *samples, earlier=self._earlier)

        return self._tables(row, make)

    def bounds(self, rows: Ints) -> Floats:
        return np.array([one.bound if one else 1.0 for one in map(self._tilted, rows.tolist())])

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        each = ((row, self._tilted(row)) for row in rows.tolist())
        return np.array([one.count_hits(row, blocks) if one else NO_TILT for row, one in each])
