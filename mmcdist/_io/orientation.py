"""Work out which axis of the matrix holds the samples, and find each one's row in the sheet."""

from pathlib import Path

import pandas as pd

from mmcdist._data.alignment import Names, loose_name, match_samples
from mmcdist._errors import InputError
from mmcdist._io.cells import quoted
from mmcdist._io.sheet import Sheet

_SAY_WHICH = "Say what its rows are, with --rows hypotheses or --rows samples."


def match_by_name(
    path: Path, axes: dict[int, list[str]], sheet: Sheet, columns: list[int], notes: list[str]
) -> tuple[int, Sheet]:
    """Choose among `axes` and the sheet's `columns`; return the axis and the aligned sheet."""
    in_matrix = {axis: set(map(loose_name, names)) for axis, names in axes.items()}
    in_sheet = {column: set(map(loose_name, sheet.texts(column))) for column in columns}
    overlap = {
        (axis, column): len(names & listed) / len(names | listed)
        for axis, names in in_matrix.items()
        for column, listed in in_sheet.items()
    }
    most = max(overlap.values())
    best = [pair for pair, share in overlap.items() if share == most]
    axis, column = best[0]
    if most == 0:
        raise InputError(
            f"No sample of {sheet.path} is named in {path}. The sheet has "
            f"{quoted(sheet.texts(column), 3)}, and the matrix {quoted(axes[axis], 3)}. Use the "
            "same names in both, below a header, and check --sample-column and --rows."
        )
    if most == 1 and any(other != axis for other, _ in best):
        raise InputError(f"The rows and the columns of {path} both match the sheet. {_SAY_WHICH}")
    if most == 1 and len({tuple(map(loose_name, sheet.texts(i))) for _, i in best}) > 1:
        raise InputError(
            f"The columns {quoted(sheet.header[i] for _, i in best)} of {sheet.path} all hold "
            "the samples' names, in different orders. Choose one with --sample-column."
        )
    return axis, sheet.take(_sheet_rows(path, axes[axis], sheet, column, notes))


def _sheet_rows(
    path: Path, samples: list[str], sheet: Sheet, column: int, notes: list[str]
) -> list[int]:
    listed = sheet.texts(column)
    if "" in listed:
        place = sheet.places[listed.index("")]
        raise InputError(f"{place} has no sample name. Add the name, or remove the row.")
    sides = Names(str(path), pd.Index(samples)), Names(str(sheet.path), pd.Index(listed))
    match = match_samples(*sides, from_files=True)
    notes += match.notes
    return match.places.tolist()


def match_by_position(path: Path, shape: tuple[int, int], axes: list[int], sheet: Sheet) -> int:
    """The axis of an unlabelled matrix that is as long as the sheet."""
    fitting = [axis for axis in axes if shape[axis] == len(sheet.places)]
    if len(fitting) > 1:
        raise InputError(f"{path} is square and has no names. {_SAY_WHICH}")
    if not fitting:
        raise InputError(
            f"{path} is {shape[0]:,} × {shape[1]:,} and doesn't name its samples, but "
            f"{sheet.path} lists {len(sheet.places):,}. Give the sheet a row for each sample, in "
            "the matrix's order, and check --rows."
        )
    return fitting[0]
