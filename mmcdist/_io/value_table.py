"""A table with one value for each gene or site, from a file or a frame."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from mmcdist._data import keys
from mmcdist._errors import InputError
from mmcdist._io import row_filter
from mmcdist._io.cells import as_text, is_missing, is_number, numeric_share, quoted
from mmcdist._io.frames import as_names, series_cells
from mmcdist._io.grid import find_table
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet, sheet_from_table
from mmcdist._io.tables import read_sheet
from mmcdist._io.text import text_rows
from mmcdist._messages import setting

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_PROSE = re.compile(r" |^\W+$")
_PROBED = 200  # cells that tell a column's kind

_SIGNED_STATISTICS = ("stat", "t", "scores")  # of DESeq2, limma and scanpy


def _first_of_two(sheet: Sheet) -> int | None:
    """Give the key of a list in a .rnk's form: names, and then numbers."""
    return 0 if len(sheet.header) == 2 and numeric_share(sheet.columns[1]) >= 0.5 else None


@dataclass(frozen=True)
class ValueTable:
    """`notes` say how it was read. `named` is the key's column, if the format says which."""

    sheet: Sheet
    notes: list[str] = field(default_factory=list)
    named: int | None = None
    stored: list[pd.Series] | None = None  # a frame's own columns, which keep their dtypes

    @classmethod
    def read(cls, request: ReadRequest) -> Self:
        """Read a .rnk, or any table."""
        path = request.path
        if ".rnk" not in map(str.lower, path.suffixes):
            return cls(read_sheet(path, request), request.notes)
        with reading(path) as files:
            rows = text_rows(path, request.encoding, files)
            lines = (row for row in rows if not row.first().startswith("#"))
            table = find_table(path, lines, request.notes)
            sheet = sheet_from_table(table, request.decimal, request.notes)
        return cls(sheet, request.notes, _first_of_two(sheet))

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> Self:
        """Take a frame. Its index is a column like the others, unless it just counts."""
        index = frame.index
        counts = index.name is None and index.equals(pd.RangeIndex(len(index)))
        levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
        named = [(level.name or "", pd.Series(level)) for level in levels] + list(frame.items())
        named = [(header, x) for header, x in named if x.dtype.name != "geometry"]
        stored = [column for _, column in named]
        places = [f"{name}, row {row}" for row in range(len(frame))]
        header, cells = as_names(header for header, _ in named), list(map(series_cells, stored))
        return cls(Sheet(Path(name), header, cells, places, "."), stored=stored)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.sheet.places)

    def _take(self, rows: list[int]) -> Self:
        stored = self.stored and [column.iloc[rows] for column in self.stored]
        return replace(self, sheet=self.sheet.take(rows), stored=stored)

    def _is_numeric(self, place: int) -> bool:
        filled = [cell for cell in self.sheet.columns[place] if not is_missing(cell)]
        return bool(filled) and numeric_share(filled[:: len(filled) // _PROBED + 1]) >= 0.5

    def tidied(self, other: set[str]) -> Self:
        """Settle which row is the header, and drop a total. `other` has the names to match."""
        table = self if self.stored else self._with_true_header(other)
        while table.rows > 1:
            cells = [as_text(column[-1]) for column in table.sheet.columns]
            is_footer = len(cells) > 1 and not any(cells[1:]) and _PROSE.search(cells[0])
            if not (is_footer or any(map(_TOTAL.fullmatch, cells))):
                break
            if other & keys.comparables(cell for cell in cells if not is_number(cell)):
                break
            self.notes.append(f"Left out the last row, {next(filter(None, cells))!r}.")
            table = table._take(list(range(table.rows - 1)))
        return table

    def _with_true_header(self, other: set[str]) -> Self:
        sheet = self.sheet
        numeric = [place for place in range(len(sheet.header)) if self._is_numeric(place)]
        firsts = [sheet.columns[place][0] for place in numeric]
        above, below = [sheet.header[i] for i in numeric], [as_text(x[0]) for x in sheet.columns]
        is_title = " " in "".join(sheet.header) or not all(above)
        is_header = not any(is_number(x) or is_missing(x) for x in firsts)
        if numeric and self.rows > 2 and is_title and is_header:
            if other & keys.comparables(below):  # a row with a faulty number, as will be said
                return self
            self.notes.append(f"Took the second row of {sheet.path} for its header.")
            return replace(self, sheet=replace(sheet.take(list(range(1, self.rows))), header=below))
        if not (above and all(x and (is_number(x) or is_missing(x)) for x in above)):
            return self
        # Whole numbers may be years, or what pandas calls a column with no name.
        could_be_header = keys.whole_numbers(above) is not None and len(above) < len(sheet.header)
        names = [name for place, name in enumerate(sheet.header) if place not in numeric]
        if could_be_header and not other & keys.comparables(names):
            fractions = any(keys.whole_numbers(sheet.texts(place)) is None for place in numeric)
            if fractions or not all(names) or any(map(keys.names_ids, names)):
                return self
        self.notes.append(f"{sheet.path} has no header, so its columns are called 1, 2 and so on.")
        return replace(self, sheet=sheet.with_header_as_row(), named=_first_of_two(sheet))

    def where(self, where: Any) -> Self:
        """Keep the rows that have certain values."""
        if not (conditions := row_filter.conditions_of(where)):
            return self
        columns = {name: self.sheet.texts(self.find(name)) for name in conditions}
        kept = np.flatnonzero(row_filter.fitting(self.sheet.path, conditions, columns)).tolist()
        self.notes.append(row_filter.notice(conditions, len(kept), self.rows))
        return self._take(kept)

    def find(self, name: Any) -> int:
        """Look a column up by its header. One with none goes by its number, from 1."""
        unnamed = {str(i + 1): i for i, header in enumerate(self.sheet.header) if not header}
        is_unnamed = str(name) in unnamed and str(name) not in self.sheet
        return unnamed[str(name)] if is_unnamed else self.sheet.find(str(name))

    def column(self, place: int) -> keys.Column:
        """Give a column as text."""
        header = self.sheet.header[place]
        return keys.Column(header or str(place + 1), header, self.sheet.texts(place))

    def possible_keys(self, values: Any = None) -> dict[int, keys.Column]:
        """Give the columns of text or of whole numbers, but for the one named as the values."""
        taken = None if values is None else self.find(values)
        every = {i: self.column(i) for i in range(len(self.sheet.header)) if i != taken}
        return {
            i: column
            for i, column in every.items()
            if not self._is_numeric(i)
            or numeric_share(column.texts) < 1
            or keys.whole_numbers(column.texts)
        }

    def values(self, name: Any, key: int | None, labels: Any) -> pd.Series:
        """Give the named column, or else the only one of numbers, with these labels."""
        if key is not None and not any(labels):
            raise InputError(
                f"The column {self.column(key).name!r} of {self.sheet.path} is empty. Fill in the "
                f"names, or choose another with {setting('id_column')}."
            )
        if name is None:
            every = (i for i in range(len(self.sheet.header)) if i != key and self._is_numeric(i))
            numeric = [self.column(place) for place in every]
            if len(numeric) > 1:
                numeric = [x for x in numeric if x.header and not keys.is_counting(x.texts)]
            if len(numeric) != 1:
                usual = [f", such as {x.name!r}" for x in numeric if x.name in _SIGNED_STATISTICS]
                raise InputError(
                    f"{self.sheet.path} must have one column of numbers beside its names, but has "
                    f"{quoted(x.name for x in numeric)}. Choose one with {setting('columns')}"
                    f"{''.join(usual[:1])}."
                )
            name = numeric[0].name
        place = self.find(name)
        if self.stored and self.stored[place].dtype.kind in "biuf":
            return self.stored[place].set_axis(labels)
        return pd.Series(self.sheet.numbers_at(place), labels, name=self.sheet.header[place])
