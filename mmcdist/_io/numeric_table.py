"""Turn a table into a matrix of numbers with the names of its rows and columns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mmcdist._arrays import Floats, Mask
from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text, decimal_mark, finite_number, is_missing, is_number
from mmcdist._io.column_roles import Roles, find_roles
from mmcdist._io.grid import Row, Table, blocks, table_of
from mmcdist._io.limits import check_limit, check_shape
from mmcdist._io.not_data import without_total
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet


def matrix_from_table(table: Table, request: ReadRequest) -> RawMatrix:
    """Parse the rows block by block, so that memory holds little but the numbers."""
    counted = table.header == [str(i) for i in range(len(table.header))]  # as pandas does
    if not request.known and not counted and all(map(is_number, table.header)):
        raise InputError(f"{table.path} starts with a row of numbers. Add a header of names.")
    hints, label_rows = table.hints, dict[str, list[Cell]]()
    rest = table_of(
        table.path, table.header, _data_rows(table, label_rows, request), table.separator
    )
    table = replace(table, head=rest.head, rows=rest.rows)
    roles = find_roles(table.header, [table.cells(row) for row in table.head], hints, request)
    if not roles.values:
        raise InputError(" ".join([f"{table.path} has no column of values.", *request.left_out]))
    parser = _Parser(table, roles, request)
    for block in blocks(table):
        parser.add(block)
    request.leave_out(label_rows, "row", "of labels")

    names = None if roles.names is None else parser.names
    values = np.frombuffer(parser.buffer).reshape(len(parser.names), len(roles.values))
    matrix = RawMatrix(values, names, list(roles.values.values()), {}, hints.sample_axis)
    if roles.labels:
        header = [table.header[i] for i in roles.labels]
        about = (parser.places, request.decimal, table.separator)
        matrix.sheets[0] = Sheet(table.path, header, parser.labels, *about)
    if metadata := {**hints.metadata, **label_rows}:
        by_sample = {name: [cells[i] for i in roles.values] for name, cells in metadata.items()}
        matrix.sheets[1] = Sheet.of(table.path, by_sample, roles.values.values(), request.decimal)
    if roles.samples_are_rows and not request.listed:
        matrix = replace(matrix, sample_axis=0)
    matrix = matrix.kept(1, ~parser.columns_of_text(values))
    finished: RawMatrix = hints.finish(without_total(matrix, request))
    return finished


def _data_rows(
    table: Table, label_rows: dict[str, list[Cell]], request: ReadRequest
) -> Iterator[Row]:
    """Set aside the rows that describe samples: those in use, and a leading row of words."""
    by_name, is_leading = table.hints.names in (None, 0) and table.hints.sample_axis != 0, True
    # Where a column is in use, the rows are samples, and one may be named like it.
    may_label = by_name and not any(map(request.is_used, table.header))
    for row in table.rows:
        name = row.first()
        is_leading = is_leading and may_label and _is_words(table.cells(row)[1:])
        if is_leading:
            name = next(filter(request.is_used, map(as_text, table.cells(row))), name)
        if may_label and name and (is_leading or request.is_used(name)):
            if name in label_rows:
                raise InputError(f"{table.place(row)} is a second row {name!r}. Rename one.")
            label_rows[name] = table.cells(row)
            check_limit(table.path, len(label_rows) * len(table.header), "cells in a sample sheet")
        elif not (by_name and not is_number(name) and request.drops(name)):
            yield row


def _is_words(cells: list[Cell]) -> bool:
    """Tell whether most cells are filled, with labels that repeat and are no numbers."""
    words = [cell for cell in cells if not is_missing(cell)]
    repeat = 1 < len(set(words)) < len(words) and 2 * len(words) > len(cells)
    return repeat and not any(map(is_number, words))


class _Parser:
    """Collects the rows' names, numbers and labels."""

    def __init__(self, table: Table, roles: Roles, request: ReadRequest) -> None:
        self._table, self._roles, self._request = table, roles, request
        self._columns = list(roles.values)
        self._mark: str | None = None
        unnamed = [i for i, name in enumerate(table.header) if not name]
        head = [table.cells(row) for row in table.head] if unnamed else []
        self._blank = [i for i in unnamed if not any(as_text(cells[i]) for cells in head)]
        is_whole = len(self._columns) == len(table.header) - 1
        self._is_plain = roles.names == 0 and is_whole and not roles.labels
        # A column that is blank in the head may yet turn out to be one of remarks.
        head = head or [table.cells(row) for row in table.head[:1]]
        undecided = [i for i in self._columns if is_missing(head[0][i])]
        head = [table.cells(row) for row in table.head] if undecided else []
        self._remarks: dict[int, list[InputError]] = {
            i: []
            for i in undecided
            if all(is_missing(cells[i]) for cells in head)
            and loose_name(roles.values[i]) not in request.known
        }
        self.buffer = bytearray()
        self.names: list[str] = []
        self.places: list[str] = []
        self.labels: list[list[Cell]] = [[] for _ in roles.labels]

    def add(self, block: list[Row]) -> None:
        """Parse some rows."""
        table, plain = self._table, _plain_lines(block) if self._is_plain else None
        if plain and (values := self._in_bulk(block, plain[1], table.separator)) is not None:
            self.names += plain[0]
        else:
            kept = [(row, cells) for row in block if self._take(row, cells := table.cells(row))]
            chosen = [[cells[i] for i in self._columns] for _, cells in kept]
            # A worksheet's numbers are no text, and are taken one by one.
            lines = ["\t".join(map(str, cells)) for cells in chosen] if table.separator else []
            values = self._in_bulk([row for row, _ in kept], lines, "\t")
            if values is None:
                values = np.array([self._one_by_one(*pair) for pair in kept])
        self.buffer += values.tobytes()
        check_shape(table.path, (len(self.names) or 1, len(self._columns)))
        check_limit(table.path, len(self.places) * len(self.labels), "cells in a sample sheet")

    def _take(self, row: Row, cells: list[Cell]) -> bool:
        """Note a row's name and labels, unless it is to be skipped."""
        table, roles = self._table, self._roles
        name = "" if roles.names is None else as_text(cells[roles.names])
        if any(as_text(cells[i]) for i in self._blank):
            raise InputError(
                f"{table.place(row)} has a value in a column with no name. Name the column, or "
                "remove the value."
            )
        if roles.names is not None and not name and not any(map(is_number, cells)):
            self._request.notes.append(
                f"Skipped {table.place(row)}, which has no name and no numbers."
            )
            return False
        self.names.append(name)
        self.places += [table.place(row)] * bool(roles.labels)
        for column, i in zip(self.labels, roles.labels, strict=True):
            column.append(cells[i])
        return True

    def _in_bulk(self, block: list[Row], lines: list[str], separator: str) -> Floats | None:
        table = self._table
        if self._mark is None and (not lines or _has_marks(lines, separator)):
            self._mark = decimal_mark(
                (cells[i] for cells in map(table.cells, block) for i in self._columns),
                decimal=self._request.decimal,
                separator=table.separator,
                place=str(table.path),
            )
        if not (lines and all(map(str.strip, lines))):
            return None
        return _parse_lines(lines, separator, self._mark, len(self._columns))

    def _one_by_one(self, row: Row, cells: list[Cell]) -> list[float]:
        table, values = self._table, []
        for i in self._columns:
            try:
                values.append(finite_number(cells[i], self._mark or "."))
            except InputError as error:
                placed = InputError(f"{table.place(row)}, column {table.header[i]!r}: {error}")
                if i not in self._remarks or is_number(cells[i]):
                    raise placed from None
                self._remarks[i].append(placed)
                values.append(np.nan)
        return values

    def columns_of_text(self, values: Floats) -> Mask:
        """Mark the columns that began blank, and then held text."""
        found = {i: errors for i, errors in self._remarks.items() if errors}
        for i, errors in found.items():
            if np.count_nonzero(~np.isnan(values[:, self._columns.index(i)])) > len(errors):
                raise errors[0]
        self._request.leave_out((self._table.header[i] for i in found), "column", "with text")
        return np.isin(self._columns, list(found))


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
