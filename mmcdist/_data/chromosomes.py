"""The several names of one chromosome."""

from collections.abc import Iterable

HAPLOID = ("X", "Y", "MT")  # in some people, or in all
# PLINK names the ends of X apart, and keeps their positions on it.
_SYNONYMS = {"M": "MT", "PAR1": "X", "PAR2": "X", "XY": "X"}
HUMAN_CODES = {"23": "X", "24": "Y", "25": "X", "26": "MT"}


def plain_name(name: str) -> str:
    """Write "chrx" as "X"."""
    return name.upper().removeprefix("CHR")


def standard_name(name: str, *, has_codes: bool = False) -> str:
    """Give the name that all of a chromosome's spellings and parts share."""
    name = plain_name(name)
    return (_SYNONYMS | HUMAN_CODES if has_codes else _SYNONYMS).get(name, name)


def highest_number(names: Iterable[str]) -> int:
    """Give the highest that is a chromosome's name, or 0. A long one names a scaffold."""
    return max((int(x) for x in map(plain_name, names) if x.isdecimal() and len(x) < 3), default=0)


def may_have_codes(names: Iterable[str]) -> bool:
    """Tell whether 23 to 26 could be PLINK's codes for humans, and not autosomes, in one file."""
    plain = set(map(plain_name, names))
    return highest_number(plain) <= 26 and not (plain & {"X", "Y"} and plain & set(HUMAN_CODES))
