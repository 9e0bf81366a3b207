"""The table of featureCounts, whose samples follow each gene's place and length."""

from mmcdist._io.grid import Hints, Table
from mmcdist._io.read_request import ReadRequest

_HEADER = ["geneid", "chr", "start", "end", "strand", "length"]


def recognize(table: Table, request: ReadRequest) -> Table:
    """Mark the columns that hold no counts."""
    header = [name.lower() for name in table.header]
    if not set(_HEADER) <= set(header):
        return table
    names, *others = map(header.index, _HEADER)
    return table.hinted(Hints(names, tuple(others), sample_axis=1))
