"""Designs, contrasts and blocks: in FSL's text format (VEST), or as tables, as PALM and R write."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._errors import InputError
from mmcdist._io.cells import as_number, as_text, is_number
from mmcdist._io.formats.choose import read_sheet
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.text import text_lines

_ROW_COUNTS = ("/NumPoints", "/NumContrasts")


def read_numbers(request: ReadRequest) -> pd.DataFrame:
    """Read a matrix. Rows and columns that the file doesn't name are numbered from 0."""
    path = request.path
    if path.suffix.lower() in (".xlsx", ".parquet"):
        return _from_table(request)
    if path.is_file() and path.read_bytes()[:6] == b"MATLAB":
        raise InputError(
            f"{path} is MATLAB's .mat, and not FSL's. Save the matrix as a CSV file instead."
        )
    with reading(path) as files:
        lines = list(enumerate(map(as_text, text_lines(path, request.encoding, files)), 1))
    lines = [(number, line) for number, line in lines if line.strip(",;") and line[0] != "#"]
    if not lines:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    if lines[0][1].startswith("/"):
        return _from_vest(path, lines)
    if all(map(is_number, _cells(lines[0][1]))):
        return _matrix(path, lines)
    return _from_table(request)


def _cells(line: str) -> list[str]:
    """Commas are decimal marks if anything else parts the numbers."""
    line = line.replace('"', "").rstrip(",; \t")
    if re.search("[;\t]", line) or not re.search(",", line):
        return [cell.replace(",", ".") for cell in re.split(r"\s*;\s*|\s+", line)]
    return re.split(r"\s*,\s*", line)


def _matrix(path: Path, lines: list[tuple[int, str]]) -> pd.DataFrame:
    rows: list[list[float | None]] = []
    for number, line in lines:
        rows.append([as_number(cell, ".") for cell in _cells(line)])
        if None in rows[-1] or len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{path}, line {number} must hold {len(rows[0])} numbers, as the first row does, "
                f"but is {line[:60]!r}. Correct it."
            )
    return pd.DataFrame(np.array(rows, float))


def _from_vest(path: Path, lines: list[tuple[int, str]]) -> pd.DataFrame:
    split = ([*line.split(None, 1), ""] for _, line in lines if line.startswith("/"))
    headers = {key: value for key, value, *_ in split}
    rows = [(number, line) for number, line in lines if not line.startswith("/")]
    if "/Matrix" not in headers or not rows:
        raise InputError(f"{path} has no numbers after /Matrix. Save it again, as with FSL's Glm.")
    matrix = _matrix(path, rows)
    for key, found in {
        "/NumWaves": matrix.shape[1],
        **dict.fromkeys(_ROW_COUNTS, len(rows)),
    }.items():
        if key in headers and as_number(headers[key], ".") != found:
            raise InputError(
                f"{path} says {key} {headers[key]}, but has {len(rows)} rows of {matrix.shape[1]} "
                "numbers. Look for a lost row or column, or correct the header."
            )
    names = [headers.get(f"/ContrastName{i + 1}", "").strip('" ') for i in range(len(rows))]
    return (
        matrix.set_axis([x or f"contrast {i + 1}" for i, x in enumerate(names)])
        if any(names)
        else matrix
    )


def _from_table(request: ReadRequest) -> pd.DataFrame:
    """The first column names the rows if it has no header, or holds text."""
    sheet = read_sheet(request.path, request)
    first, names = sheet.texts(0), sheet.header
    has_names = not names[0] or not any(map(is_number, first))
    used = [place for place in range(has_names, len(names)) if any(sheet.texts(place))]
    values = np.array([sheet.numbers_at(place, names[place]) for place in used]).T
    if not used:
        raise InputError(f"{request.path} holds no numbers. Give a column for each regressor.")
    is_counted = first == [str(i + 1) for i in range(len(first))]  # as R numbers its rows
    index = first if has_names and not is_counted else None
    return pd.DataFrame(values, index, [names[place] for place in used])
