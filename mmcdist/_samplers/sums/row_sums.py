"""Samplers for the sum of a random subset of each row, with all three shortcuts."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask, pieces
from mmcdist._data.sources import RowSource
from mmcdist._kernels import sum_count
from mmcdist._kernels.rng import Blocks, DrawPlan, make_plan
from mmcdist._kernels.simd import LANES
from mmcdist._kernels.sum_lattice import Choices
from mmcdist._model.resampling import shuffle_plan
from mmcdist._model.strata import segment_sums, segments
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.sums.lattice_shortcuts import SumLattice
from mmcdist._samplers.tilter import Tilter, quickest

_STRIP, _BLOCK = 2048, 1024


class SumRows(NamedTuple):
    """Rows of whole numbers. A sum of at most `low` or at least `high` is an exceedance."""

    scores: RowSource
    low: Floats
    high: Floats


class SumSampler(Sampler):
    """Adds in 16 bits. Rows that are too long for that have a sampler of their own, `long`."""

    def __init__(
        self, sums: SumRows, plan: DrawPlan, lattice: SumLattice, long: Sampler | None
    ) -> None:
        self._sums, self._plan, self.lattice, self._long = sums, plan, lattice, long
        self.least_batch = long.least_batch if long else 0

    @abstractmethod
    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints: ...

    @cached_property
    def tilter(self) -> Tilter | None:
        return self.lattice.tilter()

    def earlier_tilter(self) -> Tilter | None:
        return self.lattice.tilter(earlier=True)

    def layout(self, rows: int, size: int) -> Layout:
        return self._long.layout(rows, size) if self._long else Layout(_STRIP, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        if self._long:
            return self._long.resample_cost(rows)
        steps = self._plan.bases.size
        drawing, adding = 6 * steps + 20, 1.3 * steps + 8
        return drawing * math.ceil(rows / _STRIP) + adding * math.ceil(rows / LANES)

    def extra_costs(self, rows: Ints) -> Floats:
        return self._long.extra_costs(rows) if self._long else super().extra_costs(rows)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        if self._long:
            return self._long.count(rows, batches)
        return np.hstack([self._count_strip(strip, batches) for strip in pieces(rows, _STRIP)])

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return self.lattice.exact_cost(rows, limit)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        return self.lattice.exact(rows)


class SubsetSampler(SumSampler):
    """The subset has as many of a row's values in each stratum as `members` has there.

    `depths` are the picks in each stratum that are enough for any row with gaps. `by_bins` is a
    tilter that may be quicker than the lattice's.
    """

    def __init__(
        self,
        sums: SumRows,
        long: Sampler | None,
        *,
        members: Mask,
        ends: Ints,
        has_gaps: Mask,
        depths: Ints,
        by_bins: Tilter,
    ) -> None:
        needs, shape = segment_sums(members, ends).astype(np.int64), sums.scores.shape
        width = int(np.minimum(needs, np.diff(ends, prepend=0) - needs).max()) + 1
        lattice = SumLattice(partial(_subset_choices, sums, members, ends), shape, shape[1], width)
        super().__init__(sums, shuffle_plan(ends, needs), lattice, long)
        self._members, self._ends, self._has_gaps = members, ends, has_gaps
        self._deeper, self._step_ends = shuffle_plan(ends, depths), np.cumsum(depths)
        self._by_bins = by_bins

    @cached_property
    def tilter(self) -> Tilter | None:
        return quickest(self.lattice.tilter(), self._by_bins)

    def earlier_tilter(self) -> Tilter | None:
        return self._long.earlier_tilter() if self._long else super().earlier_tilter()

    def _problem(self, rows: Ints) -> sum_count.Sums:
        scores, low, high = self._sums
        return sum_count.Sums(scores.read(rows).dense(), low[rows], high[rows])

    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts, gapped = np.empty((len(batches), rows.size), np.int64), self._has_gaps[rows]
        if (some := rows[~gapped]).size:
            counts[:, ~gapped] = sum_count.count_subsets(self._problem(some), self._plan, batches)
        if (some := rows[gapped]).size:
            problem = self._problem(some)
            needs = _needs(problem.scores, self._members, self._ends)
            counts[:, gapped] = sum_count.count_subsets_with_gaps(
                problem, needs, self._step_ends, self._deeper, batches
            )
        return counts


def _needs(values: Floats, members: Mask, ends: Ints) -> Ints:
    return segment_sums((values == values) & members, ends).astype(np.int64)


def _subset_choices(sums: SumRows, members: Mask, ends: Ints, rows: Ints) -> Choices:
    values = sums.scores.read(rows).dense()
    needs = _needs(values, members, ends)
    for stratum in segments(ends):
        values[:, stratum].sort(axis=1)
    return Choices(values, ends, needs, sums.low[rows], sums.high[rows])


class SignFlipSampler(SumSampler):
    """The subset holds the values that get a plus sign, each with probability one half."""

    def __init__(self, sums: SumRows, long: Sampler | None) -> None:
        shape, fours = sums.scores.shape, math.ceil(sums.scores.shape[1] / 4)
        plan = make_plan(16 * np.arange(fours), np.full(fours, 16), replace=True)
        lattice = SumLattice(partial(_sign_choices, sums), shape, 2 * shape[1], 2)
        super().__init__(sums, plan, lattice, long)

    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        scores, low, high = self._sums
        padded = np.pad(scores.read(rows).dense(), ((0, 0), (0, -scores.shape[1] % 4)))
        problem = sum_count.Sums(padded, low[rows], high[rows])
        return sum_count.count_sign_flips(problem, self._plan, batches)


def _sign_choices(sums: SumRows, rows: Ints) -> Choices:
    values = sums.scores.read(rows).dense()
    values = np.take_along_axis(values, np.argsort(abs(values), axis=1, kind="stable"), axis=1)
    pairs = np.stack([np.minimum(values, 0), np.maximum(values, 0)], axis=2)
    ends, needs = np.arange(1, values.shape[1] + 1) * 2, (values != 0).astype(np.int64)
    return Choices(pairs.reshape(rows.size, -1), ends, needs, sums.low[rows], sums.high[rows])
