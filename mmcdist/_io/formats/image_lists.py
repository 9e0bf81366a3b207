"""Images as a data set's file: one or several, or a sheet that lists them."""

from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._io.cells import as_text, is_number
from mmcdist._io.formats.image_files import is_image, read_maps
from mmcdist._io.grid import Table
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import sheet_from_table
from mmcdist._messages import listed

_MOST_NUMBERS = 10  # columns; a table with more holds measurements, and only says where from


def read_files(path: Path, request: ReadRequest) -> RawMatrix:
    """Several files name their samples, as a shell may list them in any order."""
    paths = [path, *request.more_images]
    values, geometry, counts = read_maps(paths, request)
    names = None
    if len(paths) > 1 and max(counts) == 1:
        are_distinct = len({one.name for one in paths}) == len(paths)
        names = [one.name if are_distinct else str(one) for one in paths]
    return RawMatrix(values, None, names, sample_axis=1, geometry=geometry)


def path_columns(table: Table, request: ReadRequest) -> list[int]:
    """Find the columns that list images, if that is what the table is for."""
    cells = [as_text(cell) for cell in table.cells(table.head[0], pad=True)]
    found = [place for place, cell in enumerate(cells) if is_image(cell)]
    if request.wants_images:
        return found
    is_sheet = request.rows is None and sum(map(is_number, cells)) <= _MOST_NUMBERS
    return [place for place in found if is_sheet and (table.path.parent / cells[place]).exists()]


def read_listed(table: Table, columns: list[int], request: ReadRequest) -> RawMatrix:
    """Paths are relative to the sheet, whose other columns describe the samples."""
    sheet, names = sheet_from_table(table, request.decimal, request.notes), table.header
    columns = [sheet.find(request.image_column)] if request.image_column else columns
    if len(columns) > 1:
        raise InputError(
            f"{table.path} lists images in several columns: {listed(names[c] for c in columns)}. "
            "Choose one, with --columns NAME, or in Python pass that column."
        )
    paths = sheet.texts(columns[0])
    if "" in paths:
        raise InputError(
            f"{sheet.places[paths.index('')]} names no image. Add it, or remove the row."
        )
    values, geometry, counts = read_maps(
        [table.path.parent / Path(x).expanduser() for x in paths], request
    )
    check_one_each(paths, counts)
    request.notes.append(
        f"Read the images that the column {names[columns[0]]!r} of {table.path} lists."
    )
    first = sheet.texts(0)
    samples = first if len(set(first)) == len(first) and "" not in first else paths
    return RawMatrix(values, None, samples, {1: sheet}, 1, geometry)


def check_one_each(names: list[str], counts: list[int]) -> None:
    """Refuse a sheet's row that stands for several maps."""
    for name, count in zip(names, counts, strict=True):
        if count > 1:
            raise InputError(
                f"{name} holds {count} maps, but a sheet's row is one sample. Split it."
            )
