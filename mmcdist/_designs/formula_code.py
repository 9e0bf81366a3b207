"""Turns one factor of a formula, written as in R or in Python, into Python code.

A name is a function if it is called, and otherwise a column, so a column may have any name.
"""

import ast
import builtins
import re
from typing import NamedTuple

import numpy as np

from mmcdist._designs.formula_functions import FUNCTIONS
from mmcdist._errors import InputError
from mmcdist._messages import did_you_mean, setting

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
COLUMN = "_column"  # the function that the code asks for a column
_TOKEN = re.compile(
    rf"{QUOTED}|(?P<range>(?<=[=(,])\s*\d+:\d+(?=\s*[,)]))"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:_\d+)*)L?(?![\w.])"
    r"|(?<=[])`])\.[\w.]+|(?P<name>(?:\w+::)?[\w.]+)|%in%|!=|&&?|\|\|?|[!^]"
)
# Python's words, unlike its signs, bind as loosely as R's signs do.
_SIGNS = {"^": "**", "%in%": " in ", "!": " not "}
_SIGNS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "Inf": "np.inf"}
_CONSTANTS |= {name: name for name in ("True", "False", "None")}
_CODINGS = {name: name for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")}
_CODINGS |= {name: f"contr.{name}" for name in ("treatment", "sum", "poly", "helmert", "SAS")}
_OF_LABELS = {"C", "factor", "as_factor", "ordered", "as_ordered", "relevel", "interaction"}


class Expression(NamedTuple):
    """The code of a factor."""

    code: str
    variables: frozenset[str]
    as_labels: frozenset[str]  # the variables that it makes categories of


def expression_of(piece: str, formula: str) -> Expression:
    """Translate a name, a call, or code in braces."""
    if re.fullmatch(r"`[^`]*`|[\w.]+", piece):
        text = _column(piece.strip("`"))
    else:
        inner = piece[1:-1] if piece[0] == "{" else piece
        text = _TOKEN.sub(lambda token: _translated(token, formula), inner)
    tree = _MeaningsOfR().visit(ast.parse(f"({text})", mode="eval"))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    labelled = [x for call in calls if ast.unparse(call.func) in _OF_LABELS for x in call.args]
    return Expression(ast.unparse(tree), _columns_among(calls), _columns_among(labelled))


def _column(name: str) -> str:
    return f"{COLUMN}({name!r})"


def _column_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id=name), args=[ast.Constant(value=column)]) if name == COLUMN:
            return str(column)
    return None


def _columns_among(nodes: list[ast.Call] | list[ast.expr]) -> frozenset[str]:
    return frozenset(filter(None, map(_column_name, nodes)))


def _translated(token: re.Match[str], formula: str) -> str:
    text = token[0]
    if token["range"]:
        first, last = map(int, text.split(":"))
        step = 1 if first <= last else -1
        return f"range({first}, {last + step}, {step})"
    if not token["name"]:
        return _column(text[1:-1]) if text[0] == "`" else token["number"] or _SIGNS.get(text, text)
    name = text.rpartition("::")[2]
    before = token.string[: token.start()].rstrip()
    after = token.string[token.end() :].lstrip()
    if re.match("=(?!=)", after):
        return name.replace(".", "_")
    if name in ("T", "F") and re.search(r"[\w\s]=$", before):
        return str(name == "T")
    root, _, rest = name.partition(".")
    is_of_numpy = root == "np" and hasattr(np, rest.partition(".")[0])
    if is_of_numpy or (root == "contr" and hasattr(FUNCTIONS["contr"], rest)):
        return name
    if after.startswith("("):
        return _function(name, formula)
    if rest in ("values", "cat.codes") and _stands_alone(root, formula):
        return f"{_column(root)}.{rest}"
    return _CONSTANTS.get(name) or _column(name)


def _stands_alone(name: str, formula: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", formula))


def _function(name: str, formula: str) -> str:
    if name == "Q":
        return COLUMN
    if (own := name.replace(".", "_")) in FUNCTIONS or hasattr(builtins, own):
        return own
    method = re.fullmatch(r"(.+?)((?:\.str|\.cat|\.values)?\.\w+)", name)
    if method and _stands_alone(method[1], formula):
        return _column(method[1]) + method[2]
    if name == "offset":
        raise InputError(
            "A formula here takes no offset(). Subtract it from each row of the data, or write it "
            "without offset() to fit its slope."
        )
    if name in ("Error", "strata", "cluster"):
        raise InputError(
            f"A formula here takes no {name}(). Leave it out, and name the subjects as "
            f"{setting('strata')} for an effect within them, or as {setting('blocks')} for one "
            "between them."
        )
    known = [one.replace("as_", "as.") for one in FUNCTIONS if one[0] != "_"]
    raise InputError(
        f"A formula here has no function {name}().{did_you_mean(name, known)} Compute that as a "
        "column of the samples' table, and name the column."
    )


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.parse(function, mode="eval").body, list(arguments), [])


class _MeaningsOfR(ast.NodeTransformer):
    """Gives logic and comparisons their meanings in R, and tells a coding from a column."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) in ("C", "factor"):
            node.args[1:2] = map(self._coding, node.args[1:2])
            for keyword in node.keywords:
                if keyword.arg in ("contrasts", "contr"):
                    keyword.arg = "contrasts"
                    keyword.value = self._coding(keyword.value)
        return self.generic_visit(node)

    def _coding(self, node: ast.expr) -> ast.expr:
        coding = _CODINGS.get(_column_name(node) or "")
        return ast.parse(coding, mode="eval").body if coding else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_all" if isinstance(node.op, ast.And) else "_any", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            return _call("_not", node.operand)
        if isinstance(node.op, ast.USub):
            node.operand = _call("_counted", node.operand)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        node.left = _call("_counted", node.left)
        node.right = _call("_counted", node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        sides = [node.left, *node.comparators]
        match node.ops:
            case [ast.In()] if any(isinstance(side, ast.BinOp) for side in sides):
                raise SyntaxError("%in% beside arithmetic needs brackets, as in 2 * (x %in% y)")
            case [ast.In()]:
                return _call("_is_in", *sides)
            case [ast.Eq()]:
                return _call("_equals", *sides)
            case [ast.NotEq()]:
                return _call("_not", _call("_equals", *sides))
        return node
