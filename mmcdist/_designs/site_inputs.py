"""The value of each site, from any of its usual forms, matched with the sites' neighbours."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._data import keys
from mmcdist._data.containers import familiar
from mmcdist._data.neighbors import Links, record_numbers
from mmcdist._errors import InputError
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.value_table import ValueTable
from mmcdist._messages import listed, setting

WEIGHTS = ("given", "equal")


class Sites(NamedTuple):
    """The values, and the links in terms of their labels."""

    values: Any
    links: Links
    notes: list[str]  # for the summary


def matched_sites(values: Any, links: Links, columns: Any, id_column: Any, where: Any) -> Sites:
    """Take the values out of a table, if they are in one."""
    is_chosen = any(choice is not None for choice in (columns, id_column, where))
    if isinstance(values, str | os.PathLike):
        values = ValueTable.read(ReadRequest(Path(values)))
    values = familiar(pd.Series(values) if isinstance(values, Mapping) else values, "values")
    if isinstance(values, pd.DataFrame):
        is_table = values.shape[1] > 1 or is_chosen
        values = ValueTable.of(values, "values") if is_table else values.iloc[:, 0]
    if isinstance(values, ValueTable):
        return _from_table(values, links, columns, id_column, where)
    if is_chosen:
        raise InputError("columns, id_column and where are for a table of values. Leave them out.")
    return Sites(values, links, [])


def _from_table(whole: ValueTable, links: Links, columns: Any, id_column: Any, where: Any) -> Sites:
    other = keys.comparables(links.sites or [])
    whole = whole.tidied(other)
    table, path = whole.where(where), whole.sheet.path
    if id_column is not None or (links.key and links.key in table.sheet):
        key: int | None = table.find(links.key if id_column is None else id_column)
    else:
        key = _site_column(table, links, other, columns)
    if key is None:  # the links go by the rows, and any column of names just labels them
        key = _label_column(table, columns)
        labels = pd.RangeIndex(table.rows) if key is None else table.column(key).texts
        if (records := record_numbers(links, table.rows)) is not None:
            links = links._replace(sites=[str(labels[row]) for row in records])
        how = f"The neighbours go by the order of the rows of {path}."
    else:
        labels, links = table.column(key).texts, links._replace(key="")
        links = links.without(set(whole.column(key).texts) - set(labels))
        how = f"In {path}, {table.column(key).name!r} names the sites."
    return Sites(table.values(columns, key, labels), links, [*table.notes, how])


def _site_column(table: ValueTable, links: Links, other: set[str], values: Any) -> int | None:
    """Give the column that names the sites as the links do, or None if those count the rows."""
    possible, path = table.possible_keys(values), str(table.sheet.path)
    if links.sites is None:
        return None
    columns = {place: one for place, one in possible.items() if keys.is_evidence(one, other)}
    covering = {i: one for i, one in possible.items() if other <= keys.comparables(one.texts)}
    may_count_rows = record_numbers(links, table.rows) is not None
    if may_count_rows:  # any column of small numbers holds some of them
        columns = {place: one for place, one in columns.items() if place in covering}
    key = keys.find_key(columns, other, table=path, what="sites", choice="id_column")
    if not may_count_rows:
        if key is not None or len(covering) == 1:
            return next(iter(covering)) if key is None else key
        shown = [f"{one.name!r} ({listed(one.texts[:2])})" for one in possible.values()]
        lacking = f" The neighbours go by {links.key!r}, which it lacks." * bool(links.key)
        raise InputError(
            f"No column of {path} holds the neighbours' sites, such as {listed(links.sites, 3)}, "
            f"and those don't number its {table.rows:,} rows.{lacking} The candidates are "
            f"{listed(shown)}. Use the same names in both, and check {setting('where')}."
        )

    # The sites are 1 to n or the like. So is any column that ranks the rows, or once counted them.
    in_order = [
        x for x in possible.values() if keys.is_counting(x.texts) and keys.names_ids(x.header)
    ]
    shuffled = [place for place, one in covering.items() if not keys.is_counting(one.texts)]
    if key in shuffled and not in_order:
        return key
    if (key not in shuffled and in_order) or not (shuffled or (links.key and not covering)):
        return None
    if not shuffled:
        label = _label_column(table, values)
        example = "NAME" if label is None else table.column(label).name
        raise InputError(
            f"The neighbours go by the column {links.key!r}, which {path} lacks. Add it. Or if "
            "their numbers count its rows as they are, name the column that labels those, as with "
            f"{setting('id_column', example)}."
        )
    names = [one.name for one in [*in_order, *(covering[place] for place in shuffled)]]
    raise InputError(
        f"The neighbours' numbers could count the rows of {path}, or be those in "
        f"{listed(names, quoted=True)}. Name the key, as with {setting('id_column', names[0])}. "
        "To go by the rows, name a column of other labels."
    )


def _label_column(table: ValueTable, values: Any) -> int | None:
    """Give the first column that tells the rows apart: of text, or else of ids or row numbers."""
    distinct = {
        i: x for i, x in table.possible_keys(values).items() if len(set(x.texts)) == table.rows
    }
    texts = [i for i, one in distinct.items() if not keys.whole_numbers(one.texts)]
    texts = [i for i in texts if max(map(len, distinct[i].texts)) < 100]  # and no outlines
    ids = [i for i, one in distinct.items() if keys.names_ids(one.header)]
    counting = [i for i, one in distinct.items() if keys.is_counting(one.texts)]
    return next(iter(texts + ids + counting), None)


def with_weights(links: Links, weights: str | None) -> Links:
    """Settle what the links' numbers are. Distances are no weights."""
    if weights is None and links.values == "unclear":
        raise InputError(
            "The neighbours' third column could hold distances, as GeoDa writes them, or weights. "
            f"For distances add {setting('weights', 'equal')}, and for weights "
            f"{setting('weights', 'given')}."
        )
    if weights == "given" or (weights is None and links.values == "weights"):
        return links
    note = (
        "The neighbours' third column holds distances, so all neighbours weigh the same, as in "
        f"GeoDa. To take it as weights, use {setting('weights', 'given')}."
    )
    equal = (links.weights > 0).astype(np.float64)
    return links._replace(weights=equal, notes=(*links.notes, *[note] * (weights is None)))
