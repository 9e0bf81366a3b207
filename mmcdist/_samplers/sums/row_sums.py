"""Samplers for a statistic that is the sum of a random subset, with all three shortcuts."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mmcdist._arrays import Chunk, Floats, Ints, Mask, pieces
from mmcdist._core.planner import TiltCosts
from mmcdist._data.sources import RowSource
from mmcdist._kernels import sum_count
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels.rng import Blocks, DrawPlan, make_plan
from mmcdist._kernels.simd import LANES
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._model.resampling import Shuffle, segment_sums, segments, shuffle_plan
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.sums.lattice_shortcuts import LARGEST_TABLE, LatticeSampler
from mmcdist._samplers.weighted.weighted_sampler import WeightedSampler

_STRIP, _BLOCK = 2048, 1024


class SumSampler(LatticeSampler):
    """Counts subsets whose sum is at most `low` or at least `high`. All are whole numbers."""

    def __init__(
        self,
        scores: RowSource,
        nonzero: int,
        low: Floats,
        high: Floats,
        plan: DrawPlan,
        length: int,
        width: int,
    ) -> None:
        """`length` and `width` are those of the lattice of subsets."""
        super().__init__(scores.shape, length, width)
        self._scores, self._low, self._high, self._plan = scores, low, high, plan
        self._entries = nonzero / low.size
        self._general: WeightedSampler | None = None  # for rows too long for 16 bits
        self._tilter: WeightedSampler | None = None  # that one, unless we tilt on the lattice

    def _as_weighted(
        self, weights: Floats, plan: DrawPlan, has_gaps: Mask, shuffle: Shuffle | None = None
    ) -> WeightedSampler:
        model = compare.Weighting(compare.SUM, weights[None], np.empty(0, np.int64), 0, 0)
        terms = np.column_stack([self._low, self._high])
        return WeightedSampler(
            self._scores, self._entries, model, plan, terms, has_gaps, shuffle=shuffle
        )

    @cached_property
    def tilting(self) -> TiltCosts | None:
        return self._tilter.tilting if self._tilter else super().tilting

    def continuing_streams_1(self, *, is_sum: bool) -> Sampler:
        if not is_sum or self._cells > LARGEST_TABLE:
            return super().continuing_streams_1(is_sum=is_sum)
        sampler = copy.copy(self)  # its stored bounds are those of the lattice
        sampler._tilter = None
        vars(sampler).pop("tilting", None)
        return sampler

    @abstractmethod
    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints: ...

    def layout(self, rows: int, size: int) -> Layout:
        return self._general.layout(rows, size) if self._general else Layout(_STRIP, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        if self._general:
            return self._general.resample_cost(rows)
        steps = self._plan.bases.size
        drawing, adding = 6 * steps + 20, 1.3 * steps + 8
        return drawing * math.ceil(rows / _STRIP) + adding * math.ceil(rows / LANES)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        if self._general:
            return self._general.count(rows, batches)
        return np.hstack([self._count_strip(strip, batches) for strip in pieces(rows, _STRIP)])

    def bounds(self, rows: Ints) -> Floats:
        return self._tilter.bounds(rows) if self._tilter else super().bounds(rows)

    def count_tilted(self, rows: Ints, blocks: Blocks) -> Ints:
        if self._tilter:
            return self._tilter.count_tilted(rows, blocks)
        return super().count_tilted(rows, blocks)


class SubsetSampler(SumSampler):
    """The subset has as many of a row's values in each stratum as `members` has there.

    `depths` are the picks in each stratum that are enough for any row with gaps.
    """

    def __init__(
        self,
        scores: RowSource,
        nonzero: int,
        low: Floats,
        high: Floats,
        *,
        members: Mask,
        ends: Ints,
        has_gaps: Mask,
        depths: Ints,
    ) -> None:
        needs = segment_sums(members, ends).astype(np.int64)
        width = int(np.minimum(needs, np.diff(ends, prepend=0) - needs).max()) + 1
        super().__init__(
            scores, nonzero, low, high, shuffle_plan(ends, needs), scores.shape[1], width
        )
        self._members, self._ends, self._has_gaps = members, ends, has_gaps
        self._deeper, self._step_ends = shuffle_plan(ends, depths), np.cumsum(depths)
        if scores.shape[1] > sum_count.MOST_COLUMNS:
            shuffle = Shuffle(ends, members.astype(np.int64))
            self._general = self._tilter = self._as_weighted(
                members.astype(float), shuffle.plan, has_gaps, shuffle
            )

    def _problem(self, rows: Ints) -> sum_count.Sums:
        return sum_count.Sums(self._scores.read(rows).dense(), self._low[rows], self._high[rows])

    def _needs(self, values: Floats) -> Ints:
        return segment_sums((values == values) & self._members, self._ends).astype(np.int64)

    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts, gapped = np.empty((len(batches), rows.size), np.int64), self._has_gaps[rows]
        if (some := rows[~gapped]).size:
            counts[:, ~gapped] = sum_count.count_subsets(self._problem(some), self._plan, batches)
        if (some := rows[gapped]).size:
            problem = self._problem(some)
            counts[:, gapped] = sum_count.count_subsets_with_gaps(
                problem, self._needs(problem.scores), self._step_ends, self._deeper, batches
            )
        return counts

    def _choices(self, rows: Ints) -> Choices:
        values = self._scores.read(rows).dense()
        needs = self._needs(values)
        for stratum in segments(self._ends):
            values[:, stratum].sort(axis=1)
        return Choices(values, self._ends, needs, self._low[rows], self._high[rows])


class _GapsAsZeros(RowSource):
    """The sign of a 0 doesn't matter either."""

    def __init__(self, source: RowSource) -> None:
        self._source, self.shape = source, source.shape

    def read(self, rows: Ints) -> Chunk:
        chunk = self._source.read(rows)
        chunk.values[np.isnan(chunk.values)] = 0
        return chunk


class SignFlipSampler(SumSampler):
    """The subset holds the values that get a plus sign, each with probability one half."""

    def __init__(self, scores: RowSource, nonzero: int, low: Floats, high: Floats) -> None:
        scores = _GapsAsZeros(scores)
        n, fours = scores.shape[1], math.ceil(scores.shape[1] / 4)
        plan = make_plan(16 * np.arange(fours), np.full(fours, 16), replace=True)
        super().__init__(scores, nonzero, low, high, plan, 2 * n, 2)
        if n > sum_count.MOST_COLUMNS:
            coins = make_plan(np.zeros(n), np.full(n, 2), replace=True)
            self._general = self._as_weighted(np.arange(2.0), coins, np.zeros(low.size, bool))

    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        padded = np.pad(self._scores.read(rows).dense(), ((0, 0), (0, -self._scores.shape[1] % 4)))
        problem = sum_count.Sums(padded, self._low[rows], self._high[rows])
        return sum_count.count_sign_flips(problem, self._plan, batches)

    def _choices(self, rows: Ints) -> Choices:
        values = self._scores.read(rows).dense()
        values = np.take_along_axis(values, np.argsort(abs(values), axis=1, kind="stable"), axis=1)
        pairs = np.stack([np.minimum(values, 0), np.maximum(values, 0)], axis=2)
        ends, needs = np.arange(1, self._scores.shape[1] + 1) * 2, (values != 0).astype(np.int64)
        return Choices(pairs.reshape(rows.size, -1), ends, needs, self._low[rows], self._high[rows])
