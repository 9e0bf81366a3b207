"""Counts of later rounds, taken while their rows were at hand.

Reading a row from a file costs as much as a hundred of its resamples, and the first rounds have a
dozen. A row's count depends on nothing but the seed, the batch and its values. So one visit
counts several batches, and a round takes from here just what it would have asked for.
"""

from collections import defaultdict

import numpy as np

from mmcdist._arrays import Array, Ints, Mask
from mmcdist._core.intervals import Schedule
from mmcdist._core.planner import WorkItem
from mmcdist._execution.tasks import Draws
from mmcdist._samplers.sampler import Sampler

# A visit goes on to so many resamples, or to so many times those that its rows have had.
_LEAST_REACH, _REACH = 90, 8
_FURTHEST = 20_000  # resamples ahead; beside larger batches, a reading is nothing
_MOST_COUNTS = 2**29  # of one visit, about two bytes each
_MOST_BATCHES = 64


class Lookahead:
    """Says which batches to count ahead, and keeps their counts until a round wants them."""

    def __init__(self, schedule: Schedule, sampler: Sampler) -> None:
        self._schedule, self._sampler = schedule, sampler
        self._counts: dict[Draws, list[tuple[Ints, Array]]] = defaultdict(list)

    def batches_after(self, draws: Draws, rows: int) -> tuple[Draws, ...]:
        """List the batches that would follow this one, as far as a visit reaches."""
        batches: list[Draws] = []
        start, reach = draws.start + draws.size, max(_LEAST_REACH, _REACH * draws.start)
        reach = min(reach, draws.start + _FURTHEST)
        while start < reach and len(batches) < min(_MOST_BATCHES, _MOST_COUNTS // rows):
            size = self._schedule.round_after(start)
            batches.append(Draws(start, size, self._sampler.layout(rows, size).block))
            start += size
        return tuple(batches)

    def store(self, rows: Ints, batches: tuple[Draws, ...], counts: Array) -> None:
        """Keep the counts of a task, of the shape (batches, rows)."""
        for draws, own in zip(batches, counts, strict=True):
            self._counts[draws].append((rows, own.copy()))

    def has(self, item: WorkItem) -> bool:
        """Tell whether a visit has counted this item's batch."""
        counted = {(draws.start, draws.size) for draws in self._counts}
        return item.kind == "sample" and (item.start, item.size) in counted

    def recall(self, rows: Ints, draws: Draws) -> tuple[Mask, Array] | None:
        """Give which of some ascending rows have this batch counted, and the counts, once."""
        if not (parts := self._counts.pop(draws, None)):
            return None
        known, counts = np.zeros(rows.size, bool), np.zeros(rows.size)
        for theirs, own in parts:
            first, last = np.searchsorted(rows, [theirs[0], theirs[-1] + 1])
            places = np.searchsorted(theirs, rows[first:last])
            found = theirs[places] == rows[first:last]
            known[first:last] |= found
            counts[first:last][found] = own[places[found]]
        return known, counts
