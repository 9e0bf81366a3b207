"""Gene sets: a line for each in a .gmt, a column for each in a .gmx, or a long table."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._io.cells import as_text
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.text import text_lines
from mmcdist._io.value_table import ValueTable

_TABLES = {".csv", ".xlsx", ".xlsm", ".parquet", ".pq"}
_WEIGHTED = re.compile(r"(.+),-?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)  # as Enrichr writes them
_NO_DESCRIPTION = re.compile(r"(?i)|n/?a|https?://.*")


def read_sets(request: ReadRequest) -> dict[str, list[str]] | ValueTable:
    """Give each set's genes, or a table whose columns are yet to be told apart."""
    path, suffixes = request.path, set(map(str.lower, request.path.suffixes))
    if suffixes & _TABLES and not suffixes & {".gmt", ".gmx"}:
        return ValueTable.read(request)
    with reading(path) as files:
        every = enumerate(text_lines(path, request.encoding, files), 1)
        split = ((number, _cells(line)) for number, line in every)
        lines = {
            f"line {number}": cells
            for number, cells in split
            if any(cells) and not (cells[0].startswith("#") and not any(cells[2:]))
        }
    if not lines:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    head = list(itertools.islice(lines.values(), 1000))
    if ".gmx" in suffixes or _has_sets_in_columns(head):
        columns = itertools.zip_longest(*lines.values(), fillvalue="")
        lines = {f"column {i}": list(cells) for i, cells in enumerate(columns, 1) if any(cells)}
    elif ".gmt" not in suffixes and _is_long_table(head):
        return ValueTable.read(request)
    return _without_weights(_sets(path, lines, request.notes), request)


def _cells(line: str) -> list[str]:
    return [as_text(as_text(cell).strip('"')) for cell in line.split("\t")]


def _has_sets_in_columns(head: list[list[str]]) -> bool:
    return len(head) > 2 and len(head[1]) > 1 and all(map(_NO_DESCRIPTION.fullmatch, head[1]))


def _is_long_table(head: list[list[str]]) -> bool:
    widths = set(map(len, head))
    return len(widths) == 1 and (max(widths) <= 2 or len({x[0] for x in head}) < len(head))


def _sets(path: Path, lines: dict[str, list[str]], notes: list[str]) -> dict[str, list[str]]:
    first = 2  # after the name and the description
    if _lacks_descriptions(lines.values()):
        first = 1
        notes.append(f"{path} has genes in place of descriptions, so those count as genes.")
    sets: dict[str, list[str]] = {}
    for place, cells in lines.items():
        if len(cells) < 2 or not cells[0]:
            raise InputError(
                f"{path}, {place} is no gene set. In a .gmt, each line has a name, a "
                "description and the genes, with tabs between them."
            )
        genes = list(filter(None, cells[first:]))
        if sets.setdefault(cells[0], genes) != genes:
            raise InputError(f"{path}, {place} names a second set {cells[0]!r}. Rename one.")
    return sets


def _lacks_descriptions(lines: Iterable[list[str]]) -> bool:
    """Tell whether most sets' descriptions are genes of other sets, and not just their names."""
    lines = [cells for cells in lines if len(cells) > 1]
    genes = {gene for cells in lines for gene in cells[2:]}
    described = (cells[1] for cells in lines if cells[1] != cells[0])
    found = sum(text in genes and not _NO_DESCRIPTION.fullmatch(text) for text in described)
    return 2 * found >= len(lines) > 1


def _without_weights(sets: dict[str, list[str]], request: ReadRequest) -> dict[str, list[str]]:
    firsts = [genes[0] for genes in sets.values() if genes]
    if 2 * sum(bool(_WEIGHTED.fullmatch(gene)) for gene in firsts) <= len(firsts):
        return sets
    request.notes.append(f"{request.path} gives each gene a weight, which is ignored.")
    return {
        name: [found[1] if (found := _WEIGHTED.fullmatch(gene)) else gene for gene in genes]
        for name, genes in sets.items()
    }
