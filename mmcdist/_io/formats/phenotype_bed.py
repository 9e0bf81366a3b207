"""Phenotypes with their places, in the BED files of FastQTL, tensorQTL and QTLtools."""

from itertools import chain, islice

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_number, as_text, is_number
from mmcdist._io.formats import parquet
from mmcdist._io.grid import Row, Table, table_below
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.tables import read_sheet
from mmcdist._io.text import text_rows


def read_phenotypes(request: ReadRequest) -> pd.DataFrame:
    """Give the file's columns: four or six that describe each phenotype, and then the people."""
    path = request.path
    if path.suffix.lower() == ".xlsx":
        sheet = read_sheet(path, request)
        return pd.DataFrame(zip(*sheet.columns, strict=True), columns=sheet.header).replace(
            "", np.nan
        )
    with reading(path) as files:
        if path.suffix.lower() == ".parquet":
            return parquet.read_frame(path, "values")
        rows = filter(_is_part, text_rows(path, request.encoding, files))
        if len(head := list(islice(rows, 2))) < 2:
            raise InputError(f"{path} has no phenotypes. Check that it is the right file.")
        table = table_below(path, chain(head, rows))
        first = [as_text(cell) for cell in table.cells(table.head[0])]
        if len(first) < 5 or not is_number(first[1]) or is_number(table.header[1]):
            raise InputError(
                f"{path} must have a header like '#chr start end id', with a column for each "
                "person after those, and a row for each phenotype."
            )
        has_strand = len(first) > 6 and (
            first[5] in ("+", "-") or table.header[5].lower() == "strand"
        )
        width, places, values = 6 if has_strand else 4, [], []
        for row in table.rows:
            cells = table.cells(row)
            places.append(list(map(as_text, cells[:width])))
            values.append(
                _numbers(cells[width:], table, row, request.decimal or ".,"[table.separator == ";"])
            )
    names = [*table.header[:5], "strand"] if has_strand else table.header[:4]
    return pd.concat(
        [
            pd.DataFrame(places, columns=names),
            pd.DataFrame(np.array(values), columns=table.header[width:]),
        ],
        axis=1,
    )


def _is_part(row: Row) -> bool:
    """The header begins with # too, but unlike a comment it has many cells."""
    return not row.first().startswith("#") or sum(map(bool, row.cells())) > 4


def _numbers(cells: list[Cell], table: Table, row: Row, decimal: str) -> Floats:
    try:
        return np.array(cells, float)
    except ValueError:
        numbers = [as_number(cell, decimal) for cell in cells]
    if None in numbers:
        raise InputError(
            f"{table.place(row)} has {cells[numbers.index(None)]!r} among its values. Write a "
            "number, or NA for a missing one."
        )
    return np.array(numbers, float)
