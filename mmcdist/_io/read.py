"""Read a matrix and its sample sheet into one data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Mask
from mmcdist._data.alignment import Names, check_unique
from mmcdist._data.convert import as_source
from mmcdist._data.dataset import Dataset
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._errors import InputError
from mmcdist._io import row_filter
from mmcdist._io.cells import is_number, quoted
from mmcdist._io.depth import normalized, note_uneven_depth
from mmcdist._io.formats import plink_sheet
from mmcdist._io.formats.choose import read_matrix
from mmcdist._io.formats.image_files import order_warning
from mmcdist._io.limits import check_shape
from mmcdist._io.not_data import without_labels, without_summaries
from mmcdist._io.orientation import match_by_name, match_by_position
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sample_sheets import name_columns, read_sample_sheet, samples_where
from mmcdist._io.sheet import Sheet, Sheets, sheet_from_frame
from mmcdist._messages import listed

# The axes that may hold the samples, by what the rows are said to be.
_SAMPLE_AXES = {None: [1, 0], "hypotheses": [1], "samples": [0]}


def read_dataset(
    data: Path,
    samples: Path | Sequence[Path] | None = None,
    *,
    missing_as_zero: bool = False,
    normalize: bool = False,
    where: Any = None,
    used: Sequence[str] = (),
    **options: Any,
) -> Dataset:
    """Read a matrix, and match its samples with each sheet.

    The options are the flags for reading files; see docs/files.md. `used` names the columns that
    the test needs. They may be in the matrix's own file, and are never among its features. The
    samples stay in the matrix's order.
    """
    request = ReadRequest(data, used=used, where=row_filter.conditions_of(where), **options)
    paths = [samples] if isinstance(samples, Path) else list(dict.fromkeys(samples or []))
    given = [read_sample_sheet(path, request, shared=path == data) for path in paths]
    sample_column = request.sample_column
    is_known = sample_column is None or any(sample_column in sheet for sheet in given)
    keys = [name_columns(sheet, sample_column, may_lack=is_known) for sheet in given]
    request.listed = [given[0].texts(i) for i in keys[0]] if given else []
    request.corner = (given[0].header[0] or None) if given and given[0].header else None
    matrix = read_matrix(request)
    if request.wants_images and not matrix.geometry:
        raise InputError(
            f"{data} is no image, and has no column of images' paths. Masks, meshes and results as "
            "images need NIfTI, GIFTI or FreeSurfer files. For any other map, give --neighbors or "
            "--grid."
        )
    if matrix.geometry:
        request.rows = "hypotheses"
    if not isinstance(matrix.values, LazySource):
        check_shape(data, matrix.values.shape, getattr(matrix.values, "nnz", None))
    if matrix.values.dtype.kind not in "biuf":
        raise InputError(
            f"{data} holds values of type {matrix.values.dtype}. Save it as real numbers."
        )
    if not any(sheet.by_position for sheet in given):
        matrix = _without_dropped(matrix, request)
    if given:
        axis, matrix, sheets = _with_sheets(matrix, given, keys, bool(sample_column), request)
    else:
        axis, matrix, sheets = _by_itself(matrix, sample_column, request)
    if axis == 0 and request.rows is None and matrix.sample_axis is None:
        request.notes.append(f"The rows of {data} are samples, so it was transposed.")
    parts = "images" if matrix.geometry else "columns" if axis else "rows"
    source_name = f"{data} and {len(request.more_images):,} more" if request.more_images else data
    request.found.insert(0, f"The {parts} of {source_name} are the samples.")
    request.found[1:1] = (
        f"{x.path} has the columns {listed(filter(None, x.header), 30)}." for x in given
    )
    matrix, sheets = _samples_where(matrix, axis, sheets, request)
    matrix = without_summaries(without_labels(matrix, 1 - axis, sheets, request), 1 - axis, request)
    request.report_drops()
    if 0 in matrix.values.shape:
        raise InputError(" ".join([f"Nothing is left of {data}.", *request.left_out]))

    values = _with_missing(matrix.values, request, as_zero=missing_as_zero)
    values = values.T if axis == 0 else values
    if normalize:
        values = normalized(values, request)
    elif not matrix.geometry:
        note_uneven_depth(values, request)
    source, eps = as_source(values, str(data), private=True)
    names = pd.Index(matrix.names(axis) or [str(i + 1) for i in range(source.shape[1])])
    check_unique(Names(str(data), names), from_files=True)
    request.found.append(f"The samples are {listed(names, 5)}.")
    features = np.array(found, object) if (found := matrix.names(1 - axis)) else None
    about = (str(data), request.notes, request.left_out, request.layer)
    dataset = Dataset(
        source,
        eps,
        features,
        names,
        sheets,
        *about,
        reading=request.found,
        geometry=matrix.geometry,
        warnings=request.warnings,
        is_numbered=not matrix.names(axis),
        order_warning=order_warning(matrix.files),
    )
    dataset.check_finite()
    return dataset


def _without_dropped(matrix: RawMatrix, request: ReadRequest) -> RawMatrix:
    for axis in (0, 1):
        if request.drop and (names := matrix.names(axis)):
            matrix = matrix.kept(axis, ~np.array(list(map(request.drops, names))))
    if 0 in matrix.values.shape:
        raise InputError(f"--drop leaves nothing of {request.path}. Use narrower patterns.")
    return matrix


def _own_sheet(matrix: RawMatrix, axis: int, request: ReadRequest) -> Sheet | None:
    own = matrix.sheets.get(axis)
    if isinstance(own, pd.DataFrame):
        return sheet_from_frame(request.path, own, request.decimal)
    return own


def _renamed(matrix: RawMatrix, axis: int, names: list[str]) -> RawMatrix:
    rows, columns = (matrix.rows, names) if axis else (names, matrix.columns)
    return replace(matrix, rows=rows, columns=columns)


def _by_itself(
    matrix: RawMatrix, sample_column: str | None, request: ReadRequest
) -> tuple[int, RawMatrix, Sheets]:
    axis = _SAMPLE_AXES[request.rows][0]
    if request.rows is None and matrix.sample_axis is not None:
        axis = matrix.sample_axis
    elif not matrix.sheets:
        request.notes += _doubts_without_sheet(matrix, request)
    sheet = _own_sheet(matrix, axis, request)
    if sheet and sample_column:
        matrix = _renamed(matrix, axis, sheet.texts(sheet.find(sample_column)))
    return axis, matrix, Sheets([], sheet)


def _with_sheets(
    matrix: RawMatrix,
    given: list[Sheet],
    keys: list[list[int]],
    is_named: bool,
    request: ReadRequest,
) -> tuple[int, RawMatrix, Sheets]:
    """Match each sheet in turn. The first says which way the matrix lies."""
    axes, matched = _SAMPLE_AXES[request.rows], list[Sheet]()
    for sheet, columns in zip(given, keys, strict=True):
        own = replace(request, listed=[sheet.texts(i) for i in columns])
        matrix = _named_as_in(sheet, matrix, request)
        named = {axis: names for axis in axes if (names := matrix.names(axis)) is not None}
        if named and columns:
            axis, sheet, places = match_by_name(named, sheet, columns, own)
            matrix, matched = _keep(places >= 0, matrix, axis, matched)
            sheet = sheet.take(places[places >= 0].tolist())
        else:
            is_fixed = not (columns or request.rows or matrix.sample_axis is None)
            axis = match_by_position(
                request.path,
                matrix.values.shape,
                [matrix.sample_axis or 0] if is_fixed else axes,
                sheet,
            )
            names = sheet.texts(columns[0]) if columns else []
            if columns and (is_named or len(set(names)) == len(names)):
                matrix = _renamed(matrix, axis, names)
            said = (
                f"{request.path} doesn't name its samples, so they are taken in the sheet's order."
            )
            request.notes += [said] * bool(columns)
            request.warnings += filter(None, [order_warning(matrix.files)])
        axes, matched = [axis], [*matched, sheet]
    if any(sheet.by_position for sheet in given):  # so --drop had to wait
        wanted = [not request.drops(name) for name in matrix.names(axis) or []]
        matrix, matched = _keep(np.array(wanted, bool), matrix, axis, matched)
        matrix = replace(_without_dropped(matrix, request), sample_axis=axis)
    is_whole = all(
        any(name in sheet for sheet in matched) for name in [*request.used, *request.where]
    )
    return axis, matrix, Sheets(matched, None if is_whole else _own_sheet(matrix, axis, request))


def _keep(
    wanted: Mask, matrix: RawMatrix, axis: int, sheets: Sequence[Sheet]
) -> tuple[RawMatrix, list[Sheet]]:
    """Keep some samples, in the matrix and in the sheets that are lined up with it."""
    rows = np.flatnonzero(wanted).tolist()
    return matrix.kept(axis, wanted), [x if wanted.all() else x.take(rows) for x in sheets]


def _named_as_in(sheet: Sheet, matrix: RawMatrix, request: ReadRequest) -> RawMatrix:
    """Name PLINK's people by family too, if their ids alone would match the wrong rows."""
    own = matrix.sheets.get(0)
    if plink_sheet.BOTH_IDS not in sheet or not (isinstance(own, Sheet) and "FID" in own):
        return matrix
    ours, theirs = plink_sheet.both_ids(own), set(plink_sheet.both_ids(sheet))
    people, listed = own.texts(own.find("IID")), sheet.texts(sheet.find("IID"))
    by_pair, by_id = len(theirs.intersection(ours)), len(set(listed).intersection(people))
    if not by_pair:
        request.notes += [f"No FID of {sheet.path} fits, so people were matched by IID."] * bool(
            by_id
        )
    is_misleading = by_pair != by_id or len(set(listed)) < len(theirs)
    return _renamed(matrix, 0, ours) if by_pair and is_misleading else matrix


def _samples_where(
    matrix: RawMatrix, axis: int, sheets: Sheets, request: ReadRequest
) -> tuple[RawMatrix, Sheets]:
    """Apply the conditions that are on the samples' columns."""
    if not request.where:
        return matrix, sheets
    wanted = samples_where(sheets, request)
    matrix, kept = _keep(wanted, matrix, axis, [*sheets.given, *filter(None, [sheets.own])])
    return matrix, Sheets(kept[: len(sheets.given)], sheets.own and kept[-1])


def _doubts_without_sheet(matrix: RawMatrix, request: ReadRequest) -> Iterator[str]:
    path = request.path
    if matrix.columns and all(map(is_number, matrix.columns)):
        shown = quoted(matrix.columns, 3)
        yield f"Took the first row of {path} ({shown}) as names. If it is data, add a header."
    if request.rows is None and matrix.values.shape[0] < matrix.values.shape[1]:
        yield f"Took the rows of {path} as hypotheses. If they are samples, use --rows samples."


def _with_missing(values: Any, request: ReadRequest, *, as_zero: bool) -> Any:
    """Read the missing values as 0, or point out where that may be what they mean."""
    if isinstance(values, LazySource):
        if as_zero:
            request.left_out.append("Read any missing values as 0.")
        return values.with_missing_as_zero() if as_zero else values
    held = values if isinstance(values, np.ndarray) else values.data
    if held.dtype.kind != "f" or not (missing := np.isnan(held)).any():
        return values
    count = int(np.count_nonzero(missing))
    if as_zero:
        held[missing] = 0
        request.left_out.append(f"Read the blank or missing values as 0; there were {count:,}.")
    elif held is values and 2 * count > held.size and held.all():
        request.left_out.append(
            f"{count / held.size:.0%} of the cells are blank or missing, and none is 0. Blanks "
            "count as missing, and are left out. If they mean 0, use --missing-as-zero."
        )
    return values
