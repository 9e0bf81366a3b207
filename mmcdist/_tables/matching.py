"""Work out which axis of the matrix holds the samples, and find each one's row in the sheet."""

from collections import Counter
from pathlib import Path

from mmcdist._errors import InputError
from mmcdist._tables.cells import listing, loose_name
from mmcdist._tables.sheet import Sheet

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
            f"{listing(sheet.texts(column), 3)}, and the matrix {listing(axes[axis], 3)}. Use the "
            "same names in both, below a header, and check --sample-column and --rows."
        )
    if most == 1 and any(other != axis for other, _ in best):
        raise InputError(f"The rows and the columns of {path} both match the sheet. {_SAY_WHICH}")
    if most == 1 and len({tuple(map(loose_name, sheet.texts(i))) for _, i in best}) > 1:
        raise InputError(
            f"The columns {listing(sheet.header[i] for _, i in best)} of {sheet.path} all hold "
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
    check_unique(path, samples)
    check_unique(sheet.path, listed)
    rows = {name: row for row, name in enumerate(listed)}
    unlisted = [name for name in samples if name not in rows]
    absent = sorted(rows.keys() - set(samples))

    respelled = {loose_name(name): name for name in absent}
    uses = Counter(map(loose_name, samples + listed))
    pairs = {name: loose_name(name) for name in unlisted}
    pairs = {name: respelled[key] for name, key in pairs.items() if key in respelled}
    pairs = {name: other for name, other in pairs.items() if uses[loose_name(name)] == 2}
    problems = []
    if unlisted := [name for name in unlisted if name not in pairs]:
        problems.append(
            f"{path} has samples that {sheet.path} lacks: {listing(unlisted)}. Give each a row in "
            "the sheet; to leave a sample out, leave its group empty."
        )
    if absent := sorted(set(absent) - set(pairs.values())):
        problems.append(
            f"{sheet.path} has samples that {path} lacks: {listing(absent)}. Correct their "
            "names, or remove their rows."
        )
    if problems:
        raise InputError(" ".join(problems))
    if pairs:
        name, other = next(iter(pairs.items()))
        notes.append(
            f"Matched {len(pairs):,} of the samples despite their spelling, such as {name!r} in "
            f"the matrix with {other!r} in the sheet."
        )
    return [rows[pairs.get(name, name)] for name in samples]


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


def check_unique(path: Path, samples: list[str]) -> None:
    """Refuse a sample that is named twice."""
    if repeated := [name for name, count in Counter(samples).items() if count > 1]:
        raise InputError(
            f"{path} has duplicate samples: {listing(repeated)}. Give each sample its own name."
        )
