"""CLS: the samples' classes or traits, in the order of the matrix's columns and with no names."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text, quoted
from mmcdist._io.grid import Row
from mmcdist._io.limits import check_limit
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet

_MOST_LINES = 100_000


def is_named(path: Path) -> bool:
    """Tell whether a file has the extension. Three numbers are too weak a mark."""
    return path.name.lower().removesuffix(".gz").endswith(".cls")


def read_sheet(path: Path, rows: Iterator[Row], request: ReadRequest) -> Sheet:
    """Give the column "class", or a column for each trait of a numeric file."""
    lines: list[list[str]] = []
    count = 0
    for row in islice(rows, _MOST_LINES):
        lines.append(" ".join(map(as_text, row.cells())).split())
        check_limit(path, count := count + len(lines[-1]), "cells in a sample sheet")
    is_numeric = bool(lines) and "".join(lines[0]).lower() == "#numeric"
    columns = _traits(path, lines[1:]) if is_numeric else {"class": _classes(path, lines)}
    numbers = [str(i + 1) for i in range(len(next(iter(columns.values()))))]
    return replace(Sheet.of(path, columns, numbers, request.decimal), by_position=True)


def _traits(path: Path, lines: list[list[str]]) -> dict[str, list[Cell]]:
    names, values = [" ".join(words) for words in lines[::2]], lines[1::2]
    is_paired = len(names) == len(values) and all(name.startswith("#") for name in names)
    if not is_paired or len(set(map(len, values))) != 1:
        raise InputError(
            f"{path} must have, for each trait, a line with # and its name, and a line with a "
            "number for every sample. Correct it."
        )
    return {name.lstrip("# "): list(own) for name, own in zip(names, values, strict=True)}


def _classes(path: Path, lines: list[list[str]]) -> list[Cell]:
    is_sized = len(lines) > 2 and len(lines[0]) == 3 and all(map(str.isdecimal, lines[0]))
    if not is_sized or not lines[1][0].startswith("#"):
        raise InputError(
            f"{path} is no CLS file. That has the lines 'samples classes 1', '# names of the "
            "classes', and a class for each sample. Correct it, or give a table as the sheet."
        )
    n, k, _ = map(int, lines[0])
    names, labels = " ".join(lines[1]).lstrip("#").split(), [x for line in lines[2:] for x in line]
    seen = list(dict.fromkeys(labels))
    if (len(labels), len(names), len(seen)) != (n, k, k):
        raise InputError(
            f"{path} says that it has {n:,} samples in {k} classes, but it names {len(names)} and "
            f"lists {len(labels):,} in {len(seen)}. Correct it."
        )
    if set(seen) == set(names):
        return list(labels)
    # GSEA gives the names to the labels as those first appear, and GenePattern to 0, 1 and so on.
    if (seen != sorted(seen, key=lambda x: (len(x), x)) and all(map(str.isdecimal, seen))) or (
        any(label in names and label != name for label, name in zip(seen, names, strict=True))
    ):
        raise InputError(
            f"In {path} it is unclear which of {quoted(seen)} is which of {quoted(names)}. Write "
            "the classes' names in its last line."
        )
    return [names[seen.index(label)] for label in labels]
