"""A linear model's design, as a table or a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._data.containers import explained, familiar, unmasked
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix, Term, of_formula
from mmcdist._errors import InputError
from mmcdist._io.formats.design_files import read_numbers
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import listed

_FILES = (".mat", ".con", ".fts", ".grp", ".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def as_path(given: Any) -> Path | None:
    """Tell a file from a formula or a name."""
    is_file = isinstance(given, str) and given.lower().endswith(_FILES) and "~" not in given[1:]
    return Path(given).expanduser() if is_file or isinstance(given, os.PathLike) else None


def numbers_in(given: Any) -> Any:
    """Read a file of numbers, or pass anything else on."""
    if path := as_path(given):
        return read_numbers(ReadRequest(path))
    return read_numbers(given) if isinstance(given, ReadRequest) else given


def add_design(annotations: Annotations, design: Any) -> DesignMatrix:
    """Take a formula or a matrix, once all else that may leave samples out has been added."""
    if isinstance(design := numbers_in(design), str):
        values, described = of_formula(annotations, design)
    else:
        values, described = _of_matrix(annotations, design)
    annotations.add_design(values, described.names)
    return described


def _of_matrix(annotations: Annotations, design: Any) -> tuple[Floats, DesignMatrix]:
    with explained("the design"):
        design = familiar(design, "the design")
        frame = pd.DataFrame(design if hasattr(design, "iloc") else unmasked(design))
    if frame.empty:
        raise InputError("The design needs a row for each sample, and a column for each regressor.")
    is_numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [f"column {c + 1}" if is_numbered else str(c) for c in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"The design's columns need different names, not {listed(names, 20)}.")
    columns = [
        annotations.variable(f"the design's {name}", column)
        for name, (_, column) in zip(names, frame.items(), strict=True)
    ]
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind not in "biuf":
            raise InputError(
                f"A design matrix holds numbers, but its column {name} holds "
                f"{listed(column.dropna().unique(), 3)}. Give a formula, such as '~ {name}', and "
                "pass this table as the samples."
            )
    values = np.column_stack([column.iloc[annotations.kept].to_numpy(float) for column in columns])
    terms = {name: Term([c], frozenset([name])) for c, name in enumerate(names)}
    constant = np.flatnonzero((values == 1).all(axis=0))
    if constant.size and INTERCEPT not in terms:  # which R calls "(Intercept)", and others "const"
        del terms[names[constant[0]]]
        terms[INTERCEPT] = Term(constant[:1].tolist(), frozenset())
    return values, DesignMatrix(names, terms)
