"""Bounds and tilted resamples for any built-in statistic of a shuffle, one row at a time.

A shuffle matches values with weights. Either side may be the items of `weighted_bound`, and the
other's distinct entries are then its classes. The choice that makes the smaller table is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._kernels import weighted_bound, weighted_tilt
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.weighted_bound import HalfPlanes, Matching, Tilts
from mmcdist._kernels.weighted_tilt import Event
from mmcdist._model.resampling import Shuffle
from mmcdist._samplers import half_planes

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

    def as_items(self) -> "_Side":
        """Order the levels, from the most unusual to the most common, and split all but the last.

        The bound is tightest if the last few items are alike, and equal ones at the end are free.
        """
        n, counts = self.counts.sum(), self.counts[:, None]
        centred = self.features - (self.features * counts).sum(axis=0) / n
        squares = centred * centred
        unusual = (squares / ((squares * counts).sum(axis=0) + 1e-300)).sum(axis=1)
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


def as_matching(form: int, values: Floats, weights: Floats, shuffle: Shuffle) -> Matching:
    """Lay out one row's present values, and their weights of shape (sums, samples)."""
    strata, by_cell = shuffle.strata, shuffle.by_cell
    ascending = values[np.lexsort((values, strata))] if strata[-1] else np.sort(values)
    firsts, *runs = _Side.of(ascending, strata)
    distinct = ascending[firsts, None]
    if form == compare.STUDENTIZED:
        one = _Side(np.hstack([distinct, distinct * distinct]), *runs)
    else:
        one = _Side(distinct.repeat(len(weights), axis=1), *runs)
    firsts, *runs = _Side.of(shuffle.classes[by_cell], strata)
    features = weights[:, by_cell[firsts]].T
    other = _Side(features.repeat(1 + (form == compare.STUDENTIZED), axis=1), *runs)
    if one.items() @ np.diff(other.starts()) > other.items() @ np.diff(one.starts()):
        one, other = other, one
    items = one.as_items()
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


class TiltedRow(NamedTuple):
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


def tilt(event: Event, values: Floats, weights: Floats, shuffle: Shuffle) -> TiltedRow | None:
    """Prepare one row's present values, unless there is no bound below 1 to be had."""
    model, terms, whitener = event
    planes: HalfPlanes | None
    if model.form == compare.SUM:
        planes = half_planes.of_sum(terms)
    elif model.form == compare.STUDENTIZED:
        planes = half_planes.of_welch(model.sign, terms, values)
    else:
        planes = half_planes.of_projections(model, terms, whitener)
    if planes is None or not planes.thresholds.size:
        return None
    row = as_matching(model.form, values, weights, shuffle)
    if int(row.cell_starts[-1]) * planes.thresholds.size > MOST_CELLS:
        return None
    # L and h are rounded by less than n EPS times the sizes of their terms, which are at most
    # these by Cauchy–Schwarz.
    lengths = np.sqrt((row.item_features**2 * row.repeats[:, None]).sum(axis=0))
    lengths *= np.sqrt((row.class_features**2 * row.class_sizes[:, None]).sum(axis=0))
    rounding = 8 * (values.size + 16) * EPS * (abs(planes.directions) * lengths).sum(axis=1)
    planes = planes._replace(thresholds=planes.thresholds - rounding)
    tilts = weighted_bound.find_tilts(row, planes)
    bound = sum(math.exp(min(log_bound, 0)) for log_bound in tilts.log_bounds.tolist())
    return TiltedRow(bound, row, planes, tilts, event) if bound < 1 else None
