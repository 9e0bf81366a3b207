"""Read a matrix and its sample sheet into one data set."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._data.alignment import Names, check_unique, loose_name
from mmcdist._data.convert import as_source
from mmcdist._data.dataset import Dataset
from mmcdist._errors import Error, InputError
from mmcdist._io import binary
from mmcdist._io.cells import is_number, quoted
from mmcdist._io.excel import excel_rows
from mmcdist._io.grid import find_table
from mmcdist._io.limits import check_shape
from mmcdist._io.numeric_table import RawMatrix, matrix_from_table
from mmcdist._io.orientation import match_by_name, match_by_position
from mmcdist._io.sheet import NoSheet, Sheet, sheet_from_frame, sheet_from_table
from mmcdist._io.text import text_rows

_EXCEL = (".xlsx", ".xlsm")
_PARQUET = (".parquet", ".pq")
# The axes that may hold the samples, by what the rows are said to be.
_SAMPLE_AXES = {None: [1, 0], "hypotheses": [1], "samples": [0]}


def read_dataset(
    data: Path,
    samples: Path | None = None,
    *,
    sample_column: str | None = None,
    rows: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    layer: str | None = None,
) -> Dataset:
    """Read a matrix, and match its samples with a sheet.

    Parameters
    ----------
    data, samples : Path
        The matrix, and optionally the sample sheet. AnnData brings its own sheet.
    sample_column : str, optional
        The sheet's column of sample names. By default, the one that matches the matrix.
    rows : {"hypotheses", "samples"}, optional
        What the matrix's rows are. By default the sheet tells; without one, they are hypotheses.
    encoding, decimal : str, optional
        The encoding and the decimal mark, for files that don't show theirs.
    layer : str, optional
        The worksheet, the AnnData layer, or the array within a Zarr group.

    Returns
    -------
    Dataset
        The samples are in the matrix's order.
    """
    _check_options(rows, encoding, decimal)
    notes: list[str] = []
    sheet, columns, known = None, [], set()
    if samples is not None:
        sheet = _read_sheet(samples, encoding, decimal, notes, layer, shared=samples == data)
        columns = _name_columns(sheet, sample_column)
        known = {loose_name(name) for i in columns for name in sheet.texts(i)} - {""}
    matrix = _read_matrix(data, known, encoding, decimal, notes, layer)
    check_shape(data, matrix.values.shape, getattr(matrix.values, "nnz", None))
    names, axes = [matrix.rows, matrix.columns], _SAMPLE_AXES[rows]
    named = {axis: found for axis in axes if (found := names[axis]) is not None}

    if sheet is not None and named:
        axis, sheet = match_by_name(data, named, sheet, columns, notes)
    elif sheet is not None:
        axis = match_by_position(data, matrix.values.shape, axes, sheet)
        listed = sheet.texts(columns[0])
        names[axis] = listed if sample_column or len(set(listed)) == len(listed) else None
        notes.append(f"{data} doesn't name its samples, so they are taken in the sheet's order.")
    elif matrix.annotations is not None:
        axis = axes[-1]
        sheet = sheet_from_frame(data, matrix.annotations[axis], decimal)
        names[axis] = sheet.texts(sheet.find(sample_column)) if sample_column else names[axis]
    else:
        axis = axes[0]
        notes += _doubts_without_sheet(data, matrix, rows)
    if axis == 0 and rows is None and matrix.annotations is None:
        notes.append(f"The rows of {data} are samples, so it was transposed.")

    if matrix.values.dtype.kind not in "biuf":
        raise InputError(
            f"{data} holds values of type {matrix.values.dtype}. Save it as real numbers."
        )
    source, eps = as_source(
        matrix.values.T if axis == 0 else matrix.values, str(data), private=True
    )
    sample_names = pd.Index(names[axis] or [str(i + 1) for i in range(source.shape[1])])
    check_unique(Names(str(samples or data), sample_names), from_files=True)
    features = None if names[1 - axis] is None else np.array(names[1 - axis], object)
    dataset = Dataset(source, eps, features, sample_names, sheet or NoSheet(), str(data), notes)
    dataset.check_finite()
    return dataset


def _check_options(rows: str | None, encoding: str | None, decimal: str | None) -> None:
    if rows not in _SAMPLE_AXES:
        raise InputError(f"--rows must be 'hypotheses' or 'samples', not {rows!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding!r} is unknown. Try cp1252 or gbk.") from None


@contextmanager
def _reading(path: Path) -> Iterator[ExitStack]:
    """Close what was opened, and name the file in whatever a library raises for a damaged one."""
    try:
        path.stat()
        with ExitStack() as files:
            yield files
    except Error:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        reason = error.strerror or "it is a folder, but no Zarr store"
        raise InputError(f"Can't read {path}: {reason}. Check the path.") from error
    except MemoryError as error:
        raise InputError(f"{path} doesn't fit in memory. Use a machine with more.") from error
    except Exception as error:
        raise InputError(
            f"Can't read {path} ({type(error).__name__}: {error}). It may be damaged, or not in "
            "the format that its extension says. Save or copy it again."
        ) from error


def _read_sheet(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    notes: list[str],
    layer: str | None,
    *,
    shared: bool,
) -> Sheet:
    with _reading(path) as files:
        if path.suffix.lower() in _PARQUET:
            frame = binary.read_frame(path, "cells in a sample sheet")
            return sheet_from_frame(path, frame, decimal)
        if path.suffix.lower() in _EXCEL:
            rows = excel_rows(path, layer if shared else None, files, notes, other=shared)
        else:
            rows = text_rows(path, encoding, files)
        return sheet_from_table(find_table(path, rows, notes), decimal, notes)


def _read_matrix(
    path: Path,
    known: set[str],
    encoding: str | None,
    decimal: str | None,
    notes: list[str],
    layer: str | None,
) -> RawMatrix:
    suffix = path.suffix.lower()
    with _reading(path) as files:
        if suffix in _EXCEL:
            rows = excel_rows(path, layer, files, notes)
        elif suffix == ".h5ad":
            return binary.read_h5ad(path, layer)
        elif path.is_dir():
            return binary.read_zarr(path, layer)
        elif layer is not None:
            raise InputError(f"{path} has no worksheets or layers, so leave out --layer.")
        elif suffix == ".npy":
            return binary.read_npy(path)
        elif suffix in _PARQUET:
            return binary.read_parquet(path, known, decimal, notes)
        else:
            rows = text_rows(path, encoding, files)
        return matrix_from_table(find_table(path, rows, notes), known, decimal, notes)


def _name_columns(sheet: Sheet, sample_column: str | None) -> list[int]:
    """The columns that may name the samples: the first, and those that seldom repeat."""
    if sample_column is not None:
        return [sheet.find(sample_column)]
    distinct = [len(set(cells)) for cells in sheet.columns]
    return [i for i, count in enumerate(distinct) if i == 0 or 2 * count > len(sheet.places)]


def _doubts_without_sheet(path: Path, matrix: RawMatrix, rows: str | None) -> Iterator[str]:
    if matrix.columns and all(map(is_number, matrix.columns)):
        shown = quoted(matrix.columns, 3)
        yield f"Took the first row of {path} ({shown}) as names. If it is data, add a header."
    if rows is None and matrix.values.shape[0] < matrix.values.shape[1]:
        yield f"Took the rows of {path} as hypotheses. If they are samples, use --rows samples."
