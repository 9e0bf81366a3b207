"""The ways to move labels among samples: at random, or all of them in turn."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, Ints, Mask, rows_at_once
from mmcdist._kernels import rng

MOST_ARRANGEMENTS = 1e8  # that are ever listed one by one


def segments(ends: Ints) -> list[slice]:
    """Give the slices that stop at `ends`."""
    return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]


def segment_sums(matrix: Array, ends: Ints) -> Floats:
    """Add up the last axis within each segment, none of which is empty."""
    if matrix.dtype == bool and ends.size == 1:  # which is several times quicker
        return matrix.sum(axis=-1, dtype=np.uint32, keepdims=True).astype(float)
    return np.add.reduceat(matrix, np.append(0, ends[:-1]), axis=-1, dtype=float)


def stratum_centred(values: Floats, present: Mask, ends: Ints) -> Floats:
    """Subtract each stratum's mean over the present samples, and put 0 at the others."""
    means = segment_sums(values * present, ends) / np.maximum(segment_sums(present, ends), 1)
    if ends.size > 1:
        means = np.repeat(means, np.diff(ends, prepend=0), axis=-1)
    return (values - means) * present


def shuffle_plan(ends: Ints, depths: Ints | None = None) -> rng.DrawPlan:
    """Plan the first `depths` picks of a shuffle of each stratum, or all of them."""
    sizes = np.diff(ends, prepend=0)
    places, stratum_end = np.arange(ends[-1]), np.repeat(ends, sizes)
    if depths is not None:
        wanted = places < np.repeat(ends - sizes + depths, sizes)
        places, stratum_end = places[wanted], stratum_end[wanted]
    return rng.make_plan(places, stratum_end - places, replace=False)


def by_pattern(values: Floats) -> Iterator[tuple[Ints, Mask]]:
    """Group the rows of a matrix by where they have values."""
    groups: dict[bytes, list[int]] = {}
    present = values == values
    for i, pattern in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(i)
    return ((np.array(rows), present[rows[0]]) for rows in groups.values())


@dataclass(frozen=True)
class Shuffle:
    """Samples in strata. Swapping two samples of one class changes nothing."""

    ends: Ints
    classes: Ints

    @cached_property
    def plan(self) -> rng.DrawPlan:
        """The plan for a whole random order."""
        return shuffle_plan(self.ends)

    @cached_property
    def strata(self) -> Ints:
        """Each sample's stratum."""
        return np.repeat(np.arange(self.ends.size), np.diff(self.ends, prepend=0))

    @cached_property
    def _cells(self) -> Ints:
        """Each sample's class within its stratum, numbered across strata."""
        cells = self.strata * (self.classes.max() + 1) + self.classes
        return np.unique(cells, return_inverse=True)[1]

    @cached_property
    def by_cell(self) -> Ints:
        """The samples, sorted by class within each stratum."""
        return np.argsort(self._cells, kind="stable")

    def within(self, present: Mask) -> "Shuffle":
        """Keep some samples, and the strata that hold any."""
        ends = np.unique(np.cumsum(present, dtype=np.int64)[self.ends - 1])
        return Shuffle(ends[ends > 0], self.classes[present])

    def arrangements(self, present: Mask) -> Floats:
        """Count each row's distinct arrangements: exactly, up to `MOST_ARRANGEMENTS`."""
        counts, has_gaps = np.full(len(present), self._complete_arrangements), ~present.all(axis=1)
        if has_gaps.any():
            counts[has_gaps] = self._multinomials(present[has_gaps])
        return counts

    @cached_property
    def _complete_arrangements(self) -> float:
        return float(self._multinomials(np.ones((1, self.classes.size), bool))[0])

    def _multinomials(self, present: Mask) -> Floats:
        """Give Π (a stratum's size)! / Π (a cell's size)!, or at most e**700."""
        log_factorial = special.gammaln(np.arange(self.classes.size + 1) + 1)
        cells = segment_sums(present[:, self.by_cell], np.bincount(self._cells).cumsum())
        logs = log_factorial[segment_sums(present, self.ends).astype(int)].sum(axis=1)
        logs -= log_factorial[cells.astype(int)].sum(axis=1)
        return np.rint(np.exp(np.minimum(logs, 700)))

    def each(self, part: range) -> Iterator[Array]:
        """List a range of the arrangements. An entry is a sample of the class that lands there."""
        cells = self._cells
        arrangement = np.unique(cells, return_index=True)[1][cells]
        arrangement = np.sort(arrangement).astype(np.uint32)
        step = min(4096, rows_at_once(cells.size))
        for first in range(0, part.stop, step):
            orders = rng.next_arrangements(arrangement, self.ends, min(step, part.stop - first))
            if first + len(orders) > part.start:
                yield orders[max(part.start - first, 0) :]


def enumeration_cost(arrangements: Floats, per_resample: float) -> Floats:
    """Count the operations to go through every arrangement."""
    return np.where(arrangements <= MOST_ARRANGEMENTS, arrangements, np.inf) * per_resample
