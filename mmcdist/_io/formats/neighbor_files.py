"""Neighbours in GeoDa's .gal, .gwt and .kwt, or in a table of pairs or triangles."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

from mmcdist._data import keys
from mmcdist._data.neighbors import Links, as_links, from_rows, in_link_order, of_entries
from mmcdist._errors import InputError
from mmcdist._io.cells import as_number, as_text, is_number, numeric_share
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.tables import read_sheet
from mmcdist._io.text import text_lines

_REMEDY = "Write the file again with GeoDa, spdep or libpysal."
_MOST_PROBED = 2000  # sites, whose triangles are looked at


def read_neighbors(request: ReadRequest) -> Links:
    """Read any of those."""
    path = request.path
    kinds = {".gal", ".gwt", ".kwt"} & set(map(str.lower, path.suffixes))
    if not kinds:
        return _read_table(request)
    with reading(path) as files:
        every = map(_fields, text_lines(path, request.encoding, files))
        lines = filter(None, every)
        # The header is the number of sites, or else a flag, that number, the layer and its key.
        header = next(lines, [""])
        stated, key = header[len(header) > 1], header[-1] * (len(header) > 3)
        if not stated.isdecimal():
            raise InputError(f"{path} doesn't begin with its number of sites. {_REMEDY}")
        if ".gal" in kinds:
            links = _read_gal(path, lines, stated)
        else:
            links = _read_links(path, lines, int(stated), are_weights=".kwt" in kinds)
    return links._replace(key="" if key.lower() in ("unknown", "none", "na") else key)


def _fields(line: str) -> list[str]:
    return [as_text(word).strip('"') for word in as_text(line).split()]


def _read_gal(path: Path, lines: Iterator[list[str]], stated: str) -> Links:
    """Each site has its name, a number, and so many names."""
    words, neighbors = (word for fields in lines for word in fields), {}
    for site in words:
        count = next(words, "")
        others = list(islice(words, int(count))) if count.isdecimal() and len(count) < 10 else None
        if others is None or len(others) != int(count) or site in neighbors:
            raise InputError(f"{path} is no sound .gal, from the site {site!r} on. {_REMEDY}")
        neighbors[site] = others
    if stated != str(len(neighbors)):
        raise InputError(
            f"{path} begins with {stated!r} sites, but lists {len(neighbors)}. {_REMEDY}"
        )
    links = as_links(neighbors, str(path))
    if unknown := (links.sites or [])[len(neighbors) :]:
        raise InputError(f"{path} has the neighbour {unknown[0]!r}, but no such site. {_REMEDY}")
    return links


def _read_links(path: Path, lines: Iterator[list[str]], stated: int, *, are_weights: bool) -> Links:
    """Each line is a link that goes one way. Sites with no neighbours aren't listed."""
    entries = {}
    for fields in lines:
        if len(fields) != 3 or (value := as_number(fields[2], ".")) is None:
            raise InputError(
                f"{path} has the line {' '.join(fields)[:60]!r}, and not two sites and a number. "
                f"{_REMEDY}"
            )
        # Two sites at one place have the distance 0, and are neighbours all the same.
        entries[fields[0], fields[1]] = value if are_weights else value or np.finfo(float).tiny
    links = of_entries([site for site, _ in entries], entries, str(path))
    if not 0 < links.weights.shape[0] <= stated:
        raise InputError(
            f"{path} begins with {stated:,} sites, but lists {links.weights.shape[0]:,}. {_REMEDY}"
        )
    return links if are_weights else _told_apart(links)


def _told_apart(links: Links) -> Links:
    """GeoDa puts distances in a .gwt, and libpysal and spdep put weights there.

    Distances are the same both ways, and no side of a triangle is longer than the other two.
    """
    values = sparse.csr_array(links.weights, copy=True)
    has_self = bool((values.diagonal() > 1e-300).any())
    values.setdiag(0)
    values.eliminate_zeros()
    totals, both = values.sum(axis=1), values.maximum(values.T).tocsr()
    is_uneven = (abs(both.multiply(values > 0) - values) > 1e-4 * values).sum() > 0
    if has_self or is_uneven or np.unique(values.data).size < 2:
        return links
    if np.allclose(totals[totals > 0], 1, atol=1e-3):
        return links
    triangles = 0
    for site in range(min(both.shape[0], _MOST_PROBED)):
        own = slice(both.indptr[site], min(both.indptr[site + 1], both.indptr[site] + 50))
        others, sides = both.indices[own], both.data[own]
        third = both[others][:, others].tocoo()
        if (third.data > (sides[third.row] + sides[third.col]) * (1 + 1e-4)).any():
            return links
        triangles += third.nnz // 2
    # Weights within a factor of two of each other would pass that test too.
    is_clear = triangles >= 30 and values.data.max() > 3 * values.data.min()
    return links._replace(values="distances" if is_clear else "unclear")


def _is_numeric(texts: list[str]) -> bool:
    return numeric_share(texts) >= 0.5


def _has_fractions(texts: list[str]) -> bool:
    return _is_numeric(texts) and keys.whole_numbers(texts) is None


def _read_table(request: ReadRequest) -> Links:
    path = request.path
    sheet = read_sheet(path, request)
    # pandas and R number the rows.
    is_numbered = len(sheet.header) > 2 and keys.is_unnamed(sheet.header[0])
    is_numbered = is_numbered and keys.whole_numbers(sheet.texts(0)) is not None
    places = list(range(is_numbered, len(sheet.header)))
    if len(places) not in (2, 3):
        raise InputError(
            f"{path} has {len(sheet.header)} columns. Neighbours come as a .gal, .gwt or .kwt, or "
            "as a table with two of them in each row and perhaps a weight, or with a triangle."
        )
    places = [places[i] for i in in_link_order([sheet.header[i] for i in places])]
    if len(places) == 3:  # the weights go last
        places.sort(key=lambda place: _has_fractions(sheet.texts(place)))
    header, columns = [sheet.header[i] for i in places], [sheet.texts(i) for i in places]
    sites = {site for column in columns[:2] for site in column}
    is_from_pandas = is_numbered and header == list("012")[: len(header)]
    has_none = not is_from_pandas and (sites & set(header[:2]) or any(map(is_number, header)))
    if has_none and header == list("012")[: len(header)]:
        raise InputError(
            f"The first row of {path}, {', '.join(header)}, could be its header or neighbours. Put "
            "a header with words, such as a,b, in its place or above it."
        )
    if has_none:
        sheet = sheet.with_header_as_row()
        header, columns = ["", "", ""], [sheet.texts(i) for i in places]
    third = [sheet.numbers_at(i) if _is_numeric(columns[2]) else columns[2] for i in places[2:]]
    rows = list(zip(*columns[:2], *third, strict=True))
    if blank := next((row for row in rows if not (row[0] and row[1])), None):
        raise InputError(
            f"{path} has a row with only {blank[0] or blank[1]!r}. Give its neighbour, or remove "
            "the row: a site that isn't listed has none."
        )
    return from_rows(rows, str(path), header[-1])
