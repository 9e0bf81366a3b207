"""Reads a table's cells, from a file of any format."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mmcdist._io.cells import as_text
from mmcdist._io.formats import (
    cbioportal,
    cls,
    design_files,
    geo,
    parquet,
    plink_sheet,
    qiime,
)
from mmcdist._io.formats.excel import excel_rows
from mmcdist._io.grid import Row, find_table
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet, sheet_from_frame, sheet_from_table
from mmcdist._io.text import text_rows

EXCEL = (".xlsx", ".xlsm")
PARQUET = (".parquet", ".pq")
_MARKED_ROWS = 10  # a format's mark may lie below a title


def marked(rows: Iterator[Row], formats: tuple[Any, ...]) -> tuple[Any, Iterator[Row]]:
    """Give the format whose mark is among the first rows, if any, and the rows from there on."""
    head = list(islice(rows, _MARKED_ROWS))
    for place, row in enumerate(head):
        cells = [as_text(cell) for cell in row.cells()[:100]]
        for module in formats:
            if module.is_mark(cells):
                return module, chain(head[place:], rows)
    return None, chain(head, rows)


def read_sheet(path: Path, request: ReadRequest, *, shared: bool = False) -> Sheet:
    """Read a table as cells. If the workbook is `shared`, the request's layer is the matrix."""
    notes = request.notes
    layer = request.layer if path == request.path else None
    with reading(path) as files:
        if path.suffix.lower() in PARQUET:
            frame = parquet.read_frame(path, "cells in a sample sheet")
            return sheet_from_frame(path, frame, request.decimal)
        if path.suffix.lower() in EXCEL:
            rows = excel_rows(path, layer, files, notes, other=shared)
        else:
            rows = text_rows(path, request.encoding, files)
        if cls.is_named(path):
            return cls.read_sheet(path, rows, request)
        module, rows = marked(rows, (geo, design_files))
        if module:
            framed: Sheet = module.read_sheet(path, rows, request)
            return framed
        if len(head := list(islice(rows, 2))) == 1 and request.uses_all:  # as one contrast is
            cells = list(map(as_text, head[0].cells()))
            return Sheet(path, cells, [[] for _ in cells], [], request.decimal, head[0].separator)
        rows = chain(head, rows)
        rows = plink_sheet.by_any_space(rows, request)
        rows, categorical = qiime.without_directives(cbioportal.without_preamble(rows))
        sheet = sheet_from_table(find_table(path, rows, notes), request.decimal, notes)
        return sheet.with_categories(categorical)
