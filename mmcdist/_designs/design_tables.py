"""A linear model's design, its samples and its blocks, as tables or as files."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._data.containers import explained, familiar, unmasked
from mmcdist._data.dataset import Dataset, Role
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix, Term, of_formula
from mmcdist._errors import InputError
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.tables import read_sheet
from mmcdist._io.whole_tables import read_columns, read_weights
from mmcdist._messages import listed

_FILES = (".mat", ".con", ".fts", ".grp", ".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def as_path(given: Any) -> Path | None:
    """Tell a file from a formula or a name."""
    if isinstance(given, ReadRequest):
        return given.path
    is_file = isinstance(given, str) and given.lower().removesuffix(".gz").endswith(_FILES)
    is_file = is_file and "~" not in given[1:]
    return Path(given).expanduser() if is_file or isinstance(given, os.PathLike) else None


def _request(given: Any) -> ReadRequest | None:
    if isinstance(given, ReadRequest):
        return given
    return ReadRequest(path) if (path := as_path(given)) else None


def numbers_in(given: Any) -> Any:
    """Read a file of contrasts, or pass anything else on."""
    return read_weights(request) if (request := _request(given)) else given


def columns_in(given: Any, dataset: Dataset, role: Role) -> Any:
    """Read a file about the samples and line it up with them, or pass anything else on."""
    return read_columns(request, dataset, role) if (request := _request(given)) else given


def samples_named_by(*tables: Any) -> pd.Series | None:
    """Give the samples of the first table, which tell which way round a frame of data lies."""
    for table in tables:
        if isinstance(table, pd.DataFrame):
            return pd.Series(0, table.index)
        if (request := _request(table)) and request.path.is_file():
            sheet = read_sheet(request.path, replace(request, uses_all=True, notes=[]))
            return pd.Series(0, sheet.texts(0))
    return None


def add_design(annotations: Annotations, design: Any) -> DesignMatrix:
    """Take a formula or a matrix, once all else that may leave samples out has been added."""
    values, described = (of_formula if isinstance(design, str) else _of_matrix)(annotations, design)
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
        annotations.variable(f"{name} in the design", column)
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
