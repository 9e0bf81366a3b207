"""QIIME 2's metadata, which may have comments and a row of types below its header."""

from collections.abc import Iterator
from itertools import chain, islice

from mmcdist._io.cells import as_text
from mmcdist._io.grid import Row

_ID_HEADERS = ("sample-id", "#sampleid", "#sample id")
_OTHER_ID_HEADERS = ("id", "sampleid", "sample id", "sample_name")  # which other sheets have too


def without_directives(rows: Iterator[Row]) -> tuple[Iterator[Row], list[str]]:
    """Give the header and the samples' rows, and the columns that are declared categorical."""
    head = list(islice(rows, 50))
    firsts = [row.first().lower() for row in head]
    types = next((row for row in head if "#q2:types" in map(as_text, row.cells())), None)
    headers = _ID_HEADERS + _OTHER_ID_HEADERS * (types is not None)
    start = next((i for i, first in enumerate(firsts) if first in headers), None)
    if start is None:
        return (row for row in chain(head, rows) if row is not types), []
    below = (row for row in chain(head[start + 1 :], rows) if not row.first().startswith("#"))
    declared = zip(head[start].cells(), types.cells() if types else [], strict=False)
    categorical = [
        as_text(name) for name, kind in declared if as_text(kind).lower() == "categorical"
    ]
    return chain([head[start]], below), categorical
