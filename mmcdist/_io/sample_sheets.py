"""The one way in for a table about samples: a sheet, a design, covariates or a list of images."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mmcdist._arrays import Mask
from mmcdist._data import keys
from mmcdist._errors import InputError
from mmcdist._io import row_filter
from mmcdist._io.cells import Cell, as_text, is_missing, is_number
from mmcdist._io.formats import plink_sheet
from mmcdist._io.formats.image_files import is_image
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet, Sheets
from mmcdist._io.tables import read_sheet


def read_sample_sheet(
    path: Path, request: ReadRequest, samples: Sequence[str] = (), *, shared: bool = False
) -> Sheet:
    """Give it a header, and a row for each sample. Any `samples` that are known help with that.

    If its workbook is `shared`, the request's layer is the matrix.
    """
    sheet = read_sheet(path, request, shared=shared)
    known = keys.comparables(samples)
    if sheet.by_position:
        return sheet

    def count(texts: Iterable[str]) -> int:
        return len(known & keys.comparables(texts))

    in_columns = [count(sheet.texts(place)) for place in range(len(sheet.header))]
    # An age or a code may equal some names, but not most of a header's.
    lies_turned = count(sheet.header) > max(*in_columns, len(sheet.header) / 2, 2)
    if not known and not any(map(request.is_used, sheet.header)):
        lies_turned = any(map(request.is_used, sheet.texts(0)))
    if path == request.path:  # a sheet of images, whose paths then fill a row
        lies_turned |= len({lists_image(path, x) for x in sheet.columns[-1] if x != ""}) > 1
    if lies_turned := lies_turned and len(sheet.header) > 2:
        if "" in sheet.header[1:]:
            raise InputError(f"{path} has a column with no sample name. Add it, or remove it.")
        request.notes.append(f"The columns of {path} are samples, so it was transposed.")
        others = [place for place, top in enumerate(sheet.header) if not count([top])]
        names = (x for x in others if x == 0 or not any(map(is_number, sheet.columns[x])))
        sheet = sheet.turned(next(names, None))
    has_two_ids = not known or 2 * max(in_columns[1:2], default=0) > len(sheet.places)
    has_two_ids |= not any(in_columns)  # the people may go by both
    named = plink_sheet.recognize(sheet, request, may_be_bare=has_two_ids and not lies_turned)
    if named.keys or not _lacks_header(sheet, known, request):
        return named
    request.notes.append(f"{path} has no header, so its first row is a sample.")
    return sheet.with_header_as_row().numbered()


def lists_image(sheet: Path, cell: Cell) -> bool:
    """Tell whether a sheet's cell is the path of an image."""
    return not is_number(cell) and (is_image(cell) or is_image(sheet.parent / as_text(cell)))


def _lacks_header(sheet: Sheet, known: set[str], request: ReadRequest) -> bool:
    """Columns that are asked for by name need one, and matching says so if there is none."""
    if sheet.path == request.path and any(lists_image(sheet.path, x) for x in sheet.header):
        return True
    if not request.uses_all:
        return False
    filled = [top for top in sheet.header if not is_missing(top)]
    if filled and all(map(is_number, filled)):  # unless pandas has numbered the columns
        return not (keys.is_counting(filled) and len(sheet.places) == request.sample_count)
    tops = zip(sheet.header, map(sheet.texts, range(len(sheet.header))), strict=True)
    return any(keys.comparable(top) in known or (top and top in below) for top, below in tops)


def name_columns(sheet: Sheet, sample_column: str | None, *, may_lack: bool = False) -> list[int]:
    """List the columns that may name the samples: the first, and those that seldom repeat."""
    if sheet.by_position:
        return []
    if sample_column is not None and (sample_column in sheet or not may_lack):
        return [sheet.find(sample_column)]
    if sheet.keys:
        return list(sheet.keys)
    distinct = [len(set(cells)) for cells in sheet.columns]
    return [i for i, count in enumerate(distinct) if i == 0 or 2 * count > len(sheet.places)]


def samples_where(sheets: Sheets, request: ReadRequest) -> Mask:
    """Mark the samples that meet the request's conditions, which are then done with."""
    conditions = request.where
    request.where = {}
    holders = {name: sheets.holder(name) for name in conditions}
    columns = {name: sheet.texts(sheet.find(name)) for name, sheet in holders.items()}
    wanted = np.array(row_filter.fitting("the samples' sheet", conditions, columns))
    request.left_out.append(row_filter.notice(conditions, int(wanted.sum()), wanted.size, "sample"))
    return wanted
