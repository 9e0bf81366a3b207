"""Finds the maps that were given more than once."""

import hashlib
import os
from collections.abc import Hashable

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._io.formats.image_stack import Stack
from mmcdist._messages import counted, listed


class RepeatedMaps:
    """Compares maps by their values, which also finds links, copies and other spellings."""

    def __init__(self, places: Ints) -> None:
        self._places = places
        self._first_names: dict[Hashable, str] = {}
        self._repeats: list[str] = []

    def add(self, stack: Stack, index: int, values: Array) -> None:
        """Take note of one of a stack's maps."""
        name = stack.name if stack.size == 1 else f"map {index + 1} of {stack.name}"
        tested = values[self._places].astype(float)
        key: Hashable
        if np.fmin.reduce(values) < np.fmax.reduce(values):
            # Two people may well agree at a small mask's few points, but hardly elsewhere too.
            total = values.sum(dtype=float, where=np.isfinite(values))
            key = (hashlib.sha256(tested.data).digest(), total)
        else:  # an empty map, as of no lesion, is a repeat only if its file is
            key = (os.path.realpath(stack.name), index)
        if (first := self._first_names.get(key)) is None:
            self._first_names[key] = name
        else:
            self._repeats.append(
                f"{name} is given twice" if first == name else f"{name} is identical to {first}"
            )

    def warnings(self) -> list[str]:
        """Word one warning for all of them, if there are any."""
        if not self._repeats:
            return []
        return [
            f"{counted(len(self._repeats), 'image repeats', 'images repeat')} an earlier one: "
            f"{listed(self._repeats, 3)}. Each counts as a sample of its own, which can make "
            "p-values too small. Give each image once."
        ]
