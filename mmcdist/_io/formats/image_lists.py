"""Images as a data set's file: one or several, or a sheet that lists them."""

import contextlib
import os
from pathlib import Path

import numpy as np

from mmcdist._data import keys
from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text, is_number
from mmcdist._io.formats.image_files import distinct_images, read_maps
from mmcdist._io.grid import Table
from mmcdist._io.opening import reading
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sample_sheets import lists_image, name_columns, read_sample_sheet, samples_where
from mmcdist._io.sheet import Sheet, Sheets
from mmcdist._io.text import text_lines
from mmcdist._messages import listed

_MOST_COLUMNS = 1000  # that are looked at for paths
_MOST_NUMBERS = 10  # columns; a table with more holds measurements, and only says where from


def read_files(path: Path, request: ReadRequest) -> RawMatrix:
    """Several files name their samples, as a shell may list them in any order."""
    paths = distinct_images([path, *request.more_images])
    values, geometry, counts = read_maps(paths, request)
    names = None
    if len(paths) > 1 and max(counts) == 1:
        are_distinct = len({one.name for one in paths}) == len(paths)
        names = _as_names([one.name if are_distinct else str(one) for one in paths], request)
    return RawMatrix(
        values, None, names, sample_axis=1, geometry=geometry, files=list(map(str, paths))
    )


def _as_names(paths: list[str], request: ReadRequest) -> list[str] | None:
    """A path that is given twice names no sample. It is warned of, or refused beside a sheet."""
    return paths if request.listed or len(set(paths)) == len(paths) else None


def plain_list(request: ReadRequest) -> Sheet | None:
    """Read a list as ls writes it, whose paths may hold spaces and commas."""
    if not (path := request.path).is_file():  # a pipe can be read only once
        return None
    with reading(path) as files:
        lines = filter(None, map(as_text, text_lines(path, request.encoding, files)))
        if not (lists_image(path, first := next(lines, "")) and _found(first, path)):
            return None
        paths = [_found(name, path) or name for name in [first, *lines]]
    cells: list[Cell] = [os.path.relpath(x, path.parent) for x in distinct_images(paths)]
    return Sheet.of(path, {"image": cells}, cells, None)


def lists_images(table: Table, request: ReadRequest) -> bool:
    """Tell whether that is what a table is for. Or else it measures them, in columns of numbers."""
    rows = [table.cells(row, pad=True)[:_MOST_COLUMNS] for row in table.head[:_MOST_NUMBERS]]
    marks = [
        any(lists_image(table.path, cell) and not request.drops(top) for top, cell in pairs)
        for pairs in (zip(table.header, row, strict=False) for row in rows)
    ]
    is_turned = len(table.head) <= _MOST_NUMBERS and not marks[0]
    is_narrow = is_turned or sum(map(is_number, rows[0])) <= _MOST_NUMBERS
    return any(marks) and (request.wants_images or (request.rows is None and is_narrow))


def _found(name: str, sheet: Path) -> Path | None:
    """Look beside the sheet, and then in the working folder."""
    given = Path(name).expanduser()
    with contextlib.suppress(OSError):  # a line of a table may be too long for a name
        return next((x for x in (sheet.parent / given, given) if x.exists()), None)
    return None


def read_listed(request: ReadRequest, sheet: Sheet | None = None) -> RawMatrix:
    """Read the images that a sheet lists. Its other columns describe the samples."""
    if sheet is None:
        sheet = _without_repeats(read_sample_sheet(request.path, request))
        request.notes[:] = dict.fromkeys(request.notes)  # as the file has now been read twice
    if request.where and not request.listed and all(name in sheet for name in request.where):
        sheet = sheet.take(np.flatnonzero(samples_where(Sheets([sheet], None), request)).tolist())
    path = sheet.path
    names = sheet.header
    columns = [
        i
        for i in range(len(names))
        if any(lists_image(path, x) for x in sheet.columns[i][:_MOST_NUMBERS])
    ]
    columns = [sheet.find(request.image_column)] if request.image_column else columns
    if len(columns) > 1:
        raise InputError(
            f"{path} lists images in several columns: {listed(names[c] for c in columns)}. "
            "Choose one, with --columns NAME, or in Python pass that column."
        )
    paths = sheet.texts(columns[0])
    files = []
    for place, name in zip(sheet.places, paths, strict=True):
        if not name:
            raise InputError(f"{place} names no image. Add it, or remove the row.")
        if not (file := _found(name, path)):
            raise InputError(
                f"{place} lists {name}, which is neither beside the sheet nor in the working "
                "folder. Correct its path. To test the sheet's own numbers, add --rows samples."
            )
        files.append(file)
    values, geometry, counts = read_maps(files, request)
    check_one_each(paths, counts)
    request.notes.append(f"Read the images that the column {names[columns[0]]!r} of {path} lists.")
    return RawMatrix(values, None, _samples(sheet, paths, request), {1: sheet}, 1, geometry, paths)


def _without_repeats(sheet: Sheet) -> Sheet:
    """Keep one of the rows that agree in everything, as other sheets do."""
    firsts: dict[tuple[Cell, ...], int] = {}
    for place, row in enumerate(zip(*sheet.columns, strict=True)):
        firsts.setdefault(row, place)
    return sheet.take(list(firsts.values())) if len(sheet.header) > 1 else sheet


def _samples(sheet: Sheet, paths: list[str], request: ReadRequest) -> list[str] | None:
    """Name them as any other sheet does, or else by a column of ids, or by their paths."""
    candidates = [(sheet.header[i], sheet.texts(i)) for i in name_columns(sheet, None)]
    distinct = [(top, x) for top, x in candidates if len(set(x) - {""}) == len(paths)]

    def fitness(column: tuple[str, list[str]]) -> tuple[int, bool, bool]:
        top, texts = column
        known = sum(loose_name(x) in request.known for x in texts)
        return known, keys.names_ids(top), not is_number(texts[0])

    return max(distinct, key=fitness)[1] if distinct else _as_names(paths, request)


def check_one_each(names: list[str], counts: list[int]) -> None:
    """Refuse a sheet's row that stands for several maps."""
    for name, count in zip(names, counts, strict=True):
        if count > 1:
            raise InputError(
                f"{name} holds {count} maps, but a sheet's row is one sample. Split it."
            )
