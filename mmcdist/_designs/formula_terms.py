"""Reads a formula's terms by R's rules. None of its code is run."""

import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from mmcdist._designs.formula_code import QUOTED, Expression, expression_of
from mmcdist._errors import InputError
from mmcdist._messages import setting

_MOST_TERMS = 4000
_START = re.compile(r"`[^`]*`|%\w*%|(?:\w+::)?[\w.]+|\{")
_BRACKET = re.compile(rf"{QUOTED}|[][(){{}}]")


class Formula(NamedTuple):
    """Terms, whose factors are named as the user wrote them, and the code of each such name."""

    terms: list[Term]
    expressions: dict[str, Expression]

    @property
    def variables(self) -> list[str]:
        """The samples' columns that it names."""
        return sorted({name for one in self.expressions.values() for name in one.variables})

    def name_of(self, term: Term) -> str:
        """Join a term's factors. A column with a colon in its name gets backticks."""
        labels = [factor.expr for factor in term.factors]
        return ":".join(f"`{x}`" if ":" in x and x in self.variables else x for x in labels)


def unusable(formula: str, error: Exception | str) -> InputError:
    """Refuse a formula for a cause that we have no words of our own for."""
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return InputError(
        f"Can't use the formula {formula!r}: {cause}. Write it like '~ arm * time + factor(batch) "
        "+ ns(age, df=3)', with `backticks` around a name that has spaces or signs."
    )


def parsed(formula: str) -> Formula:
    """Leave only the algebra to formulaic, which would take R's names and code for Python's."""
    try:
        skeleton, pieces = _without_factors(formula)
        _check_skeleton(skeleton, formula)
        parser = DefaultFormulaParser(operator_resolver=_OperatorsOfR())
        terms: Any = formulaic.Formula(skeleton, _parser=parser)
        labels = {key: _label(piece) for key, piece in pieces.items()}
        used = {factor.expr for term in terms for factor in term.factors}
        code = {labels[key]: expression_of(pieces[key], formula) for key in pieces if key in used}
    except InputError:
        raise
    except (SyntaxError, RecursionError, formulaic.errors.FormulaicError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else str(error)
        raise unusable(formula, re.sub(r"`?\bfactor_\d+`?", "a term", cause)) from None

    def named(factor: Factor) -> Factor:
        is_literal = factor.expr not in labels
        return factor if is_literal else Factor(labels[factor.expr], eval_method="lookup")

    return Formula([Term(map(named, term.factors)) for term in terms], code)


def _without_factors(formula: str) -> tuple[str, dict[str, str]]:
    """Put a key in the place of each name and each call."""
    skeleton = ""
    keys: dict[str, str] = {}
    pieces: dict[str, str] = {}
    at = 0
    while found := _START.search(formula, at):
        skeleton += formula[at : found.start()]
        at = found.end()
        if re.fullmatch(r"[\d.]+|%\w*%", found[0]):
            skeleton += found[0]
            continue
        at = _end_of_code(formula, found.start() if found[0] == "{" else at)
        piece = formula[found.start() : at]
        key = keys.setdefault(_label(piece), f"factor_{len(keys)}")
        pieces[key] = piece
        skeleton += f" {key} "
    return skeleton + formula[at:], pieces


def _end_of_code(formula: str, at: int) -> int:
    """Pass any brackets that begin here, and the methods that are called on them."""
    while opening := re.compile(r"\s*[({]|\[|(?<=[])])\.[\w.]+\(").match(formula, at):
        depth = 0
        for bracket in _BRACKET.finditer(formula, opening.end() - 1):
            depth += (bracket[0] in "([{") - (bracket[0] in ")]}")
            if not depth:
                at = bracket.end()
                break
        else:
            raise SyntaxError("a bracket is never closed")
    return at


def _label(piece: str) -> str:
    """Space code as formulaic does where it can, since checkpoints hold the terms' names."""
    if re.fullmatch(r"`[^`]*`|[\w.]+", piece):
        return piece.strip("`")
    try:
        terms: Any = formulaic.Formula(f"0 + {piece}")
        ((factor,),) = (term.factors for term in terms)
    except (SyntaxError, ValueError, formulaic.errors.FormulaicError):
        return " ".join(piece.split())
    return str(factor.expr)


def _check_skeleton(skeleton: str, formula: str) -> None:
    if "|" in skeleton:
        raise InputError(
            f"{formula!r} has a random effect, and this model has none. Leave it out, and name the "
            f"subjects as {setting('strata')} for an effect within them, or as {setting('blocks')} "
            "for one between them."
        )
    if skeleton.rpartition("~")[0].strip():
        raise InputError(
            f"Each row of the data is the response, so the formula has only a right side, as in "
            f"'~ arm + age', unlike {formula!r}."
        )
    if re.search(r"(?<!\d)\.(?!\d)", skeleton):
        raise InputError(
            f"The dot in {formula!r} would take every column, the samples' names too. Name the "
            "columns, as in '~ arm + age'."
        )
    if "[" in skeleton:
        raise SyntaxError("only round brackets group terms")


def _check_count(count: int) -> None:
    if count > _MOST_TERMS:
        raise InputError(
            f"The formula has over {_MOST_TERMS:,} terms. Join variables with + in place of *, or "
            "keep only the interactions of pairs, as in '~ (a + b + c)^2'."
        )


def _within(nested: OrderedSet[Term], parents: OrderedSet[Term]) -> OrderedSet[Term]:
    """Formulaic's %in% would add the parents as terms, which R's doesn't."""
    return OrderedSet(reduce(operator.mul, parents) * term for term in nested)


def _power(terms: OrderedSet[Term], exponent: OrderedSet[Term]) -> OrderedSet[Term]:
    """Drop repeats at each step, of which there would be exponentially many."""
    times = "+".join(map(str, exponent))
    if not times.isdecimal() or not int(times):
        raise SyntaxError("^ between terms needs a whole number, and arithmetic goes in I()")
    crossed = terms
    for _ in range(min(int(times), len(terms)) - 1):
        crossed = OrderedSet(one * other for one in crossed for other in terms)
        _check_count(len(crossed))
    return crossed


def _counting(product: Callable[..., Any]) -> Callable[..., Any]:
    def checked(left: OrderedSet[Term], right: OrderedSet[Term]) -> Any:
        _check_count(len(left) * len(right))
        return product(left, right)

    return checked


class _OperatorsOfR(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        operators = super().operators
        for one in operators:
            if one.symbol == "in":
                one.precedence = 250  # between * and :
                one._to_terms = _within
            elif one.symbol in ("^", "**"):
                one._to_terms = _power
            elif one.symbol in ("*", ":") and one._to_terms:
                one._to_terms = _counting(one._to_terms)
        return operators
