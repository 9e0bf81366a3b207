"""Whether units, such as donors, move whole, or have their groups compared within each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Ints, Mask
from mmcdist._errors import InputError
from mmcdist._messages import listed

Sides = tuple[Sequence[int], Sequence[int]]  # a contrast's two lists of groups


class UnitLayout(NamedTuple):
    """Where groups are compared within units, each unit is a stratum."""

    is_within: bool
    but_for: list[int]  # the contrasts whose units move whole all the same


def place_units(
    units: Ints, groups: Ints, strata: Ints, contrasts: Sequence[Sides], names: list[Any]
) -> UnitLayout:
    """Decide it from the samples' codes. `names` are those of the units."""
    has_group = _incidence(units, groups)
    has_stratum = _incidence(units, strata)
    is_mixed = has_group.sum(axis=1) > 1
    is_split = has_stratum.sum(axis=1) > 1

    def shown(some: Mask) -> str:
        return listed((names[unit] for unit in np.flatnonzero(some)), 5)

    if not is_mixed.any():
        if is_split.any():
            raise InputError(
                f"A unit moves whole, within its stratum, but these are in several strata: "
                f"{shown(is_split)}. Give each unit one stratum, or adjust with a covariate "
                "instead."
            )
        return UnitLayout(False, [])

    whole = []
    is_each_clear = bool(contrasts) or has_group.shape[1] == 2
    for number, sides in enumerate(contrasts or [([0], [1])]):
        in_first, in_second = (has_group[:, side].any(axis=1) for side in sides)
        in_both = in_first & in_second
        in_any = in_first | in_second
        if not in_both.any() and not is_split[in_any].any():
            whole.append(number)
        else:
            # A rare group may be in few units. But one or two are likelier to be mislabelled.
            is_each_clear &= 2 * in_both.sum() > max(min(in_first.sum(), in_second.sum()), 4)
    are_strata = has_stratum.sum(axis=0).max() == 1
    if 2 * is_mixed.sum() > has_group.any(axis=1).sum() or are_strata or is_each_clear:
        return UnitLayout(True, whole if contrasts and not are_strata else [])
    raise InputError(
        f"Most units are in one group, but these are in several: {shown(is_mixed)}. Correct "
        "their labels, or name the units as strata too, to compare groups within units."
    )


def _incidence(units: Ints, labels: Ints) -> Mask:
    """Mark the labels that each unit has, as (units, labels)."""
    labels = np.unique(labels, return_inverse=True)[1]
    table = np.zeros((units.max() + 1, labels.max() + 1), bool)
    table[units, labels] = True
    return table
