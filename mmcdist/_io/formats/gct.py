"""GCT 1.2 and 1.3: a version, the table's sizes, and then the table with its metadata."""

from collections.abc import Iterator
from itertools import chain, islice

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text
from mmcdist._io.grid import Hints, Row, Table, table_below
from mmcdist._io.limits import check_limit, check_shape
from mmcdist._io.read_request import ReadRequest

_MISSING = ("na", "-666")


def is_mark(cells: list[str]) -> bool:
    """Tell whether a row gives the version."""
    return cells[0].replace(",", ".") in ("#1.2", "#1.3") and not any(cells[1:])


def read_table(rows: Iterator[Row], request: ReadRequest) -> Table:
    """Read the table, and check it against the sizes that the file states."""
    path, top = request.path, list(islice(rows, 3))
    sizes = " ".join(as_text(cell) for row in top[1:2] for cell in row.cells()).split()
    sizes += ["1", "0"] * top[0].first().endswith("2")  # the column Description
    if len(top) < 3 or len(sizes) != 4 or not all(size.isdecimal() for size in sizes):
        raise InputError(
            f"{path} is marked as GCT, but its second line doesn't give the numbers of rows and "
            "columns (in version 1.3, also of metadata columns and rows). Correct it."
        )
    m, n, metadata_columns, metadata_rows = map(int, sizes)
    check_shape(path, (m, n))
    check_limit(path, metadata_rows * n, "cells in a sample sheet")
    above = list(islice(rows, metadata_rows))

    def counted() -> Iterator[Row]:
        found = 0
        for row in rows:
            found += 1
            yield row
        if found != m:
            raise InputError(
                f"{path} has {found:,} rows of data, but its second line says {m:,}. It may have "
                "been cut short. If you removed or added rows, correct that line."
            )

    table = table_below(path, chain(top[2:], counted()))
    found = max(i for i, name in enumerate(table.header) if name) - metadata_columns
    if found != n:
        raise InputError(
            f"{path} has {found:,} samples, but its second line says {n:,}. Correct that line."
        )
    metadata: dict[str, list[Cell]] = {
        row.first(): [
            "" if as_text(cell) in _MISSING else cell for cell in table.cells(row, pad=True)
        ]
        for row in above
    }
    annotations = tuple(range(1, metadata_columns + 1))
    return table.hinted(Hints(names=0, annotations=annotations, sample_axis=1, metadata=metadata))
