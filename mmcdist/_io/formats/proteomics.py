"""MaxQuant marks rows that are no proteins with a +, and DIA-NN omits a row's last tabs."""

from collections.abc import Iterator
from dataclasses import replace

from mmcdist._io.cells import as_text
from mmcdist._io.grid import Hints, Row, Table, table_of
from mmcdist._io.read_request import ReadRequest

_NAMES = "protein ids"
_FLAGS = ("reverse", "potential contaminant", "contaminant", "only identified by site")


def recognize(table: Table, request: ReadRequest) -> Table:
    """Leave the marked rows out, and allow short ones."""
    if table.header[0] == "Protein.Group":
        return replace(table, is_ragged=True)
    # Perseus puts a column's type before its name, and R a dot for each space.
    names = [name.lower().removeprefix("c: ").replace(".", " ") for name in table.header]
    if not (flags := [i for i, name in enumerate(names) if name in _FLAGS]):
        return table

    def unmarked() -> Iterator[Row]:
        marked = []
        for row in table.rows:
            cells = table.cells(row)
            if any(as_text(cells[i]) == "+" for i in flags):
                marked.append(row.first())
            else:
                yield row
        request.leave_out(marked, "row", "marked as decoy, contaminant or identified only by site")

    hints = Hints(names.index(_NAMES) if _NAMES in names else None)
    return table_of(table.path, table.header, unmarked(), table.separator).hinted(hints)
