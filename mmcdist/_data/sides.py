"""Which groups are compared with which."""

import itertools
from typing import Any

import numpy as np

from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, listed

Sides = tuple[list[int], list[int]]  # places in the list of groups
REST = "rest"
FAMILIES = ("each-vs-rest", "all-pairs")


def _is_several(value: Any) -> bool:
    return (
        np.iterable(value) and getattr(value, "ndim", 1) > 0 and not isinstance(value, str | bytes)
    )


def _place(levels: list[Any], name: Any) -> int | None:
    if _is_several(name) and not isinstance(name, tuple):
        return None
    for candidates, wanted in ((levels, name), (list(map(str, levels)), str(name))):
        if wanted in candidates:
            return candidates.index(wanted)
    return None


def _side(levels: list[Any], side: Any) -> list[int]:
    if (place := _place(levels, side)) is not None:
        return [place]
    places = set()
    for name in side if _is_several(side) else [side]:
        if (place := _place(levels, name)) is None:
            raise InputError(
                f"No sample is in the group {name!r}. The groups are {listed(levels, 20)}."
            )
        places.add(place)
    if not places:
        raise InputError("A side of a contrast is empty. Name at least one group on each.")
    return sorted(places)


def find_sides(levels: list[Any], contrast: Any) -> Sides:
    """Look up a pair of sides. Each is a group or several, and the second may be "rest"."""
    if not _is_several(contrast) or isinstance(contrast, set) or len(pair := list(contrast)) != 2:
        raise InputError(f"contrast must be a pair of group names, not {contrast!r}.")
    first = _side(levels, pair[0])
    if isinstance(pair[1], str) and pair[1] == REST and REST not in levels:
        second = _side(levels, [name for i, name in enumerate(levels) if i not in first])
    else:
        second = _side(levels, pair[1])
    if both := sorted(set(first) & set(second)):
        raise InputError(f"contrast names {levels[both[0]]} twice. Name two different groups.")
    return first, second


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
        if contrasts == "each-vs-rest":
            others = {i: [j for j in every if j != i] for i in every}
            return {f"{levels[i]} vs {REST}": ([i], rest) for i, rest in others.items()}
        contrasts = list(itertools.combinations(levels, 2))
    if not _is_several(contrasts) or not (contrasts := list(contrasts)):
        raise InputError(f"contrasts must be a list of pairs of groups, not {contrasts!r}.")
    family: dict[str, Sides] = {}
    for contrast in contrasts:
        if not _is_several(contrast):
            raise InputError(
                f"Each of the contrasts must be a pair, not {contrast!r}. For one, write [(A, B)]."
            )
        sides = find_sides(levels, pair := list(contrast))
        is_rest = isinstance(pair[1], str) and pair[1] == REST
        name = (
            f"{side_name(levels, sides[0])} vs {REST if is_rest else side_name(levels, sides[1])}"
        )
        if name in family or sides in family.values():
            raise InputError(f"The contrast {name} is listed twice. Keep one.")
        family[name] = sides
    return family
