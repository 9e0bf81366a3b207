"""Rows of an Excel worksheet."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import Cell, as_text, quoted
from mmcdist._io.grid import HEAD_ROWS, Row
from mmcdist._io.limits import check_limit


def excel_rows(
    path: Path, layer: str | None, files: ExitStack, notes: list[str], *, other: bool = False
) -> Iterator[Row]:
    """The rows of worksheet `layer`, or of the first table; with `other`, of the next best."""
    openpyxl = import_extra("openpyxl", extra="excel", purpose=f"Reading {path.name}")
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(path, size, "bytes in an unpacked workbook")
    # openpyxl warns of the styles and extensions that it would lose on saving.
    files.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")

    def load(*, results: bool) -> dict[str, Any]:
        book = openpyxl.load_workbook(path, read_only=True, data_only=results)
        files.enter_context(closing(book))
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs write wrong ones
        return {sheet.title: sheet for sheet in book.worksheets}

    sheets = load(results=False)
    if layer is not None and layer not in sheets:
        raise InputError(f"{path} has no worksheet {layer!r}. --layer can be {quoted(sheets)}.")
    tables = [title for title, sheet in sheets.items() if _holds_table(sheet)] or list(sheets)
    title = layer or tables[0]
    if other:
        title = next((name for name in tables if name != title), title)
    if len(tables) > 1 and (other or layer is None):
        remedy = "--layer chooses the matrix's worksheet"
        notes.append(f"Read worksheet {title!r} of {path}, which has several; {remedy}.")

    results = None
    for number, cells in enumerate(sheets[title].iter_rows(), 1):
        # A formula with no saved result looks like an empty cell, unless both views are read.
        if results is None and any(cell.data_type == "f" for cell in cells):
            results = load(results=True)[title].iter_rows(min_row=number)
        saved = cells if results is None else next(results)
        for cell, result in zip(cells, saved, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}, cell {cell.coordinate} has a formula with no saved result. Open the "
                    "file in a spreadsheet program and save it again."
                )
        row = [_content(cell) for cell in saved]
        if any(map(as_text, row)):
            yield Row(number, row)


def _holds_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
    wide = sum(sum(value is not None for value in row) > 1 for row in rows)
    return sheet.sheet_state == "visible" and wide > 1


def _content(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, float):
        return "" if value is None else value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # an id shown with leading zeros
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
