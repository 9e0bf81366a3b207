"""cBioPortal's clinical sheets, whose header lies below rows of titles, types and priorities."""

from collections.abc import Iterator
from itertools import chain, dropwhile, islice

from mmcdist._io.cells import as_text
from mmcdist._io.grid import Row

_TYPES = {"STRING", "NUMBER", "BOOLEAN", ""}


def without_preamble(rows: Iterator[Row]) -> Iterator[Row]:
    """Give the rows from the header on."""
    head = list(islice(rows, 10))
    for place, row in enumerate(head):
        first, *others = map(as_text, row.cells())
        if (
            first.startswith("#")
            and 2 * sum(x in _TYPES for x in [first[1:], *others]) > len(others) + 1
        ):
            return dropwhile(lambda row: row.first().startswith("#"), chain(head[place:], rows))
    return chain(head, rows)
