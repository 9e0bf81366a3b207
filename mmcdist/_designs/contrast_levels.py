"""Reads a contrast that names levels, as "stage[c] - stage[b]" does, or R's columns."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix, Part
from mmcdist._designs.formula_factors import as_text
from mmcdist._errors import InputError

_TRENDS = [".L", ".Q", ".C"]


class _Piece(NamedTuple):
    """What a name between colons stands for."""

    part: Part
    may_stand_alone: bool = True  # unlike a level, which must be set against others


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """Drop what R and Python spell differently in the same name."""
    return re.sub(r"""[\s`"']""", "", name).replace("**", "^")


def _pieces(design: DesignMatrix) -> dict[str, _Piece]:
    """List the spellings that mean one thing only. Those of R's columns go first."""
    ranks: list[dict[str, set[_Piece]]] = [defaultdict(set) for _ in range(3)]
    of_r, of_levels, bare = ranks
    parts = {part for column in design.parts for part in column}
    for part in parts:
        if part.factor not in design.categories:
            has_several = part._replace(place=1) in parts
            endings = [str(part.place + 1)] if has_several else ["", "TRUE"]
            for ending in endings:
                of_r[squeezed(part.factor + ending)].add(_Piece(part))
    for label, factor in design.categories.items():
        reference = factor.reference
        for name in map(squeezed, {label, design.short_name(label)}):
            for place, level in enumerate(factor.levels):
                part = Part(label, place, True)
                is_column = part in parts or reference not in (None, place)
                for text in map(squeezed, {str(level), as_text(level)}):
                    of_levels[f"{name}[{text}]"].add(_Piece(part, part in parts))
                    if part in parts or reference is not None:
                        of_r[name + text].add(_Piece(part, is_column))
                    if reference not in (None, place):
                        of_levels[f"{name}[T.{text}]"].add(_Piece(part))
                    if re.match(r"[^\W\d]", text):
                        bare[text].add(_Piece(part, False))
            for place, column in enumerate(factor.columns if reference is None else []):
                ending = column if column in _TRENDS else str(place + 1)
                of_r[f"{name}{ending}"].add(_Piece(Part(label, place, False)))
    spellings = bare | of_levels | of_r
    return {text: min(meanings) for text, meanings in spellings.items() if len(meanings) == 1}


def _share(named: Part, own: Part, design: DesignMatrix) -> float:
    """Give the value that a column's part has for what was named."""
    if named.is_level and not own.is_level:
        return float(design.categories[own.factor].columns.iat[named.place, own.place])
    return float(named == own)


def _row(pieces: tuple[_Piece, ...], design: DesignMatrix) -> Floats | None:
    named = {piece.part.factor: piece.part for piece in pieces}
    own = [c for c, parts in enumerate(design.parts) if {x.factor for x in parts} == named.keys()]
    row = np.zeros(len(design.names))
    for c in own:
        row[c] = math.prod(_share(named[x.factor], x, design) for x in design.parts[c])
    return row if own and len(named) == len(pieces) else None


def _check_balance(
    text: str, cells: list[tuple[_Piece, ...]], weights: Floats, design: DesignMatrix
) -> None:
    """Refuse levels whose weights don't add to 0, where the rest would be the reference's."""
    totals: dict[tuple[str, frozenset[Part]], float] = defaultdict(float)
    bound = {}
    for pieces, weight in zip(cells, weights, strict=True):
        for piece in pieces:
            key = piece.part.factor, frozenset(x.part for x in pieces if x != piece)
            totals[key] += weight
            if weight and not piece.may_stand_alone:
                bound[key] = piece.part
    for key, part in bound.items():
        if abs(totals[key]) > 1e-9 * abs(weights).max():
            name = design.short_name(part.factor)
            levels = design.categories[part.factor].levels
            other = levels[0 if part.place else -1]
            own = levels[part.place]
            reference = (
                f" Here {own} is the reference, since capitals sort first, so no coefficient has "
                f"its name. To have one, write relevel({name}, ref={str(other)!r}) in the formula."
            )
            is_unlike_r = not part.place and str(own).casefold() > str(other).casefold()
            raise InputError(
                f"{text!r} must set levels of {name} against each other, with weights that add to "
                f"0, as in '{name}[{levels[part.place]}] - {name}[{other}]'. For a level's own "
                f"mean, begin the formula with '~ 0 + {part.factor}', and test "
                f"'{name}[{own}]'.{reference * is_unlike_r}"
            )


def sum_of(text: str, names: list[str]) -> tuple[Floats, Floats] | None:
    """Give the weights and the constant of a sum of these names, if it is one."""
    from formulaic.utils.constraints import LinearConstraints

    try:
        sums = LinearConstraints.from_spec(text, names)
    except Exception:  # an unknown name is a KeyError, and its parser has errors of its own
        return None
    return np.asarray(sums.constraint_matrix, float), sums.constraint_values


class LevelNames:
    """All the ways to name a design's levels and columns."""

    def __init__(self, design: DesignMatrix) -> None:
        self._design = design
        self._pieces = _pieces(design)
        self._whole = {squeezed(name): c for c, name in enumerate(design.names)}
        if INTERCEPT in design.terms:
            (column,) = design.terms[INTERCEPT].columns
            self._whole |= {INTERCEPT: column, "(Intercept)": column}
        spellings = sorted({*self._pieces, *self._whole}, key=len, reverse=True)
        self._piece = rf"(?:{'|'.join(map(re.escape, spellings))})(?![\w.\[])"

    def is_level(self, name: str) -> bool:
        """Tell whether a name stands for one level of one factor."""
        piece = self._pieces.get(squeezed(name))
        return piece is not None and piece.part.is_level

    def sum_of(self, text: str) -> tuple[Floats, Floats] | None:
        """Give a sum's weights and its constant, or None if it names something unknown."""
        names: list[str] = []

        def keyed(found: re.Match[str]) -> str:
            names.append(found[0])
            return f" named_{len(names) - 1} "

        pattern = rf"(?<![\w.]){self._piece}(?::{self._piece})*"
        of_keys = re.sub(pattern, keyed, _as_sum(squeezed(text), self._pieces))
        sums = sum_of(of_keys, [f"named_{i}" for i in range(len(names))])
        cells = list(map(self._cell, names))
        rows = list(map(self._row, names, cells))
        if not sums or not rows or any(row is None for row in rows):
            return None
        for weights in sums[0]:
            _check_balance(text, cells, weights, self._design)
        return sums[0] @ np.array(rows) + 0.0, sums[1]

    def _cell(self, name: str) -> tuple[_Piece, ...]:
        spellings = re.findall(self._piece, name)
        if not all(one in self._pieces for one in spellings):
            return ()
        cell = tuple(self._pieces[one] for one in spellings)
        is_column = name in self._whole
        return tuple(_Piece(piece.part) for piece in cell) if is_column else cell

    def _row(self, name: str, cell: tuple[_Piece, ...]) -> Floats | None:
        if name in self._whole:
            return 1.0 * (np.arange(len(self._design.names)) == self._whole[name])
        return _row(cell, self._design) if cell else None


def _as_sum(text: str, pieces: dict[str, _Piece]) -> str:
    """Rewrite DESeq2's "arm_drug_vs_control" and "arm,drug,control", and a printed minus."""
    for pattern in (r"(.+?)_(.+)_vs_(.+)", r"(.+)_(.+)_vs_(.+)", r"(.+),(.+),(.+)"):
        if found := re.fullmatch(pattern, text):
            sides = [f"{found[1]}[{level}]" for level in found.groups()[1:]]
            if all(side in pieces for side in sides):
                return "-".join(sides)
    return text if text in pieces else re.sub("[−–]", "-", text).replace("×", "*")


def is_triple(names: Sequence[str], design: DesignMatrix) -> bool:
    """Tell DESeq2's way to name a factor and two of its levels from a list of three terms."""
    if len(names) != 3 or any(name in design.terms for name in names[1:]):
        return False
    text = squeezed(",".join(names))
    return not re.search("[−–×]", text) and _as_sum(text, _pieces(design)) != text
