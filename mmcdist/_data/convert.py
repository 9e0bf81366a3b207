"""Turns a user's matrix, in any of its forms, into a data set. Nothing is copied that needn't be.

The dtype rule: real numbers stay in the dtype that they have. Only what has no single such dtype
(masks, nullable or mixed columns, objects) becomes float64.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist._arrays import EPS, Array, Floats
from mmcdist._data.containers import explained, familiar
from mmcdist._data.dataset import Dataset, Role
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.lazy.maps import check_mapping
from mmcdist._data.lazy.recognize import as_lazy
from mmcdist._data.sources import DenseSource, SparseSource, StoredSource
from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, listed


class Columns:
    """A frame of what is known of the samples, whose columns have their types already."""

    def __init__(self, frame: pd.DataFrame, title: str) -> None:
        self._frame, self._title = frame, title

    def __contains__(self, name: str) -> bool:
        return name in self._frame

    def column(self, name: str, role: Role) -> Any:
        """See `SampleTable`."""
        if name not in self:
            raise InputError(
                f"There is no column {name!r}: {self._title} has {listed(self._frame, 20)}."
                + did_you_mean(name, map(str, self._frame))
            )
        if np.count_nonzero(self._frame.columns == name) > 1:
            raise InputError(f"{self._title} has several columns {name!r}. Rename all but one.")
        return self._frame[name].array


def as_dataset(
    data: Any, *, annotation: Any = None, name: str = "data", layer: str | None = None
) -> Dataset:
    """Take an array, a data frame, an AnnData or a sparse matrix.

    A frame is transposed if its index, not its columns, names the samples of `annotation`.
    """
    with explained(name):
        if all(hasattr(type(data), part) for part in ("X", "var_names", "obs_names")):
            return _from_anndata(data, layer, name)
        if layer is not None:
            raise InputError(f"Only an AnnData has layers, and {name} is none. Leave out layer.")
        if isinstance(data, Dataset):
            return data
        data = as_lazy(data) or familiar(data, name, labelled_rows=True)
        if isinstance(data, pd.Series):
            data = data.to_frame().T
        if not isinstance(data, pd.DataFrame):
            return Dataset(*as_source(data, name))
        if _has_samples_in_rows(data, familiar(annotation, "the samples' labels")):
            data = data.T
        levels = data.columns.to_frame(index=False) if data.columns.nlevels > 1 else None
        table = None if levels is None else Columns(levels, "the columns' index")
        return Dataset(*_frame_source(data, name), labels_of(data.index), data.columns, table)


def _has_samples_in_rows(frame: pd.DataFrame, annotation: Any) -> bool:
    if not isinstance(annotation, pd.Series):
        return False
    rows, columns, names = (
        x.to_flat_index() for x in (frame.index, frame.columns, annotation.index)
    )
    if len(rows) == len(names) != len(columns) and rows.isin(names).all():
        return True  # as scikit-learn has it, where the columns' numbers may be among the rows'
    return not is_default(names) and bool(rows.isin(names).all()) and not columns.isin(names).any()


def _from_anndata(data: Any, layer: str | None, name: str) -> Dataset:
    """Take an AnnData, or its ``.raw``, which has no obs."""
    has_raw, obs = getattr(data, "raw", None) is not None, getattr(data, "obs", None)
    layers = [key for key in getattr(data, "layers", ()) if key is not None] + ["raw"] * has_raw
    if layer not in (None, "X", *layers):
        raise InputError(
            f"The AnnData has no layer {layer!r}. Beside X it has {listed(layers, 20)}."
        )
    features = data.raw.var_names if layer == "raw" and has_raw else data.var_names
    if layer == "raw" and has_raw:
        matrix = _x_of(data.raw)
    elif layer not in layers:
        matrix = _x_of(data)
    else:
        matrix = data.layers[layer]
    if matrix is None:
        raise InputError("The AnnData has no X. Set it, or name a layer.")
    source, eps = as_source((as_lazy(matrix) or familiar(matrix, name)).T, name)
    table = None if obs is None else Columns(getattr(obs, "to_memory", lambda: obs)(), "obs")
    return Dataset(source, eps, labels_of(features), data.obs_names, table, layer=layer)


def _x_of(data: Any) -> Any:
    """Give the X of an AnnData or its ``.raw``. A view of a backed one would read it whole."""
    try:
        view = data if hasattr(data, "isbacked") else data._adata
        if not (view.isbacked and view.is_view):
            return data.X
        # A view's raw has its cells, but all the genes.
        owner, indices = (
            (view._adata_ref, (view._oidx, view._vidx))
            if view is data
            else (view._adata_ref.raw, (view._oidx, slice(None)))
        )
    except AttributeError:  # those are AnnData's internals, and may change
        return data.X
    if (whole := as_lazy(owner.X)) is None:
        return data.X
    cells, genes = (
        np.arange(size)[i].ravel() for size, i in zip(whole.shape, indices, strict=True)
    )
    return whole.take_rows(cells).take(genes)


def is_default(index: pd.Index) -> bool:
    """Tell whether an index just counts from 0, and so names nothing."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def labels_of(index: pd.Index) -> Array | None:
    """Copy an index's labels, unless it just counts."""
    return None if is_default(index) else index.to_numpy(object, copy=True)


def id_text(label: Any) -> str:
    """Write the name of a gene or site, so that 12, 12.0 and "12" are one."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label).strip()


def as_vector(values: Any, name: str, *, finite: bool = True) -> tuple[Floats, float]:
    """Copy a list of numbers, in float64. Give their precision too."""
    with explained(name):
        if np.ndim(values) != 1 or not len(values):
            raise InputError(f"{name} must be a list of numbers, not of shape {np.shape(values)}.")
        dataset = as_dataset(values, name=name)
        numbers = dataset.source.read(np.arange(1)).values
    if finite and (infinite := np.flatnonzero(np.isinf(numbers))).size:
        raise InputError(
            f"{name} is infinite for {dataset.sample_name(infinite[0])}. Replace infinities by "
            "numbers, or by NaN to leave them out."
        )
    return numbers, dataset.eps


def eps_of(dtype: Any) -> float:
    """Give the precision of a dtype, which is float64's at best."""
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0, EPS)


def _frame_source(frame: pd.DataFrame, name: str) -> tuple[StoredSource, float]:
    dtypes = set(frame.dtypes)
    if dtypes and all(isinstance(d, pd.SparseDtype) and d.fill_value == 0 for d in dtypes):
        return as_source(frame.sparse.to_coo(), name)
    if all(dtype.kind in "biuf" for dtype in dtypes):
        plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
        if plain and len({dtype.kind for dtype in dtypes}) == 1:
            values = frame.to_numpy()
        else:
            values = frame.to_numpy(float, na_value=np.nan)
        return as_source(values, name)[0], max(map(eps_of, dtypes), default=EPS)
    cells = frame.to_numpy(object)
    numbers = pd.to_numeric(cells.ravel(), errors="coerce").reshape(cells.shape)
    if (text := np.argwhere(pd.isna(numbers) & pd.notna(cells))).size:
        row, column = text[0]
        raise InputError(
            f"{name} holds {cells[row, column]!r} in row {frame.index[row]!r}, column "
            f"{frame.columns[column]!r}. It must hold numbers only, with NaN for a missing one; "
            "names belong in a DataFrame's index."
        )
    return as_source(np.where(pd.isna(cells), np.nan, cells).astype(float), name, private=True)


def as_source(data: Any, name: str, *, private: bool = False) -> tuple[StoredSource, float]:
    """Wrap a matrix, which is `private` if nobody else holds it. Give its precision too."""
    if isinstance(data, LazySource) and not data.is_small:
        return data, eps_of(data.dtype)
    if isinstance(data, LazySource):
        data, private = data.load(), True
    if not sparse.issparse(data):
        try:
            data = np.asanyarray(data)
        except ValueError:
            raise InputError(
                f"The rows of {name} differ in length. Give each a value, or NaN, for every sample."
            ) from None
        check_mapping(data)
    if data.ndim == 1:
        data = data.reshape(1, -1)
    if data.ndim != 2 or 0 in data.shape:
        found = f"shape {data.shape}" if data.ndim else f"a {type(data.item()).__name__}"
        raise InputError(
            f"{name} must be a matrix with a row for each hypothesis and a column for each "
            f"sample, not {found}."
        )
    if data.dtype.kind in "OUS":
        return _frame_source(pd.DataFrame(data, dtype=object), name)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {data.dtype}.")
    eps = eps_of(data.dtype)
    if sparse.issparse(data):
        # SciPy can't index float16.
        data = data.astype(np.float32) if data.dtype == np.float16 else data
        return SparseSource(data, private=private), eps
    if np.ma.is_masked(data):
        data, private = data.astype(data.dtype if eps > EPS else float).filled(np.nan), True
    return DenseSource(np.asarray(data), private=private), eps
