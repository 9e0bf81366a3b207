"""Matrices in formats that store numbers as such: NumPy, Zarr, AnnData and Parquet."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import Cell, as_text, decimal_mark, finite_number, quoted
from mmcdist._io.grid import HEAD_CELLS, HEAD_ROWS
from mmcdist._io.limits import check_limit, check_shape
from mmcdist._io.numeric_table import RawMatrix, layout


def read_npy(path: Path) -> RawMatrix:
    """Read a NumPy file. Mapping it checks its header first, and never unpickles."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise InputError(
            f"{path} is not a whole NumPy array of numbers ({error}). Save it again, with "
            "numpy.save(path, array.astype(float))."
        ) from error
    check_shape(path, mapped.shape)
    return RawMatrix(np.load(path, allow_pickle=False))


def read_zarr(path: Path, layer: str | None) -> RawMatrix:
    """Read a Zarr array, an array within a group, or AnnData stored as Zarr."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    if node.attrs.get("encoding-type") == "anndata":
        return _read_anndata(path, node, layer)
    if isinstance(node, zarr.Group):
        members = node.members(max_depth=None)
        arrays = {name: item for name, item in members if getattr(item, "ndim", 0) == 2}
        node = _choose(path, arrays, layer or (next(iter(arrays)) if len(arrays) == 1 else None))
    elif layer is not None:
        raise InputError(f"{path} is a single array, so leave out --layer.")
    check_shape(path, node.shape)
    return RawMatrix(node[...])


def read_h5ad(path: Path, layer: str | None) -> RawMatrix:
    """Read one matrix of an AnnData file, and none of its other layers."""
    import_extra("anndata", extra="anndata", purpose=f"Reading {path.name}")
    import h5py

    with h5py.File(path, "r") as file:
        return _read_anndata(path, file, layer)


def _read_anndata(path: Path, root: Any, layer: str | None) -> RawMatrix:
    anndata = import_extra("anndata", extra="anndata", purpose=f"Reading {path.name}")
    layers = {name: root["layers"][name] for name in root.get("layers", ())}
    layers |= {"X": root["X"]} if "X" in root else {}
    node = _choose(path, layers, layer or "X")
    if "shape" in node.attrs:
        check_shape(path, tuple(map(int, node.attrs["shape"])), stored=node["data"].shape[0])
    else:
        check_shape(path, node.shape)
    values, obs, var = (anndata.io.read_elem(part) for part in (node, root["obs"], root["var"]))
    if not isinstance(values, np.ndarray):
        values.check_format(full_check=True)  # SciPy's loops trust the indices
    if values.shape != (len(obs), len(var)):
        raise ValueError("obs and var don't fit the matrix")
    return RawMatrix(values, _names(obs.index), _names(var.index), (obs, var))


def _choose(path: Path, matrices: dict[str, Any], layer: str | None) -> Any:
    if layer is None or layer not in matrices:
        problem = "doesn't hold just one matrix" if layer is None else f"has no matrix {layer!r}"
        raise InputError(f"{path} {problem}. Choose with --layer: {quoted(sorted(matrices))}.")
    return matrices[layer]


def read_frame(path: Path, unit: str) -> pd.DataFrame:
    """Read a Parquet file, within the limit on `unit`."""
    parquet = import_extra("pyarrow.parquet", extra="parquet", purpose=f"Reading {path.name}")
    with parquet.ParquetFile(path) as file:
        check_shape(path, (file.metadata.num_rows, file.metadata.num_columns))
        check_limit(path, file.metadata.num_rows * file.metadata.num_columns, unit)
        return file.read().to_pandas()


def frame_columns(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    """A frame's header and columns, starting with its index unless that only counts the rows."""
    index = frame.index
    counts = index.name is None and index.dtype.kind == "i"
    if counts and (index.equals(pd.RangeIndex(len(index))) or frame.dtypes.iloc[0].kind == "O"):
        index = None
    levels = [] if index is None else [column for _, column in index.to_frame().items()]
    header = [] if index is None else [name or "" for name in index.names]
    return _names([*header, *frame.columns]), levels + [column for _, column in frame.items()]


def series_cells(column: pd.Series) -> list[Cell]:
    """A column's cells. A float32 becomes the decimal number that it prints as."""
    convert = (lambda value: float(str(value))) if column.dtype.kind == "f" else str
    pairs = zip(column.array, column.isna(), strict=True)
    return ["" if missing else convert(value) for value, missing in pairs]


def read_parquet(path: Path, known: set[str], decimal: str | None, notes: list[str]) -> RawMatrix:
    """Read a Parquet file as a matrix."""
    header, series = frame_columns(read_frame(path, "values"))
    series = [column.astype("Int8") if column.dtype.kind == "b" else column for column in series]
    depth = min(HEAD_ROWS, 5 + HEAD_CELLS // len(header))
    head = list(zip(*(series_cells(column.iloc[:depth]) for column in series), strict=True))
    name_column, columns = layout(path, header, head, known, notes)
    single = all(str(series[i].dtype).lower() == "float32" for i in columns)
    values = np.empty((len(series[0]), len(columns)), np.float32 if single else np.float64)
    for target, i in zip(values.T, columns, strict=True):
        if series[i].dtype.kind in "iuf":
            target[:] = series[i].to_numpy(values.dtype, na_value=np.nan)
            continue
        cells, place = series_cells(series[i]), f"{path}, column {header[i]!r}"
        mark = decimal_mark(cells, decimal=decimal, separator="", place=place) or "."
        for row, cell in enumerate(cells):
            try:
                target[row] = finite_number(cell, mark)
            except InputError as error:
                raise InputError(f"{place}, row {row + 1}: {error}") from None
    names = None if name_column is None else [*map(as_text, series_cells(series[name_column]))]
    return RawMatrix(values, names, [header[i] for i in columns])


def _names(labels: Any) -> list[str]:
    return [as_text(str(label)) for label in labels]
