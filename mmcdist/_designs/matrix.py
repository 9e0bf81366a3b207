"""Takes a user's matrix in any of its forms, and gives it back as compressed rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist._arrays import Array, Ints
from mmcdist._core.description import hypothesis_name
from mmcdist._errors import InputError
from mmcdist._samplers.base import rows_at_once


@dataclass(frozen=True)
class Matrix:
    """Hypotheses by samples, dense or sparse."""

    values: Any
    eps: float  # of the coarsest dtype that the values were held in
    hypotheses: Array | None = None
    samples: pd.Index | None = None
    sheet: pd.DataFrame | None = None

    @property
    def n(self) -> int:
        """The number of samples."""
        return int(self.values.shape[1])

    def sample_name(self, column: int) -> str:
        """Name a sample in a message."""
        return str(column if self.samples is None else self.samples[column])

    def compress(self, columns: Ints) -> dict[str, Array]:
        """Copy some columns, in that order, as `values`, `columns` and `starts` of CSR form."""
        return compress_tiles(self.tiles(columns), self.values.size, self.values.dtype)

    def tiles(self, columns: Ints, step: int | None = None) -> Iterator[Any]:
        """Give some columns as sparse matrices of a few rows each, refusing infinities."""
        m, step = self.values.shape[0], step or self.step
        for first in range(0, m, step):
            tile = sparse.csr_array(self.values[first : first + step][:, columns])
            tile.sum_duplicates()
            tile.eliminate_zeros()
            if (infinite := np.flatnonzero(np.isinf(tile.data))).size:
                row = first + int(np.searchsorted(tile.indptr, infinite[0], "right")) - 1
                sample = self.sample_name(columns[tile.indices[infinite[0]]])
                raise InputError(
                    f"The data is infinite for {hypothesis_name(self.hypotheses, row)}, sample "
                    f"{sample}. Replace infinities by numbers, or by NaN to leave them out."
                )
            yield tile

    @property
    def step(self) -> int:
        """The rows in a tile."""
        return rows_at_once(self.values.size / self.values.shape[0])


def compress_tiles(tiles: Iterator[Any], capacity: int, dtype: Any) -> dict[str, Array]:
    """Stack sparse tiles without holding them all. Unused capacity is never touched."""
    values, columns = np.empty(capacity, dtype), np.empty(capacity, np.uint32)
    starts, used = [np.zeros(1, np.int64)], 0
    for tile in tiles:
        values[used : used + tile.nnz], columns[used : used + tile.nnz] = tile.data, tile.indices
        starts.append(tile.indptr[1:].astype(np.int64) + used)
        used += tile.nnz
    return {"values": values[:used], "columns": columns[:used], "starts": np.concatenate(starts)}


def as_matrix(data: Any, *, annotation: Any = None, name: str = "data") -> Matrix:
    """Read an array, DataFrame, AnnData or sparse matrix.

    A DataFrame is transposed if its index, not its columns, names the samples of `annotation`.
    """
    if all(hasattr(data, part) for part in ("X", "obs", "var_names")):
        if data.X is None or getattr(data, "isbacked", False):
            raise InputError("The AnnData's X is not in memory. Set X, or call to_memory().")
        values, eps = _numbers(data.X.T, name)
        return Matrix(values, eps, labels_of(data.var_names), data.obs.index, data.obs)
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    if not isinstance(data, pd.DataFrame):
        return Matrix(*_numbers(data, name))
    if isinstance(annotation, pd.Series) and not is_default(annotation.index):
        names = annotation.index
        if data.index.isin(names).all() and not data.columns.isin(names).any():
            data = data.T
    return Matrix(*_frame_numbers(data, name), labels_of(data.index), data.columns)


def is_default(index: pd.Index) -> bool:
    """Tell whether an index just counts from 0, and so names nothing."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def labels_of(index: pd.Index) -> Array | None:
    """Copy an index's labels, unless it just counts."""
    return None if is_default(index) else index.to_numpy(object, copy=True)


def _eps(dtype: Any) -> float:
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0, 2.0**-52)


def _frame_numbers(frame: pd.DataFrame, name: str) -> tuple[Any, float]:
    dtypes = set(frame.dtypes)
    if dtypes and all(isinstance(d, pd.SparseDtype) and d.fill_value == 0 for d in dtypes):
        return _numbers(frame.sparse.to_coo(), name)
    if all(dtype.kind in "biuf" for dtype in dtypes):
        eps = max(map(_eps, dtypes), default=0)
        if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in dtypes):
            return _numbers(frame.to_numpy(), name)[0], eps
        return _numbers(frame.to_numpy(float, na_value=np.nan), name)[0], eps
    cells = frame.to_numpy(object)
    numbers = pd.to_numeric(cells.ravel(), errors="coerce").reshape(cells.shape)
    if (text := np.argwhere(pd.isna(numbers) & pd.notna(cells))).size:
        row, column = text[0]
        raise InputError(
            f"{name} holds {cells[row, column]!r} in row {frame.index[row]!r}, column "
            f"{frame.columns[column]!r}. It must hold numbers only, with NaN for a missing one; "
            "names belong in a DataFrame's index."
        )
    return _numbers(np.where(pd.isna(cells), np.nan, cells).astype(float), name)


def _numbers(data: Any, name: str) -> tuple[Any, float]:
    if not sparse.issparse(data):
        try:
            data = np.asanyarray(data)
        except ValueError:
            raise InputError(
                f"The rows of {name} differ in length. Give each a value, or NaN, for every sample."
            ) from None
    if data.ndim == 1:
        data = data.reshape(1, -1)
    if data.ndim != 2 or 0 in data.shape:
        given = f"shape {data.shape}" if data.ndim else f"a {type(data.item()).__name__}"
        raise InputError(
            f"{name} must be a matrix with a row for each hypothesis and a column for each "
            f"sample, not {given}."
        )
    if data.dtype.kind in "OUS":
        return _frame_numbers(pd.DataFrame(data, dtype=object), name)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {data.dtype}.")
    eps = _eps(data.dtype)
    data = data.astype(np.float32 if eps > 2.0**-52 else np.float64, copy=False)
    if sparse.issparse(data):
        return sparse.csr_array(data), eps
    return np.asarray(np.ma.filled(data, np.nan)), eps
