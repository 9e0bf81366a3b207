"""A linear model's columns, and how a formula makes them."""

import ast
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._errors import Error, InputError
from mmcdist._messages import counted, setting

INTERCEPT = "Intercept"
_CODINGS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}


class Term(NamedTuple):
    """Some columns that have one name, such as those of a factor or a spline."""

    columns: list[int]
    factors: frozenset[str]  # several make an interaction
    variables: frozenset[str] = frozenset()  # the samples' columns that it is made of


class DesignMatrix(NamedTuple):
    """What the columns are called. Their values go to the annotations."""

    names: list[str]
    terms: dict[str, Term]
    formula: str = ""
    kinds: dict[str, str] = {}  # of each variable, as "numeric" or "3 categories"  # noqa: RUF012


def _parsed(formula: str) -> Any:
    import formulaic

    if re.search(r"\([^()]*\|[^()]*\)", formula):
        raise InputError(
            f"{formula!r} has a random effect, and this model has none. Leave it out, and name the "
            f"subjects as {setting('strata')} for an effect within them, or as {setting('blocks')} "
            "for one between them."
        )
    try:
        parsed = formulaic.Formula(formula)
    except Exception as error:
        raise _unusable(formula, error) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(
            f"Each row of the data is the response, so the formula has only a right side, as in "
            f"'~ arm + age', unlike {formula!r}."
        )
    return parsed


def _unusable(formula: str, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0]
    return InputError(
        f"Can't use the formula {formula!r}: {cause} Write it like '~ arm * time + C(batch) + "
        "bs(age, df=3)', with `backticks` around a name that has spaces or signs."
    )


def variables_of(formula: str) -> list[str]:
    """List the samples' columns that a formula names. None of it is run."""
    factors = [factor for term in _parsed(formula) for factor in term.factors]
    names = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
    code = (factor.expr for factor in factors if factor.eval_method.value == "python")
    return sorted(names.union(*map(_names_in, code)))


def _names_in(code: str) -> set[str]:
    """Formulaic's own list leaves out what is passed to a transform such as center."""
    tree = list(
        ast.walk(ast.parse(re.sub("`([^`]*)`", lambda name: f"Q({name[1]!r})", code).strip()))
    )
    calls = [node for node in tree if isinstance(node, ast.Call)]
    tools = [x.func for x in calls] + [x.value for x in tree if isinstance(x, ast.Attribute)]
    quoted = [x.args[0] for x in calls if ast.unparse(x.func) == "Q" and x.args]
    names = {node.id for node in tree if isinstance(node, ast.Name) and node not in tools}
    return names - _CODINGS | {str(x.value) for x in quoted if isinstance(x, ast.Constant)}


def of_formula(annotations: Annotations, formula: str) -> tuple[Floats, DesignMatrix]:
    """Build the columns for the samples that have all of its variables."""
    from formulaic.transforms import C

    variables = [annotations.variable(name) for name in variables_of(formula)]
    # Splines, centring and categories go by the samples that are left.
    kept = annotations.kept
    table = pd.DataFrame({x.name: _plain(x.iloc[kept]) for x in variables}, kept)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            matrix = _parsed(formula).get_model_matrix(
                table, context={"factor": C}, na_action="ignore"
            )
            values = np.asarray(matrix, float)
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise _unusable(formula, error) from None
    spec, terms = matrix.model_spec, {}
    for term, columns in spec.term_indices.items():
        factors = frozenset(factor.expr for factor in term.factors) - {"1"}
        used = frozenset(map(str, spec.term_variables[term])) | factors
        terms[str(term) if factors else INTERCEPT] = Term(columns, factors, used & set(table))
    is_label = {name: x.dtype.kind not in "biuf" for name, x in table.items()}
    kinds = {
        str(name): counted(x.nunique(), "category", "categories")
        if is_label[name]
        or x.dtype == bool
        or re.search(rf"(C|factor)\(`?{re.escape(str(name))}\b", formula)
        else "numeric"
        for name, x in table.items()
    }
    text = "~ " + " ".join(formula.replace("~", " ").split())
    return values, DesignMatrix(list(map(str, matrix.columns)), terms, text, kinds)


def _plain(variable: pd.Series) -> pd.Series:
    """Give a type that has no missing values. Categories keep their order, and so their first."""
    if isinstance(variable.dtype, pd.CategoricalDtype):
        return variable.cat.remove_unused_categories()
    if variable.dtype.kind in "mM":
        raise InputError(
            f"{variable.name} holds dates or times. Convert it to a number, or to text."
        )
    plain = variable.astype(object).infer_objects()
    return plain if plain.dtype.kind in "biuf" else plain.astype(str).astype("category")
