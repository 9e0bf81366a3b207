"""Resamples wide rows, which float64 can't resolve, in Python's unlimited integers.

Every built-in statistic is a function of a few sums of products, and is compared as the fraction
``top / bottom`` of its signed square. Nothing is rounded, so there is no tolerance.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, rows_at_once
from mmcdist._kernels import rng
from mmcdist._kernels.rng import Blocks
from mmcdist._model.resampling import Shuffle, enumeration_cost, segments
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
    plan: rng.DrawPlan
    shuffle: Shuffle | None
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

    @cached_property
    def arrangements(self) -> float:
        """The number of distinct resamples, if they can be listed."""
        if self.shuffle is None:
            return math.inf
        return float(self.shuffle.arrangements(np.ones((1, self.shuffle.classes.size), bool))[0])


def _integers(values: Array) -> Array:
    return np.asarray(values).astype(np.int64).astype(object)


def _centred(values: Array, ends: Ints) -> tuple[Array, int]:
    """Subtract each stratum's mean. Give the result times a whole factor, and that factor."""
    strata = segments(ends)
    factor = math.lcm(*(int(part.stop - part.start) for part in strata))
    parts = [factor * values[s] - factor // len(values[s]) * values[s].sum() for s in strata]
    return np.concatenate(parts), factor


def _residual(column: Array, basis: list[Array]) -> tuple[Array, Fraction]:
    """Project orthogonal columns out. Give the result times a positive factor, and that factor."""
    factor = Fraction(1)
    for b in basis:
        column = (b @ b) * column - (column @ b) * b
        divisor = math.gcd(*column) or 1
        column, factor = column // divisor, factor * Fraction(int(b @ b), divisor)
    return column, factor


def _linear_ratio(lengths: list[int], nuisance: int, squares: int, sums: Array) -> Ratio:
    """Give the explained sum of squares, over what the covariates leave of `squares`."""
    common, parts = math.lcm(*lengths), sums[:, :, 0]
    explained = [part * abs(part) * (common // n) for part, n in zip(parts, lengths, strict=True)]
    tested = explained[nuisance:]
    top = tested[0] if len(tested) == 1 else sum(map(np.abs, tested), 0 * tested[0])
    return Ratio(top, squares * common - sum(map(np.abs, explained[:nuisance]), 0 * top))


class RationalFit(NamedTuple):
    """A row's linear model."""

    test: RationalTest | None  # None if nothing is left to test
    correlation: float  # the partial one; the multiple one if several columns are tested
    slope: float  # on the last tested column, in the units of the integers
    tested: int  # degrees of freedom
    residual: int  # degrees of freedom


def linear_model(
    values: Array, columns: list[Array], nuisance: int, shuffle: Shuffle, sign: int
) -> RationalFit:
    """Test the `columns` after the first `nuisance`, by the Freedman–Lane method."""
    basis: list[Array] = []
    used = 0  # of the covariates
    for c, column in enumerate(columns):
        centred, factor = _centred(column, shuffle.ends)
        left, more = _residual(centred, basis)
        if left.any():
            basis, used, scale = [*basis, left], used + (c < nuisance), factor * more
    residual = values.size - shuffle.ends.size - len(basis)
    if len(basis) == used:
        return RationalFit(None, 0.0, 0.0, 0, residual)
    centred, factor = _centred(values, shuffle.ends)
    left, more = _residual(centred, basis[:used])
    ratio = partial(_linear_ratio, [int(b @ b) for b in basis], used, int(left @ left))
    test = RationalTest(np.array(basis), left[None], ratio, sign, shuffle.plan, shuffle)
    assert test.observed is not None
    square = test.observed.top[0] / (test.observed.bottom[0] or 1)
    slope = Fraction(int(left @ basis[-1]), int(basis[-1] @ basis[-1])) * scale / (factor * more)
    slope = max(min(slope, Fraction(10**308)), Fraction(-(10**308)))
    correlation = math.copysign(math.sqrt(abs(square)), square)
    return RationalFit(test, correlation, float(slope), len(basis) - used, residual)


def subset_sum(values: Array, members: Mask, shuffle: Shuffle, sign: int) -> RationalTest:
    """Test the sum of the members' values."""
    test = linear_model(values, [_integers(members)], 0, shuffle, sign).test
    assert test is not None
    return test


def sign_flips(values: Array, sign: int) -> RationalTest:
    """Test the sum of the values, as a choice of one from each pair (value, −value)."""
    pairs, kept = np.column_stack([values, -values]).ravel(), np.arange(2 * values.size) % 2 == 0
    shuffle = Shuffle(np.arange(2, pairs.size + 1, 2), kept.astype(np.int64))
    return subset_sum(pairs, kept, shuffle, sign)


def _t_ratio(sizes: list[int], totals: list[Array], squares: list[Array]) -> Ratio:
    """Give the signed square of one group's t, or of Welch's t of two, up to a constant."""
    spreads = [n * q - s * s for n, s, q in zip(sizes, totals, squares, strict=True)]
    if len(sizes) == 1:
        return Ratio(totals[0] * abs(totals[0]), spreads[0])
    n1, n2 = sizes
    top = n2 * totals[0] - n1 * totals[1]
    return Ratio(top * abs(top), spreads[0] * n2**2 * (n2 - 1) + spreads[1] * n1**2 * (n1 - 1))


def _welch_ratio(sizes: list[int], sums: Array) -> Ratio:
    return _t_ratio(sizes, list(sums[:, :, 0]), list(sums[:, :, 1]))


def _bootstrap_ratio(sizes: list[int], sums: Array) -> Ratio:
    return _t_ratio(sizes, list(sums[0].T), list(sums[1].T))


def _indicators(groups: Ints) -> tuple[Array, list[int]]:
    return _integers(groups == np.unique(groups)[:, None]), np.bincount(groups).tolist()


def welch(values: Array, groups: Ints, shuffle: Shuffle, sign: int) -> RationalTest:
    """Test Welch's t of the values less their strata's means."""
    (members, sizes), x = _indicators(groups), _centred(values, shuffle.ends)[0]
    ratio = partial(_welch_ratio, sizes)
    return RationalTest(members, np.array([x, x * x]), ratio, sign, shuffle.plan, shuffle)


def _flipped_welch_ratio(sizes: Array, squares: Array, sums: Array) -> Ratio:
    """Centre the flipped values in their strata again. `sizes` and `squares` are (2, strata)."""
    factor = math.lcm(*sizes.sum(axis=0))
    totals = factor * sums[0].reshape(-1, *sizes.shape)  # (resamples, 2, strata)
    means = totals.sum(axis=1, keepdims=True) // sizes.sum(axis=0)
    left = totals - sizes * means
    squares = factor**2 * squares - means * (totals + left)
    return _t_ratio(list(sizes.sum(axis=1)), list(left.sum(axis=2).T), list(squares.sum(axis=2).T))


def flipped_welch(values: Array, groups: Ints, strata: Shuffle, sign: int) -> RationalTest:
    """Test Welch's t by flips of the centred values, as a choice from each pair (x, −x)."""
    x, count = _centred(values, strata.ends)[0], strata.ends.size
    cells = _integers(groups * count + strata.strata == np.arange(2 * count)[:, None])
    by_cell = cells.sum(axis=1).reshape(2, count), (cells @ (x * x)).reshape(2, count)
    pairs, kept = (
        np.column_stack([x, -x]).reshape(1, -1),
        np.kron(cells, _integers(np.array([1, 0]))),
    )
    swaps = Shuffle(np.arange(2, pairs.size + 1, 2), np.arange(pairs.size) % 2)
    ratio = partial(_flipped_welch_ratio, *by_cell)
    return RationalTest(pairs, kept, ratio, sign, swaps.plan, swaps)


def bootstrap(values: Array, groups: Ints, sign: int) -> RationalTest:
    """Test t by draws from the centred groups. The samples are sorted by group."""
    members, sizes = _indicators(groups)
    ends, ratio = np.cumsum(sizes), partial(_bootstrap_ratio, sizes)
    observed = ratio((np.array([values, values * values]) @ members.T)[:, None])
    x = _centred(values, ends)[0]
    plan = rng.make_plan((ends - sizes)[groups], np.array(sizes)[groups], replace=True)
    return RationalTest(np.array([x, x * x]), members, ratio, sign, plan, None, observed)


class WideRowSampler(Sampler):
    """Passes some rows to their rational tests, and the others to the usual sampler."""

    def __init__(self, usual: Sampler, tests: dict[int, RationalTest]) -> None:
        self._usual, self._tests, self._wide = usual, tests, np.array(sorted(tests))
        self.tilting = usual.tilting

    def _routed(
        self, rows: Ints, usual: Callable[[Mask], Array], wide: Callable[[RationalTest], float]
    ) -> Floats:
        out, is_wide = np.zeros(rows.size), np.isin(rows, self._wide)
        out[is_wide] = [wide(self._tests[row]) for row in rows[is_wide]]
        if not is_wide.all():
            out[~is_wide] = usual(~is_wide)
        return out

    def _drawn(self, test: RationalTest, blocks: Blocks) -> int:
        drawn = (rng.draw(test.plan, blocks.key, block, size) for block, size in blocks.each())
        step = min(_BLOCK, rows_at_once(test.moved.size))
        return test.count(b[i : i + step] for b in drawn for i in range(0, len(b), step))

    def layout(self, rows: int, size: int) -> Layout:
        return self._usual.layout(rows, size)

    def resample_cost(self, rows: int) -> float:
        return self._usual.resample_cost(rows)

    def extra_costs(self, rows: Ints) -> Floats:
        return self._routed(
            rows,
            lambda some: self._usual.extra_costs(rows[some]),
            lambda test: _FIXED_COST + _VALUE_COST * test.moved.size,
        )

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts, is_wide = np.zeros((len(batches), rows.size), np.int64), np.isin(rows, self._wide)
        for place in np.flatnonzero(is_wide):
            counts[:, place] = [self._drawn(self._tests[rows[place]], one) for one in batches]
        if not is_wide.all():
            counts[:, ~is_wide] = self._usual.count(rows[~is_wide], batches)
        return counts

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        # Sampling is as much slower as listing, so the two are weighed at the usual cost.
        return self._routed(
            rows,
            lambda some: self._usual.exact_cost(rows[some], limit[some]),
            lambda test: float(
                enumeration_cost(np.array(test.arrangements), self.resample_cost(1))
            ),
        )

    def exact_totals(self, rows: Ints) -> Floats:
        return self._routed(
            rows, lambda some: self._usual.exact_totals(rows[some]), lambda test: test.arrangements
        )

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        def listed(test: RationalTest) -> int:
            assert test.shuffle is not None
            return test.count(test.shuffle.each(range(int(test.arrangements))))

        return self._routed(rows, lambda some: self._usual.exact(rows[some], parts), listed)

    def bounds(self, rows: Ints) -> Floats:
        return self._routed(rows, lambda some: self._usual.bounds(rows[some]), lambda test: 1.0)

    def count_tilted(self, rows: Ints, blocks: Blocks) -> Ints:
        counts = self._routed(
            rows,
            lambda some: self._usual.count_tilted(rows[some], blocks),
            lambda test: self._drawn(test, blocks),  # whose bound is 1
        )
        return counts.astype(np.int64)


def with_wide_rows(
    usual: Sampler, wide: Mask, make: Callable[[int], RationalTest | None]
) -> Sampler:
    """Give the sampler, with a rational test made for each wide row."""
    tests = {row: test for row in np.flatnonzero(wide).tolist() if (test := make(row))}
    return WideRowSampler(usual, tests) if tests else usual
