"""Works out which of a table's columns name the rows, hold values, or describe samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._io.affixes import between
from mmcdist._io.cells import Cell, as_text, is_number, numeric_share, quoted
from mmcdist._io.grid import Hints
from mmcdist._io.not_data import ID_HEADER, is_annotation
from mmcdist._io.orientation import as_listed
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet


class Roles(NamedTuple):
    """Places in the header."""

    names: int | None
    values: dict[int, str]  # with the names that they go by
    labels: list[int]  # which make a sheet, if the rows are samples
    samples_are_rows: bool  # as far as the columns show


def find_roles(
    header: list[str], head: Sequence[Sequence[Cell]], hints: Hints, request: ReadRequest
) -> Roles:
    """Look at the header and the first rows."""
    cells = dict(enumerate(zip(*head, strict=True)))
    cells = {i: own for i, own in cells.items() if header[i] or any(map(as_text, own))}
    first = min(cells, default=0)
    if request.id_column is not None:
        hints = replace(
            hints, names=Sheet(request.path, header, [], [], None).find(request.id_column)
        )
    used = [i for i in cells if request.is_used(header[i])]
    aside = {*used, *hints.annotations, hints.names}
    free = {i: header[i] for i in cells if i not in aside}
    # Whatever is dropped, the first column may still name the rows.
    free = {i: name for i, name in free.items() if i == first or not request.drops(name)}
    in_rows = hints.sample_axis == 0 or request.rows == "samples" or _names_samples(cells, request)
    samples, are_all = ({}, False) if in_rows else _samples(free, request)
    samples = samples or {i: name for i, name in free.items() if loose_name(name) in request.known}
    in_rows |= bool(used) and not samples and request.rows is None and not hints.sample_axis

    # One number clears most columns, which spares a look at every cell.
    shares = {
        i: 1 if is_number(cells[i][0]) and is_number(cells[i][-1]) else numeric_share(cells[i])
        for i in free
        if i not in samples
    }
    texts = [i for i, share in shares.items() if share < 0.5 or not header[i]]
    names = hints.names
    if names is None:
        names = _name_column(header, cells, first in shares, texts, bool(samples), request)
    if first in free and first != names and request.drops(header[first]):
        del free[first]
    words = [i for i in texts if i != names and i in free and (shares[i] < 0.1 or not header[i])]
    others = [i for i in shares if i in free and i != names and i not in words]
    if are_all:
        # A sheet with no header has lost its first sample to it, as matching will say.
        others = [i for i in others if header[i] != request.corner or ID_HEADER.search(header[i])]
        why = "that --columns doesn't name" if request.columns else "that the sheet doesn't list"
    elif in_rows:
        others, why = [i for i in others if ID_HEADER.search(header[i])], "of ids"
    elif request.listed:
        others, why = [], ""  # matching will say what is wrong with them
    else:
        others, why = _annotations(header, cells, others), "(annotations, not samples)"

    def shown(places: list[int]) -> list[str]:
        return [header[i] or f"number {i + 1}" for i in places]

    request.leave_out(shown(words), "column", "with text or no name")
    request.leave_out(
        shown([i for i in hints.annotations if i not in used]), "column", "of annotations"
    )
    request.leave_out(shown(others), "column", why)
    request.leave_out(shown(used), "column", "in use to describe the samples")
    unwanted = {names, *words, *others}
    values = {i: samples.get(i, name) for i, name in free.items() if i not in unwanted}
    if names is not None:
        request.found.append(f"The column {shown([names])[0]!r} of {request.path} names its rows.")
    labels = sorted({*used, *words, *hints.annotations, *([] if names is None else [names])})
    return Roles(names, values, labels if in_rows else [], in_rows and bool(used))


def _names_samples(cells: dict[int, tuple[Cell, ...]], request: ReadRequest) -> bool:
    """Tell whether one of the first columns holds the sheet's names."""
    columns = list(cells.values())[:2] if request.rows is None and not request.columns else []
    return any(
        len(names := {loose_name(as_text(cell)) for cell in column}) > 1
        and 2 * len(names & request.known) > len(column)
        and not (place and all(map(is_number, column)))
        for place, column in enumerate(columns)
    )


def _samples(free: dict[int, str], request: ReadRequest) -> tuple[dict[int, str], bool]:
    """Find the samples' columns and names. Tell whether no other column can be a sample."""
    if request.columns:
        found = {i: own for i, name in free.items() if (own := between(name, request.columns))}
        if not found:
            raise InputError(
                f"No column of {request.path} fits --columns {request.columns!r}. Its columns "
                f"are {quoted(free.values(), 50)}."
            )
        return found, True
    if not request.listed:
        return {}, False
    renamed = dict(zip(free, as_listed(list(free.values()), request), strict=True))
    in_header = set(map(loose_name, renamed.values()))
    sets = (set(map(loose_name, names)) - {""} for names in request.listed)
    wanted = max(sets, key=lambda names: len(names & in_header))
    found = {i: name for i, name in renamed.items() if loose_name(name) in wanted}
    return found, bool(found) and (wanted <= in_header or request.common_samples)


def _name_column(
    header: list[str],
    cells: dict[int, tuple[Cell, ...]],
    first_is_free: bool,
    texts: list[int],
    has_samples: bool,
    request: ReadRequest,
) -> int | None:
    first = min(cells, default=0)
    ids = [as_text(cell) for cell in cells.get(first, ())]
    if first_is_free and first not in texts:  # numbers, which may be ids or a sample's values
        if ID_HEADER.search(header[first]) or all(loose_name(x) in request.known for x in ids):
            return first
        if has_samples or (all(map(str.isdigit, ids)) and len(set(ids)) == len(ids)):
            request.notes.append(
                f"Took the first column of {request.path}, {header[first]!r}, as row names."
            )
            return first
    elif len(texts) > 1 and not header[first] and ids[:2] in (["0", "1"], ["1", "2"]):
        return texts[1]  # pandas or R numbered the rows, which have names too
    return texts[0] if texts else None


def _annotations(
    header: list[str], cells: dict[int, tuple[Cell, ...]], some: list[int]
) -> list[int]:
    whole = sum(as_text(cells[i][0]).lstrip("-").isdigit() for i in some)
    fractions = 2 * whole < len(some)
    found = [i for i in some if is_annotation(header[i], cells[i], beside_fractions=fractions)]
    return found if len(found) < len(some) else []  # or else that is just how samples are named
