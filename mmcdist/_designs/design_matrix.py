"""A linear model's columns, from a formula, a table or a file."""

import ast
import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._data.containers import explained, familiar, unmasked
from mmcdist._errors import Error, InputError
from mmcdist._io.formats.design_files import read_numbers
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import counted, listed, setting

INTERCEPT = "Intercept"
_CODINGS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}
_FILES = (".mat", ".con", ".fts", ".grp", ".csv", ".tsv", ".txt", ".xlsx", ".parquet")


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


def as_path(given: Any) -> Path | None:
    """Tell a file from a formula or a name."""
    is_file = isinstance(given, str) and given.lower().endswith(_FILES) and "~" not in given[1:]
    return Path(given).expanduser() if is_file or isinstance(given, os.PathLike) else None


def numbers_in(given: Any) -> Any:
    """Read a file of numbers, or pass anything else on."""
    if path := as_path(given):
        return read_numbers(ReadRequest(path))
    return read_numbers(given) if isinstance(given, ReadRequest) else given


def add_design(annotations: Annotations, design: Any) -> DesignMatrix:
    """Take a formula or a matrix, once all else that may leave samples out has been added."""
    if isinstance(design := numbers_in(design), str):
        values, described = _of_formula(annotations, design)
    else:
        values, described = _of_matrix(annotations, design)
    annotations.add_design(values, described.names)
    return described


def _of_matrix(annotations: Annotations, design: Any) -> tuple[Floats, DesignMatrix]:
    with explained("the design"):
        design = familiar(design, "the design")
        frame = pd.DataFrame(design if hasattr(design, "iloc") else unmasked(design))
    if frame.empty:
        raise InputError("The design needs a row for each sample, and a column for each regressor.")
    is_numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [f"column {c + 1}" if is_numbered else str(c) for c in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"The design's columns need different names, not {listed(names, 20)}.")
    columns = [
        annotations.variable(f"the design's {name}", column)
        for name, (_, column) in zip(names, frame.items(), strict=True)
    ]
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind not in "biuf":
            raise InputError(
                f"A design matrix holds numbers, but its column {name} holds "
                f"{listed(column.dropna().unique(), 3)}. Give a formula, such as '~ {name}', and "
                "pass this table as the samples."
            )
    values = np.column_stack([column.iloc[annotations.kept].to_numpy(float) for column in columns])
    terms = {name: Term([c], frozenset([name])) for c, name in enumerate(names)}
    constant = np.flatnonzero((values == 1).all(axis=0))
    if constant.size and INTERCEPT not in terms:  # which R calls "(Intercept)", and others "const"
        del terms[names[constant[0]]]
        terms[INTERCEPT] = Term(constant[:1].tolist(), frozenset())
    return values, DesignMatrix(names, terms)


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


def _of_formula(annotations: Annotations, formula: str) -> tuple[Floats, DesignMatrix]:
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
