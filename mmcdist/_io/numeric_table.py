"""Turn a table into a matrix of numbers with the names of its rows and columns."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._io.cells import (
    Cell,
    as_text,
    decimal_mark,
    finite_number,
    is_number,
    numeric_share,
    quoted,
)
from mmcdist._io.grid import Row, Table
from mmcdist._io.limits import check_shape

_BLOCK_CELLS = 250_000
_ID_HEADER = re.compile(r"(?i)^(gene|probe|feature|entrez|name|m/?z)$|(^|gene|entrez|[ _.])id$")


@dataclass
class RawMatrix:
    """A matrix as it lies in its file."""

    values: Any
    rows: list[str] | None = None
    columns: list[str] | None = None
    annotations: tuple[Any, Any] | None = None  # AnnData's obs and var


def layout(
    path: Path, header: list[str], head: Sequence[Sequence[Cell]], known: set[str], notes: list[str]
) -> tuple[int | None, list[int]]:
    """Which column names the rows, and which hold numbers. `known` has the sheet's loose names."""
    columns = dict(enumerate(zip(*head, strict=True)))
    columns = {i: cells for i, cells in columns.items() if header[i] or any(map(as_text, cells))}
    is_sample = {i: loose_name(header[i]) in known for i in columns}
    # One number clears most columns, which spares a look at every cell.
    shares = {
        i: 1 if is_number(cells[0]) and is_number(cells[-1]) else numeric_share(cells)
        for i, cells in columns.items()
        if not is_sample[i]
    }
    texts = [i for i, share in shares.items() if share < 0.5 or not header[i]]
    first = min(columns, default=0)
    names = texts[0] if texts else None
    ids = [as_text(cell) for cell in columns.get(first, ())]
    if first in shares and first not in texts:  # numbers, which may be ids or a sample's values
        if _ID_HEADER.search(header[first]) or all(loose_name(name) in known for name in ids):
            names = first
        elif any(is_sample.values()) or (all(map(str.isdigit, ids)) and len(set(ids)) == len(ids)):
            names = first
            notes.append(f"Took the first column of {path}, {header[first]!r}, as row names.")
    elif len(texts) > 1 and not header[first] and ids[:2] in (["0", "1"], ["1", "2"]):
        names = texts[1]  # pandas or R numbered the rows, which have names too
    left_out = {i for i in texts if i != names and (shares[i] < 0.1 or not header[i])}
    if left_out:
        shown = quoted(header[i] or f"number {i + 1}" for i in sorted(left_out))
        notes.append(f"Left out the columns of {path} that hold text or have no name: {shown}.")
    return names, [i for i in columns if i != names and i not in left_out]


def matrix_from_table(
    table: Table, known: set[str], decimal: str | None, notes: list[str]
) -> RawMatrix:
    """Parse the rows block by block, so that memory holds little but the numbers."""
    counted = table.header == [str(i) for i in range(len(table.header))]  # as pandas does
    if not known and not counted and all(map(is_number, table.header)):
        raise InputError(f"{table.path} starts with a row of numbers. Add a header of names.")
    head = [table.cells(row) for row in table.head]
    name_column, columns = layout(table.path, table.header, head, known, notes)
    check_shape(table.path, (len(head), len(columns)))
    plain = name_column == 0 and len(columns) == len(table.header) - 1
    unnamed = [i for i, name in enumerate(table.header) if not name]
    blank = [i for i in unnamed if not any(as_text(cells[i]) for cells in head)]
    names: list[str] = []
    buffer, mark = bytearray(), None
    for block in _blocks(table):
        lines = _plain_lines(block) if plain else None
        if mark is None and (lines is None or _has_marks(lines[1], table.separator)):
            numbers = (cells[i] for cells in map(table.cells, block) for i in columns)
            mark = decimal_mark(
                numbers, decimal=decimal, separator=table.separator, place=str(table.path)
            )
        values = _parse_lines(lines[1], table.separator, mark, len(columns)) if lines else None
        if lines and values is not None:
            names += lines[0]
            buffer += values.tobytes()
        else:
            for row in block:
                cells = table.cells(row)
                name = "" if name_column is None else as_text(cells[name_column])
                if any(as_text(cells[i]) for i in blank):
                    raise InputError(
                        f"{table.place(row)} has a value in a column with no name. Name the "
                        "column, or remove the value."
                    )
                if name_column is not None and not name and not any(map(is_number, cells)):
                    notes.append(f"Skipped {table.place(row)}, which has no name and no numbers.")
                    continue
                names.append(name)
                buffer += _parse_cells(table, row, cells, columns, mark or ".").tobytes()
        check_shape(table.path, (len(names) or 1, len(columns)))
    values = np.frombuffer(buffer).reshape(len(names), len(columns))
    if _ends_in_total(names, values):
        notes.append(f"Left out the last row of {table.path}, {names.pop()!r}: it sums the others.")
        values = values[:-1]
    return RawMatrix(
        values, None if name_column is None else names, [table.header[i] for i in columns]
    )


def _blocks(table: Table) -> Iterator[list[Row]]:
    block = []
    for row in table.rows:
        block.append(row)
        if len(block) * len(table.header) >= _BLOCK_CELLS:
            yield block
            block = []
    if block:
        yield block


def _plain_lines(block: list[Row]) -> tuple[list[str], list[str]] | None:
    """The names of the rows and the unsplit text of their numbers, if all rows are that simple."""
    names, lines = [], []
    for row in block:
        if not isinstance(row.content, str):
            return None
        name, _, line = row.content.partition(row.separator)
        names.append(as_text(name.strip('"')))
        lines.append(line)
    return (names, lines) if all(names) and all(lines) else None


def _has_marks(lines: list[str], separator: str) -> bool:
    return any(mark in line for mark in {".", ","} - {separator} for line in lines)


def _parse_lines(
    lines: list[str], separator: str, mark: str | None, width: int
) -> np.ndarray | None:
    """Parse in compiled code, or return None if some cell needs a closer look."""
    if mark == ",":
        if separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    for attempt in (lines, (_spell_nan(line, separator) for line in lines)):
        with suppress(ValueError):
            values = np.loadtxt(attempt, delimiter=separator, comments=None, ndmin=2)
            if values.shape == (len(lines), width) and not np.isinf(values).any():
                return values
    return None


def _spell_nan(line: str, separator: str) -> str:
    empty, filled = separator * 2, f"{separator}nan{separator}"
    line = f"{separator}{line}{separator}".replace("NA", "nan")
    return line.replace(empty, filled).replace(empty, filled)[1:-1]


def _parse_cells(
    table: Table, row: Row, cells: list[Cell], columns: list[int], mark: str
) -> np.ndarray:
    values = []
    try:
        for i in columns:
            values.append(finite_number(cells[i], mark))
    except InputError as error:
        raise InputError(f"{table.place(row)}, column {table.header[i]!r}: {error}") from None
    return np.array(values)


def _ends_in_total(names: list[str], values: np.ndarray) -> bool:
    if len(names) < 3 or names[-1].lower().rstrip(":s") not in ("total", "grand total", "sum"):
        return False
    return np.allclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3, atol=0.01)
