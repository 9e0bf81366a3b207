"""Hands a file to the reader of its format."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmcdist._errors import InputError
from mmcdist._io import row_filter
from mmcdist._io.cells import as_text
from mmcdist._io.formats import (
    annotated,
    arrays,
    feature_counts,
    gct,
    geo,
    image_files,
    image_lists,
    long_table,
    parquet,
    plink_bed,
    plink_raw,
    proteomics,
    tenx,
)
from mmcdist._io.formats.excel import excel_rows
from mmcdist._io.grid import Row, Table, find_table, table_of
from mmcdist._io.numeric_table import matrix_from_table
from mmcdist._io.opening import reading
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._io.tables import EXCEL, PARQUET, marked
from mmcdist._io.text import text_rows

_LARGEST_LIST = 2**20  # bytes of a Parquet file that may list images
# Each of these has `is_mark(cells)`, and reads the rows from its mark on.
_FRAMED_MATRICES = (geo, gct)
# Each of these has `recognize(table, request)`, which adds what it knows to a table of its kind.
_KNOWN_HEADERS = (feature_counts, plink_raw, proteomics)


def read_matrix(request: ReadRequest) -> RawMatrix:
    """Read the matrix's file or folder."""
    path, suffix = request.path, request.path.suffix.lower()
    with reading(path) as files:
        is_images = image_files.is_image(path) or bool(request.more_images)
        if reader := image_lists.read_files if is_images else _binary_reader(path):
            if request.long or request.columns or request.id_column:
                flag = (
                    "--long" if request.long else "--columns" if request.columns else "--id-column"
                )
                raise InputError(f"{path} is a matrix and no table, so leave out {flag}.")
            matrix: RawMatrix = reader(path, request)
            return matrix
        if suffix in EXCEL:
            rows = excel_rows(path, request.layer, files, request.notes)
        elif request.layer is not None:
            raise InputError(f"{path} has no worksheets or layers, so leave out --layer.")
        elif suffix in PARQUET:
            return _from_parquet(request)
        elif listed := image_lists.plain_list(request):
            return image_lists.read_listed(request, listed)
        else:
            rows = text_rows(path, request.encoding, files)
        return _matrix(_table(rows, request), request)


def _from_parquet(request: ReadRequest) -> RawMatrix:
    path = request.path
    if request.long or request.where:
        return _matrix(parquet.as_table(path), request)
    is_small = path.stat().st_size < _LARGEST_LIST
    if is_small and image_lists.lists_images(parquet.as_table(path), request):
        return image_lists.read_listed(request)
    return parquet.read_matrix(request)


def _matrix(table: Table, request: ReadRequest) -> RawMatrix:
    if image_lists.lists_images(table, request):
        return image_lists.read_listed(request)
    read = long_table.read_matrix if request.long else matrix_from_table
    return read(_rows_where(table, request), request)


def _rows_where(table: Table, request: ReadRequest) -> Table:
    """Apply the conditions on the table's own columns. The others are for the samples' sheets."""
    header = Sheet(table.path, table.header, [], [], None)
    conditions = {name: request.where.pop(name) for name in list(request.where) if name in header}
    if not conditions:
        return table
    places = {name: header.find(name) for name in conditions}

    def kept() -> Iterator[Row]:
        seen: dict[str, dict[str, None]] = {name: {} for name in places}
        count = total = 0
        for row in table.rows:
            cells, total = table.cells(row), total + 1
            texts = {name: as_text(cells[place]) for name, place in places.items()}
            for name, text in texts.items():
                seen[name][text] = None
            if all(row_filter.fits(text, conditions[name]) for name, text in texts.items()):
                count += 1
                yield row
        for name, values in conditions.items():
            row_filter.check_found(table.path, name, values, seen[name])
        request.left_out.append(row_filter.notice(conditions, count, total))

    some, hints = table_of(table.path, table.header, kept(), table.separator), table.hints
    aside = tuple({*hints.annotations, *places.values()} - {hints.names})
    return replace(table, head=some.head, rows=some.rows, hints=replace(hints, annotations=aside))


def _binary_reader(path: Path) -> Any:
    if tenx.is_matrix_market(path):
        return tenx.read_matrix_market
    if path.is_dir():
        return arrays.read_zarr
    readers = {
        ".h5ad": annotated.read_h5ad,
        ".h5": tenx.read_h5,
        ".npy": arrays.read_npy,
        ".bed": plink_bed.read_bed,
    }
    return readers.get(path.suffix.lower())


def _table(rows: Iterator[Row], request: ReadRequest) -> Table:
    module, rows = marked(rows, _FRAMED_MATRICES)
    if module:
        framed: Table = module.read_table(rows, request)
        return framed
    table = find_table(request.path, rows, request.notes)
    for module in _KNOWN_HEADERS:
        table = module.recognize(table, request)
    return table
