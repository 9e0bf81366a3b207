"""What one cell means, as a name or as a number."""

import math
import re
import unicodedata
from collections.abc import Iterable

from mmcdist._errors import InputError
from mmcdist._messages import listed

# A float is a number that the file stores as such, so it has no decimal mark to work out.
Cell = str | float

# "None", "null" and "Na" can name a group, so they are missing only among numbers.
MISSING_LABELS = {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"}
MISSING_NUMBERS = {spelling.lower() for spelling in MISSING_LABELS} | {"none"}

_PADDING = " \t\r\n\0\xa0\u200b\u202f\u3000\ufeff"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{thousands} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[+-]?\d+)?|[+-]?inf(inity)?"
    )
    for mark, thousands in (".,", ",.")
}


def as_text(cell: Cell) -> str:
    """The cell without padding, and with accents in one form."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", cell.strip(_PADDING))


def as_number(cell: Cell, mark: str) -> float | None:
    """The cell's value under a decimal mark: NaN if it is missing, None if it is text."""
    if isinstance(cell, float):
        return cell
    if mark == "." and "_" not in cell:  # Python would read 1_2 as 12
        try:
            return float(cell)
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", cell.strip(_PADDING)).lower().replace("−", "-")
    if text in MISSING_NUMBERS:
        return math.nan
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(re.sub("[, ']" if mark == "." else "[. ']", "", text).replace(",", "."))


def is_missing(cell: Cell) -> bool:
    """Whether the cell would be a missing value among numbers."""
    return as_text(cell).lower() in MISSING_NUMBERS


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not is_missing(cell) and any(as_number(cell, mark) is not None for mark in ".,")


def numeric_share(cells: Iterable[Cell]) -> float:
    """The share of numbers among the cells that aren't missing, or 1 if all are."""
    numeric = [is_number(cell) for cell in cells if not is_missing(cell)]
    return sum(numeric) / len(numeric) if numeric else 1.0


def decimal_mark(
    cells: Iterable[Cell], *, decimal: str | None, separator: str, place: str
) -> str | None:
    """The decimal mark that the cells show, or None if they have no use for one."""
    doubtful = ""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell):
            marks = [mark for mark in ".," if as_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if "," not in doubtful:
                doubtful = cell
    if not doubtful:
        return None
    if separator == "," and "," not in doubtful:
        return "."
    if decimal is None and ("," in doubtful or separator == ";"):
        raise InputError(
            f"{place}: {doubtful.strip()!r} could have a decimal mark or a thousands separator. "
            "Give the decimal mark, with --decimal , or --decimal ."
        )
    return decimal or "."


def finite_number(cell: Cell, mark: str) -> float:
    """The cell's value, or an error to which the caller adds the place."""
    value = as_number(cell, mark)
    if value is not None and not math.isinf(value):
        return value
    if value is not None:
        problem = "is infinite"
    elif is_number(cell):
        problem = f"doesn't have the decimal mark of the other numbers, {mark!r}"
    else:
        problem = "is not a number"
    raise InputError(
        f"{as_text(cell)[:60]!r} {problem}. Correct it, or write NA if the value is missing."
    )


def quoted(names: Iterable[str], most: int = 10) -> str:
    """The first few names from a file, for a message."""
    return listed(names, most, quoted=True)
