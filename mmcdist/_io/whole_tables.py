"""Tables whose every column is used: a design, blocks, covariates, or the weights of contrasts."""

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import filter as filter_names
from pathlib import Path

import numpy as np
import pandas as pd

from mmcdist._data import keys
from mmcdist._data.convert import id_text, is_default
from mmcdist._data.dataset import Dataset, Role
from mmcdist._errors import InputError
from mmcdist._io.cells import is_number, quoted
from mmcdist._io.formats import plink_sheet
from mmcdist._io.orientation import match_by_name
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sample_sheets import name_columns, read_sample_sheet
from mmcdist._io.sheet import Sheet
from mmcdist._messages import either

_IN_PYTHON = " In Python, pass the table as a DataFrame, with the samples' names as its index."


def read_weights(request: ReadRequest) -> pd.DataFrame:
    """Read contrasts. Rows and columns that the file doesn't name are numbered from 0."""
    sheet = read_sample_sheet(request.path, replace(request, uses_all=True))
    first = sheet.texts(0)
    has_names = not sheet.header[0] or not any(map(is_number, first))
    used = range(has_names, len(sheet.header))
    index = first if has_names and not keys.is_counting(first) else None
    is_bare = sheet.header[has_names : has_names + 1] == ["column 1"]
    values = np.transpose([sheet.numbers_at(place) for place in used])
    if not values.size:
        raise InputError(f"{request.path} holds no numbers. Give a weight for each column.")
    return pd.DataFrame(values, index, None if is_bare else sheet.header[has_names:])


def read_columns(
    given: ReadRequest, dataset: Dataset, role: Role, *, needs_names: bool = False
) -> pd.DataFrame:
    """Give a file's columns, with a row for each of a data set's samples.

    What there is to say of it goes to the data set's notes. A sample that the file lacks has NaN,
    if the request allows that.
    """
    has_names = dataset.samples is not None and not dataset.is_numbered
    samples = list(map(id_text, dataset.samples.to_flat_index())) if has_names else []  # type: ignore[union-attr]
    request = replace(given, path=Path(dataset.name), uses_all=True, sample_count=dataset.n)
    request.notes = request.left_out = dataset.left_out
    request.found = dataset.reading
    sheet = read_sample_sheet(given.path, request, samples)
    columns = name_columns(sheet, request.sample_column, may_lack=not needs_names)
    ids = [place for place in range(len(sheet.header)) if _holds_ids(sheet, place)]
    needs_names &= bool(samples) and not is_default(dataset.samples)
    named = [x for x in columns if needs_names or _names_them(sheet, x, samples, x in ids, dataset)]
    if samples and named:
        sheet, places = _by_name(sheet, named, samples, request)
        ids += sheet.keys
        if _numbers_rows(sheet, sheet.keys[0]) and (np.diff(places) < 0).any():
            dataset.warnings.append(
                f"The rows of {sheet.path} are numbered, and were matched with the samples that "
                "have those numbers as names, which lie in another order. If they only count the "
                "rows, save the table without them."
            )
        dataset.lacking.update(np.flatnonzero(places < 0).tolist())
    else:
        if len(sheet.places) != dataset.n:
            raise InputError(
                f"{sheet.path} has {len(sheet.places):,} rows, and no column that names the "
                f"{dataset.n:,} samples. Give it a row for each, in their order, or add names."
            )
        places = np.arange(dataset.n)
        request.left_out.append(f"The rows of {sheet.path} were taken in the samples' order.")
        dataset.warnings.extend(filter(None, [dataset.order_warning, *_of_unsorted(sheet, ids)]))
    ids += [place for place, top in enumerate(sheet.header) if request.drops(top)]
    for pattern in request.drop:  # which the data's own file may have had no use for
        if filter_names(sheet.header, pattern):
            unmatched = f"Nothing matches --drop {pattern!r}."
            request.left_out[:] = [note for note in request.left_out if note != unmatched]
    keyed = [sheet.texts(place) for place in sheet.keys]
    used = [i for i in range(len(sheet.header)) if i not in ids and sheet.texts(i) not in keyed]
    if not used:
        raise InputError(f"{sheet.path} has only the samples' names. Add a column of values.")
    unused = (sheet.header[x] for x in ids if x not in sheet.keys)
    unused = (top for top in unused if top and top.upper() not in plink_sheet.IDS)
    request.leave_out(unused, "column", f"of {sheet.path} (ids, or dropped)")
    sheet = sheet.take(places[places >= 0].tolist())
    values = {sheet.header[i]: sheet.column(sheet.header[i], role) for i in used}
    table = pd.DataFrame(values, np.flatnonzero(places >= 0)).reindex(range(dataset.n))
    return table.set_axis(pd.RangeIndex(dataset.n) if dataset.samples is None else dataset.samples)


def _of_unsorted(sheet: Sheet, ids: list[int]) -> Iterator[str]:
    """Warn of numbered subjects out of order, in a table that goes by position."""
    for place in ids:
        numbers = keys.whole_numbers(sheet.texts(place))
        if numbers and numbers != sorted(numbers) and keys.is_id_header(sheet.header[place]):
            yield (
                f"The data doesn't name its samples, so the rows of {sheet.path} were taken as "
                f"they stand, though {sheet.header[place]} is not in order there. If the data is, "
                "sort the table."
            )


def _holds_ids(sheet: Sheet, place: int) -> bool:
    """Tell a column of ids from one of measurements. PLINK's families, alone, may be blocks."""
    top = sheet.header[place]
    texts = sheet.texts(place)
    if top.upper() in plink_sheet.IDS:
        return top.upper() != "FID" or not set(map(str.upper, sheet.header)) <= plink_sheet.IDS
    if len(sheet.header) == 1 or len(set(texts)) < len(texts):
        return False
    is_headed_so = (keys.is_unnamed(top) and top.lower() != "x") or keys.is_id_header(top)
    has_letters = place == 0 or all(any(map(str.isalpha, text)) for text in texts)
    are_words = has_letters and not any(map(is_number, texts))
    return are_words or (is_headed_so and keys.whole_numbers(texts) is not None)


def _numbers_rows(sheet: Sheet, place: int) -> bool:
    """R keeps its rows' numbers when they are sorted or filtered, and they name nothing."""
    top = sheet.header[place]
    texts = sheet.texts(place)
    if keys.is_unnamed(top) and (numbers := keys.whole_numbers(texts)):
        return min(numbers) <= len(texts) and not any(x.startswith("0") and x != "0" for x in texts)
    return keys.is_counting(texts) and not keys.is_id_header(top)


def _names_them(sheet: Sheet, place: int, samples: list[str], are_ids: bool, data: Dataset) -> bool:
    """Tell whether a table that could go by position must go by this column."""
    top = sheet.header[place]
    texts = sheet.texts(place)
    own = keys.comparables(texts)
    known = keys.comparables(samples)
    if not samples or _numbers_rows(sheet, place) or is_default(data.samples):
        return are_ids and own == known
    is_evident = keys.is_evidence(keys.Column(top, top, texts), known)
    return are_ids or (is_evident and 2 * len(own & known) > max(len(known), 4))


def _by_name(
    sheet: Sheet, columns: list[int], samples: list[str], request: ReadRequest
) -> tuple[Sheet, np.ndarray]:
    """Do as for a sample sheet, but that this one may have more samples than the data."""
    own = replace(request, listed=[sheet.texts(i) for i in columns], common_samples=True)
    try:
        _, sheet, places = match_by_name({1: samples}, sheet, columns, own)
    except InputError as error:
        raise InputError(f"{error}{either(_IN_PYTHON, '') * ('--' in str(error))}") from None
    if (lacking := np.flatnonzero(places < 0)).size and not request.common_samples:
        raise InputError(
            f"{sheet.path} lacks samples of {request.path}: {quoted(samples[i] for i in lacking)}. "
            f"Give each a row, or {either('leave them out of the data', 'add --common-samples')}."
        )
    return sheet, places
