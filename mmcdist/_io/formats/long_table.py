"""A table with a row for each feature and sample."""

from array import array

import numpy as np

from mmcdist._errors import InputError
from mmcdist._io.cells import Cell, as_text, decimal_mark, finite_number
from mmcdist._io.grid import Table, blocks
from mmcdist._io.limits import check_shape
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet


def read_matrix(table: Table, request: ReadRequest) -> RawMatrix:
    """Turn it into a matrix, in which pairs that it lacks are missing."""
    assert request.long is not None
    header = Sheet(table.path, table.header, [], [], None)
    feature, sample, value = places = [header.find(name) for name in request.long]
    if len(set(places)) < len(places):
        raise InputError("--long needs three different columns: the feature, sample and value.")
    used = {i: name for i, name in enumerate(table.header) if request.is_used(name)}
    features: dict[str, int] = {}
    samples: dict[str, int] = {}
    described: dict[str, list[Cell]] = {name: [] for name in used.values()}
    rows, columns, numbers, mark = array("q"), array("q"), array("d"), None
    for block in blocks(table):
        lines = [table.cells(row) for row in block]
        mark = mark or decimal_mark(
            (cells[value] for cells in lines),
            decimal=request.decimal,
            separator=table.separator,
            place=str(table.path),
        )
        for row, cells in zip(block, lines, strict=True):
            names = as_text(cells[feature]), as_text(cells[sample])
            if not all(names):
                raise InputError(f"{table.place(row)} names no feature or no sample. Correct it.")
            if request.drops(names[0]) or request.drops(names[1]):
                continue
            rows.append(features.setdefault(names[0], len(features)))
            columns.append(samples.setdefault(names[1], len(samples)))
            try:
                numbers.append(finite_number(cells[value], mark or "."))
            except InputError as error:
                raise InputError(f"{table.place(row)}: {error}") from None
            for place, name in used.items():
                if len(described[name]) < len(samples):
                    described[name].append(cells[place])
                elif as_text(described[name][columns[-1]]) != as_text(cells[place]):
                    raise InputError(
                        f"{table.place(row)} gives sample {names[1]!r} another {name} than its "
                        "earlier rows. Correct it, or name a column that tells all samples apart."
                    )
        check_shape(table.path, (len(features) or 1, len(samples) or 1))
    values = np.full((len(features), len(samples)), np.nan)
    values[rows, columns] = numbers
    if (differs := ~np.isclose(values[rows, columns], numbers, 0, 0, equal_nan=True)).any():
        pair = list(features)[rows[differs.argmax()]], list(samples)[columns[differs.argmax()]]
        raise InputError(
            "{} has several values for {!r} in {!r}. Combine them, or name columns that tell "
            "them apart.".format(table.path, *pair)
        )
    sheet = Sheet.of(
        table.path, {table.header[sample]: list(samples), **described}, samples, request.decimal
    )
    return RawMatrix(values, list(features), list(samples), {1: sheet}, sample_axis=1)
