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


def dense(matrix: Rows, rows: Ints) -> Floats:
    """Expand some rows."""
    out = np.zeros((rows.size, matrix.n))
    _expand(matrix, rows, out)
    return out


@kernel
def _expand(matrix: Rows, rows: Ints, out: Floats) -> None:
    for i in range(rows.size):
        for entry in range(matrix.starts[rows[i]], matrix.starts[rows[i] + 1]):
            out[i, matrix.columns[entry]] = matrix.values[entry]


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


def make_whole(matrix: Rows, eps: float, floors: Floats, may_shift: bool) -> Floats:
    """Rescale rows in place. Give their units, and bounds on their errors' sums and lengths.

    A value is taken to be within ``eps / 2 * (abs(value) + floor)`` of what the user meant. Rows
    of short decimals become exact; the others are rounded to about 50 bits.
    """
    found = np.zeros((3, floors.size))
    found[0] = 1
    _make_whole(matrix, eps, floors, may_shift, found)
    return found


@kernel
def _make_whole(matrix: Rows, eps: float, floors: Floats, may_shift: bool, found: Floats) -> None:
    values, _, starts, n = matrix
    units, noises, lengths = found[0], found[1], found[2]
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
                other = int(abs(row[j])) if divisor != 1 and row[j] == row[j] else 0
                while other:
                    divisor, other = other, divisor % other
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
