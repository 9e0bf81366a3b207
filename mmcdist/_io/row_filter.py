"""`where`: only the rows of a table that have certain values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mmcdist._data.convert import id_text
from mmcdist._errors import InputError
from mmcdist._io.cells import quoted
from mmcdist._messages import counted, either, setting

Conditions = dict[str, set[str]]  # each column, with the values of which a row must have one


def conditions_of(where: Any) -> Conditions:
    """Take a mapping of columns to a value or several, or texts like "cluster=0"."""
    if isinstance(where, Mapping):
        several = {
            k: [v] if np.ndim(v) == 0 and not isinstance(v, set) else v for k, v in where.items()
        }
        return {str(column): set(map(id_text, values)) for column, values in several.items()}
    conditions: Conditions = {}
    for text in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        column, equals, value = str(text).partition("=")
        if not (equals and column.strip()):
            form = either("a mapping like {'cluster': 0}", "written like cluster=0")
            raise InputError(f"{setting('where')} must be {form}, not {text!r:.80}.")
        conditions.setdefault(column.strip(), set()).add(value.removeprefix("=").strip())
    return conditions


def fits(text: str, values: set[str]) -> bool:
    """Tell whether a cell has one of the values. 1.0 is 1."""
    return text in values or text.removesuffix(".0") in values


def check_found(table: Any, column: str, values: set[str], seen: Iterable[str]) -> None:
    """Refuse a value that no row has, which is a slip."""
    seen = list(dict.fromkeys(seen))
    if absent := [value for value in sorted(values) if not any(fits(x, {value}) for x in seen)]:
        raise InputError(
            f"No row of {table} has {column} {absent[0]!r}. Give {setting('where')} one of its "
            f"values: {quoted(seen, 20)}."
        )


def fitting(table: Any, conditions: Conditions, columns: Mapping[str, Sequence[str]]) -> list[bool]:
    """Mark the rows that meet all conditions."""
    for name, texts in columns.items():
        check_found(table, name, conditions[name], texts)
    marks = ([fits(text, conditions[name]) for text in texts] for name, texts in columns.items())
    if not any(kept := list(map(all, zip(*marks, strict=True)))):
        raise InputError(f"No row of {table} meets all of {setting('where')}. Drop a condition.")
    return kept


def notice(conditions: Conditions, kept: int, total: int, what: str = "row") -> str:
    """Say what was kept."""
    said = " and ".join(f"{k} is {' or '.join(sorted(v))}" for k, v in conditions.items())
    return f"Kept the {counted(kept, what)} of {total:,} where {said}."
