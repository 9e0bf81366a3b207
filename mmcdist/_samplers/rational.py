"""Resamples wide rows, which float64 can't resolve, in Python's unlimited integers.

Every built-in statistic is a function of a few sums of products, and is compared as the fraction
``top / bottom`` of its signed square. Nothing is rounded, so there is no tolerance.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, pieces, rows_at_once
from mmcdist._kernels.rng import Blocks
from mmcdist._model.resampling import Resampling, enumeration_cost
from mmcdist._model.strata import segments
from mmcdist._samplers.routed import RoutedSampler, Routes
from mmcdist._samplers.sampler import Layout, Sampler

_LIMB = 13  # bits; a sum of 2**26 products of two limbs is exact in float64
_BLOCK = 256
_FIXED_COST, _VALUE_COST = 3000, 40  # operations for a resample, and for each of its values


class Ratio(NamedTuple):
    """A statistic's signed square. The bottom is never negative."""

    top: Array
    bottom: Array


def _limbs(integers: Array) -> dict[int, Floats]:
    """Split integers into signed digits, by their shift. Those that are all 0 are left out."""
    sizes: Array = abs(integers)
    signs = np.where(integers < 0, -1.0, 1.0)
    shifts = range(0, max(sizes.max().bit_length(), 1), _LIMB)
    limbs = {shift: (sizes >> shift & 2**_LIMB - 1).astype(float) * signs for shift in shifts}
    return {shift: limb for shift, limb in limbs.items() if limb.any() or not shift}


@dataclass
class RationalTest:
    """One row's test, on its present samples.

    A resample `order` gives the sums ``Σ_j moved[a, order[j]] * fixed[b, j]``, of shape
    (a, resamples, b), from which `ratio` makes the statistic.
    """

    moved: Array
    fixed: Array
    ratio: Callable[[Array], Ratio]
    sign: int  # of the alternative; 0 for two-sided
    resampling: Resampling
    observed: Ratio | None = None  # by default, that of the unmoved order

    def __post_init__(self) -> None:
        self._moved, self._fixed = _limbs(self.moved), _limbs(self.fixed)
        self.observed = self.observed or self._ratios(np.arange(self.fixed.shape[1])[None])

    def _ratios(self, orders: Array) -> Ratio:
        by_shift: dict[int, Ints] = {}
        for shift, limb in self._moved.items():
            gathered = limb[:, orders]
            for other, fixed in self._fixed.items():
                part = (gathered @ fixed.T).astype(np.int64)
                by_shift[shift + other] = by_shift.get(shift + other, 0) + part
        return self.ratio(
            np.sum([p.astype(object) << shift for shift, p in by_shift.items()], axis=0)
        )

    def count(self, blocks: Iterable[Array]) -> int:
        """Count the exceedances. As elsewhere, 0 / 0 is one."""
        assert self.observed is not None
        turn = abs if self.sign == 0 else partial(np.multiply, self.sign)
        top0, bottom0, hits = turn(self.observed.top), self.observed.bottom, 0
        for orders in blocks:
            top, bottom = self._ratios(orders)
            top = turn(top)
            # Cross-multiplying alone would let minus infinity tie with plus infinity.
            hits += int(np.sum((top * bottom0 >= top0 * bottom) & ((top >= 0) | (top0 <= 0))))
        return hits

    def count_drawn(self, blocks: Blocks) -> int:
        """Do so for random resamples."""
        step = min(_BLOCK, rows_at_once(self.moved.size))
        return self.count(x for picks in self.resampling.drawn(blocks) for x in pieces(picks, step))


def as_integers(values: Array) -> Array:
    """Turn marks or whole numbers into Python's integers."""
    return np.asarray(values).astype(np.int64).astype(object)


def centred_integers(values: Array, ends: Ints) -> tuple[Array, int]:
    """Subtract each stratum's mean. Give the result times a whole factor, and that factor."""
    strata = segments(ends)
    factor = math.lcm(*(int(part.stop - part.start) for part in strata))
    parts = [factor * values[s] - factor // len(values[s]) * values[s].sum() for s in strata]
    return np.concatenate(parts), factor


class _RationalSampler(Sampler):
    """Its rows go along with those of the `usual` sampler, at an extra cost."""

    def __init__(self, usual: Sampler, tests: dict[int, RationalTest]) -> None:
        self._usual, self._tests = usual, tests

    def _each(self, rows: Ints, find: Callable[[RationalTest], Any]) -> Array:
        return np.array([find(self._tests[row]) for row in rows.tolist()])

    def layout(self, rows: int, size: int) -> Layout:
        return self._usual.layout(rows, size)

    def resample_cost(self, rows: int) -> float:
        return self._usual.resample_cost(rows)

    def extra_costs(self, rows: Ints) -> Floats:
        return self._each(rows, lambda test: _FIXED_COST + _VALUE_COST * test.moved.size)

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return self._each(rows, lambda test: list(map(test.count_drawn, batches))).T

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        # Sampling is as much slower as listing, so the two are weighed at the usual cost.
        return enumeration_cost(self.exact_totals(rows), self.resample_cost(1))

    def exact_totals(self, rows: Ints) -> Floats:
        return self._each(rows, lambda test: test.resampling.arrangements)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        def listed(test: RationalTest) -> int:
            return test.count(test.resampling.each(range(int(test.resampling.arrangements))))

        return self._each(rows, listed)


def with_wide_rows(
    usual: Sampler, wide: Mask, make: Callable[[int], RationalTest | None]
) -> Sampler:
    """Give the sampler, with a rational test made for each wide row."""
    tests = {row: test for row in np.flatnonzero(wide).tolist() if (test := make(row))}
    if not tests:
        return usual
    return RoutedSampler(
        [usual, _RationalSampler(usual, tests)], Routes(second=np.array(list(tests)))
    )
