"""Phenotypes with their places, in the BED files of FastQTL, tensorQTL and QTLtools."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.bgzf import check_last_block
from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_number, as_text, decimal_mark, is_number, numeric_share
from mmcdist._io.formats import parquet
from mmcdist._io.formats.file_ends import unfinished_line, unfinished_note
from mmcdist._io.grid import HEAD_ROWS, Row, Table, find_table
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.tables import read_sheet
from mmcdist._io.text import text_rows
from mmcdist._messages import counted, listed

_PLACE = ["chr", "start", "end", "id"]
_NAMED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"#? ?(chr(om(osome)?)?|seqnames?)", "(chrom)?start", "(chrom)?end|stop")
]
_NAME = re.compile(r"(?i)(gene|phenotype|p)?_?(id)?|name")
_SUMMARY = re.compile(r"(?i)((grand )?total|sum|mean|average)s?:?")


def read_phenotypes(request: ReadRequest) -> pd.DataFrame:
    """Give the file's columns, with numbers in the people's."""
    path = request.path
    if path.suffix.lower() == ".xlsx":
        sheet = read_sheet(path, request)
        cells = ([np.nan if x == "" else x for x in column] for column in sheet.columns)
        return pd.DataFrame(zip(*cells, strict=True), columns=sheet.header)
    with reading(path) as files:
        if path.suffix.lower() == ".parquet":
            return parquet.read_frame(path, "values")
        check_last_block(path)
        rows = filter(_is_part, text_rows(path, request.encoding, files))
        frame = _frame_of(find_table(path, rows, request.notes), request)
        request.left_out += [unfinished_note(path)] * bool(unfinished_line(path))
        return frame


def split_phenotypes(frame: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give a BED table's values, and its chr, start, end, id and any strand."""
    frame = _without_summaries(frame, notes)
    header = list(map(str, frame.columns))
    head = frame.iloc[:HEAD_ROWS]
    columns = [[] if x.dtype.kind in "biuf" else list(map(_cell, x)) for _, x in head.items()]
    roles, texts = _describing(header, columns)
    if texts:
        names = listed([header[place] for place in texts], 5, quoted=True)
        notes.append(f"Left out {counted(len(texts), 'column')} of text, not people: {names}.")
    places = frame.iloc[:, list(roles.values())].set_axis(list(roles), axis=1)
    people = np.setdiff1d(np.arange(len(header)), [*roles.values(), *texts])
    return frame.iloc[:, people].set_axis(pd.Index(places.id)), places


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def _describing(
    header: list[str], columns: Sequence[Sequence[Cell]]
) -> tuple[dict[str, int], list[int]]:
    """Find the columns that are no people: those with a role, and other text."""
    named = [next((i for i, x in enumerate(header) if p.fullmatch(x)), -1) for p in _NAMED]
    first = named if min(named) >= 0 else [0, 1, 2]
    others = [place for place in range(len(header)) if place not in first]
    texts = [place for place in others if _is_text(columns[place])]
    strands = [place for place in others if header[place].lower().endswith("strand")]
    strands += [place for place in texts if _is_signs(columns[place])]
    names = [place for place in others if place not in strands]
    if first != [0, 1, 2]:  # the columns have been moved, so the name needn't be the next
        names.sort(key=lambda x: (not (header[x] and _NAME.fullmatch(header[x])), x not in texts))
    if not set(names[1:]) - set(texts):
        raise InputError(
            "The phenotypes need the columns chr, start, end and id, and then one of numbers for "
            f"each person, but there are {listed(header)}."
        )
    roles = dict(zip(_PLACE, [*first, names[0]], strict=True))
    if strands:
        roles["strand"] = strands[0]
    if strands[:1] == [5] and 4 not in roles.values():  # as in QTLtools, or BED's score
        roles["group"] = 4
    return roles, [place for place in texts if place not in roles.values()]


def _is_text(cells: Sequence[Cell]) -> bool:
    return bool(cells) and not is_number(cells[0]) and numeric_share(cells) < 0.5


def _is_signs(cells: Sequence[Cell]) -> bool:
    return set(map(as_text, cells)) <= {"+", "-", "−", ".", "*", ""}


def _without_summaries(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A spreadsheet's last row has its label in the first cell, or an empty one there."""
    while len(frame) > 1:
        label = next(filter(None, map(as_text, map(_cell, frame.iloc[-1, :4]))), "")
        if not _SUMMARY.fullmatch(label):
            break
        notes.append(f"Left out the row {label!r}, which is no phenotype.")
        frame = frame.iloc[:-1].infer_objects()
    return frame


def _is_part(row: Row) -> bool:
    """The header begins with # too, but unlike a comment it has many cells."""
    return not row.first().startswith("#") or sum(map(bool, row.cells())) > 4


def _frame_of(table: Table, request: ReadRequest) -> pd.DataFrame:
    header = table.header
    if len(header) < 5 or any(map(is_number, header[1:3])):
        raise InputError(
            f"{table.path} must have a header like '#chr start end id', with a column for each "
            "person after those, and a row for each phenotype."
        )
    columns = list(zip(*map(table.cells, table.head), strict=True))
    roles, texts = _describing(header, columns)
    described = sorted([*roles.values(), *texts])
    people = [place for place in range(len(header)) if place not in described]
    mark = decimal_mark(
        chain.from_iterable(columns[place] for place in people),
        decimal=request.decimal,
        separator=table.separator,
        place=str(table.path),
    )
    mark = mark or request.decimal or ".,"[table.separator == ";"]
    facts = []
    values = []
    for row in table.rows:
        cells = table.cells(row)
        facts.append([as_text(cells[place]) for place in described])
        values.append(_numbers(cells, people, table, row, mark))
    about = pd.DataFrame(facts, columns=described)
    for place in (roles["start"], roles["end"]):
        about[place] = [_position(text) for text in about[place]]
    frame = pd.concat([about, pd.DataFrame(np.array(values), columns=people)], axis=1)
    return frame.sort_index(axis=1).set_axis(header, axis=1)


def _position(text: str) -> float | None:
    """A position is whole, so 20.000 is twenty thousand."""
    return as_number(text, "," if re.fullmatch(r"\d{1,3}(\.\d{3})+|\d+,\d\d?", text) else ".")


def _numbers(cells: list[Cell], people: list[int], table: Table, row: Row, mark: str) -> Floats:
    own = [cells[place] for place in people]
    if mark == ".":
        with suppress(ValueError):
            return np.array(own, float)
    numbers = [as_number(cell, mark) for cell in own]
    if None in numbers:
        place = people[numbers.index(None)]
        raise InputError(
            f"{table.place(row)} has {cells[place]!r} in the column {table.header[place]!r}. "
            f"Write a number, with the decimal mark {mark!r}, or NA for a missing one."
        )
    return np.array(numbers, float)
