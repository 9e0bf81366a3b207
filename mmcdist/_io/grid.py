"""Find the table among the rows of a text file or a worksheet."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from statistics import mode
from typing import Any

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text, is_number

HEAD_ROWS = 200
HEAD_CELLS = 200_000
_BLOCK_CELLS = 250_000


@dataclass
class Row:
    """A row that isn't blank. A plain line is split only when its cells are needed."""

    number: int
    content: str | Sequence[Cell]
    separator: str = ""

    def cells(self) -> list[Cell]:
        """The row's cells."""
        if not isinstance(self.content, str):
            return list(self.content)
        first, *others = self.content.split(self.separator)
        return [first.strip('"'), *others]

    def first(self) -> str:
        """The first cell, as text."""
        if not isinstance(self.content, str):
            return as_text(self.content[0])
        return as_text(self.content.partition(self.separator)[0].strip('"'))


@dataclass(frozen=True)
class Hints:
    """What a format knows of its table. Columns are places in the header."""

    names: int | None = None
    annotations: tuple[int, ...] = ()
    sample_axis: int | None = None
    metadata: Mapping[str, list[Cell]] = field(default_factory=dict)  # a cell for each column
    finish: Callable[[Any], Any] = lambda matrix: matrix  # for the matrix, once it is read


@dataclass
class Table:
    """A header and the rows below it, which can be read once."""

    path: Path
    header: list[str]
    head: list[Row]
    rows: Iterator[Row]  # the head included
    separator: str  # empty for a worksheet
    is_ragged: bool = False  # whether a row may end early
    hints: Hints = field(default_factory=Hints)

    def hinted(self, hints: Hints) -> "Table":
        """The same table, with what its format knows."""
        return replace(self, hints=hints)

    def place(self, row: Row) -> str:
        """Where the row is, for a message."""
        return f"{self.path}, {'line' if self.separator else 'row'} {row.number}"

    def cells(self, row: Row, *, pad: bool = False) -> list[Cell]:
        """The row's cells, one for each column."""
        cells, width = row.cells(), len(self.header)
        cut_short = (
            self.separator and not (pad or self.is_ragged) and any(self.header[len(cells) :])
        )
        if cut_short or any(map(as_text, cells[width:])):
            raise InputError(
                f"{self.place(row)} has {len(cells)} cell(s), but the table has {width} columns. "
                "Look for a lost or extra separator, a note among the data, or a file cut short."
            )
        return cells[:width] + [""] * (width - len(cells))


def head_depth(header: list[str]) -> int:
    """How many rows to look at for the columns' roles."""
    return min(HEAD_ROWS, 5 + HEAD_CELLS // len(header))


def table_of(path: Path, header: list[str], rows: Iterator[Row], separator: str) -> Table:
    """A table with a known header."""
    head = list(islice(rows, head_depth(header)))
    if not head:
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    return Table(path, header, head, chain(head, rows), separator)


def table_below(path: Path, rows: Iterator[Row]) -> Table:
    """A table whose header is the first row."""
    first = next(rows)
    return table_of(path, [as_text(cell) for cell in first.cells()], rows, first.separator)


def blocks(table: Table) -> Iterator[list[Row]]:
    """The rows, as many at a time as take little memory."""
    while block := list(islice(table.rows, 1 + _BLOCK_CELLS // len(table.header))):
        yield block


def find_table(path: Path, rows: Iterator[Row], notes: list[str]) -> Table:
    """Skip any titles, and line the header up with the rows below it."""
    head, texts = [], []
    for row in islice(rows, HEAD_ROWS):
        head.append(row)
        texts.append([as_text(cell) for cell in row.cells()])
        if len(head) > 5 and sum(map(len, texts)) > HEAD_CELLS:
            break
    if len(head) < 2:
        problem = "has no rows below its header" if head else "is empty"
        raise InputError(f"{path} {problem}. Check that it is the right file, and save it again.")

    body = [cells for cells in texts[1:] if not cells[0].startswith("#")] or texts[1:]
    filled = Counter(i for cells in body for i, text in enumerate(cells) if text)
    used = sorted(i for i, count in filled.items() if 2 * count >= len(body))
    width = mode(map(len, reversed(body)))
    separator = head[0].separator
    # R writes no header cell above the row names.
    short = width - 1 if separator and filled[width - 1] else None

    for start, cells in enumerate(texts[:-1]):
        header = ["", *cells] if len(cells) == short else cells
        if not _is_title(header, cells[0].startswith("#"), texts[start + 1 :], used):
            break
    else:
        raise InputError(f"{path} has no header that names its columns. Add one above the data.")
    if start:
        notes.append(f"The header of {path} is in row {head[start].number}; skipped what's above.")
    if len(cells) == short:
        notes.append(f"The header of {path} is one cell short, so the first column has no name.")
    head = head[start + 1 :]
    header = header + [""] * ((width if separator else max(map(len, texts))) - len(header))
    return Table(path, header, head, chain(head, rows), separator)


def _is_title(names: list[str], comment: bool, below: list[list[str]], used: list[int]) -> bool:
    def unnamed(cells: list[str]) -> int:
        return sum(i >= len(cells) or not cells[i] for i in used[1:])

    following = below[0]
    comments_go_on = following[0].startswith("#") and not is_number(following[-1])
    if comment and (unnamed(names) or comments_go_on):
        return True
    if not unnamed(names) and (len(used) != 2 or sum(map(bool, names)) > 1):
        return False
    if unnamed(names) and 2 * sum(map(bool, names)) <= len(used):
        return True
    # Some columns have names. Then this is the header, unless the next row makes a better one.
    if unnamed(following) or any(map(is_number, following)):
        return False
    columns = [[cells[i] for cells in below if i < len(cells)] for i in used[1:]]
    stands_out = all(column.count(column[0]) == 1 for column in columns)
    this_fits, next_fits = (
        cells[0].lower().endswith(("sample", "gene", "id", "name")) for cells in (names, following)
    )
    return stands_out and (next_fits or (unnamed(names) > 0 and not this_fits))
