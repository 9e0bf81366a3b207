"""Designs, contrasts and blocks in FSL's text format (VEST), and as bare numbers, as for PALM."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_number, as_text
from mmcdist._io.grid import Row
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet

_KEYS = ("/NumWaves", "/NumPoints", "/NumContrasts", "/Matrix", "/ContrastName1")


def is_mark(cells: list[str]) -> bool:
    """Tell whether a row begins FSL's header."""
    return cells[0].startswith(_KEYS)


def read_sheet(path: Path, rows: Iterator[Row], request: ReadRequest) -> Sheet:
    """Give the numbers, after the names of any contrasts. FSL parts them by any white space."""
    headers = dict[str, str]()
    table = list[list[Cell]]()
    places = []
    for row in rows:
        line = (row.separator or " ").join(map(as_text, row.cells())).strip(",; \t")
        if line.startswith("/"):
            key, *value = line.split(None, 1)
            headers[key] = "".join(value).strip('" ')
        elif not line.startswith("#"):
            table.append(list(line.split()))
            places.append(f"{path}, line {row.number}")
    if "/Matrix" not in headers or not table:
        raise InputError(f"{path} has no numbers after /Matrix. Save it again, as with FSL's Glm.")
    width = len(table[0])
    for place, cells in zip(places, table, strict=True):
        if len(cells) != width:
            raise InputError(f"{place} must hold {width} numbers, as the first row does. Mend it.")
    for key, found in zip(_KEYS, (width, len(table), len(table)), strict=False):
        if key in headers and as_number(headers[key], ".") != found:
            raise InputError(
                f"{path} says {key} {headers[key]}, but has {len(table)} rows of {width} numbers. "
                "Look for a lost row or column, or correct the header."
            )
    columns = list(map(list, zip(*table, strict=True)))
    sheet = Sheet(path, [""] * width, columns, places, request.decimal, by_position=True).numbered()
    names = [headers.get(f"/ContrastName{i + 1}") for i in range(len(table))]
    labels: list[Cell] = [name or f"contrast {i + 1}" for i, name in enumerate(names)]
    named = replace(sheet, header=["", *sheet.header], columns=[labels, *columns])
    return named if any(names) else sheet
