"""The running maximum of the rows' statistics in each resample, for max-T."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numba import uint64

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel, subroutine
from mmcdist._kernels.map_statistics import (
    FLIPPED,
    Design,
    MapModel,
    Rows,
    Scratch,
    fill_from,
)
from mmcdist._kernels.simd import (
    LANES,
    absolute,
    aligned_zeros,
    as_single,
    below,
    count_bits,
    greater,
    load,
    multiply_add,
    pair_products,
    root,
    splat,
    store,
)

_BLOCK = 60  # rows, which stay in the cache with one column of a design; a word has a bit for each
TOGETHER = 3  # rows, which share each load of that column


class RoundedRows(NamedTuple):
    """Rows in small integers, for the screen; with a few more of zeros. None, if there is none."""

    pairs: Array  # (rows, n / 2), each of which holds two samples
    offsets: Array  # (rows, runs): what the weights' offset adds to a run's sum, negated
    units: Array  # (rows,) in float32
    errors: Array  # (rows,) in float32: the length of what rounding moved


class RoundedDesigns(NamedTuple):
    """The designs of a sweep likewise, turned so that large sums are extreme."""

    pairs: Array  # (groups, columns, n / 2, lanes)
    units: Array  # (columns,) in float32
    errors: Floats  # (2,), squared: of the covariates' columns, and of the tested ones
    run: int  # pairs


class Maxima(NamedTuple):
    """The largest statistics so far, in groups of 32 resamples."""

    designs: Design  # of a sweep
    rounded: RoundedDesigns
    valid: Ints  # (groups,), a bit for each lane that holds a resample
    largest: Floats  # (groups, lanes)
    latest: Floats  # (1, lanes), scratch
    squares: Array  # (2, some rows, lanes): of the covariates' parts, and of the tested ones

    @classmethod
    def before_any_row(cls, designs: Design, rounded: RoundedDesigns, resamples: int) -> Self:
        """Begin the maxima of so many resamples."""
        groups = len(designs.columns)
        lanes = np.minimum(resamples - LANES * np.arange(groups), LANES)
        largest, latest = aligned_zeros((groups, LANES), float), aligned_zeros((1, LANES), float)
        largest[:] = -np.inf
        squares = aligned_zeros((2, _BLOCK, LANES), np.float32)
        return cls(designs, rounded, 2**lanes - 1, largest, latest, squares)


@helper
def _add_square(squares: Array, row: int, part: Any, least: Any, is_first: bool) -> None:
    part = greater(part, least)
    store(squares, row, part * part if is_first else multiply_add(part, part, load(squares, row)))


@helper
def _square_parts(
    model: MapModel, rows: RoundedRows, first: int, size: int, maxima: Maxima, group: int
) -> None:
    """Fill `squares`. The wrong side of a one-sided test counts as 0."""
    designs, pairs, offsets = maxima.rounded, rows.pairs, rows.offsets
    for c in range(model.width):
        column, is_tested, unit = designs.pairs[group, c], c >= model.nuisance, designs.units[c]
        own, is_first = maxima.squares[int(is_tested)], c == 0 or c == model.nuisance
        is_sided = is_tested and model.sign != 0 and model.width == model.nuisance + 1
        least = splat(np.float32(0 if is_sided else -np.inf))
        for i in range(0, size, TOGETHER):
            r0, r1, r2 = uint64(first + i), uint64(first + i + 1), uint64(first + i + 2)
            t0 = t1 = t2 = splat(np.float32(0))
            for run in range(offsets.shape[1]):
                s0, s1 = splat(offsets[r0, run]), splat(offsets[r1, run])
                s2, end = splat(offsets[r2, run]), min((run + 1) * designs.run, len(column))
                for j in range(uint64(run * designs.run), uint64(end)):
                    weights = load(column, j)
                    s0 = s0 + pair_products(weights, splat(pairs[r0, j]))
                    s1 = s1 + pair_products(weights, splat(pairs[r1, j]))
                    s2 = s2 + pair_products(weights, splat(pairs[r2, j]))
                t0, t1, t2 = t0 + as_single(s0), t1 + as_single(s1), t2 + as_single(s2)
            _add_square(own, i, t0 * splat(unit * rows.units[r0]), least, is_first)
            _add_square(own, i + 1, t1 * splat(unit * rows.units[r1]), least, is_first)
            _add_square(own, i + 2, t2 * splat(unit * rows.units[r2]), least, is_first)


@helper
def _screen_for(model: MapModel, n: int, largest: Any, errors: Floats) -> tuple[Any, Any, Any]:
    """Give the squared partial correlation c that a complete row must pass, and a and b below.

    It passes where √(t² + c z²) ≥ √c. If its own error is e and the weights' is w, rounding takes
    at most e + (1 + e) w off the left side, which leaves a − e b.
    """
    residual = n - 1 if model.form == FLIPPED else n - model.stratum_ends.size - model.width
    u, one = greater(largest, splat(0.0)), splat(1.0)
    explained = u * splat(float((model.width - model.nuisance) * n))
    c = explained / (explained + (one - u) * splat(float(max(residual, 0))))
    in_single = (n / 32 + 2 * model.width + 32) * math.sqrt(model.width) * 2.0**-23
    w = root(c * splat(errors[0]) + splat(errors[1])) + splat(in_single)
    return as_single(c), as_single(root(c) - w), as_single(one + w)


def _screen(
    model: MapModel,
    rows: Rows,
    rounded: RoundedRows,
    first: int,
    end: int,
    maxima: Maxima,
    group: int,
) -> int:
    """Give a bit for each row of a block that may set a record."""
    if not rounded.pairs.size:
        return 2 ** (end - first) - 1
    _square_parts(model, rounded, first, end - first, maxima, group)
    largest, rising = load(maxima.largest, group), 0
    c, a, b = _screen_for(model, rows.values.shape[1], largest, maxima.rounded.errors)
    errors, gap_starts = rounded.errors[first:end], rows.gap_starts[first:]
    for i in range(errors.size):
        reach = multiply_add(c, load(maxima.squares[0], i), load(maxima.squares[1], i))
        floor = greater(a - b * splat(errors[i]), splat(np.float32(0)))
        is_short = below(reach, floor * floor) == 2**LANES - 1
        rising |= (not is_short or gap_starts[i] < gap_starts[i + 1]) << i
    return rising


_may_rise = subroutine(_screen, _nrt=False)


@kernel
def raise_maxima(
    model: MapModel,
    rows: Rows,
    rounded: RoundedRows,
    maxima: Maxima,
    scratch: Scratch,
    cutoffs: Floats,
    counts: Ints,
) -> None:
    """Take the rows into the maxima one by one, and count how often those then reach its cutoff.

    Row i sets a record in some lane with a chance of about 32 / i. In a linear model, the complete
    rows that can't are screened out, by their tested parts t and covariates' parts z.
    """
    for first in range(0, counts.size, _BLOCK):
        end = min(first + _BLOCK, counts.size)
        highest = cutoffs[first]
        for cutoff in cutoffs[first:end]:
            highest = max(highest, cutoff)
        for_all = 0  # resamples that reach every cutoff of the block, as most do
        for group in range(len(maxima.largest)):
            rising = _may_rise(model, rows, rounded, first, end, maxima, group)
            valid = maxima.valid[group]
            if not rising and not valid & below(load(maxima.largest, group), splat(highest)):
                for_all += count_bits(valid)
                continue
            design = Design(maxima.designs.columns[group], maxima.designs.picks[group])
            for i in range(first, end):
                if rising >> (i - first) & 1:
                    fill_from(model, rows, i, design, scratch, maxima.latest)
                    u = load(maxima.latest, 0)
                    u = u * splat(float(model.sign)) if model.sign else absolute(u)
                    store(maxima.largest, group, greater(load(maxima.largest, group), u))
                short = below(load(maxima.largest, group), splat(cutoffs[i]))
                counts[i] += count_bits(valid & ~short)
        for i in range(first, end):
            counts[i] += for_all
