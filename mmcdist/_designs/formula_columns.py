"""Counts a formula's columns, builds them, and notes what each is made of."""

import math
import re
from collections import Counter
from itertools import product
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import C

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix, Part, Term
from mmcdist._designs.formula_factors import Categories
from mmcdist._designs.formula_terms import Formula
from mmcdist._designs.formula_values import as_numbers, evaluated
from mmcdist._errors import InputError
from mmcdist._messages import counted, setting

# Nested factors leave many columns empty, so more columns than samples may still be a model.
_ALWAYS_BUILT = 500
_MOST_PER_SAMPLE = 20


def built(annotations: Annotations, formula: Formula, text: str) -> tuple[Floats, DesignMatrix]:
    """Give the columns for the samples that are left."""
    table, values, notes = evaluated(annotations, formula)
    factors = {label: x for label, x in values.items() if isinstance(x, Categories)}
    logicals = frozenset(
        x for x in values.keys() - factors.keys() if as_numbers(values[x]).dtype == bool
    )
    n = annotations.kept.size
    _check_width(formula, values, n)
    encoded = {
        label: C(x.values, x.coding, spans_intercept=x.spans_intercept)
        for label, x in factors.items()
    }
    matrix: Any = formulaic.SimpleFormula(formula.terms).get_model_matrix(
        pd.DataFrame(index=range(n)), context=values | encoded, na_action="ignore"
    )
    names = list(map(str, matrix.model_spec.column_names))
    if not names:
        raise InputError(f"The formula {text!r} has no terms. To test the mean, write '~ 1'.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{text!r} gives two columns named {twice[0]}. Rename that variable.")
    terms = {}
    for term, columns in matrix.model_spec.term_indices.items():
        labels = frozenset(factor.expr for factor in term.factors) - {"1"}
        used = [formula.expressions[x].variables for x in labels if x in values]
        name = formula.name_of(term) if labels else INTERCEPT
        terms[name] = Term(columns, labels, frozenset().union(*used))
    return np.asarray(matrix, float), DesignMatrix(
        names,
        terms,
        "~ " + " ".join(text.replace("~", " ").split()),
        {name: _kind(name, x, text) for name, x in table.items()},
        factors,
        [x for term in matrix.model_spec.structure for x in _parts(term, values)],
        notes + _of_ordered(factors),
        _of_logicals(formula, values, logicals) + _of_counted_levels(factors),
        logicals,
    )


def _kind(name: str, variable: pd.Series, formula: str) -> str:
    is_made_factor = re.search(rf"(C|factor|ordered|relevel)\(`?{re.escape(name)}\b", formula)
    if variable.dtype.kind in "iuf" and not is_made_factor:
        return "numeric"
    return counted(variable.nunique(), "category", "categories")


def _size(value: Any) -> int:
    return len(value.levels) if isinstance(value, Categories) else as_numbers(value)[0].size


def _widths(formula: Formula, values: dict[str, Any]) -> dict[str, int]:
    """Count each term's columns. A term brings those of its margins that no earlier one has."""
    sizes = {label: _size(x) - isinstance(x, Categories) for label, x in values.items()}
    seen: set[frozenset[str]] = set()
    widths = {}
    for term in formula.terms:
        labels = [x.expr for x in term.factors if x.expr in values]
        numbers = frozenset(x for x in labels if not isinstance(values[x], Categories))
        margins = {numbers}
        for label in labels:
            if label not in numbers and sizes[label]:
                margins |= {margin | {label} for margin in margins}
            if len(margins) > 2**16:  # each has a column at least, so that is too many already
                break
        widths[formula.name_of(term)] = sum(
            math.prod(sizes[x] for x in margin) for margin in margins - seen
        )
        seen |= margins
    return widths


def _has_a_cell_each(term: Any, values: dict[str, Any]) -> bool:
    own = [values.get(factor.expr) for factor in term.factors]
    codes = [x.values.cat.codes for x in own if isinstance(x, Categories)]
    return bool(codes) and np.unique(codes, axis=1).shape[1] == len(codes[0])


def _check_width(formula: Formula, values: dict[str, Any], n: int) -> None:
    widths = _widths(formula, values)
    if (width := sum(widths.values())) <= max(_ALWAYS_BUILT, n - 1):
        return
    if width > _MOST_PER_SAMPLE * n or any(_has_a_cell_each(x, values) for x in formula.terms):
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The formula has {width:,} columns, {widths[widest]:,} of them for {widest}, and "
            f"{n:,} samples can't fit so many. Leave that term out, and check that no number or "
            f"id was read as a factor. Subjects can be named as {setting('strata')}."
        )


def _parts(term: Any, values: dict[str, Any]) -> list[tuple[Part, ...]]:
    """Follow formulaic's layout of a term, in which the first factor changes fastest."""
    found = []
    for margin in term.scoped_terms:
        choices = []
        for one in reversed(margin.factors):
            value = values[label := one.factor.expr]
            is_level = isinstance(value, Categories) and not one.reduced
            choices.append([Part(label, i, is_level) for i in range(_size(value) - one.reduced)])
        found += [parts[::-1] for parts in product(*choices)]
    # A coding of the user's own may have any number of columns.
    return found if len(found) == len(term.columns) else [()] * len(term.columns)


def _of_ordered(factors: dict[str, Categories]) -> list[str]:
    return [
        f"{label} is ordered, but is measured from its first level as any factor is. For R's "
        f"polynomial trends, write C({label}, contr.poly)."
        for label, x in factors.items()
        if x.values.cat.ordered and x.contrasts is None
    ]


def _of_counted_levels(factors: dict[str, Categories]) -> list[str]:
    return [
        f"In {label}, {len(x.levels)} is the reference level, but R would take it for the number "
        "of levels. For R's model, write contr.treatment alone. To keep this one, write "
        f"contr.treatment(base={len(x.levels)})."
        for label, x in factors.items()
        if f"contr.treatment({len(x.levels)})" in label and x.reference
    ]


def _of_logicals(formula: Formula, values: dict[str, Any], logicals: frozenset[str]) -> list[str]:
    """Warn where TRUE and FALSE as 1 and 0 make another model than R's two categories do."""
    both = Categories(pd.Series([False, True], dtype="category"))
    width = sum(_widths(formula, values).values())
    return [
        f"{label} counts as 1 where it is true and 0 elsewhere, but R would give each of the two a "
        f"column in this formula. Write factor({label}) for R's model, or as.numeric({label}) to "
        "keep this one."
        for label in sorted(logicals)
        if sum(_widths(formula, values | {label: both}).values()) != width
    ]
