"""The sampler for statistics that are functions of a few weighted sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Array, Chunk, Floats, Ints, Mask, pieces, rows_at_once
from mmcdist._data.sources import RowSource
from mmcdist._kernels import exceedance, rng, weighted
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.permutations import Shuffle, by_pattern, enumeration_cost
from mmcdist._samplers.sampler import Layout, Sampler


def ranks_among(trait: Floats, present: Mask) -> Array:
    """Rank a trait among each row's present samples, centred on 0, with 0 at the gaps."""
    order = np.argsort(trait)
    before = np.pad(np.cumsum(present[:, order], axis=1), ((0, 0), (1, 0)))
    first, last = (np.searchsorted(trait[order], trait, side) for side in ("left", "right"))
    return (before[:, first] + before[:, last] - before[:, -1:]) / 2 * present


@dataclass
class WeightedSampler(Sampler):
    """See `mmcdist._kernels.weighted` for the model, and `exceedance` for the terms."""

    scores: RowSource
    entries: float  # other than 0, in a row, on average
    model: weighted.Model
    plan: rng.DrawPlan
    terms: Floats
    has_gaps: Mask
    # For projections: a whitener for each row with gaps, after one for all the others.
    whiteners: Floats | None = None
    reranked: bool = False  # whether the weights are ranks, which gaps change
    # For exact counts.
    shuffle: Shuffle | None = None
    arrangements: Floats | None = None

    def __post_init__(self) -> None:
        self._whitener_of = np.cumsum(self.has_gaps) * self.has_gaps
        self._strip = min(2048, 2 * rows_at_once(self.entries))

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(self._strip, 1024 if self.scores.shape[1] <= 1024 else 64)

    def resample_cost(self, rows: int) -> float:
        width = len(self.model.weights)
        sums = width * (2 if self.model.form == exceedance.STUDENTIZED else 1)
        shared = (5 + 2 * width) * self.scores.shape[1] * math.ceil(rows / self._strip)
        return shared + rows * (sums * self.entries / 6 + 5)

    def count(self, rows: Ints, blocks: Blocks) -> Ints:
        def orders() -> Iterator[tuple[int, Array]]:
            return ((b, rng.draw(self.plan, blocks.key, b, size)) for b, size in blocks.each())

        strips = pieces(rows, self._strip)
        return np.concatenate([self._count(strip, orders(), blocks.key) for strip in strips])

    def _count(self, rows: Ints, blocks: Iterator[tuple[int, Array]], key: Array) -> Ints:
        (matrix, tile), counts = self._tile(rows), np.zeros(rows.size, np.int64)
        scratch = weighted.Scratch.allocate(len(self.model.weights), matrix.n)
        for block, orders in blocks:
            weighted.count(matrix, self.model, tile, orders, key, block, scratch, counts)
        return counts

    def _tile(self, rows: Ints) -> tuple[Chunk, weighted.Tile]:
        matrix, weights, has_gaps = self.scores.read(rows), self.model.weights, self.has_gaps[rows]
        own = np.empty((0, *weights.shape))
        if self.reranked and has_gaps.any():
            present = ~np.isnan(matrix.dense())
            own = np.stack([ranks_among(column, present) for column in weights], axis=1)
        whiteners = np.empty((0, 0, 0))
        if self.whiteners is not None:
            whiteners = self.whiteners[self._whitener_of[rows]]
        return matrix.sparse(), weighted.Tile(
            rows.copy(), self.terms[rows], has_gaps, whiteners, own
        )

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        if self.arrangements is None:
            return super().exact_cost(rows, limit)
        return enumeration_cost(self.exact_totals(rows), self.resample_cost(1))

    def exact_totals(self, rows: Ints) -> Floats:
        assert self.arrangements is not None
        return self.arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        counts, no_key = np.zeros(rows.size), np.zeros(4, np.uint64)
        for strip in pieces(np.arange(rows.size), rows_at_once(self.scores.shape[1])):
            for alike, present in by_pattern(self.scores.read(rows[strip]).dense()):
                some = rows[strip[alike]]
                orders = self._every_order(present, int(self.exact_totals(some)[0]))
                counts[strip[alike]] = self._count(some, enumerate(orders), no_key)
        return counts

    def _every_order(self, present: Mask, total: int) -> Iterator[Array]:
        """List the arrangements of the present samples. The others stay where they are."""
        assert self.shuffle is not None
        places = np.flatnonzero(present)
        for moved in self.shuffle.within(present).each(range(total)):
            orders = np.tile(np.arange(present.size, dtype=np.uint32), (len(moved), 1))
            orders[:, places] = places[moved]
            yield orders
