"""The sampler for statistics that are functions of a few weighted sums."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, pieces, rows_at_once
from mmcdist._core.planner import TiltCosts
from mmcdist._data.sources import RowSource
from mmcdist._kernels import rng, weighted_float64
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._kernels.weighted_tilt import Event
from mmcdist._model.resampling import Shuffle, by_pattern, enumeration_cost
from mmcdist._samplers import half_planes
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.weighted import half_plane_tilter
from mmcdist._samplers.weighted.tile_counter import MOST_PACKED, ScreenedCounter

_SPARSE = 0.1  # the share of non-zero values below which skipping zeros pays
_LONG = 256  # samples; in shorter rows it never does
_GAPS_COST = 3  # times that of a complete row


def ranks_among(trait: Floats, present: Mask) -> Array:
    """Rank a trait among each row's present samples, centred on 0, with 0 at the gaps."""
    order = np.argsort(trait)
    before = np.pad(np.cumsum(present[:, order], axis=1), ((0, 0), (1, 0)))
    first, last = (np.searchsorted(trait[order], trait, side) for side in ("left", "right"))
    return (before[:, first] + before[:, last] - before[:, -1:]) / 2 * present


class _Orders(NamedTuple):
    """A batch of resamples, written out block by block."""

    key: Array
    blocks: Iterator[tuple[int, Array]]


@dataclass
class WeightedSampler(Sampler):
    """See `mmcdist._kernels.weighted_compare` for the model and the terms.

    Most rows are screened in tiles. Sparse ones, and long ones with many weights, go to the kernel
    that has a resample in each lane. So do the arrangements of an exact count.
    """

    scores: RowSource
    entries: float  # other than 0, in a row, on average
    model: compare.Weighting
    plan: rng.DrawPlan
    terms: Floats
    has_gaps: Mask
    # For projections: a whitener for each row with gaps, after one for all the others.
    whiteners: Floats | None = None
    reranked: bool = False  # whether the weights are ranks, which gaps change
    shuffle: Shuffle | None = None  # unless the resamples are drawn with replacement
    arrangements: Floats | None = None  # of each row, for exact counts

    def __post_init__(self) -> None:
        n, self._whitener_of = self.scores.shape[1], np.cumsum(self.has_gaps) * self.has_gaps
        ends = self.shuffle.ends if self.shuffle else self.model.group_ends
        self._screened = ScreenedCounter(self.model, ends)
        dense = ends.size > 0 and (n <= _LONG or self.entries > _SPARSE * n)
        self._screens_gapped = dense
        self._screens_complete = dense and (self._screened.by_groups or n <= MOST_PACKED)
        self._strip = min(2048, 2 * rows_at_once(self.entries))
        if dense:  # enough rows to share the drawing, and few enough to stay in the cache
            self._strip = LANES * min(max(2**13 // n, 16), 128, rows_at_once(LANES * n))
        self._gapped_share = float(self.has_gaps.mean())

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(self._strip, 1024 if self.scores.shape[1] <= 1024 else 64)

    def resample_cost(self, rows: int) -> float:
        n, width = self.scores.shape[1], len(self.model.weights)
        strips = math.ceil(rows / self._strip)
        if not self._screens_complete:
            sums = width * (2 if self.model.form == compare.STUDENTIZED else 1)
            return (5 + 2 * width) * n * strips + rows * (sums * self.entries / 6 + 5)
        drawing = (2 + width * (not self._screened.by_groups)) * n + 20
        adding = self._screened.tile_cost * math.ceil(rows / LANES)
        return drawing * strips + adding * (1 + (_GAPS_COST - 1) * self._gapped_share)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        def orders(blocks: Blocks) -> _Orders:
            drawn = ((b, rng.draw(self.plan, blocks.key, b, size)) for b, size in blocks.each())
            return _Orders(blocks.key, drawn)

        counts, gapped = np.zeros((len(batches), rows.size), np.int64), self.has_gaps[rows]
        for has_gaps, screens in enumerate([self._screens_complete, self._screens_gapped]):
            for strip in pieces(np.flatnonzero(gapped == has_gaps), self._strip):
                if screens:
                    full = self._full(rows[strip])
                    counts[:, strip] = self._screened.count(full, batches, has_gaps=bool(has_gaps))
                else:
                    counts[:, strip] = self._count_orders(rows[strip], list(map(orders, batches)))
        return counts

    def _whiteners(self, rows: Ints) -> Floats:
        if self.whiteners is None:
            return np.empty((rows.size, 0, 0))
        return self.whiteners[self._whitener_of[rows]]

    def _reranked(self, values: Floats) -> Floats:
        present = values == values
        return np.stack([ranks_among(column, present) for column in self.model.weights], axis=1)

    def _full(self, rows: Ints) -> FullRows:
        values, weights = self.scores.read(rows).dense(), self.model.weights[None]
        if self.reranked and self.has_gaps[rows].any():
            weights = self._reranked(values)
        return FullRows(values, weights, self.terms[rows], self._whiteners(rows))

    def _count_orders(self, rows: Ints, batches: Sequence[_Orders]) -> Ints:
        matrix, has_gaps = self.scores.read(rows), self.has_gaps[rows]
        own = np.empty((0, *self.model.weights.shape))
        if self.reranked and has_gaps.any():
            own = self._reranked(matrix.dense())
        about = weighted_float64.Rows(
            rows.copy(), self.terms[rows], has_gaps, self._whiteners(rows), own
        )
        matrix, counts = matrix.sparse(), np.zeros((len(batches), rows.size), np.int64)
        scratch = weighted_float64.Scratch.allocate(len(self.model.weights), matrix.n)
        for (key, blocks), tally in zip(batches, counts, strict=True):
            for block, orders in blocks:
                weighted_float64.count(
                    matrix, self.model, about, orders, key, block, scratch, tally
                )
        return counts

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        if self.arrangements is None:
            return super().exact_cost(rows, limit)
        each = (5 + 3 * len(self.model.weights)) * self.scores.shape[1]
        return enumeration_cost(self.exact_totals(rows), each)

    def exact_totals(self, rows: Ints) -> Floats:
        assert self.arrangements is not None
        return self.arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        counts, no_key = np.zeros(rows.size), np.zeros(4, np.uint64)
        for strip in pieces(np.arange(rows.size), rows_at_once(self.scores.shape[1])):
            for alike, present in by_pattern(self.scores.read(rows[strip]).dense()):
                some = rows[strip[alike]]
                orders = self._every_order(present, int(self.exact_totals(some)[0]))
                [counts[strip[alike]]] = self._count_orders(
                    some, [_Orders(no_key, enumerate(orders))]
                )
        return counts

    def _every_order(self, present: Mask, total: int) -> Iterator[Array]:
        """List the arrangements of the present samples. The others stay where they are."""
        assert self.shuffle is not None
        places = np.flatnonzero(present)
        for moved in self.shuffle.within(present).each(range(total)):
            orders = np.tile(np.arange(present.size, dtype=np.uint32), (len(moved), 1))
            orders[:, places] = places[moved]
            yield orders

    @cached_property
    def tilting(self) -> TiltCosts | None:
        """The costs for a typical row, of a few that are looked at."""
        planes, m = half_planes.usual_count(self.model), self.scores.shape[0]
        if self.shuffle is None or planes > half_plane_tilter.MOST_PLANES:
            return None
        tables = [
            half_plane_tilter.as_matching(event.model.form, values, weights, shuffle)
            for event, values, weights, shuffle in self._present(np.unique(np.arange(5) * m // 5))
            if values.size
        ]
        cells = float(np.median([row.cell_starts[-1] for row in tables] or [0]))
        items = float(np.median([row.repeats.size for row in tables] or [0]))
        if cells * planes > half_plane_tilter.MOST_CELLS:
            return None
        return TiltCosts(
            bound=5e5 + 30 * self.scores.shape[1] + planes * (400 * items + 40 * cells),
            draw=12 * items + 0.6 * cells + 20 * planes + 50,
            bound_over_p=7 * math.sqrt(planes),
            first_batch=1250,
        )

    def _present(self, rows: Ints) -> Iterator[tuple[Event, Floats, Floats, Shuffle]]:
        """Give each row's event, and the values, weights and shuffle of its present samples."""
        assert self.shuffle is not None
        for row in pieces(rows, 1):
            [values], [weights], [terms], [whitener] = self._full(row)
            event, present = Event(self.model, terms, whitener), values == values
            if self.has_gaps[row]:
                yield event, values[present], weights[:, present], self.shuffle.within(present)
            else:
                yield event, values, weights, self.shuffle

    def _tilted(self, rows: Ints) -> Iterator[half_plane_tilter.TiltedRow | None]:
        return (half_plane_tilter.tilt(*row) for row in self._present(rows))

    def bounds(self, rows: Ints) -> Floats:
        return np.array([tilted.bound if tilted else 1.0 for tilted in self._tilted(rows)])

    def count_tilted(self, rows: Ints, blocks: Blocks) -> Ints:
        hits = [
            tilted.count_hits(row, blocks)
            if tilted
            else self.count(np.array([row]), [blocks]).item()
            for row, tilted in zip(rows.tolist(), self._tilted(rows), strict=True)
        ]
        return np.array(hits, np.int64)
