"""Evaluates a formula's factors for the samples."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._data.annotations import Annotations
from mmcdist._designs.formula_code import COLUMN, Expression
from mmcdist._designs.formula_factors import SORTED, Categories, categories_of
from mmcdist._designs.formula_functions import FUNCTIONS
from mmcdist._designs.formula_terms import Formula
from mmcdist._errors import InputError
from mmcdist._messages import counted, listed

Table = dict[str, pd.Series]  # the variables of the samples that are left


def evaluated(
    annotations: Annotations, formula: Formula
) -> tuple[Table, dict[str, Any], list[str]]:
    """Give the variables, each factor's numbers or `Categories`, and notes on who was left out."""
    variables = [_variable(annotations, name, formula) for name in formula.variables]
    # Splines, centring and categories go by the samples that are left.
    kept = annotations.kept
    if not kept.size:
        annotations.select()  # which says why
        raise InputError(f"No sample has all of {listed(formula.variables)}. Leave some out.")
    table = {str(x.name): _plain(x.iloc[kept]) for x in variables}
    values = {label: _value(label, one, table) for label, one in formula.expressions.items()}
    is_lost = np.zeros(kept.size, bool)
    notes = []
    for label, value in values.items():
        if isinstance(value, Categories) and (lacks := value.values.isna().to_numpy()).any():
            own = table[min(formula.expressions[label].variables)][lacks]
            notes.append(
                f"Left out {counted(own.size, 'sample')} in no level of {label}, whose {own.name} "
                f"is {listed(own.unique(), 5)}."
            )
            is_lost |= lacks
    if notes:
        annotations.leave_out(np.isin(np.arange(variables[0].size), kept[is_lost]))
        table = {name: _plain(x[~is_lost]) for name, x in table.items()}
        for label, value in values.items():
            if isinstance(value, Categories):
                values[label] = replace(value, values=_plain(value.values[~is_lost]))
            else:
                values[label] = _value(label, formula.expressions[label], table)
    return table, _without_overflow(values, formula), notes


def _variable(annotations: Annotations, name: str, formula: Formula) -> pd.Series:
    """Read numbers as such even in factor(), so that 2 comes before 10."""
    try:
        return annotations.variable(name)
    except InputError:
        users = [one for one in formula.expressions.values() if name in one.variables]
        if not all(name in one.as_labels for one in users):
            raise
    return annotations.variable(name, role="labels")


def _plain(variable: pd.Series) -> pd.Series:
    """Give a type that has no missing values. Categories keep their order, and so their first."""
    variable = variable.reset_index(drop=True)
    if isinstance(variable.dtype, pd.CategoricalDtype):
        return variable.cat.remove_unused_categories()
    if variable.dtype.kind in "mM":
        raise InputError(
            f"{variable.name} holds dates or times. Convert it to a number, or to text."
        )
    plain = variable.astype(object).infer_objects()
    if plain.dtype.kind in "biuf":
        return plain
    labels = plain.astype(str).astype("category")
    labels.attrs[SORTED] = True
    return labels


def _run(expression: Expression, table: Table) -> Any:
    value = eval(expression.code, FUNCTIONS | {COLUMN: lambda name: table[name].copy()})
    is_plain = isinstance(value, pd.Series | np.ndarray) and not hasattr(value, "__wrapped__")
    return categories_of(value) if is_plain and value.dtype.kind in "OUT" else value


def as_numbers(value: Any) -> Any:
    """Give a numeric factor as (n,) or (n, columns). A spline comes as a dict of columns."""
    return np.column_stack(list(value.values())) if isinstance(value, dict) else np.asarray(value)


def _value(label: str, expression: Expression, table: Table) -> Any:
    """Compute in floats, as R does. Integers stand where they agree, as checkpoints hold those."""
    own = {name: table[name] for name in expression.variables}
    floats = {name: x.astype(float) for name, x in own.items() if x.dtype.kind in "iu"}
    as_given = None
    with contextlib.suppress(Exception):  # an integer has no negative powers
        as_given = _run(expression, own) if floats else None
    try:
        value = _run(expression, own | floats)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if (value := as_given) is None:
            raise _failure(
                label, {x: own[x] for x in own.keys() - expression.as_labels}, error
            ) from None
    if as_given is not None and _agree(as_given, value):
        value = as_given
    shape = value.values.shape if isinstance(value, Categories) else as_numbers(value).shape
    if not own or shape[:1] != next(iter(own.values())).shape:
        raise InputError(f"{label} must give a value for each sample. Leave it out of the formula.")
    return value


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, Categories):
        return bool(one.values.cat.codes.equals(other.values.cat.codes))
    numbers = as_numbers(other)
    about = getattr(other, "__formulaic_metadata__", None)
    if numbers.dtype.kind not in "biuf" or (about and about.kind.value == "categorical"):
        return True
    return np.allclose(as_numbers(one), numbers, 1e-9, 1e-12 * abs(1.0 * numbers).max())


def _failure(label: str, table: Table, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0].rstrip(".").lstrip("_")
    labels = [
        f" {name} holds labels ({listed(x.unique(), 3)}), not numbers."
        for name, x in table.items()
        if x.dtype == "category"
    ]
    return InputError(
        f"Can't compute {label}: {cause}.{''.join(labels)} Correct it, or compute it as a column "
        "of the samples' table and name that column."
    )


def _without_overflow(values: dict[str, Any], formula: Formula) -> dict[str, Any]:
    """Make floats of integers whose product in an interaction would wrap round."""
    for term in formula.terms:
        own = {x.expr: values[x.expr] for x in term.factors if x.expr in values}
        whole = {
            label: x
            for label, x in own.items()
            if not isinstance(x, Categories) and as_numbers(x).dtype.kind in "iu"
        }
        if math.prod(abs(1.0 * as_numbers(x)).max() for x in whole.values()) >= 2.0**63:
            values = values | {label: 1.0 * x for label, x in whole.items()}
    return values
