"""The cells of a pandas frame."""

from typing import Any

import pandas as pd

from mmcdist._io.cells import Cell, as_text


def frame_columns(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    """A frame's header and columns, starting with its index unless that only counts the rows."""
    index = frame.index
    counts = index.name is None and index.dtype.kind == "i"
    starts_with_text = frame.shape[1] > 0 and frame.dtypes.iloc[0].kind == "O"
    if counts and (index.equals(pd.RangeIndex(len(index))) or starts_with_text):
        index = None
    levels = [] if index is None else [column for _, column in index.to_frame().items()]
    header = [] if index is None else [name or "" for name in index.names]
    return as_names([*header, *frame.columns]), levels + [column for _, column in frame.items()]


def series_cells(column: pd.Series) -> list[Cell]:
    """A column's cells. A float32 becomes the decimal number that it prints as."""
    convert = (lambda value: float(str(value))) if column.dtype.kind == "f" else _text
    pairs = zip(column.array, column.isna(), strict=True)
    return ["" if missing else convert(value) for value, missing in pairs]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_names(labels: Any) -> list[str]:
    """Labels of any type as text."""
    return [as_text(_text(label)) for label in labels]
