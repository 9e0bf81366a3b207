"""PLINK's files of phenotypes and covariates: FID, IID, and then columns in which −9 is missing."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from mmcdist._io.cells import Cell, as_number, as_text, is_missing, is_number
from mmcdist._io.grid import Row
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._messages import counted

PEDIGREE = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
BOTH_IDS = "FID_IID"
IDS = {"FID", "IID", "SID", "PAT", "MAT", BOTH_IDS}
_HEADER = re.compile(r"(?i)#?FID\s+IID(\s|$)|#?IID\s")
_CODED = re.compile(r"(?i)sex|pheno(type|\d*)")


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or (cell != "" and is_missing(cell))


def by_any_space(rows: Iterator[Row], request: ReadRequest) -> Iterator[Row]:
    """Split rows as PLINK does, if spaces lie between some of their fields and tabs elsewhere."""
    head = list(islice(rows, 1))
    first = head[0].first() if head and head[0].separator == "\t" else ""
    is_pair = request.has_genotypes and len(first.split()) == 2 and _is_value(head[0].cells()[-1])
    if not (_HEADER.match(first) or is_pair):
        return chain(head, rows)
    fields = (
        (row.number, " ".join(map(as_text, row.cells())).split()) for row in chain(head, rows)
    )
    return (Row(number, cells, " ") for number, cells in fields)


def recognize(sheet: Sheet, request: ReadRequest, *, may_be_bare: bool = True) -> Sheet:
    """Name the columns of a file that has no header, and read its codes for missing values."""
    header = [name.upper().lstrip("#") for name in sheet.header]
    is_bare = len(header) > 2 and not {"FID", "IID"} & set(header) and request.has_genotypes
    values = sheet.header[2:]
    if is_bare and may_be_bare and all(map(_is_value, values[-1:] + values[:1])):
        header = _usual_header(sheet.path, len(header), request)
        request.notes.append(f"{sheet.path} has no header, so its columns are {', '.join(header)}.")
        sheet = sheet.with_header_as_row(header)
    elif "IID" not in header[:3]:
        _note_codes(sheet, request)
        return sheet
    named = [name.lstrip("#") for name in sheet.header]
    sheet = without_codes(replace(sheet, header=named), request)
    keys = (header.index("IID"),)
    if "FID" not in header:
        return replace(sheet, keys=keys)
    both: list[Cell] = list(both_ids(sheet))
    return replace(
        sheet, header=[*named, BOTH_IDS], columns=[*sheet.columns, both], keys=(*keys, len(named))
    )


def _usual_header(path: Path, width: int, request: ReadRequest) -> list[str]:
    """Name the columns as PLINK 2 does."""
    name = path.name.lower()
    if ".fam" in name and width == len(PEDIGREE):
        return list(PEDIGREE)
    is_second = any("PHENO1" in note for note in request.notes)
    stem = "PC" if "eigenvec" in name else "COVAR" if "cov" in name or is_second else "PHENO"
    return ["FID", "IID", *(f"{stem}{number}" for number in range(1, width - 1))]


def both_ids(sheet: Sheet) -> list[str]:
    """Name each person by family and id."""
    families, people = (sheet.texts(sheet.find(name)) for name in ("FID", "IID"))
    return [f"{family}_{person}" for family, person in zip(families, people, strict=True)]


def _is_minus_9(cell: Cell) -> bool:
    return as_text(cell).startswith(("-", "−")) and -9 in (
        as_number(cell, "."),
        as_number(cell, ","),
    )


def without_codes(sheet: Sheet, request: ReadRequest) -> Sheet:
    """Blank −9 in any spelling, and 0 where it is the code for an unknown sex or status."""
    columns = list(sheet.columns)
    for place, name in enumerate(sheet.header):
        if name.upper() in IDS:
            continue
        cells = ["" if _is_minus_9(cell) else cell for cell in columns[place]]
        codes = {as_number(cell, ".") for cell in set(cells) if not is_missing(cell)}
        if _CODED.fullmatch(name) and codes <= {0, 1, 2}:
            # 0 is unknown beside 1 and 2. Beside 1 alone it is a control, as with PLINK's --1.
            has_unknown = 2 in codes or (name.upper() == "SEX" and "PAT" in sheet)
            cells = ["" if has_unknown and as_number(x, ".") == 0 else x for x in cells]
        elif codes == {0, 1, 2} and request.is_used(name):
            request.left_out.append(f"{name} is 0, 1 or 2. If 0 means unknown, write NA instead.")
        blanked = sum(new != old for new, old in zip(cells, columns[place], strict=True))
        if blanked and request.is_used(name):
            many = counted(blanked, "code")
            request.notes.append(
                f"In {sheet.path}, {name} has {many} of PLINK's for a missing value."
            )
        columns[place] = cells
    return replace(sheet, columns=columns)


def _note_codes(sheet: Sheet, request: ReadRequest) -> None:
    """A sheet that isn't PLINK's may have its −9 all the same."""
    for name, cells in zip(sheet.header, sheet.columns, strict=True):
        if request.has_genotypes and request.is_used(name) and any(map(_is_minus_9, cells)):
            request.left_out.append(
                f"{name} is −9 for some people, which was taken as a number. If it means missing, "
                "write NA, or call the column of people IID."
            )
