"""The sampler for statistics that are functions of a few weighted sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._kernels import draws as drawing
from mmcdist._kernels import forms, weighted
from mmcdist._kernels.scores import Rows, dense
from mmcdist._samplers.base import Draws, Layout, Sampler, pieces, rows_at_once
from mmcdist._samplers.shuffle import Shuffle, by_pattern, enumeration_cost, stratum_centred


def ranks_among(trait: Floats, present: Mask) -> Array:
    """Rank a trait among each row's present samples, centred on 0, with 0 at the gaps."""
    order = np.argsort(trait)
    before = np.pad(np.cumsum(present[:, order], axis=1), ((0, 0), (1, 0)))
    first, last = (np.searchsorted(trait[order], trait, side) for side in ("left", "right"))
    return (before[:, first] + before[:, last] - before[:, -1:]) / 2 * present


@dataclass
class WeightedSampler(Sampler):
    """See `mmcdist._kernels.weighted` for the model, and `forms` for the terms."""

    scores: Rows
    model: weighted.Model
    plan: drawing.Plan
    terms: Floats
    has_gaps: Mask
    # For projections: a whitener for each row with gaps, after one for all the others.
    whiteners: Floats | None = None
    slopes: Floats | None = None  # on the covariates, whose residuals are shuffled
    reranked: bool = False  # whether the weights are ranks, which gaps change
    # For exact counts.
    shuffle: Shuffle | None = None
    arrangements: Floats | None = None

    def __post_init__(self) -> None:
        self._whitener_of = np.cumsum(self.has_gaps) * self.has_gaps
        stratified = self.shuffle is not None and self.shuffle.ends.size > 1
        self._centres = stratified and self.model.form == forms.STUDENTIZED
        expands = self.model.nuisance or self.reranked or self._centres
        self._entries = self.scores.n if expands else self.scores.values.size / len(self.terms)
        self._strip = min(2048, 2 * rows_at_once(self._entries))

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(self._strip, 1024 if self.scores.n <= 1024 else 64)

    def resample_cost(self, rows: int) -> float:
        width = len(self.model.weights)
        sums = width * (2 if self.model.form == forms.STUDENTIZED else 1)
        shared = (5 + 2 * width) * self.scores.n * math.ceil(rows / self._strip)
        return shared + rows * (sums * self._entries / 6 + 5)

    def count(self, rows: Ints, draws: Draws) -> Ints:
        def orders() -> Iterator[tuple[int, Array]]:
            return ((b, drawing.draw(self.plan, draws.key, b, size)) for b, size in draws)

        strips = pieces(rows, self._strip)
        return np.concatenate([self._count(strip, orders(), draws.key) for strip in strips])

    def _count(self, rows: Ints, blocks: Iterator[tuple[int, Array]], key: Array) -> Ints:
        (matrix, tile), counts = self._tile(rows), np.zeros(rows.size, np.int64)
        scratch = weighted.Scratch.allocate(len(self.model.weights), matrix.n)
        for block, orders in blocks:
            weighted.count(matrix, self.model, tile, orders, key, block, scratch, counts)
        return counts

    def _tile(self, rows: Ints) -> tuple[Rows, weighted.Tile]:
        matrix, weights, has_gaps = self.scores, self.model.weights, self.has_gaps[rows]
        n, numbers, own = matrix.n, rows.copy(), np.empty((0, *weights.shape))
        if self.reranked and has_gaps.any():
            present = ~np.isnan(dense(matrix, rows))
            own = np.stack([ranks_among(column, present) for column in weights], axis=1)
        if self.model.nuisance or self._centres:
            # Residuals are dense, so they are made a strip at a time.
            residuals = dense(matrix, rows)
            if self._centres and self.shuffle:
                present = ~np.isnan(residuals)
                centred = stratum_centred(np.nan_to_num(residuals), present, self.shuffle.ends)
                residuals[present] = centred[present]
            for c in range(self.model.nuisance):
                assert self.slopes is not None
                column = (
                    np.where(has_gaps[:, None], own[:, c], weights[c]) if len(own) else weights[c]
                )
                residuals -= self.slopes[rows, c, None] * column
            numbers = np.arange(rows.size)
            columns = np.tile(np.arange(n, dtype=np.uint32), rows.size)
            matrix = Rows(residuals.ravel(), columns, np.arange(rows.size + 1) * n, n)
        whiteners = np.empty((0, 0, 0))
        if self.whiteners is not None:
            whiteners = self.whiteners[self._whitener_of[rows]]
        return matrix, weighted.Tile(numbers, self.terms[rows], has_gaps, whiteners, own)

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        if self.arrangements is None:
            return super().exact_cost(rows, limit)
        return enumeration_cost(self.exact_totals(rows), self.resample_cost(1))

    def exact_totals(self, rows: Ints) -> Floats:
        assert self.arrangements is not None
        return self.arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        counts, no_key = np.zeros(rows.size), np.zeros(4, np.uint64)
        for strip in pieces(np.arange(rows.size), rows_at_once(self.scores.n)):
            for alike, present in by_pattern(dense(self.scores, rows[strip])):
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
