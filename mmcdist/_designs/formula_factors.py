"""Categories in a formula: R's functions that make them, and how they become columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, listed

SORTED = "is_sorted"  # marks, in its attrs, a column of categories that came as plain text


@dataclass(frozen=True, eq=False)
class Categories:
    """A factor. A sample that has none of its levels has NaN."""

    values: pd.Series
    contrasts: Any = None  # a coding of formulaic's; by default, each level less the first
    spans_intercept: bool = True
    is_sorted: bool = field(default=False, kw_only=True)  # by us, for want of a given order

    @property
    def levels(self) -> list[Any]:
        """The categories, in order."""
        return list(self.values.cat.categories)

    @cached_property
    def coding(self) -> Any:
        """The coding as an object of formulaic's."""
        from formulaic.transforms.contrasts import Contrasts, ContrastsRegistry

        given = ContrastsRegistry.treatment if self.contrasts is None else self.contrasts
        given = given() if isinstance(given, type) else given
        return given if isinstance(given, Contrasts) else ContrastsRegistry.custom(given)

    @cached_property
    def columns(self) -> pd.DataFrame:
        """The columns that it has beside an intercept, with a row for each level."""
        return pd.DataFrame(self.coding.get_coding_matrix(self.levels))

    @cached_property
    def differences(self) -> Floats:
        """The coefficient of each of those columns, as weights of the levels' means."""
        return np.linalg.pinv(np.column_stack([np.ones(len(self.levels)), self.columns]))[1:]

    @property
    def reference(self) -> int | None:
        """The level that the others are measured from, if the coding has one."""
        weights = self.columns.to_numpy()
        zeros = np.flatnonzero(~weights.any(axis=1))
        return int(zeros[0]) if zeros.size == 1 and np.isin(weights, (0, 1)).all() else None


def as_text(value: Any) -> str:
    """Write a level as R does."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _key(value: Any) -> str:
    """Let 2 match "2", and TRUE match "True", since a file's column may be read either way."""
    text = as_text(value)
    return text.upper() if text in ("True", "False", "true", "false") else text


def as_series(given: Any) -> pd.Series:
    """Give the values of anything that has one for each sample."""
    return given.values if isinstance(given, Categories) else pd.Series(given)


def as_list(given: Any) -> list[Any]:
    """Take one value for a list of one, as R does."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def places_among(values: Any, levels: list[Any]) -> pd.Series:
    """Give each value's place among the levels, or −1."""
    series = as_series(values).astype(object)
    places = {_key(level): place for place, level in enumerate(levels)}
    places |= {level: place for place, level in enumerate(levels)}
    return series.map(lambda value: places.get(value, places.get(_key(value), -1))).astype(int)


def categories_of(given: Any) -> Categories:
    """Keep any order that the values have, and else sort them."""
    if isinstance(given, Categories):
        return given
    values = as_series(given)
    is_sorted = getattr(given, "attrs", {}).get(SORTED, values.dtype != "category")
    return Categories(values.astype("category"), is_sorted=is_sorted)


def ordered_as_in_r(given: Any) -> Categories:
    """Make categories for a function that goes by the places of levels."""
    made = categories_of(given)
    if not made.is_sorted:
        return made
    return Categories(made.values.cat.reorder_categories(order_in_r(made.levels)))


def _unknown_level(level: Any, known: list[Any]) -> InputError:
    return InputError(
        f"No sample has the level {level!r}.{did_you_mean(level, map(str, known))} Choose among "
        f"{listed(known, 12, quoted=True)}."
    )


def _with_levels(given: Any, levels: Any) -> Categories:
    old = categories_of(given)
    if levels is None:
        return old
    levels = as_list(levels)
    codes = places_among(old, levels).to_numpy()
    unused = sorted(set(range(len(levels))) - set(codes))
    if unused and (codes < 0).any():  # a slip of the pen would leave a whole group out
        raise _unknown_level(levels[unused[0]], old.levels)
    return Categories(pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels))))


def coded(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Categories:
    """C(): make categories, and choose their columns."""
    made = _with_levels(data, levels)
    contrasts = made.contrasts if contrasts is None else contrasts
    return replace(made, contrasts=contrasts, spans_intercept=spans_intercept)


def factor(
    x: Any, levels: Any = None, labels: Any = None, *, ordered: bool = False, **as_for_c: Any
) -> Categories:
    """R's factor(), which also takes what C() does."""
    from formulaic.transforms.contrasts import ContrastsRegistry

    if levels is not None and np.ndim(levels) != 1 and not np.isscalar(levels):
        return coded(x, levels, **as_for_c)
    made = _with_levels(x, levels)
    if labels is not None:
        made = Categories(ordered_as_in_r(made).values.cat.rename_categories(as_list(labels)))
    return coded(replace(made, contrasts=ContrastsRegistry.poly) if ordered else made, **as_for_c)


def relevel(x: Any, ref: Any) -> Categories:
    """Put one level first. As in R, a number is its place, from 1."""
    made = ordered_as_in_r(x)
    levels = made.levels
    place = places_among([ref], levels)[0] if isinstance(ref, str | bool) else int(ref) - 1
    if not isinstance(ref, str | bool) and not 0 <= place < len(levels):
        raise InputError(
            f"A number in relevel() is a level's place. Write ref='{ref}' for a level."
        )
    if place < 0:
        raise _unknown_level(ref, levels)
    first = levels.pop(place)
    return Categories(made.values.cat.reorder_categories([first, *levels]))


def interaction(*factors: Any, sep: str = ".", drop: bool = True) -> Categories:
    """Cross factors, the first changing fastest. Empty cells are always dropped, as by lm."""
    parts = [ordered_as_in_r(one) for one in factors]
    codes = np.column_stack([part.values.cat.codes for part in reversed(parts)])
    is_known = (codes >= 0).all(axis=1)
    cells, places = np.unique(codes[is_known], axis=0, return_inverse=True)
    texts = [list(map(as_text, part.levels)) for part in parts]
    names = [sep.join(x[i] for x, i in zip(texts, cell[::-1], strict=True)) for cell in cells]
    crossed = np.full(is_known.size, -1)
    crossed[is_known] = places.ravel()
    return Categories(pd.Series(pd.Categorical.from_codes(crossed, pd.Index(names))))


def cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    """Sort numbers into intervals, given by their ends or by their count."""
    numbers = np.asarray(x, float)
    if np.ndim(breaks):
        ends = np.sort(np.asarray(breaks, float))
    else:
        check_size("cut", breaks, numbers.size)
        ends = np.linspace(numbers.min(), numbers.max(), int(breaks) + 1)
        ends[[0, -1]] += np.ptp(numbers) / 1000 * np.array([-1, 1])
    if (np.diff(ends) == 0).any():
        raise InputError(f"cut() needs breaks that differ, not {listed(ends)}. Give fewer.")
    codes = np.searchsorted(ends, numbers, "left" if right else "right") - 1
    if include_lowest:
        codes[numbers == ends[0 if right else -1]] = 0 if right else ends.size - 2
    codes[codes == ends.size - 1] = -1
    if labels is False:
        return pd.Series(codes + 1).where(codes >= 0)
    names = _intervals(ends, right, include_lowest) if labels is None else as_list(labels)
    if len(names) != ends.size - 1:
        raise InputError(f"cut() makes {ends.size - 1} intervals here. Give a label for each.")
    values = pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)))
    return Categories(values.cat.remove_unused_categories())


def _intervals(ends: Floats, right: bool, include_lowest: bool) -> list[str]:
    spellings = ([f"{x:.{digits}g}".replace("inf", "Inf") for x in ends] for digits in range(3, 18))
    texts = next(one for one in spellings if len(set(one)) == ends.size)
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if include_lowest:
        place = 0 if right else -1
        names[place] = f"[{names[place][1:-1]}]"
    return names


def check_size(function: str, size: float, n: int) -> None:
    """Refuse to make more columns than there are samples."""
    if size > n:
        raise InputError(
            f"{function}() can't make {size:,} columns of {n:,} samples. Ask for fewer."
        )


def order_in_r(levels: list[Any]) -> list[Any]:
    """Sort text as R does in English: signs, digits and letters, and capitals only break ties."""
    if not all(isinstance(level, str) for level in levels):
        return levels
    return sorted(levels, key=lambda x: ([(c.isalnum(), c) for c in x.casefold()], x.swapcase()))
