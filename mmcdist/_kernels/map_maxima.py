"""The running maximum of the rows' statistics in each resample, for max-T."""

from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.map_statistics import (
    FLIPPED,
    LINEAR,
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
    below,
    count_bits,
    greater,
    load,
    multiply_add,
    splat,
    store,
)


class Maxima(NamedTuple):
    """The largest statistics so far, in groups of 32 resamples."""

    designs: Design  # of a sweep
    valid: Ints  # (groups,), a bit for each lane that holds a resample
    largest: Floats  # (groups, lanes)
    few: Floats  # (some rows, lanes), scratch
    screens: Array  # (groups, n, lanes) in float32, or no groups; see `raise_maxima`

    @classmethod
    def before_any_row(cls, model: MapModel, designs: Design, resamples: int) -> Self:
        """Begin the maxima of so many resamples."""
        groups, columns, n, _ = designs.columns.shape
        lanes = np.minimum(resamples - LANES * np.arange(groups), LANES)
        largest, few = aligned_zeros((groups, LANES), float), aligned_zeros((32, LANES), float)
        largest[:] = -np.inf
        has_one_sum = columns == 1 and model.form in (LINEAR, FLIPPED)
        screens = aligned_zeros((groups * has_one_sum, n, LANES), np.float32)
        if has_one_sum:  # to length 1, and so that large sums are extreme
            column = designs.columns[:, 0]
            screens[:] = column * (model.sign or 1) / np.linalg.norm(column[0, :, 0])
        return cls(designs, 2**lanes - 1, largest, few, screens)


@helper
def _largest_of_four(values: Floats, first: int, screen: Array, is_two_sided: bool) -> Any:
    """Give the largest sum of four rows from `first` on. They share each load of the screen."""
    last = len(values) - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    a = b = c = d = splat(np.float32(0))
    for j in range(len(screen)):
        weights = load(screen, j)
        a = multiply_add(splat(np.float32(values[first, j])), weights, a)
        b = multiply_add(splat(np.float32(values[second, j])), weights, b)
        c = multiply_add(splat(np.float32(values[third, j])), weights, c)
        d = multiply_add(splat(np.float32(values[fourth, j])), weights, d)
    if is_two_sided:
        a, b, c, d = absolute(a), absolute(b), absolute(c), absolute(d)
    return greater(greater(a, b), greater(c, d))


@kernel
def raise_maxima(
    model: MapModel, rows: Rows, maxima: Maxima, scratch: Scratch, cutoffs: Floats, counts: Ints
) -> None:
    """Take the rows into the maxima one by one, and count how often those then reach its cutoff.

    Without gaps, a statistic of one sum grows with that sum. So row i can raise a maximum only if
    its sum sets a record in some lane, which has a chance of about 32 / i. The other rows are
    screened out in float32, where a product of two unit vectors errs by under (n + 3) 2⁻²⁴.
    """
    is_screened = maxima.screens.size > 0 and not rows.gaps.size
    step = 4 if is_screened else len(maxima.few)
    slack = splat(np.float32(3 * (rows.values.shape[1] + 3) * 2.0**-24))  # two errors, and to spare
    for group in range(len(maxima.largest)):
        design = Design(maxima.designs.columns[group], maxima.designs.picks[group])
        largest, record = load(maxima.largest, group), splat(np.float32(-np.inf))
        for first in range(0, counts.size, step):
            size, may_rise = min(step, counts.size - first), True
            if is_screened:
                total = _largest_of_four(rows.values, first, maxima.screens[group], not model.sign)
                may_rise, record = below(record, total + slack) != 0, greater(record, total)
            if may_rise:
                fill_from(model, rows, first, design, scratch, maxima.few[:size])
            for i in range(size):
                if may_rise:
                    u = load(maxima.few, i)
                    largest = greater(
                        largest, u * splat(float(model.sign)) if model.sign else absolute(u)
                    )
                reached = maxima.valid[group] & ~below(largest, splat(cutoffs[first + i]))
                counts[first + i] += count_bits(reached)
        store(maxima.largest, group, largest)
