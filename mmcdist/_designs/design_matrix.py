"""A linear model's columns, and how a formula makes them."""

import warnings
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._data.annotations import Annotations
from mmcdist._designs.formula_factors import Categories
from mmcdist._errors import Error

INTERCEPT = "Intercept"


class Term(NamedTuple):
    """Some columns that have one name, such as those of a factor or a spline."""

    columns: list[int]
    factors: frozenset[str]  # several make an interaction
    variables: frozenset[str] = frozenset()  # the samples' columns that it is made of


class Part(NamedTuple):
    """One factor's share in a column, which is the product of its parts."""

    factor: str
    place: int  # among its levels if `is_level`, and else among its own columns
    is_level: bool


class DesignMatrix(NamedTuple):
    """What the columns are called. Their values go to the annotations."""

    names: list[str]
    terms: dict[str, Term]
    formula: str = ""
    kinds: dict[str, str] = {}  # of each variable, as "numeric" or "3 categories"  # noqa: RUF012
    categories: dict[str, Categories] = {}  # the factors that aren't numbers  # noqa: RUF012
    parts: list[tuple[Part, ...]] = []  # of each of a formula's columns  # noqa: RUF012
    notes: list[str] = []  # noqa: RUF012
    warnings: list[str] = []  # noqa: RUF012
    logicals: frozenset[str] = frozenset()  # the factors that are TRUE or FALSE, as 1 or 0

    def short_name(self, factor: str) -> str:
        """Call factor(batch) just batch, unless another factor is made of that too."""
        own = [x.variables for x in self.terms.values() if x.factors == {factor}]
        alike = [x for x in self.terms.values() if own and x.variables == own[0]]
        return min(own[0]) if len(alike) == 1 and len(own[0]) == 1 else factor


def variables_of(formula: str) -> list[str]:
    """List the samples' columns that a formula names. None of it is run."""
    from mmcdist._designs.formula_terms import parsed  # formulaic is slow to import

    return parsed(formula).variables


def of_formula(annotations: Annotations, formula: str) -> tuple[Floats, DesignMatrix]:
    """Build the columns for the samples that have all of its variables."""
    from mmcdist._designs.formula_columns import built
    from mmcdist._designs.formula_terms import parsed, unusable

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return built(annotations, parsed(formula), formula)
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise unusable(formula, error) from None
