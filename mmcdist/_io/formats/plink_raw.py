"""PLINK's .raw: a row for each person, with the pedigree's six columns before the variants."""

from dataclasses import replace
from functools import partial

from mmcdist._io.formats import plink_sheet
from mmcdist._io.grid import Hints, Table
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet

_PEDIGREE = ("FID", "IID", "SID", "PAT", "MAT", "SEX", "PHENOTYPE")


def recognize(table: Table, request: ReadRequest) -> Table:
    """Mark the pedigree, which is the sheet."""
    places = {name.upper().lstrip("#"): i for i, name in enumerate(table.header[:12])}
    if not {"IID", "PAT", "MAT", "SEX", "PHENOTYPE"} <= places.keys():
        return table
    others = tuple(places[name] for name in _PEDIGREE if name in places and name != "IID")
    finish = partial(decode_pedigree, request=request)
    return table.hinted(Hints(places["IID"], others, sample_axis=0, finish=finish))


def decode_pedigree(matrix: RawMatrix, request: ReadRequest) -> RawMatrix:
    """Blank the codes for unknown, and name people by their families too if they need it."""
    sheet, names = matrix.sheets[0], matrix.rows or []
    assert isinstance(sheet, Sheet)
    sheet = replace(sheet, header=[name.lstrip("#") for name in sheet.header])
    if len(set(names)) < len(names) and "FID" in sheet:
        names = plink_sheet.both_ids(sheet)
    return replace(matrix, rows=names, sheets={0: plink_sheet.without_codes(sheet, request)})
