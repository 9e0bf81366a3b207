"""Parquet tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import as_text, decimal_mark, finite_number
from mmcdist._io.column_roles import find_roles
from mmcdist._io.frames import frame_columns, series_cells
from mmcdist._io.grid import Hints, Row, Table, head_depth, table_of
from mmcdist._io.limits import check_limit, check_shape
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest


def read_frame(path: Path, unit: str) -> pd.DataFrame:
    """Read a Parquet file, within the limit on `unit`."""
    parquet = import_extra("pyarrow.parquet", extra="parquet", purpose=f"Reading {path.name}")
    with parquet.ParquetFile(path) as file:
        check_shape(path, (file.metadata.num_rows, file.metadata.num_columns))
        check_limit(path, file.metadata.num_rows * file.metadata.num_columns, unit)
        return file.read().to_pandas()


def as_table(path: Path) -> Table:
    """Give the rows cell by cell."""
    header, series = frame_columns(read_frame(path, "values"))
    cells = zip(*map(series_cells, series), strict=True)
    return table_of(path, header, (Row(number, row) for number, row in enumerate(cells, 1)), "")


def read_matrix(request: ReadRequest) -> RawMatrix:
    """Read a Parquet file as a matrix."""
    path = request.path
    header, series = frame_columns(read_frame(path, "values"))
    labels = dict(enumerate(series))
    series = [column.astype("Int8") if column.dtype.kind == "b" else column for column in series]
    depth = head_depth(header)
    head = list(zip(*(series_cells(column.iloc[:depth]) for column in series), strict=True))
    roles = find_roles(header, head, Hints(), request)
    single = all(str(series[i].dtype).lower() == "float32" for i in roles.values)
    values = np.empty((len(series[0]), len(roles.values)), np.float32 if single else np.float64)
    for target, i in zip(values.T, roles.values, strict=True):
        if series[i].dtype.kind in "iuf":
            target[:] = series[i].to_numpy(values.dtype, na_value=np.nan)
            continue
        cells, place = series_cells(series[i]), f"{path}, column {header[i]!r}"
        mark = decimal_mark(cells, decimal=request.decimal, separator="", place=place) or "."
        for row, cell in enumerate(cells):
            try:
                target[row] = finite_number(cell, mark)
            except InputError as error:
                raise InputError(f"{place}, row {row + 1}: {error}") from None
    names = None if roles.names is None else [*map(as_text, series_cells(series[roles.names]))]
    sheet = pd.DataFrame({header[i]: labels[i].array for i in roles.labels})
    return RawMatrix(
        values,
        names,
        list(roles.values.values()),
        {0: sheet} if roles.labels else {},
        0 if roles.samples_are_rows else None,
    )
