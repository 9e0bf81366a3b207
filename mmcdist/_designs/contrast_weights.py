"""A linear model's contrasts, from names, numbers or FSL's files, as weights of its columns."""

import contextlib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.containers import explained
from mmcdist._designs.contrast_levels import LevelNames, is_triple, squeezed, sum_of
from mmcdist._designs.contrast_words import as_sum
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix
from mmcdist._designs.design_tables import as_path, numbers_in
from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, either, listed

Named = list[tuple[str, Floats]]  # each contrast's weights have the shape (rows, columns)


def contrasts_of(given: Any, design: DesignMatrix) -> tuple[Named, bool]:
    """Give the contrasts, and whether they were given as a family."""
    if given is None:
        given = _only_term(design)
    is_family = isinstance(given, Mapping) and not _has_only_numbers(given)
    if files := _paths(given):
        named = _of_files(files, design)
        is_family = len(named) > 1
    elif is_family:
        named = [pair for name, one in given.items() for pair in _member(str(name), one, design)]
    else:
        weights = _weights(given, design)
        named = [(_name(given, weights, design), weights)]
    if len(dict(named)) < len(named):
        raise InputError(f"The contrasts need different names, not {listed(x for x, _ in named)}.")
    for name, weights in named:
        if not (np.isfinite(weights).all() and weights.any()):
            raise InputError(
                f"The contrast {name} tests nothing. Its weights must be finite and not all 0, and "
                "a factor needs two categories among the samples."
            )
    return named, is_family


def _argument() -> str:
    return either("contrast", "--term")


def _only_term(design: DesignMatrix) -> str:
    terms = [name for name in design.terms if name != INTERCEPT] or list(design.terms)
    if len(terms) != 1:
        raise InputError(f"Say what to test, with {_argument()}. {_choices(design)}")
    return terms[0]


def _choices(design: DesignMatrix) -> str:
    terms = f"The terms are {listed(design.terms, 30)}, and the" if design.formula else "The"
    return f"{terms} columns are {listed(design.names, 30)}."


def _has_only_numbers(given: Mapping[Any, Any]) -> bool:
    return all(isinstance(weight, Real) for weight in given.values())


def _paths(given: Any) -> list[Path]:
    several = given if isinstance(given, list | tuple) else [given]
    paths = [path for one in several if (path := as_path(one))]
    return paths if len(paths) == len(several) else []


def _member(name: str, given: Any, design: DesignMatrix) -> Named:
    if not (files := _paths(given)):
        return [(name, _weights(given, design))]
    found = _of_files(files, design)
    return [(f"{name}: {own}" if len(found) > 1 else name, weights) for own, weights in found]


def _of_files(paths: list[Path], design: DesignMatrix) -> Named:
    """Each row of a .con is a t test, and each row of a .fts marks those that make an F test."""
    tests = [path for path in paths if path.suffix.lower() == ".fts"]
    singles = [path for path in paths if path not in tests]
    if len(singles) > 1 or len(tests) > 1:
        raise InputError(f"Give one .con, and at most one .fts, not {listed(paths)}.")
    source = singles[0] if singles else tests[0].with_suffix(".con")
    table = _by_rows(numbers_in(source), design)
    weights = _weights(table, design, str(source))
    names = [x if isinstance(x, str) else f"contrast {x + 1}" for x in table.index]
    named = [(name, row[None]) for name, row in zip(names, weights, strict=True) if singles]
    for path in tests:
        marks = numbers_in(path).to_numpy()
        if marks.shape[1] != len(weights) or not np.isin(marks, (0, 1)).all():
            raise InputError(
                f"Each row of {path} needs a 0 or a 1 for each of the {len(weights)} contrasts in "
                f"{source}. Check that the two belong together."
            )
        named += [(f"F test {i + 1}", weights[row == 1]) for i, row in enumerate(marks)]
    return named


def _by_rows(table: pd.DataFrame, design: DesignMatrix) -> pd.DataFrame:
    """Turn limma's contrast matrix, whose rows are named after the design's columns."""

    def are_columns(names: pd.Index) -> bool:
        return all(
            _one_row(x, design, levels) is not None or levels.is_level(x) for x in map(str, names)
        )

    if set(table.index) == set(design.names):
        return table.T
    if _is_numbered(table.columns) and table.shape[1] == len(design.names):
        return table
    levels = LevelNames(design)
    # A contrast's name may be a sum too, such as "b - a", but that is no single column.
    # But one contrast may be called after the column that it tests.
    is_tall = len(table) == len(design.names) > table.shape[1]
    is_turned = are_columns(table.index) and (is_tall or not are_columns(table.columns))
    return table.T if is_turned else table


def _is_numbered(names: pd.Index) -> bool:
    return list(names) == list(range(names.size))


def _are_names(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(one, str) for one in given)


def _weights(given: Any, design: DesignMatrix, what: str = "A contrast") -> Floats:
    width = len(design.names)
    if isinstance(given, str):
        return _of_text(given, design)
    if _are_names(given) and is_triple(given, design):
        return _of_text(",".join(given), design)
    if _are_names(given):
        return np.vstack([np.empty((0, width)), *(_of_text(one, design) for one in given)])
    with explained("contrast"):
        table = pd.DataFrame([dict(given)]) if isinstance(given, Mapping | pd.Series) else given
        table = _by_rows(table, design) if isinstance(table, pd.DataFrame) else table
        weights = np.atleast_2d(np.asarray(table, float))
    if isinstance(table, pd.DataFrame) and not _is_numbered(table.columns):
        return _of_named_weights(table, weights, design)
    if weights.ndim != 2 or weights.shape[1] != width:
        raise InputError(
            f"{what} needs a weight for each of the design's {width} columns "
            f"({listed(design.names, 30)}), and a row for each thing that is tested, but has shape "
            f"{weights.shape}."
        )
    return weights


def _columns(name: str, design: DesignMatrix) -> list[int] | None:
    """Find a term or a column. The order of an interaction's factors doesn't matter."""
    parts = set(squeezed(name).split(":"))
    terms = design.terms.items()
    by_name = [x.columns for own, x in terms if set(squeezed(own).split(":")) == parts]
    by_column = [
        [c] for c, own in enumerate(design.names) if set(squeezed(own).split(":")) == parts
    ]
    by_variables = [x.columns for _, x in terms if set(map(squeezed, x.variables)) == parts]
    return next((x[0] for x in (by_name, by_column, by_variables) if len(x) == 1), None)


def _one_row(name: str, design: DesignMatrix, levels: LevelNames) -> Floats | None:
    """Find a single column, by our name for it or by R's."""
    if len(found := _columns(name, design) or []) == 1:
        return 1.0 * (np.arange(len(design.names)) == found[0])
    with contextlib.suppress(InputError):
        if (sums := levels.sum_of(name)) and sums[0][sums[0] != 0].tolist() == [1]:
            return np.asarray(sums[0][0])
    return None


def _of_named_weights(table: pd.DataFrame, weights: Floats, design: DesignMatrix) -> Floats:
    levels = LevelNames(design)
    rows = [_one_row(str(name), design, levels) for name in table]
    unknown = [str(name) for name, row in zip(table, rows, strict=True) if row is None]
    if not unknown:
        return weights @ np.array(rows)
    # Levels are no columns, but a sum of them may be a contrast.
    texts = ["+".join(f"({x:.20f})*{y}" for x, y in zip(z, table, strict=True)) for z in weights]
    found = [sums[0] for text in texts if (sums := levels.sum_of(text))]
    if found and len(found) == len(texts):
        return np.vstack(found)
    hint = did_you_mean(unknown[0], design.names)
    raise InputError(f"The design has no column {unknown[0]!r}.{hint} {_choices(design)}")


def _between_commas(text: str) -> list[str]:
    """Split at the commas that are in no brackets."""
    parts = [""]
    depth = 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if sign == "," and not depth:
            parts.append("")
        else:
            parts[-1] += sign
    return [part.strip() for part in parts]


def _of_text(text: str, design: DesignMatrix) -> Floats:
    """Read a name, several with commas between them, or a sum like "arm[b] - 2 * arm[a]"."""
    if (columns := _columns(text, design)) is not None:
        return np.eye(len(design.names))[columns]
    parts = _between_commas(text)
    if len(parts) > 1 and not is_triple(parts, design):
        return np.vstack([_of_text(part, design) for part in parts])
    if not (sums := sum_of(text, design.names) or LevelNames(design).sum_of(text)):
        hint = did_you_mean(text, [*design.terms, *design.names])
        raise InputError(f"The design has no term {text!r}.{hint} {_choices(design)}")
    weights, constants = sums
    if constants.any():
        raise InputError(f"A contrast is compared with 0, so leave the constant out of {text!r}.")
    return weights


def _name(given: Any, weights: Floats, design: DesignMatrix) -> str:
    if _are_names(given) and is_triple(given, design):
        return "{0}[{1}] - {0}[{2}]".format(*given)
    if isinstance(given, str) or _are_names(given):
        return given if isinstance(given, str) else " and ".join(given)
    return " and ".join(as_sum(row, design.names) for row in weights)
