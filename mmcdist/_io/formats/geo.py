"""GEO's series matrix: lines of metadata that begin with !, around one table."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text
from mmcdist._io.grid import Hints, Row, Table, table_below
from mmcdist._io.limits import check_limit
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet

_BEGIN, _END, _ACCESSION = "!series_matrix_table_begin", "!series_matrix_table_end", "geo_accession"


def is_mark(cells: list[str]) -> bool:
    """Tell whether a row is one of GEO's own."""
    return cells[0].startswith(("!Series_", "!Sample_", _BEGIN))


def _metadata(path: Path, rows: Iterator[Row]) -> dict[str, list[Cell]]:
    """Read up to the table. Each "key: value" among the characteristics gets its own column."""
    lines = []
    for row in rows:
        key, *cells = map(as_text, row.cells())
        if key == _BEGIN:
            break
        if key.startswith("!Sample_"):
            lines.append((key.removeprefix("!Sample_"), cells))
            check_limit(path, len(lines) * len(cells), "cells in a sample sheet")
    n = sum(map(bool, dict(lines).get(_ACCESSION, [])))
    columns: dict[str, list[Cell]] = {_ACCESSION: []}
    seen: Counter[str] = Counter()
    for key, cells in lines:
        if any(cells[n:]):
            raise InputError(f"{path} has more of !Sample_{key} than samples. Download it again.")
        seen[key] += 1
        padded: list[Cell] = [*cells, *[""] * n]
        columns[key if seen[key] == 1 else f"{key}.{seen[key] - 1}"] = padded[:n]
        # Samples needn't give the same keys, nor in the same order.
        for sample, cell in enumerate(cells if key.startswith("characteristics") else []):
            name, colon, value = cell.partition(":")
            if colon:
                name = name.strip() + ":ch2" * key.endswith("ch2")
                name += ":ch1" * (name in seen)
                columns.setdefault(name, [""] * n)[sample] = value.strip()
                check_limit(path, len(columns) * n, "cells in a sample sheet")
    return columns


def read_sheet(path: Path, rows: Iterator[Row], request: ReadRequest) -> Sheet:
    """Read the metadata alone, as for a series whose counts come in another file."""
    columns = _metadata(path, rows)
    if not columns[_ACCESSION]:
        raise InputError(f"{path} has no line !Sample_{_ACCESSION}. Download it again.")
    return Sheet.of(path, columns, columns[_ACCESSION], request.decimal)


def read_table(rows: Iterator[Row], request: ReadRequest) -> Table:
    """Read the table, with the metadata of its columns."""
    path, metadata = request.path, _metadata(request.path, rows)

    def within() -> Iterator[Row]:
        for count, row in enumerate(rows):
            if row.first() == _END:
                if count < 2:
                    raise InputError(
                        f"{path} holds no values, as is usual for sequencing. Take the matrix "
                        "from the series' supplementary files, and give this file as --samples."
                    )
                return
            yield row
        raise InputError(f"{path} ends before {_END}, so it was cut short. Download it again.")

    table = table_below(path, within())
    places = {name: place for place, name in enumerate(metadata[_ACCESSION])}
    if places and (unknown := [name for name in table.header[1:] if name and name not in places]):
        raise InputError(
            f"{path} has no metadata for its column {unknown[0]!r}. Download it again."
        )
    by_column = {
        key: [cells[places[name]] if name in places else "" for name in table.header]
        for key, cells in metadata.items()
    }
    return table.hinted(Hints(names=0, sample_axis=1, metadata=by_column))
