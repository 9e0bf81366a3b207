"""Every row's t or F in the same resample, for 32 resamples side by side.

A resample moves the design, and a row's gaps stay where they are. A statistic is given as its
signed square on a bounded scale,

    u = ± t² / (t² + n),  or F / (F + n),

whose rounding error is small even where t is infinite. One that is undefined, as 0 / 0, is 0.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.simd import (
    LANES,
    absolute,
    aligned_zeros,
    below,
    greater,
    lesser,
    load,
    multiply_add,
    one_if_below,
    root,
    splat,
    store,
)

LINEAR, FLIPPED, STUDENTIZED, FLIPPED_GROUPS, SIGNAL_TO_NOISE = range(5)
TOLERANCE = 1e-11  # bounds the rounding error of √|u|
_NOTHING = 1e-13  # a sum of squares below this, of a row of length 1, is rounding
DEPENDENT = 1e-7  # a column with less of its length left than this adds nothing, as in R's lm
_CANCELLED = 1e-2  # of the usual pivot; a smaller one has lost too many digits
_BLOCK = 16  # rows, for which one column of a linear model's design stays in the cache


class MapModel(NamedTuple):
    """How the design's columns make a statistic.

    LINEAR has orthonormal columns, less their strata's means, of which the first are `nuisance`.
    FLIPPED has one of signs. STUDENTIZED has one for each group: how often it holds each sample.
    FLIPPED_GROUPS has one of signs, and the groups stay as they are. SIGNAL_TO_NOISE has the first
    group's indicator, its size in place of the strata's ends, and the values as they are for rows.
    """

    form: int
    width: int  # columns, for each contrast
    nuisance: int
    stratum_ends: Ints
    sign: int  # of the alternative; 0 for two-sided
    # (columns, n): for LINEAR, the columns before they were centred and made orthonormal, and for
    # FLIPPED_GROUPS, the first group's indicator
    unmoved: Floats = np.empty((0, 0))
    undefined: float = 0.0  # the u that stands for 0 / 0 in FLIPPED_GROUPS


class Rows(NamedTuple):
    """Rows of length 1, less what the strata and covariates explain, with 0 at the gaps."""

    values: Floats  # (rows, n)
    gaps: Array  # the columns of each row's gaps, one row after another
    gap_starts: Ints  # (rows + 1,)
    first_column: Ints  # (rows,), of its contrast in the design


class Design(NamedTuple):
    """The design in 32 resamples. A sweep's has a further axis in front, for each such group."""

    columns: Floats  # (columns, n, lanes)
    picks: Array  # (n, lanes), the sample whose row of the design has come to each place


class Scratch(NamedTuple):
    """Room for one row's linear model."""

    sums: Floats  # (width, lanes)
    counts: Floats  # (width, lanes); 1 for a column that adds something
    gram: Floats  # (width, width, lanes)
    basis: Floats  # (width, n), in one lane
    present: Floats  # (n,)
    products: Floats  # (rows of a block, width, lanes)

    @classmethod
    def allocate(cls, width: int, n: int) -> Self:
        """Make room for so many columns and samples."""
        by_lane = aligned_zeros((width + 2, width, LANES), float)
        products = aligned_zeros((_BLOCK, width, LANES), float)
        return cls(by_lane[0], by_lane[1], by_lane[2:], np.zeros((width, n)), np.zeros(n), products)


@helper
def _dot(row: Floats, column: Floats) -> Any:
    total = splat(0.0)
    for j in range(row.size):
        total = total + splat(row[j]) * load(column, j)
    return total


@helper
def _bounded(top: Any, bottom: Any, n: int) -> Any:
    """Give u for the signed square ``top / bottom``."""
    whole = absolute(top) + splat(float(n)) * greater(bottom, splat(0.0))
    return top * one_if_below(splat(_NOTHING), whole) / greater(whole, splat(_NOTHING))


@helper
def _studentized(row: Floats, gaps: Array, columns: Floats) -> Any:
    """Give Welch's t of two groups, or the t of one."""
    zero, one = splat(0.0), splat(1.0)
    difference, variance, is_defined = zero, zero, one
    for group in range(len(columns)):
        column, total, squares, size = columns[group], zero, zero, zero
        for j in range(row.size):
            times = load(column, j)
            part = splat(row[j]) * times
            total, squares, size = total + part, squares + splat(row[j]) * part, size + times
        for j in gaps:
            size = size - load(column, j)
        is_defined, size = is_defined * one_if_below(one, size), greater(size, splat(2.0))
        mean = total / size
        difference = difference - mean if group else mean
        variance = variance + (squares - total * mean) / (size * (size - one))
    return _bounded(difference * absolute(difference) * is_defined, variance, row.size)


@helper
def _flipped_groups(model: MapModel, row: Floats, gaps: Array, signs: Floats) -> Any:
    """Give Welch's t of the flipped values, once they are centred within their strata again."""
    zero, first = splat(0.0), model.unmoved[0]
    total1 = total2 = squares1 = squares2 = zero
    n1, n2, start, gap = 0.0, 0.0, 0, 0
    for end in model.stratum_ends:
        sum1, sum2, own1, own2, k1, k2 = zero, zero, 0.0, 0.0, 0.0, 0.0
        for j in range(start, end):
            x, y = row[j] * first[j], row[j] * (1 - first[j])
            sum1, sum2 = sum1 + splat(x) * load(signs, j), sum2 + splat(y) * load(signs, j)
            own1, own2, k1, k2 = own1 + x * x, own2 + y * y, k1 + first[j], k2 + 1 - first[j]
        while gap < gaps.size and gaps[gap] < end:
            k1, k2, gap = k1 - first[gaps[gap]], k2 - 1 + first[gaps[gap]], gap + 1
        mean = (sum1 + sum2) * splat(1 / max(k1 + k2, 1.0))
        left1, left2 = sum1 - mean * splat(k1), sum2 - mean * splat(k2)
        squares1 = squares1 + splat(own1) - mean * (sum1 + left1)  # Σ (x − mean)²
        squares2 = squares2 + splat(own2) - mean * (sum2 + left2)
        total1, total2, n1, n2, start = total1 + left1, total2 + left2, n1 + k1, n2 + k2, end
    if min(n1, n2) < 2:
        return zero
    mean1, mean2 = total1 * splat(1 / n1), total2 * splat(1 / n2)
    variance = (squares1 - total1 * mean1) * splat(1 / (n1 * (n1 - 1)))
    variance = variance + (squares2 - total2 * mean2) * splat(1 / (n2 * (n2 - 1)))
    is_undefined = one_if_below(squares1 + squares2, splat(_NOTHING))
    u = _bounded((mean1 - mean2) * absolute(mean1 - mean2), variance, row.size)
    return u + is_undefined * (splat(model.undefined) - u)


@helper
def _signal_to_noise(row: Floats, gaps: Array, first: Floats, members: float) -> Any:
    """Give GSEA's ratio of the difference in means to the sum of the standard deviations."""
    zero, one, whole, whole_squares = splat(0.0), splat(1.0), 0.0, 0.0
    total, squares, size = _dot(row, first), zero, splat(members)
    for j in range(row.size):  # the marks are 0 or 1, so fusing changes no bit
        squares = multiply_add(splat(row[j] * row[j]), load(first, j), squares)
        whole, whole_squares = whole + row[j], whole_squares + row[j] * row[j]
    for j in gaps:
        size = size - load(first, j)
    rest, nothing = splat(float(row.size - gaps.size)) - size, splat(1e-13 * whole_squares + 1e-300)
    mean, variance = _floored(total, squares, size, nothing)
    other, others = _floored(splat(whole) - total, splat(whole_squares) - squares, rest, nothing)
    is_defined, difference = one_if_below(one, lesser(size, rest)), mean - other
    top = difference * absolute(difference) * is_defined
    noise = variance + others + splat(2.0) * root(variance * others)
    return top / (absolute(top) + splat(float(row.size)) * noise)


@helper
def _floored(total: Any, squares: Any, size: Any, nothing: Any) -> tuple[Any, Any]:
    """Give a group's mean, and its variance raised to (0.2 mean)², or from 0 to 0.2²."""
    size = greater(size, splat(2.0))
    scale = splat(1.0) / (size * (size - splat(1.0)))
    mean = total * (size - splat(1.0)) * scale
    variance = greater((size * squares - total * total) * scale, splat(0.04) * mean * mean)
    is_zero = one_if_below(squares, nothing)
    return mean - is_zero * mean, variance - is_zero * variance + is_zero * splat(0.04)


@helper
def _refit(model: MapModel, gaps: Array, columns: Floats, scratch: Scratch) -> tuple[int, int]:
    """Make the columns orthonormal again among the present samples, and change the sums to suit.

    Their Gram matrix is I, less each gap's d dᵀ, and less each stratum's (Σ d)(Σ d)ᵀ / (samples
    left). Its Cholesky factor whitens the sums. Give the number of strata that hold a value, and
    the lanes in which those subtractions cancelled, whose sums are then wrong.
    """
    sums, lost, gram, width = scratch.sums, scratch.counts, scratch.gram, model.width
    for c in range(width):
        for d in range(c + 1):
            store(gram[c], d, splat(1.0 if c == d else 0.0))
    gap, start, strata = 0, 0, 0
    for end in model.stratum_ends:
        first = gap
        while gap < gaps.size and gaps[gap] < end:
            gap += 1
        left, start = end - start - (gap - first), end
        strata += left > 0
        for c in range(width if gap > first else 0):
            total = splat(0.0)
            for j in gaps[first:gap]:
                total = total + load(columns[c], j)
            store(lost, c, total)
            for d in range(c + 1):
                entry = load(gram[c], d) - total * load(lost, d) / splat(float(max(left, 1)))
                for j in gaps[first:gap]:
                    entry = entry - load(columns[c], j) * load(columns[d], j)
                store(gram[c], d, entry)
    least, smallest = splat(_CANCELLED * (1 - gaps.size / (start + 1))), splat(1.0)
    for c in range(width):  # the diagonal will hold reciprocals
        part, pivot = load(sums, c), load(gram[c], c)
        for d in range(c):
            entry = load(gram[c], d)
            for e in range(d):
                entry = entry - load(gram[c], e) * load(gram[d], e)
            entry = entry * load(gram[d], d)
            store(gram[c], d, entry)
            part, pivot = part - entry * load(sums, d), pivot - entry * entry
        smallest = lesser(smallest, pivot)
        store(gram[c], c, splat(1.0) / root(greater(pivot, least)))
        store(sums, c, part * load(gram[c], c))
        store(scratch.counts, c, splat(1.0))
    return strata, below(smallest, least)


@helper
def _product(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@helper
def _centre(column: Floats, present: Floats, ends: Ints) -> None:
    """Subtract each stratum's mean, by way of one of its values, so that constants become 0."""
    start, peak = 0, 0.0
    for end in ends:
        anchor, total, size = 0.0, 0.0, 0.0
        for j in range(start, end):
            anchor = anchor if size else column[j]
            column[j] = (column[j] - anchor) * present[j]
            total, size, peak = total + column[j], size + present[j], max(peak, abs(column[j]))
        for j in range(start, end):
            column[j] -= present[j] * total / max(size, 1.0)
        start = end
    for j in range(column.size if peak else 0):
        column[j] /= peak


def _fit_lanes(
    model: MapModel,
    row: Floats,
    gaps: Array,
    first: int,
    picks: Array,
    lanes: int,
    scratch: Scratch,
) -> None:
    """Find some lanes' sums anew, by Gram–Schmidt on the present samples alone."""
    present = scratch.present
    for j in range(row.size):
        present[j] = 1.0
    for j in gaps:
        present[j] = 0.0
    for lane in range(LANES):
        for c in range(model.width if lanes >> lane & 1 else 0):
            column = scratch.basis[c]
            for j in range(row.size):
                column[j] = model.unmoved[first + c, picks[j, lane]]
            _centre(column, present, model.stratum_ends)
            before = _product(column, column)
            for d in range(2 * c):  # the second pass removes what rounding left
                other = scratch.basis[d % c]
                overlap = _product(column, other)
                for j in range(row.size):
                    column[j] -= overlap * other[j]
            after = _product(column, column)
            scale = 1 / np.sqrt(after) if after > DEPENDENT**2 * before else 0.0
            for j in range(row.size):
                column[j] *= scale
            scratch.sums[c, lane], scratch.counts[c, lane] = _product(row, column), scale > 0


_fit_anew = subroutine(_fit_lanes, _nrt=False)


@helper
def _linear(
    model: MapModel, row: Floats, gaps: Array, first: int, design: Design, scratch: Scratch
) -> Any:
    """Turn `sums` into F = (explained / tested) / (left / residual), or the signed square of t."""
    columns, strata = design.columns[first : first + model.width], model.stratum_ends.size
    if gaps.size:
        strata, cancelled = _refit(model, gaps, columns, scratch)
        if cancelled:
            _fit_anew(model, row, gaps, first, design.picks, cancelled, scratch)
    explained = tested = splat(0.0)
    left, residual = splat(1.0), splat(float(row.size - gaps.size - strata))
    for c in range(model.width):
        part, counts = load(scratch.sums, c), load(scratch.counts, c) if gaps.size else splat(1.0)
        left, residual = left - part * part, residual - counts
        if c >= model.nuisance:
            is_lone = model.width == model.nuisance + 1
            explained = explained + part * (absolute(part) if is_lone else part)
            tested = tested + counts
    return _bounded(explained * greater(residual, splat(0.0)), left * tested, row.size)


@helper
def _statistic(model: MapModel, rows: Rows, i: int, design: Design, scratch: Scratch) -> Any:
    """Give row i's u."""
    row, gaps = rows.values[i], rows.gaps[rows.gap_starts[i] : rows.gap_starts[i + 1]]
    if model.form == FLIPPED:  # t² = (size − 1) S² / (size − S²)
        total, size = _dot(row, design.columns[0]), float(row.size - gaps.size)
        top = total * absolute(total)
        return _bounded(top * splat(size - 1), splat(size) - absolute(top), row.size)
    if model.form == FLIPPED_GROUPS:
        return _flipped_groups(model, row, gaps, design.columns[0])
    if model.form == SIGNAL_TO_NOISE:
        return _signal_to_noise(row, gaps, design.columns[0], float(model.stratum_ends[0]))
    first = rows.first_column[i]
    if model.form == STUDENTIZED:
        return _studentized(row, gaps, design.columns[first : first + model.width])
    return _linear(model, row, gaps, first, design, scratch)


def _fill(
    model: MapModel, rows: Rows, first: int, design: Design, scratch: Scratch, out: Floats
) -> None:
    """Write u for the rows from `first` on to `out`, of the shape (rows, lanes)."""
    width = model.width if model.form == LINEAR else 0
    for i in range(len(out)):
        for c in range(0 if i % _BLOCK else width):
            for k in range(min(_BLOCK, len(out) - i)):
                column = design.columns[rows.first_column[first + i + k] + c]
                store(scratch.products[k], c, _dot(rows.values[first + i + k], column))
        for c in range(width):
            store(scratch.sums, c, load(scratch.products[i % _BLOCK], c))
        store(out, i, _statistic(model, rows, first + i, design, scratch))


fill_from = subroutine(_fill, _nrt=False)


@kernel
def fill(model: MapModel, rows: Rows, design: Design, scratch: Scratch, out: Floats) -> None:
    """Write every row's u to `out`, of the shape (rows, lanes)."""
    fill_from(model, rows, 0, design, scratch, out)
