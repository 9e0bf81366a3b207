"""The sample sheet, whose cells get a type only when a column is asked for."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._arrays import Array
from mmcdist._data.dataset import Role
from mmcdist._errors import InputError
from mmcdist._io.cells import (
    MISSING_LABELS,
    Cell,
    as_text,
    decimal_mark,
    finite_number,
    is_number,
    numeric_share,
    quoted,
)
from mmcdist._io.frames import frame_columns, series_cells
from mmcdist._io.grid import Table
from mmcdist._io.limits import check_limit

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?")


@dataclass(frozen=True)
class Sheet:
    """Columns of cells, with the place of each row in its file."""

    path: Path
    header: list[str]
    columns: list[list[Cell]]
    places: list[str]
    decimal: str | None
    separator: str = ""
    categorical: frozenset[int] = frozenset()
    by_position: bool = False  # whether it names no samples
    keys: tuple[int, ...] = ()  # the columns that name the samples, if its format says

    @classmethod
    def of(
        cls,
        path: Path,
        columns: Mapping[str, list[Cell]],
        samples: Iterable[Cell],
        decimal: str | None,
    ) -> "Sheet":
        """Columns that were found within another file."""
        places = [f"{path}, sample {as_text(name)}" for name in samples]
        return cls(path, list(columns), list(columns.values()), places, decimal)

    def __contains__(self, column: str) -> bool:
        return as_text(column).lower() in map(str.lower, self.header)

    def column(self, name: str, role: Role) -> Array:
        """A column as numbers, or as text with None where it is missing."""
        if role == "numbers" or (role == "covariate" and self.is_numeric(name)):
            return np.array(self.numbers(name))
        return np.array(self.labels(name), object)

    def find(self, column: str) -> int:
        """The position of a column, by its exact name or else in any letter case."""
        wanted = as_text(column)
        found = [i for i, name in enumerate(self.header) if name == wanted]
        found = found or [i for i, name in enumerate(self.header) if name.lower() == wanted.lower()]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns {column!r}. Rename one.")
        if not found:
            names = quoted(filter(None, self.header), most=50)
            raise InputError(f"{self.path} has no column {column!r}. Its columns are {names}.")
        return found[0]

    def texts(self, position: int) -> list[str]:
        """A column as it is written."""
        return [as_text(cell) for cell in self.columns[position]]

    def take(self, rows: list[int]) -> "Sheet":
        """These rows, in this order."""
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, places=[self.places[row] for row in rows])

    def with_categories(self, names: Sequence[str]) -> "Sheet":
        """Declare columns categorical, even if they hold numbers."""
        places = {i for i, name in enumerate(self.header) if name in names}
        return replace(self, categorical=self.categorical | places)

    def numbered(self) -> "Sheet":
        """Call the columns "column 1" and so on."""
        return replace(self, header=[f"column {place + 1}" for place in range(len(self.header))])

    def turned(self, names: int | None) -> "Sheet":
        """Exchange rows and columns. The column `names`, if any, is the new header."""
        kept = [place for place in range(len(self.header)) if place != names]
        rows = [list(cells) for cells in zip(*(self.columns[x] for x in kept), strict=True)]
        header = [f"row {i + 1}" for i in range(len(rows))] if names is None else self.texts(names)
        samples: list[Cell] = [self.header[place] for place in kept]
        places = [f"{self.path}, sample {name}" for name in samples]
        corner = "" if names is None else self.header[names]
        columns = [samples, *rows]
        return replace(
            self,
            header=[corner, *header],
            columns=columns,
            places=places,
            keys=(0,),
            categorical=frozenset(),
        )

    def with_header_as_row(self, header: Sequence[str] = ()) -> "Sheet":
        """Take the header for the first row. The columns get these names, or 1, 2 and so on."""
        return replace(
            self,
            header=list(header) or [str(place + 1) for place in range(len(self.header))],
            columns=[[top, *cells] for top, cells in zip(self.header, self.columns, strict=True)],
            places=[f"{self.path}, the first row", *self.places],
        )

    def merged(self, name_column: int, used: Sequence[str]) -> "Sheet":
        """Keep each sample's first row. Its repeats must agree in the `used` columns, or in all."""
        names, firsts = self.texts(name_column), dict[str, int]()
        for row, name in enumerate(names):
            firsts.setdefault(name, row)
        if len(firsts) == len(names):
            return self
        places = (
            [self.find(name) for name in used if name in self] if used else range(len(self.header))
        )
        for place in places:
            texts = self.texts(place)
            for row, name in enumerate(names):
                if texts[row] != texts[firsts[name]]:
                    raise InputError(
                        f"{self.path} has duplicate samples: {name!r} has {self.header[place]} "
                        f"{texts[firsts[name]]!r}, but {texts[row]!r} in {self.places[row]}. "
                        "Correct it, or give each sample its own name."
                    )
        return self.take(list(firsts.values()))

    def labels(self, column: str) -> list[str | None]:
        """A column as labels. Two spellings of one would split a group, so they are refused."""
        labels = [None if t in MISSING_LABELS else t for t in self.texts(self.find(column))]
        spellings: dict[str, str] = {}
        for error in filter(_SPREADSHEET_ERROR.fullmatch, filter(None, labels)):
            raise InputError(
                f"{self.places[labels.index(error)]}, column {column!r}: {error} is a "
                "spreadsheet's error. Correct it, or write NA if the value is missing."
            )
        for label in filter(None, dict.fromkeys(labels)):
            key = re.sub(r"\.0*$|\s", "", unicodedata.normalize("NFKC", label).casefold())
            usual = spellings.setdefault(key, label)
            genotype = re.fullmatch(r"(([a-z])/?\2)+", key)  # AA, Aa and aa do differ
            if usual != label and not genotype:
                raise InputError(
                    f"Column {column!r} has both {usual!r} ({self.places[labels.index(usual)]}) "
                    f"and {label!r} ({self.places[labels.index(label)]}). Spell them alike, or "
                    "give them clearly different names."
                )
        return labels

    def numbers(self, column: str) -> list[float]:
        """A column as numbers."""
        return self.numbers_at(self.find(column), column)

    def numbers_at(self, position: int, name: str = "") -> list[float]:
        """The same, by the column's position."""
        cells, column = self.columns[position], name or self.header[position]
        place = f"{self.path}, column {column!r}"
        mark = decimal_mark(cells, decimal=self.decimal, separator=self.separator, place=place)
        numbers = []
        for cell, place in zip(cells, self.places, strict=True):
            try:
                numbers.append(finite_number(cell, mark or "."))
            except InputError as error:
                raise InputError(f"{place}, column {column!r}: {error}") from None
        return numbers

    def is_numeric(self, column: str) -> bool:
        """Whether a column is meant as numbers, even if some cells aren't."""
        position = self.find(column)
        cells = self.columns[position]
        # AnnData makes a category of any column with text in it, so only pure codes count as one.
        codes = position in self.categorical and all(is_number(cell) for cell in cells if cell)
        return not codes and numeric_share(cells) >= 0.5


@dataclass(frozen=True)
class Sheets:
    """All that is known of the samples: from the sheets given, and else from the matrix's file."""

    given: Sequence[Sheet]
    own: Sheet | None

    def __contains__(self, column: str) -> bool:
        return any(column in sheet for sheet in [*self.given, self.own or ()])

    def holder(self, name: str) -> Sheet:
        """Find the sheet that has a column. If several do, they must agree."""
        every = [*self.given, *filter(None, [self.own])]
        if not every:
            raise InputError(
                f"Column {name!r} needs a sample sheet, as the matrix has no such column or row. "
                "Give one with --samples."
            )
        if name not in self:
            paths = " and ".join(dict.fromkeys(str(sheet.path) for sheet in every))
            names = dict.fromkeys(x for sheet in every for x in sheet.header if x)
            raise InputError(
                f"{paths} has no column {name!r}. Its columns are {quoted(names, 50)}."
            )
        first, *others = [sheet for sheet in self.given if name in sheet] or every[-1:]
        for other in others:
            if other.texts(other.find(name)) != first.texts(first.find(name)):
                raise InputError(
                    f"{first.path} and {other.path} both have a column {name!r}, with other "
                    "values. Rename one."
                )
        return first

    def column(self, name: str, role: Role) -> Array:
        """A column as numbers, or as text with None where it is missing."""
        return self.holder(name).column(name, role)


def sheet_from_table(table: Table, decimal: str | None, notes: list[str]) -> Sheet:
    """The sheet in a text file or a worksheet."""
    rows: list[list[Cell]] = []
    places = []
    for row in table.rows:
        cells = table.cells(row, pad=True)
        if not rows and not as_text(cells[0]) and table.header[0] and _only_units(cells):
            notes.append(f"Skipped {table.place(row)}, which looks like a row of units.")
            continue
        if table.separator and any(table.header[len(row.cells()) :]):
            notes.append(f"{table.place(row)} is short, so its last cells count as missing.")
        rows.append(cells)
        places.append(table.place(row))
        check_limit(table.path, len(rows) * len(cells), "cells in a sample sheet")
    kept = [i for i, name in enumerate(table.header) if name or any(row[i] != "" for row in rows)]
    header, columns = [table.header[i] for i in kept], [[row[i] for row in rows] for i in kept]
    return Sheet(table.path, header, columns, places, decimal, table.separator)


def _only_units(cells: list[Cell]) -> bool:
    return all(re.fullmatch(r"-?|\[.*\]|\(.*\)", as_text(cell)) for cell in cells)


def sheet_from_frame(path: Path, frame: pd.DataFrame, decimal: str | None) -> Sheet:
    """The sheet in a Parquet file, or in AnnData's annotations."""
    header, series = frame_columns(frame)
    categorical = frozenset(i for i, column in enumerate(series) if column.dtype == "category")
    places = [f"{path}, row {row + 1}" for row in range(len(frame))]
    return Sheet(path, header, [*map(series_cells, series)], places, decimal, "", categorical)
