"""A matrix in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import kernel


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
