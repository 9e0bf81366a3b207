"""Finds the grid ``origin + unit * score`` on which each row's values lie, with whole scores.

Sums of whole scores are exact, so two sums tie if and only if the user's numbers do. A row gets
the first of these that fits (docs/ties.md has the reasons):

1. short decimals, such as 0.1 and 0.7, which binary numbers only approximate;
2. any other equal steps, such as thirds or standardized counts;
3. the stored numbers themselves, which are whole multiples of some power of two;
4. a grid of 2**49 steps across the row's sum, to which the values are rounded.

Only the last has an error. The choice looks at the numbers, not at the dtype that holds them.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import EPS, Chunk, Floats, Ints, Mask
from mmcdist._kernels.jit import helper, kernel

HALF, SINGLE, DOUBLE = 11, 24, 53  # significant bits of the three float types
NO_DECIMALS = 999

# A row's absolute scores add up to less, so that sums are exact in float64, and so that dividing
# a value by its unit, with a relative error of 2 EPS, can't miss the nearest whole number.
_LARGEST_SUM = 2.0**49
# A grid is believed if numbers that aren't on it would fit with no more than this chance. Many
# more equal steps are tried than powers of ten, so they need more evidence.
_DECIMAL_LUCK, _STEP_LUCK = 1e-3, 1e-4
_WITNESSES = 32  # distinct values that are weighed as evidence
# Up to so many distinct values, a row's sums tie often; and a close pair is no coincidence.
_FEW, _VERY_FEW = 32, 5


class Grids(NamedTuple):
    """Each row's grid. All arrays have shape (rows,)."""

    origin: Floats
    unit: Floats
    error_l1: Floats  # bounds the sum of the scores' absolute errors; 0 if they are exact
    error_l2: Floats  # bounds the root of the sum of their squared errors
    decimals: Ints  # the row's decimal places, or NO_DECIMALS
    bits: Ints  # of the narrowest float type that holds the row


def find_grids(matrix: Chunk, *, may_shift: bool, bits: int, errors: Floats | None = None) -> Grids:
    """Find each row's grid. Unless `may_shift`, its origin is 0.

    `bits` are those of the coarsest dtype that the values were held in. `errors`, one for each
    stored value, says how far they are from what was meant, if they were computed from others.
    """
    m = matrix.starts.size - 1
    origin, unit, error_l1, error_l2 = np.zeros((4, m))
    grids = Grids(origin, unit + 1, error_l1, error_l2, np.full(m, NO_DECIMALS), np.full(m, bits))
    scratch = np.empty(int(np.diff(matrix.starts).max(initial=0))), np.empty(_WITNESSES, np.int64)
    _find_grids(matrix, may_shift, np.empty(0) if errors is None else errors, grids, *scratch)
    return grids


def grids_of_ranks(matrix: Chunk, *, may_shift: bool) -> Grids:
    """Do the same, more quickly, for multiples of one half."""
    m = matrix.starts.size - 1
    grids = Grids._make([*np.zeros((4, m)), np.full(m, NO_DECIMALS), np.full(m, DOUBLE)])
    _grids_of_ranks(matrix, may_shift, grids)
    return grids


@kernel
def _grids_of_ranks(matrix: Chunk, may_shift: bool, grids: Grids) -> None:
    for i in range(grids.unit.size):
        row, origin = matrix.values[matrix.starts[i] : matrix.starts[i + 1]], np.inf
        for x in row[: row.size * (may_shift and row.size == matrix.n)]:
            origin = x if (abs(x), x) < (abs(origin), origin) else origin
        grids.origin[i] = origin if origin < np.inf else 0.0
        grids.unit[i] = _common_divisor(row, grids.origin[i], 0.5) / 2


@helper
def _magnitudes(row: Floats) -> tuple[float, float, float, int]:
    """Give the largest size, the value nearest 0, the largest power of two that divides all
    values, and the most significant bits that any of them uses.
    """  # noqa: D205
    peak, nearest, lowest, widest = 0.0, np.inf, 2047, 0
    for x in row:
        if x == x:
            peak, nearest = max(peak, abs(x)), x if abs(x) < abs(nearest) else nearest
        if x == x and x != 0:
            word = np.float64(x).view(np.int64)  # a sign, 11 bits of exponent, 52 of fraction
            unused = trailing_zeros(word | (1 << 52))
            lowest = min(lowest, max((word >> 52) & 2047, 1) + unused)
            widest = max(widest, 53 - unused)
    return peak, nearest, math.ldexp(1.0, lowest - 1075), widest


@helper
def _half_spacing(x: float, bits: int) -> float:
    """Give the most that rounding a number to so many bits can have moved it."""
    power = np.int64(np.float64(x).view(np.int64) & (2047 << 52)).view(np.float64)
    smallest_normal = 2.0**-14 if bits == HALF else 2.0**-126 if bits == SINGLE else 0.0
    return max(power, smallest_normal * (x != 0)) / (int64(1) << bits)


@helper
def _list_witnesses(row: Floats, places: Ints) -> int:
    """Find the places of the first few distinct values other than 0, and give their number."""
    found = 0
    for j in range(row.size):
        is_new = row[j] == row[j] and row[j] != 0
        for w in range(found):
            is_new &= row[places[w]] != row[j]
        if is_new:
            places[found] = j
            found += 1
            if found == places.size:
                break
    return found


@helper
def _decimal_places(row: Floats, errors: Floats, peak: float, power: float, places: Ints) -> int:
    """Find the fewest decimal places that give every value to within its error.

    A number that is no such decimal fits by luck with the chance ``2 * error / step``. If all
    values are multiples of a larger `power` of two, that takes the place of ``2 * error``.
    """
    for decimals in range(max(-math.floor(math.log10(peak)), -300), 300):
        scale = 10.0 ** float(decimals)
        if scale * power > 1:
            break
        fits = True
        for j in range(row.size):
            if abs(row[j] * scale - np.rint(row[j] * scale)) > errors[j] * scale:
                fits = False
                break
        if fits:
            luck, luckiest = 1.0, 0.0
            for w in range(_list_witnesses(row, places)):
                chance = min(max(2 * errors[places[w]], power) * scale, 1.0)
                luck, luckiest = luck * chance, max(luckiest, chance)
            return decimals if luck <= _DECIMAL_LUCK or luckiest <= 1 / 4 else NO_DECIMALS
    return NO_DECIMALS


@helper
def _denominator(x: float, error: float, most: float) -> float:
    """Find a small q that makes q * x whole, to within q * error, by continued fractions."""
    q, before, rest = 1.0, 0.0, x - np.floor(x)
    while abs(q * x - np.rint(q * x)) > q * error and q <= most:
        whole = np.floor(1 / rest)
        q, before, rest = whole * q + before, q, 1 / rest - whole
    return q


@helper
def _equal_step(
    row: Floats, errors: Floats, origin: float, origin_error: float, bits: int, places: Ints
) -> float:
    """Find a step that leads from the origin to every value, to within its error; or give 0."""
    far, error = 0.0, 0.0
    for j in range(row.size):
        if row[j] == row[j]:
            far, error = max(far, abs(row[j] - origin)), max(error, errors[j] + origin_error)
    if not 0 < far < np.inf:
        return 0.0
    steps, most = 1.0, math.sqrt(far / error) / 8  # with more steps, any three values would fit
    for x in row:
        if x == x:
            steps *= _denominator(steps * (x - origin) / far, 2 * steps * error / far, most / steps)
            if not steps <= most:
                return 0.0

    # Each value confines the step to an interval, and the intervals must overlap.
    step, low, high = far / steps, 0.0, np.inf
    for j in range(row.size):
        distance, allowed = abs(row[j] - origin), errors[j] + origin_error
        k = np.rint(distance / step)
        if k > 0:
            low, high = max(low, (distance - allowed) / k), min(high, (distance + allowed) / k)
        elif distance > allowed:
            return 0.0
    found, luck = _list_witnesses(row, places), steps
    for w in range(found):
        luck *= 4 * error / step if w > (origin != 0) else 1.0  # two values fix a grid
        for other in range(w * (bits < DOUBLE)):  # rounding doesn't turn one number into two
            if abs(row[places[w]] - row[places[other]]) < step / 2:
                return 0.0
    return step if low <= high and (luck <= _STEP_LUCK or luck == 1) else 0.0


@helper
def _common_divisor(row: Floats, origin: float, unit: float) -> float:
    """Give the greatest common divisor of a row's scores."""
    divisor = uint64(0)
    for x in row:
        other = uint64(abs(np.rint((x - origin) / unit))) if x == x else uint64(0)
        while other:
            divisor, other = other, divisor % other
        if divisor == 1:
            break
    return max(float(divisor), 1.0)


@kernel
def _find_grids(
    matrix: Chunk, may_shift: bool, known_errors: Floats, grids: Grids, errors: Floats, places: Ints
) -> None:
    for i in range(grids.unit.size):
        start, stop = matrix.starts[i], matrix.starts[i + 1]
        row = matrix.values[start:stop]
        peak, nearest, power, widest = _magnitudes(row)
        if peak == 0:
            continue
        bits = grids.bits[i]
        if power < 1:  # whole numbers are taken at their word
            fits_half = widest <= HALF and peak < 2.0**16 and power >= 2.0**-24
            bits = min(bits, HALF if fits_half else SINGLE if widest <= SINGLE else DOUBLE)
        # A sparse row holds a 0, and so has no offset to lose.
        origin, origin_error = nearest if may_shift and row.size == matrix.n else 0.0, 0.0
        mass, spread, nonzero = 0.0, 0.0, 0  # the sums are in peaks, against overflow
        for j in range(row.size):
            # Beside the storing, float64 arithmetic (the user's, and ours here) errs a little.
            errors[j] = _half_spacing(row[j], bits) + 2 * EPS * abs(row[j])
            if known_errors.size:
                errors[j] += known_errors[start + j]
            nonzero += row[j] != 0
            if row[j] == row[j]:
                origin_error = errors[j] if row[j] == origin else origin_error
                mass = mass + abs(row[j] / peak)
                spread = spread + abs(row[j] / peak - origin / peak)
        if peak > 1e307 and spread > mass:  # a difference could overflow
            origin, spread = 0.0, mass

        unit, finest, decimals = power, spread / _LARGEST_SUM * peak, NO_DECIMALS
        if power < 1 or peak > 2.0**bits:
            decimals = _decimal_places(row, errors, peak, power, places)
            if decimals != NO_DECIMALS and peak * 10.0 ** float(decimals) < _LARGEST_SUM:
                unit = 10.0 ** float(-decimals)
                origin = np.rint(origin / unit) * unit
            elif bits > HALF and decimals == NO_DECIMALS:
                unit = max(unit, _equal_step(row, errors, origin, origin_error, bits, places))
        if unit > finest:
            unit *= _common_divisor(row, origin, unit)
        else:
            # Rounding to the grid errs by 1/2. The value, its shift and the division add 2 EPS.
            unit, relative = finest, 2 * EPS * peak / finest
            grids.error_l1[i] = nonzero / 2 + relative * mass
            grids.error_l2[i] = math.sqrt(grids.error_l1[i] * (1 / 2 + relative))
        grids.origin[i] = origin
        grids.unit[i] = unit
        grids.decimals[i] = decimals
        grids.bits[i] = bits


@kernel
def apply_grids(matrix: Chunk, origin: Floats, unit: Floats) -> None:
    """Replace the values by their scores."""
    for i in range(unit.size):
        row = matrix.values[matrix.starts[i] : matrix.starts[i + 1]]
        for j in range(row.size):
            row[j] = np.rint((row[j] - origin[i]) / unit[i])


class Detail(NamedTuple):
    """How small a row's fine structure is, as a share of its range. Each has shape (rows,)."""

    finest: Floats  # the narrowest span of a quarter of its distinct values, or of two
    cluster: Floats  # the same in a row of few values, leaving out a chance pair; else 1


def find_detail(ascending: Floats, has_zeros: Mask, *, rounded: Mask) -> Detail:
    """Measure sorted rows, which end in NaN. In `rounded` ones, values a few EPS apart are one."""
    detail = Detail(np.ones(len(ascending)), np.ones(len(ascending)))
    repeated = np.empty(ascending.shape[1], bool)
    _find_detail(ascending, has_zeros, 4 * EPS * rounded, repeated, detail)
    return detail


@kernel
def _find_detail(
    ascending: Floats, has_zeros: Mask, rounding: Floats, repeated: Mask, detail: Detail
) -> None:
    for i in range(len(ascending)):
        row, distinct = ascending[i], 0
        for x in row:  # the distinct values move to the front, halved against overflow
            if distinct and x / 2 - row[distinct - 1] <= rounding[i] * abs(x / 2):
                repeated[distinct - 1] = True
            elif x == x:
                row[distinct], repeated[distinct] = x / 2, x == 0 and has_zeros[i]
                distinct += 1
        if distinct < 2:
            continue
        whole, gaps = row[distinct - 1] - row[0], max(distinct // 4 - 1, 1)
        for j in range(distinct - gaps):
            span = (row[j + gaps] - row[j]) / whole
            detail.finest[i] = min(detail.finest[i], span)
            if gaps == 1 and distinct > _VERY_FEW and not (repeated[j] or repeated[j + 1]):
                span = (row[j + 2] - row[j]) / whole if j + 2 < distinct else 1.0
            if distinct <= _FEW:
                detail.cluster[i] = min(detail.cluster[i], span)
