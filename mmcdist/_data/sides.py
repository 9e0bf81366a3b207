"""Which groups are compared with which."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, listed

Sides = tuple[list[int], list[int]]  # places in the list of groups
REST = "rest"
FAMILIES = ("each-vs-rest", "all-pairs")
# A genome-wide screen has some 20,000 contrasts with its controls.
_MOST_CONTRASTS, _MOST_AGAINST_REST = 50_000, 5000


def _is_several(value: Any) -> bool:
    return (
        np.iterable(value) and getattr(value, "ndim", 1) > 0 and not isinstance(value, str | bytes)
    )


class _Groups(NamedTuple):
    """The groups, with the first place of each: by its value, and by its text."""

    levels: list[Any]
    by_value: dict[Any, int]
    by_text: dict[str, int]

    @classmethod
    def of(cls, levels: list[Any]) -> "_Groups":
        backwards = list(enumerate(levels))[::-1]
        return cls(levels, {x: i for i, x in backwards}, {str(x): i for i, x in backwards})

    def place(self, name: Any) -> int | None:
        if _is_several(name) and not isinstance(name, tuple):
            return None
        try:
            return self.by_value[name]
        except (KeyError, TypeError):
            return self.by_text.get(str(name))

    def side(self, side: Any) -> list[int]:
        if (place := self.place(side)) is not None:
            return [place]
        places = set()
        for name in side if _is_several(side) else [side]:
            if (place := self.place(name)) is None:
                raise InputError(
                    f"No sample is in the group {name!r}. The groups are {listed(self.levels, 20)}."
                )
            places.add(place)
        if not places:
            raise InputError("A side of a contrast is empty. Name at least one group on each.")
        return sorted(places)

    def sides(self, contrast: Any) -> Sides:
        is_pair = _is_several(contrast) and not isinstance(contrast, set)
        if not is_pair or len(pair := list(contrast)) != 2:
            raise InputError(f"contrast must be a pair of group names, not {contrast!r}.")
        first = self.side(pair[0])
        if isinstance(pair[1], str) and pair[1] == REST and REST not in self.by_value:
            second = self.side([name for i, name in enumerate(self.levels) if i not in first])
        else:
            second = self.side(pair[1])
        if both := sorted(set(first) & set(second)):
            twice = self.levels[both[0]]
            raise InputError(f"contrast names {twice} twice. Name two different groups.")
        return first, second


def find_sides(levels: list[Any], contrast: Any) -> Sides:
    """Look up a pair of sides. Each is a group or several, and the second may be "rest"."""
    return _Groups.of(levels).sides(contrast)


def _check_count(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"{what} would be {count:,} contrasts, and the limit is {most:,}. Check that the "
            "column holds groups and not ids, or list the contrasts that you need, such as each "
            "group against the controls."
        )


def side_name(levels: list[Any], side: list[int]) -> str:
    """Name a side."""
    return " + ".join(str(levels[place]) for place in side)


def find_family(levels: list[Any], contrasts: Any) -> dict[str, Sides]:
    """Give each contrast's name and sides."""
    every = range(len(levels))
    if isinstance(contrasts, str):
        if contrasts not in FAMILIES:
            raise InputError(
                f"contrasts must be 'each-vs-rest', 'all-pairs' or a list of pairs of groups, not "
                f"{contrasts!r}.{did_you_mean(contrasts, FAMILIES)}"
            )
        what = f"{contrasts} of {len(levels):,} groups"
        if contrasts == "each-vs-rest":
            _check_count(what, len(levels), _MOST_AGAINST_REST)
            others = {i: [j for j in every if j != i] for i in every}
            return {f"{levels[i]} vs {REST}": ([i], rest) for i, rest in others.items()}
        _check_count(what, math.comb(len(levels), 2), _MOST_CONTRASTS)
        contrasts = list(itertools.combinations(levels, 2))
    if not _is_several(contrasts) or not (contrasts := list(contrasts)):
        raise InputError(f"contrasts must be a list of pairs of groups, not {contrasts!r}.")
    _check_count("That", len(contrasts), _MOST_CONTRASTS)
    groups, family, seen = _Groups.of(levels), dict[str, Sides](), set()
    for contrast in contrasts:
        if not _is_several(contrast):
            raise InputError(
                f"Each of the contrasts must be a pair, not {contrast!r}. For one, write [(A, B)]."
            )
        sides = groups.sides(pair := list(contrast))
        is_rest = isinstance(pair[1], str) and pair[1] == REST
        name = (
            f"{side_name(levels, sides[0])} vs {REST if is_rest else side_name(levels, sides[1])}"
        )
        if name in family or (key := tuple(map(tuple, sides))) in seen:
            raise InputError(f"The contrast {name} is listed twice. Keep one.")
        family[name] = sides
        seen.add(key)
    return family
