"""A test's input as a checkpoint holds it: the matrix in CSR form, beside the other arrays."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Chunk
from mmcdist._checkpoint.bundle import Streamed
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource, RowSource, SparseSource


def pack_input(spec: DesignSpec) -> dict[str, Array | Streamed]:
    """Give the stored arrays. Single and half precision are float32, and all else is float64."""
    if (matrix := spec.matrix) is None:
        return dict(spec.arrays)

    def chunks() -> Iterator[Chunk]:
        return (matrix.read(rows).sparse() for rows in matrix.chunks())

    starts = np.concatenate([[0], *(chunk.lengths for chunk in chunks())]).cumsum()
    is_single = matrix.dtype.kind == "f" and matrix.dtype.itemsize <= 4
    dtype, shape = np.dtype(np.float32 if is_single else np.float64), (int(starts[-1]),)
    return {
        **spec.arrays,
        "values": Streamed(dtype, shape, lambda: (c.values.astype(dtype) for c in chunks())),
        "columns": Streamed(np.dtype(np.uint32), shape, lambda: (c.columns for c in chunks())),
        "starts": starts,
    }


def unpack_matrix(arrays: dict[str, Array], n: int) -> RowSource:
    """Take the matrix out of the stored arrays, in whichever form is smaller."""
    values, columns, starts = (arrays.pop(name) for name in ("values", "columns", "starts"))
    columns = columns.view(np.int32)
    starts = starts.astype(np.int32) if values.size < 2**31 else starts
    matrix = sparse.csr_array((values, columns, starts), (starts.size - 1, n))
    if values.nbytes + columns.nbytes < values.itemsize * (starts.size - 1) * n:
        return SparseSource(matrix, private=True)
    return DenseSource(matrix.toarray(), private=True)
