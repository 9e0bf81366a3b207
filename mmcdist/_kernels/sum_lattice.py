"""A choice of so many values from each stratum, as a path through a lattice.

Going through the values in order, a subset has taken between ``least[j]`` and ``most[j]`` of the
first j. Sign flips fit too: they choose one of each pair (0, value).
"""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels.jit import subroutine


class Choices(NamedTuple):
    """Rows for which P(sum <= low or sum >= high) is wanted."""

    values: Floats  # whole numbers, or NaN
    ends: Ints  # of the strata
    needs: Ints  # (rows, strata)
    low: Floats
    high: Floats


class Lattice(NamedTuple):
    """One row's choice."""

    values: Floats  # (n,), those that may be taken or not
    least: Ints  # (n + 1,)
    most: Ints  # (n + 1,)
    fixed: float  # the sum of the values that are always taken


@subroutine
def lattice(choices: Choices, i: int) -> Lattice:
    """Lay row i out."""
    row = choices.values[i]
    values, size, taken, fixed, start = np.zeros(row.size), 0, 0, 0.0, 0
    least, most = np.zeros(row.size + 1, np.int64), np.zeros(row.size + 1, np.int64)
    for stratum in range(choices.ends.size):
        need, present, total = choices.needs[i, stratum], 0, 0.0
        for j in range(start, choices.ends[stratum]):
            if row[j] == row[j]:
                values[size + present] = row[j]
                present, total = present + 1, total + row[j]
        start = choices.ends[stratum]
        if need == present:
            fixed += total
        elif need:
            for seen in range(1, present + 1):
                least[size + seen] = taken + max(0, need - (present - seen))
                most[size + seen] = taken + min(need, seen)
            size, taken = size + present, taken + need
    return Lattice(values[:size], least[: size + 1], most[: size + 1], fixed)
