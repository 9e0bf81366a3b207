"""Turns other libraries' containers into NumPy's and pandas', with their labels and masks.

None of those libraries is imported: an object is known by its package.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._errors import Error, InputError
from mmcdist._machine import check_memory


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Word whatever a library raises for an object that it can't convert."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        check_memory(error, f"reading {name}")
        raise InputError(
            f"Can't use {name} ({type(error).__name__}: {error}). Pass a NumPy array, or a pandas "
            "DataFrame or Series, of plain numbers or labels."
        ) from error


def familiar(value: Any, name: str, *, labelled_rows: bool = False) -> Any:
    """Convert what can be. With `labelled_rows`, a frame's first column may be its index."""
    package, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if package == "dask":
        return value.compute()
    if package == "xarray":
        return _from_xarray(value, name)
    if package == "polars" and kind == "LazyFrame":
        return familiar(value.collect(), name, labelled_rows=labelled_rows)
    if package == "polars" and kind == "Series":
        return _from_polars(value)
    if package == "pyarrow" and hasattr(value, "to_pandas"):
        value = value.to_pandas()
    elif package == "polars" and kind == "DataFrame":
        value = pd.DataFrame({column.name: _from_polars(column) for column in value})
    elif isinstance(value, list | tuple) and any(map(_holds_mask, value)):
        return _with_masks(value)
    elif labelled_rows and isinstance(value, list | tuple) and _are_series(value):
        return pd.DataFrame(list(value))  # which lines the rows up by their samples
    else:
        return value
    is_unindexed = isinstance(value, pd.DataFrame) and isinstance(value.index, pd.RangeIndex)
    if labelled_rows and is_unindexed and value.shape[1] > 1:
        names = value.iloc[:, 0].astype(object)
        if pd.api.types.infer_dtype(names) == "string":
            return value.set_index(value.columns[0])
    return value


def unmasked(values: Any) -> Any:
    """Put NaN in place of what is masked."""
    if not np.ma.is_masked(values):
        return np.asarray(values) if np.ma.isMaskedArray(values) else values
    filled = values.data.astype(values.dtype if values.dtype.kind == "f" else object)
    filled[np.ma.getmaskarray(values)] = np.nan
    return filled


def _are_series(values: Any) -> bool:
    """Tell whether these are Series that name the same samples."""
    if not (values and all(isinstance(one, pd.Series) for one in values)):
        return False
    first = values[0].index
    is_named = first.is_unique and not isinstance(first, pd.RangeIndex)
    return is_named and all(
        len(one) == len(first) and first.isin(one.index).all() for one in values
    )


def _holds_mask(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return np.ma.core.MaskedConstant in set(map(type, value))
    return isinstance(value, np.ma.MaskedArray)


def _with_masks(values: Any) -> Any:
    """Replace the masked items of nested lists by NaN."""
    if values is np.ma.masked:
        return np.nan
    return list(map(_with_masks, values)) if isinstance(values, list | tuple) else unmasked(values)


def _from_xarray(value: Any, name: str) -> Any:
    if not hasattr(value, "data_vars"):
        if value.ndim > 2:
            raise InputError(
                f"{name} has the dimensions {value.dims}. Stack or select, to leave two."
            )
        return (
            value.compute().to_pandas().rename(value.name) if value.ndim == 1 else value.to_pandas()
        )
    if len(value.sizes) != 1:
        raise InputError(
            f"{name} is an xarray Dataset. Pass one of its variables, as dataset['x']."
        )
    return value.to_pandas()[list(value.data_vars)]


def _from_polars(column: Any) -> pd.Series:
    if column.dtype.is_numeric() or not column.null_count():
        values = column.to_numpy()
    else:
        values = np.array(column.to_list(), object)
    series = pd.Series(values, name=column.name or None)
    return (
        series.astype("boolean")
        if str(column.dtype) == "Boolean" and column.null_count()
        else series
    )
