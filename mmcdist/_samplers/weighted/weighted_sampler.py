"""The sampler for statistics that are functions of a few weighted sums."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, pieces, rows_at_once
from mmcdist._kernels import weighted_float64
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES
from mmcdist._model.resampling import Resampling, Shuffle, enumeration_cost
from mmcdist._model.strata import by_pattern
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.tilter import Tilter, quickest
from mmcdist._samplers.weighted.binned_tilter import BinnedTilter
from mmcdist._samplers.weighted.half_plane_tilter import HalfPlaneTilter
from mmcdist._samplers.weighted.subset_rows import SubsetRows, SubsetTilter
from mmcdist._samplers.weighted.tile_counter import count_in_tiles
from mmcdist._samplers.weighted.weighted_rows import WeightedRows

_SPARSE = 0.1  # the share of non-zero values below which skipping zeros pays
_SHORT = 256  # samples; in such rows it never does
LONG = 1024  # samples
_GAPS_COST = 3  # times that of a complete row
_TILING_COST = 40  # operations to lay one value out in a tile


class _Orders(NamedTuple):
    """A batch of resamples, written out block by block."""

    key: Array
    blocks: Iterator[tuple[int, Array]]


class WeightedSampler(Sampler):
    """Most rows are screened in tiles.

    Sparse ones go to the kernel that has a resample in each lane. So do the arrangements of an
    exact count, if each row's number of those is given. Two groups have `subsets` too, which are
    quicker for a sparse row, and for the first resamples of a long one.
    """

    def __init__(
        self,
        rows: WeightedRows,
        resampling: Resampling,
        arrangements: Floats | None = None,
        subsets: SubsetRows | None = None,
    ) -> None:
        self._rows, self._resampling, self._arrangements = rows, resampling, arrangements
        self._form, self._n, self._subsets = rows.form, rows.scores.shape[1], subsets
        n, self._width = self._n, len(rows.form.weighting.weights)
        self._screens = resampling.ends.size > 0 and (n <= _SHORT or rows.entries > _SPARSE * n)
        self._strip = min(2048, 2 * rows_at_once(rows.entries))
        if self._screens:  # enough rows to share the drawing, and few enough to stay in the cache
            self._strip = LANES * min(max(2**13 // n, 16), 128, rows_at_once(LANES * n))
        self._gapped_share, self._tile_cost = float(rows.has_gaps.mean()), rows.form.tile_cost
        self.least_batch = 40 * (n > LONG)

    @cached_property
    def tilter(self) -> Tilter | None:
        if not isinstance(self._resampling, Shuffle):
            return None
        exact = HalfPlaneTilter.if_affordable(self._rows, self._resampling)
        if self._subsets:
            return quickest(exact, SubsetTilter(self._subsets))
        return quickest(exact, BinnedTilter.if_affordable(self._rows, self._resampling))

    def earlier_tilter(self) -> Tilter | None:
        if not isinstance(self._resampling, Shuffle):
            return None
        return HalfPlaneTilter.if_affordable(self._rows, self._resampling, earlier=True)

    def _subsets_for(self, batch: int) -> SubsetRows | None:
        """Give the subsets, if they are the quicker way to draw so many resamples."""
        own, n = self._subsets, self._n
        if not own or n <= _SHORT or own.density > (0.5 if n > LONG else _SPARSE):
            return None
        in_tiles = _TILING_COST * n + batch * (self._tile_cost + n) / LANES
        return own if own.density <= _SPARSE or batch * own.cost(own.density) < in_tiles else None

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(self._strip, 1024 if self._n <= LONG or self._subsets_for(size) else 64)

    def resample_cost(self, rows: int) -> float:
        n, width, strips = self._n, self._width, math.ceil(rows / self._strip)
        if subsets := self._subsets_for(self.least_batch):
            return float(rows * subsets.cost(subsets.density))
        if not self._screens:
            sums = width * (1 + self._form.squared)
            return (5 + 2 * width) * n * strips + rows * (sums * self._rows.entries / 6 + 5)
        drawing = (2 + width * (not self._form.by_groups)) * n + 20
        adding = self._tile_cost * math.ceil(rows / LANES)
        return drawing * strips + adding * (1 + (_GAPS_COST - 1) * self._gapped_share)

    def extra_costs(self, rows: Ints) -> Floats:
        if not (subsets := self._subsets_for(self.least_batch)):
            return super().extra_costs(rows)
        return subsets.cost(subsets.densities(rows)) - subsets.cost(subsets.density)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        parts = []
        for _, alike in groupby(batches, lambda blocks: bool(self._subsets_for(blocks.batch))):
            subsets = self._subsets_for((some := list(alike))[0].batch)
            parts.append(subsets.count(rows, some) if subsets else self._count_shared(rows, some))
        return np.vstack(parts)

    def _count_shared(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        def orders(blocks: Blocks) -> _Orders:
            numbers = (block for block, _ in blocks.each())
            return _Orders(blocks.key, zip(numbers, self._resampling.drawn(blocks), strict=True))

        counts, gapped = np.zeros((len(batches), rows.size), np.int64), self._rows.has_gaps[rows]
        in_tiles = partial(count_in_tiles, self._form, self._resampling)
        for has_gaps in (False, True):
            for strip in pieces(np.flatnonzero(gapped == has_gaps), self._strip):
                if self._screens:
                    counts[:, strip] = in_tiles(
                        self._rows.full(rows[strip]), batches, has_gaps=has_gaps
                    )
                else:
                    counts[:, strip] = self._count_orders(rows[strip], list(map(orders, batches)))
        return counts

    def _count_orders(self, rows: Ints, batches: Sequence[_Orders]) -> Ints:
        every, model = self._rows, self._form.weighting
        matrix, own = every.scores.read(rows), np.empty((0, *model.weights.shape))
        if every.have_own_weights(rows):
            own = every.own_weights(matrix.dense())
        about = weighted_float64.Rows(
            rows.copy(), every.terms[rows], every.has_gaps[rows], every.whiteners_of(rows), own
        )
        matrix, counts = matrix.sparse(), np.zeros((len(batches), rows.size), np.int64)
        scratch = weighted_float64.Scratch.allocate(self._width, matrix.n)
        for (key, blocks), tally in zip(batches, counts, strict=True):
            for block, orders in blocks:
                weighted_float64.count(matrix, model, about, orders, key, block, scratch, tally)
        return counts

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        if self._arrangements is None:
            return super().exact_cost(rows, limit)
        return enumeration_cost(self.exact_totals(rows), (5 + 3 * self._width) * self._n)

    def exact_totals(self, rows: Ints) -> Floats:
        assert self._arrangements is not None
        return self._arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        counts, no_key = np.zeros(rows.size), np.zeros(4, np.uint64)
        for strip in pieces(np.arange(rows.size), rows_at_once(self._n)):
            for alike, present in by_pattern(self._rows.scores.read(rows[strip]).dense()):
                some = rows[strip[alike]]
                orders = self._every_order(present, int(self.exact_totals(some)[0]))
                [counts[strip[alike]]] = self._count_orders(
                    some, [_Orders(no_key, enumerate(orders))]
                )
        return counts

    def _every_order(self, present: Mask, total: int) -> Iterator[Array]:
        """List the arrangements of the present samples. The others stay where they are."""
        assert isinstance(self._resampling, Shuffle)
        places = np.flatnonzero(present)
        for moved in self._resampling.within(present).each(range(total)):
            orders = np.tile(np.arange(present.size, dtype=np.uint32), (len(moved), 1))
            orders[:, places] = places[moved]
            yield orders
