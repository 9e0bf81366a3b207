"""Turns each row into whole numbers, so that sums are exact and ties are the user's ties."""

import math
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel

_EPS = 2.0**-52
_LARGEST_SUM = 2.0**49


class Rows(NamedTuple):
    """A matrix in compressed sparse row form. Zeros may be left out; NaN is a missing value."""

    values: Floats
    columns: Array
    starts: Ints
    n: int


@kernel
def dense(matrix: Rows, rows: Ints) -> Floats:
    """Expand some rows."""
    out = np.zeros((rows.size, matrix.n))
    for i in range(rows.size):
        for entry in range(matrix.starts[rows[i]], matrix.starts[rows[i] + 1]):
            out[i, matrix.columns[entry]] = matrix.values[entry]
    return out


@helper
def _fits(row: Floats, scale: float, error: float, floor: float) -> bool:
    for x in row:  # noqa: SIM110
        if abs(x * scale - np.rint(x * scale)) > error * (abs(x) + floor) * scale:
            return False
    return True


@helper
def _decimal_scale(row: Floats, peak: float, eps: float, floor: float) -> float:
    """Find the power of ten that makes the row whole, or 0 if its dtype can't show one."""
    if peak * eps <= 1 and _fits(row, 1.0, 0.0, 0.0):
        return 1.0
    digits = -math.floor(math.log10(peak))
    while abs(digits) < 300 and 10.0**digits * (peak + floor) * eps * 16 < 1:
        if _fits(row, 10.0**digits, eps / 2 + 4 * _EPS, floor):
            return 10.0**digits
        digits += 1
    return 0.0


@kernel
def make_whole(
    values: Floats, starts: Ints, n: int, eps: float, floors: Floats, may_shift: bool
) -> tuple[Floats, Floats, Floats]:
    """Rescale rows in place. Give each one's unit, and bounds on its errors' sum and length.

    A value is taken to be within ``eps / 2 * (abs(value) + floor)`` of what the user meant. Rows
    of short decimals become exact; the others are rounded to about 50 bits.
    """
    units, noises, lengths = np.ones(floors.size), np.zeros(floors.size), np.zeros(floors.size)
    for i in range(floors.size):
        row = values[starts[i] : starts[i + 1]]
        peak, shift = 0.0, 0.0
        for x in row:
            if abs(x) > peak:
                peak, shift = abs(x), x
        if peak == 0:
            continue
        if may_shift and row.size == n:  # a row with zeros has no large offset to lose
            for x in row:
                if abs(x) < abs(shift):
                    shift = x
        else:
            shift = 0.0
        mass, spread = 0.0, 0.0  # in peaks, against overflow
        for x in row:
            if x == x:
                mass += abs(x / peak) + floors[i] / peak
                spread += abs(x / peak - shift / peak)

        scale = _decimal_scale(row, peak, eps, floors[i])
        if scale > 0 and spread * peak * scale < _LARGEST_SUM:
            divisor = 0
            for j in range(row.size):
                row[j] = np.rint(row[j] * scale) - np.rint(shift * scale)
                if divisor != 1 and row[j] == row[j]:
                    divisor = math.gcd(divisor, int(row[j]))
            for j in range(row.size):
                row[j] /= max(divisor, 1)
            units[i] = max(divisor, 1) / scale
        else:
            scale = _LARGEST_SUM / max(spread, _EPS)
            for j in range(row.size):
                row[j] = np.rint((row[j] / peak - shift / peak) * scale)
            units[i] = peak / scale
            error = (eps / 2 + 4 * _EPS) * scale
            noises[i] = error * mass + row.size / 2
            lengths[i] = math.sqrt(noises[i] * (error * (1 + floors[i] / peak) + 1 / 2))
    return units, noises, lengths
