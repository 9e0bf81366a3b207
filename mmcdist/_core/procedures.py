"""Multiple testing procedures: p-values in, a mask of rejections out."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Floats, Mask
from mmcdist._errors import InputError

# A p-value that equals its threshold as a fraction must be rejected, however both were rounded.
_ROUNDING = 1 + 16 * np.finfo(float).eps


@dataclass(frozen=True)
class _Rule:
    title: str
    stepping: Literal["up", "down"]
    # What alpha is divided by at each rank, given the ranks and all p-values.
    divisor: Callable[[Floats, Floats], Any]
    sidak: bool = False


def _harmonic(m: int) -> float:
    return float(np.sum(1 / np.arange(1, m + 1)))


def _null_share(p: Floats) -> float:
    return min(1.0, max(2 * float(p.mean()), 1e-290))


_RULES = {
    "bh": _Rule("Benjamini–Hochberg", "up", lambda rank, p: p.size / rank),
    "by": _Rule("Benjamini–Yekutieli", "up", lambda rank, p: p.size * _harmonic(p.size) / rank),
    "bonferroni": _Rule("Bonferroni", "up", lambda rank, p: p.size),
    "sidak": _Rule("Šidák", "up", lambda rank, p: p.size, sidak=True),
    "holm": _Rule("Holm", "down", lambda rank, p: p.size + 1 - rank),
    "holm-sidak": _Rule("Holm–Šidák", "down", lambda rank, p: p.size + 1 - rank, sidak=True),
    "hochberg": _Rule("Hochberg", "up", lambda rank, p: p.size + 1 - rank),
    "pounds-cheng": _Rule("Pounds–Cheng", "up", lambda rank, p: p.size * _null_share(p) / rank),
    "none": _Rule("uncorrected", "up", lambda rank, p: 1),
}
_STATSMODELS_NAMES = {
    **dict.fromkeys(["fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"], "bh"),
    **dict.fromkeys(["fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"], "by"),
    **dict.fromkeys(["b", "bonf"], "bonferroni"),
    **dict.fromkeys(["sh", "simes-hochberg"], "hochberg"),
    "s": "sidak",
    "h": "holm",
    "hs": "holm-sidak",
}
CUSTOM = "custom"


class BuiltIn:
    """A procedure that compares the ordered p-values with a line of thresholds."""

    def __init__(self, name: str, alpha: float) -> None:
        self.name, self.alpha = name, alpha
        self.title = _RULES[name].title
        # The paper's Condition 1: the p-values of decided hypotheses no longer matter.
        self.ignores_decided = name != "pounds-cheng"

    def _divisors(self, p: Floats) -> Floats:
        return np.broadcast_to(_RULES[self.name].divisor(np.arange(1.0, p.size + 1), p), p.shape)

    def thresholds(self, p: Floats) -> Floats:
        """Give the threshold at each rank."""
        if _RULES[self.name].sidak:
            return -np.expm1(np.log1p(-self.alpha) / self._divisors(p))
        return self.alpha / self._divisors(p)

    def reject(self, p: Floats) -> Mask:
        """Mark the hypotheses that are rejected."""
        return self.step(p, self.thresholds(p))

    def step(self, p: Floats, thresholds: Floats) -> Mask:
        """Step up or down along the thresholds, and mark the hypotheses that are rejected."""
        ordered = np.sort(p)
        passed = ordered <= thresholds * _ROUNDING
        if _RULES[self.name].stepping == "down":
            passed = np.logical_and.accumulate(passed)
        return p <= np.max(ordered, where=passed, initial=-1)

    def adjust(self, p: Floats) -> Floats:
        """Give the smallest alpha at which each hypothesis is rejected."""
        rule, order = _RULES[self.name], np.argsort(p)
        with np.errstate(divide="ignore"):
            if rule.sidak:
                levels = -np.expm1(np.log1p(-p[order]) * self._divisors(p))
            else:
                levels = p[order] * self._divisors(p)
        adjusted = np.empty_like(p)
        if rule.stepping == "down":
            adjusted[order] = np.maximum.accumulate(levels)
        else:
            adjusted[order[::-1]] = np.minimum.accumulate(levels[::-1])
        return np.minimum(adjusted, 1)


class UserDefined:
    """A user's function of the p-values, which a checkpoint can't hold (then it is None)."""

    name = CUSTOM
    title = "user-defined"
    ignores_decided = False

    def __init__(self, function: Callable[..., Any] | None, alpha: float) -> None:
        self.function, self.alpha = function, alpha

    def reject(self, p: Floats) -> Mask:
        """Mark the hypotheses that are rejected."""
        if self.function is None:
            raise InputError(
                "This run's procedure is a function of yours, which a checkpoint doesn't hold. "
                "Pass it again, with mmcdist.resume(path, procedure=function)."
            )
        arguments = (self.alpha,) if _needs_alpha(self.function) else ()
        answer = self.function(p.copy(), *arguments)
        try:
            marks = np.asarray(sorted(answer) if isinstance(answer, set | frozenset) else answer)
        except ValueError:
            marks = np.array(None)
        if marks.dtype == bool and marks.shape == p.shape:
            return marks.copy()
        if marks.ndim == 1 and (marks.dtype.kind in "iu" or not marks.size):
            mask = np.isin(np.arange(p.size), marks)
            if mask.sum() == marks.size:
                return mask
        raise InputError(
            f"The procedure must return {p.size} booleans, or the distinct indices of the "
            f"rejected hypotheses, not {answer!r:.80}."
        )

    def adjust(self, p: Floats) -> Floats:
        """Give NaN, as the function says nothing of other levels."""
        return np.full_like(p, np.nan)


Procedure = BuiltIn | UserDefined


def _needs_alpha(function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    return len(parameters) > 1 and (
        parameters[1].kind in (parameters[1].POSITIONAL_ONLY, parameters[1].POSITIONAL_OR_KEYWORD)
        and parameters[1].default is inspect.Parameter.empty
    )


def find_procedure(procedure: str | Callable[..., Any], alpha: float) -> Procedure:
    """Look up a procedure by name, or wrap a function."""
    alpha = _checks.probability("alpha", alpha)
    if callable(procedure):
        return UserDefined(procedure, alpha)
    name = str(procedure).lower() if isinstance(procedure, str) else procedure
    name = _STATSMODELS_NAMES.get(str(name), name)
    return BuiltIn(_checks.choice("procedure", name, _RULES), alpha)
