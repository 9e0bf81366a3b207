"""Checks on single settings, worded for the person who gave them."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def probability(name: str, value: Any) -> float:
    """Accept a number strictly between 0 and 1."""
    if not _is_number(value) or not 0 < value < 1:
        raise InputError(f"{name} must be a number between 0 and 1, such as 0.05, not {value!r}.")
    return float(value)


def number(name: str, value: Any, *, least: float, unbounded: bool = False) -> float:
    """Accept a number of at least `least`; infinity only if `unbounded`."""
    if not _is_number(value) or not value >= least or (value == math.inf and not unbounded):
        raise InputError(f"{name} must be a number of at least {least:g}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, *, least: int) -> int:
    """Accept an integer, also when it is written as 1e6."""
    if not _is_number(value) or not least <= value < math.inf or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Accept one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    hint = did_you_mean(value, options)
    raise InputError(f"{name} can't be {value!r}. Choose from {', '.join(options)}.{hint}")
