"""Work out which axis of the matrix holds the samples, and find each one's row in the sheet."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._arrays import Ints
from mmcdist._data import keys
from mmcdist._data.alignment import Names, loose_name, match_samples
from mmcdist._errors import InputError
from mmcdist._io.affixes import respellings
from mmcdist._io.cells import is_number, quoted
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._messages import on_command_line

_SAY_WHICH = "Say what its rows are, with --rows hypotheses or --rows samples."


def as_listed(names: list[str], request: ReadRequest) -> list[str]:
    """Spell names as the sheet does, if none is in it but they hold its names in one way."""
    if any(loose_name(name) in request.known for name in names):
        return names
    ways: dict[str, dict[int, str]] = {}
    # Numbers would be found in names such as s1 and s2 by chance. So they go last, and count only
    # in the first column.
    texts = [listed for listed in request.listed if not all(map(is_number, listed))]
    for listed in [*texts, *(x for x in request.listed[:1] if len(set(x)) > len(x) / 2)]:
        ways = ways or respellings(names, listed)
    if len(ways) > 1:
        raise InputError(
            f"{request.path} names the sheet's samples in several ways: {quoted(sorted(ways))}. "
            f"Choose the values, as with --columns {max(ways, key=len)!r}."
        )
    for found in ways.values():
        first = min(found)
        request.notes.append(
            f"Matched {len(found):,} samples by a part of their names, such as {names[first]!r} "
            f"in the matrix with {found[first]!r} in the sheet."
        )
        return [found.get(i, name) for i, name in enumerate(names)]
    return names


def match_by_name(
    axes: dict[int, list[str]], sheet: Sheet, columns: list[int], request: ReadRequest
) -> tuple[int, Sheet, Ints]:
    """Choose among `axes` and the sheet's `columns`.

    Give the axis, the sheet with a row for each sample and with that column as its key, and the
    row of each of the matrix's samples, or −1 if it is left out.
    """
    path = request.path
    if not any(loose_name(name) in request.known for names in axes.values() for name in names):
        axes = {axis: as_listed(names, request) for axis, names in axes.items()}
    others = {axis: keys.comparables(names) for axis, names in axes.items()}
    every = {i: keys.Column(sheet.header[i], sheet.header[i], sheet.texts(i)) for i in columns}
    listed = {i: keys.comparables(column.texts) for i, column in every.items()}
    pairs = [(axis, i) for axis in axes for i in columns if others[axis] & listed[i]]
    if not pairs:
        names = next(iter(axes.values()))
        raise InputError(
            f"No sample of {sheet.path} is named in {path}. The sheet has "
            f"{quoted(sheet.texts(columns[0]), 3)}, and the matrix {quoted(names, 3)}. "
            "Use the same names in both, below a header, and check --sample-column and --rows. A "
            "table with a row for each feature and sample needs --long."
        )
    # Row numbers are no evidence, but name samples if they are headed so, or if nothing else does.
    found = {(axis, i): len(others[axis] & listed[i]) for axis, i in pairs}
    sure = [(axis, i) for axis, i in pairs if keys.is_evidence(every[i], others[axis])]
    most = max(map(found.__getitem__, sure), default=0)
    pairs = (
        [x for x in pairs if keys.names_ids(sheet.header[x[1]]) and found[x] > most]
        or sure
        or pairs
    )
    overlap = {(a, i): len(others[a] & listed[i]) / len(others[a] | listed[i]) for a, i in pairs}
    axis, _ = max(overlap, key=overlap.__getitem__)
    if len({one for (one, _), share in overlap.items() if share == 1}) > 1:
        raise InputError(f"The rows and the columns of {path} both match the sheet. {_SAY_WHICH}")
    candidates = {i: every[i] for one, i in pairs if one == axis}
    about = {"table": str(sheet.path), "what": "samples", "choice": "sample_column"}
    with on_command_line():
        column = keys.find_key(candidates, others[axis], **about)
    assert column is not None
    if keys.is_unnamed(sheet.header[column]) and keys.is_counting(every[column].texts):
        request.notes.append(f"The samples were matched by the row numbers of {sheet.path}.")
    return axis, *_sheet_rows(axes[axis], sheet, column, request)


def _sheet_rows(
    samples: list[str], sheet: Sheet, column: int, request: ReadRequest
) -> tuple[Sheet, Ints]:
    listed, top = sheet.texts(column), sheet.header[column]
    if top in samples and top not in listed:
        raise InputError(
            f"{sheet.path} begins with the sample {top!r}, and has no header. Add a first row that "
            "names its columns."
        )
    if "" in listed:
        place = sheet.places[listed.index("")]
        raise InputError(f"{place} has no sample name. Add the name, or remove the row.")
    sheet = sheet.take([i for i, name in enumerate(listed) if not request.drops(name)])
    merged = sheet.merged(column, request.used)
    if repeats := len(sheet.places) - len(merged.places):
        request.notes.append(f"{repeats:,} of the rows of {sheet.path} repeat a sample, and agree.")
    listed = merged.texts(column)
    sides = Names(str(request.path), pd.Index(samples)), Names(str(sheet.path), pd.Index(listed))
    match = match_samples(*sides, from_files=True, common=request.common_samples)
    request.notes += match.notes
    lacking = np.flatnonzero(match.places < 0)
    surplus = np.setdiff1d(range(len(listed)), match.places)
    request.leave_out([samples[i] for i in lacking], "sample", "that the sheet lacks")
    request.leave_out([listed[i] for i in surplus], "sample", "that the matrix lacks")
    request.found.append(
        f"The column {top or column + 1!r} of {sheet.path} names the samples: it has "
        f"{len(samples) - lacking.size:,} of the matrix's {len(samples):,}."
    )
    return replace(merged, keys=(column,)), match.places


def match_by_position(path: Path, shape: tuple[int, int], axes: list[int], sheet: Sheet) -> int:
    """The axis of a matrix that is as long as the sheet, where either names no samples."""
    fitting = [axis for axis in axes if shape[axis] == len(sheet.places)]
    if len(fitting) > 1:
        raise InputError(f"{path} is square and has no names to match. {_SAY_WHICH}")
    if not fitting:
        raise InputError(
            f"{path} is {shape[0]:,} × {shape[1]:,} and has no names to match, but "
            f"{sheet.path} lists {len(sheet.places):,}. Give the sheet a row for each sample, in "
            "the matrix's order, and check --rows."
        )
    return fitting[0]
