"""One rule for the column that names a table's genes, sites or samples.

It is the column that the user or the file names, which is the caller's to look up. Or else it is
the one that clearly matches the other input best. Row numbers are no evidence.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._messages import listed, setting

_NAMES_IDS = re.compile(
    r"(?i)id|entrez|gene|probe|feature|symbol|name|sample|subject|site|region|point|vertex|code|fips"
)
_ONLY_IDS = re.compile(
    r"(?i)^#?((sample|subject|subj|participant|patient|person|individual)s?[ _.]?(id|name|no)?)$"
    r"|(^|[ _.#])[ei]?id$|(?-i:^(R|PT|SUB|SUBJ|CASE)ID$|[a-z]I[Dd]$)"
)
_NAMES_NOTHING = re.compile(r"(?i)|x|index|row|level_0|unnamed: \d+|\.\.\.\d+")
_VERSION = re.compile(r"^(ens[a-z]*\d{6,})\.\d+(_par_y)?$")
_AGREEING = 0.9  # of a column's matches; with so many the same as the best's, it is no rival
_BY_CHANCE = 0.75  # of a column's matches; if other numbers match as often, these are no ids


class Column(NamedTuple):
    """A column that may be the key."""

    name: str  # as the user can give it
    header: str
    texts: Sequence[str]


def comparable(name: str) -> str:
    """Give what is left of a name without its letter case, leading zeros or Ensembl version."""
    return _VERSION.sub(r"\1", loose_name(name))


def comparables(names: Iterable[str]) -> set[str]:
    """Do the same for the other input's names."""
    return set(map(comparable, set(names))) - {""}


def names_ids(header: str) -> bool:
    """Tell whether a column's header says that it holds ids."""
    return bool(_NAMES_IDS.search(header)) and not is_unnamed(header)


def is_id_header(header: str) -> bool:
    """Tell whether a header says no more than that, so that its numbers can measure nothing."""
    return bool(_ONLY_IDS.search(header))


def is_unnamed(header: str) -> bool:
    """Tell whether a header is none, or what R and pandas make of none."""
    return bool(_NAMES_NOTHING.fullmatch(header))


def whole_numbers(texts: Sequence[str]) -> list[int] | None:
    """Give the filled cells' numbers, if all are whole and not negative."""
    filled = [text.removesuffix(".0") for text in texts if text not in ("", "NA")]
    is_whole = all(text.isdecimal() and len(text) < 19 for text in filled)
    return list(map(int, filled)) if is_whole and filled else None


def _is_padded(texts: Sequence[str]) -> bool:
    return any(text.startswith("0") and text[1:2].isdecimal() for text in texts)


def is_counting(texts: Sequence[str]) -> bool:
    """Tell whether a column just numbers the rows, from 0 or from 1."""
    numbers = None if _is_padded(texts) else whole_numbers(texts)
    return any(numbers == list(range(first, first + len(texts))) for first in (0, 1))


def is_evidence(column: Column, other: set[str]) -> bool:
    """Tell whether a column's matches mean anything.

    Row numbers match many ids that are numbers, even once their table is sorted or filtered. But
    then so do the same numbers with a constant added.
    """
    if (numbers := whole_numbers(column.texts)) is None or _is_padded(column.texts):
        return True
    if is_counting(column.texts):
        return False
    found, shifted = (
        sum(str(number + shift) in other for number in set(numbers))
        for shift in (0, 1 + max(numbers) // 20)
    )
    return names_ids(column.header) or shifted < _BY_CHANCE * found


def find_key(
    columns: Mapping[int, Column], other: set[str], *, table: str, what: str, choice: str
) -> int | None:
    """Give the place of the column that best matches the `other` names, or None if none does.

    The caller leaves out what is no evidence. For a refusal, `what` says what the names are, and
    `choice` is the setting that names a column.
    """
    names = {place: list(map(comparable, column.texts)) for place, column in columns.items()}
    found = {place: len(other.intersection(own)) for place, own in names.items()}
    rows = {place: [i for i, x in enumerate(own) if x in other] for place, own in names.items()}
    if not any(found.values()):
        return None
    best = max(found, key=lambda place: (found[place], len(rows[place])))

    def is_rival(place: int) -> bool:
        agreeing = sum(names[place][row] == names[best][row] for row in rows[place])
        is_beaten = 2 * found[place] < found[best] or found[place] < found[best] == len(other)
        return not is_beaten and agreeing < _AGREEING * len(rows[place])

    if rivals := [place for place in found if is_rival(place)]:
        matches = [f"{columns[i].name!r} ({found[i]:,} match)" for i in [best, *rivals]]
        raise InputError(
            f"Several columns of {table} could name the {what}: {listed(matches)}. Choose one, as "
            f"with {setting(choice, columns[best].name)}."
        )
    return best
