"""Multiple testing procedures: p-values in, a mask of rejections out."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal, TypeGuard

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Array, Floats, Ints, Mask, spans
from mmcdist._errors import InputError

# A p-value that equals its threshold as a fraction must be rejected, however both were rounded.
_ROUNDING = 1 + 16 * np.finfo(float).eps

_HALFWAY = 0.5  # Storey's λ: the p-values above it are taken to be those of true null hypotheses
_LAST_OF_FIRST_HALF = _HALFWAY * _ROUNDING
SINGLE_STEP, STEP_DOWN = "max-t-single", "max-t"

Adjuster = Callable[[slice], Floats]  # gives a part of the adjusted p-values


class Heeds(Enum):
    """What of a decided hypothesis's p-value still bears on the other decisions."""

    NOTHING = "the paper's Condition 1"
    SIDE = "whether it is above Storey's λ"
    VALUE = "all of it"

    def in_doubt(self, lower: Floats, upper: Floats) -> Mask:
        """Mark the limits that leave it open."""
        if self is Heeds.SIDE:
            return (lower <= _LAST_OF_FIRST_HALF) & (upper > _LAST_OF_FIRST_HALF)
        return np.full(lower.size, self is Heeds.VALUE)

    def stand_ins(self, p: Floats, is_rejected: Mask) -> Floats:
        """Give p-values that keep only that, and the decision."""
        if self is Heeds.SIDE:
            return np.select([p > _LAST_OF_FIRST_HALF, is_rejected], [1, 0], _HALFWAY)
        return p if self is Heeds.VALUE else np.where(is_rejected, 0.0, 1.0)


@dataclass(frozen=True)
class _Rule:
    title: str
    stepping: Literal["up", "down"]
    # What alpha is divided by at each rank, given the ranks and the number of hypotheses.
    divisor: Callable[[Floats, Any], Any]
    sidak: bool = False
    heeds: Heeds = Heeds.NOTHING


@functools.cache
def _harmonic(m: int) -> float:
    return math.fsum(np.sum(1 / np.arange(part.start + 1, part.stop + 1)) for part in spans(m))


_RULES = {
    "bh": _Rule("Benjamini–Hochberg", "up", lambda rank, m: m / rank),
    "by": _Rule("Benjamini–Yekutieli", "up", lambda rank, m: m * _harmonic(m) / rank),
    "bonferroni": _Rule("Bonferroni", "up", lambda rank, m: m),
    "sidak": _Rule("Šidák", "up", lambda rank, m: m, sidak=True),
    "holm": _Rule("Holm", "down", lambda rank, m: m + 1 - rank),
    "holm-sidak": _Rule("Holm–Šidák", "down", lambda rank, m: m + 1 - rank, sidak=True),
    "hochberg": _Rule("Hochberg", "up", lambda rank, m: m + 1 - rank),
    # The m of these two is the estimated number of true null hypotheses.
    "storey": _Rule("Storey", "up", lambda rank, m: m / rank, heeds=Heeds.SIDE),
    "pounds-cheng": _Rule("Pounds–Cheng", "up", lambda rank, m: m / rank, heeds=Heeds.VALUE),
    "none": _Rule("uncorrected", "up", lambda rank, m: 1),
    # Its p-values are those of the maximum, and so need no more correction.
    SINGLE_STEP: _Rule("Westfall–Young single-step", "up", lambda rank, m: 1),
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


def _tied_to(alpha: float, adjusted: Floats) -> Floats:
    """Take back the rounding that lifts an adjusted p-value above alpha, though it is rejected."""
    return np.where(adjusted <= alpha * _ROUNDING, np.minimum(adjusted, alpha), adjusted)


class BuiltIn:
    """A procedure that compares the ordered p-values with a line of thresholds."""

    def __init__(self, name: str, alpha: float) -> None:
        self.name, self.alpha = name, alpha
        self.title = _RULES[name].title

    @property
    def heeds(self) -> Heeds:
        """What it needs of the decided hypotheses."""
        return _RULES[self.name].heeds

    @property
    def steps_up(self) -> bool:
        """Whether a p-value within its threshold rejects all smaller ones, whatever theirs."""
        return _RULES[self.name].stepping == "up"

    @property
    def is_max_t(self) -> bool:
        """Whether its p-values must be those of a resample's largest statistic."""
        return self.name == SINGLE_STEP

    def _size(self, p: Floats, counts: Any = 1) -> float:
        """Give the m of the divisors, for p-values that each occur so many times."""
        m = int(np.sum(counts)) if np.ndim(counts) else p.size
        if self.heeds is Heeds.NOTHING:
            return m
        if self.heeds is Heeds.SIDE:
            above = float(np.sum(counts * (p > _LAST_OF_FIRST_HALF)))
            return min(m, (1 + above) / (1 - _HALFWAY))
        mean = np.sum(p * counts) / m  # NumPy adds in pairs, which loses less than a dot product
        return m * min(1.0, max(2 * float(mean), 1e-290))

    def _divisors(self, ranks: Floats, m: float) -> Floats:
        return np.broadcast_to(_RULES[self.name].divisor(ranks, m), ranks.shape)

    def line(self, ranks: Array, m: float) -> Floats:
        """Give the thresholds at some ranks, from 1, among `m` hypotheses. They never fall."""
        divisors = self._divisors(ranks.astype(float), m)
        if _RULES[self.name].sidak:
            return -np.expm1(np.log1p(-self.alpha) / divisors)
        return self.alpha / divisors

    def thresholds(self, p: Floats) -> Floats:
        """Give the threshold at each rank."""
        return self.line(np.arange(1, p.size + 1), self._size(p))

    def reject(self, p: Floats) -> Mask:
        """Mark the hypotheses that are rejected."""
        return p <= self.cutoff(p, None, 0, self._size(p))

    def cutoff(self, p: Floats, rows: Ints | None, before: int, m: float) -> float:
        """Give the largest of ``p[rows]`` that is rejected, or −1, with no large temporaries.

        `before` other hypotheses are taken to be rejected, and the rest not to be.
        """
        size = p.size if rows is None else rows.size
        if not size:
            return -1.0
        highest = self.line(np.array([before + size]), m)[0] * _ROUNDING
        ordered, count = np.empty(size), 0  # only the part that is filled takes memory
        for span in spans(size):
            some = p[span if rows is None else rows[span]]
            some = some[some <= highest]
            ordered[count : count + some.size], count = some, count + some.size
        ordered[:count].sort()
        found = -1.0
        for span in spans(count):
            line = self.line(before + 1 + np.arange(span.start, span.stop), m)
            passed = self._passed(ordered[span], line)
            found = float(np.max(ordered[span], where=passed, initial=found))
            if _RULES[self.name].stepping == "down" and not passed[-1]:
                break
        return found

    def _passed(self, ordered: Floats, thresholds: Floats) -> Mask:
        passed = ordered <= thresholds * _ROUNDING
        return np.logical_and.accumulate(passed) if _RULES[self.name].stepping == "down" else passed

    def step(self, p: Floats, thresholds: Floats) -> Mask:
        """Step up or down along the thresholds, and mark the hypotheses that are rejected."""
        ordered = np.sort(p)
        return p <= np.max(ordered, where=self._passed(ordered, thresholds), initial=-1)

    def adjuster(
        self, p: Callable[[slice], Floats], size: int, zeros: int = 0, ones: int = 0
    ) -> Adjuster:
        """Give the smallest alpha at which each hypothesis of a part is rejected, as a function.

        `p` gives any part of all `size` of them, with NaN for the skipped. So many more have the
        p-values 0 and 1. Equal p-values are adjusted alike, and estimates from counts are mostly
        equal, so the function is small.
        """
        parts = [np.unique(x[x == x], return_counts=True) for x in map(p, spans(size))]
        parts += [(np.array([x]), np.array([n])) for x, n in ((0.0, zeros), (1.0, ones)) if n]
        distinct, inverse = np.unique(np.concatenate([x for x, _ in parts]), return_inverse=True)
        if not distinct.size:
            return p
        counts = np.bincount(inverse, np.concatenate([n for _, n in parts]))
        rule = _RULES[self.name]
        last = counts.cumsum()
        m = self._size(distinct, counts)
        divisors = self._divisors(last if rule.stepping == "up" else last - counts + 1, m)
        with np.errstate(divide="ignore"):
            levels = (
                -np.expm1(np.log1p(-distinct) * divisors) if rule.sidak else distinct * divisors
            )
        if rule.stepping == "down":
            levels = np.maximum.accumulate(levels)
        else:
            levels = np.minimum.accumulate(levels[::-1])[::-1]
        levels = _tied_to(self.alpha, np.minimum(levels, 1))
        levels = np.append(levels, np.nan)  # NaN sorts last
        return lambda span: levels[np.searchsorted(distinct, p(span))]


class StepDown:
    """Westfall and Young's step-down: go from the largest statistic down, while p ≤ alpha.

    A step's p-value is the chance that its own statistic is reached by any from there on down.
    """

    name = STEP_DOWN
    title = "Westfall–Young step-down"
    heeds, is_max_t = Heeds.NOTHING, True

    def __init__(self, alpha: float, order: Ints | None = None) -> None:
        """`order` lists the tested hypotheses, by their places among those. A test gives it."""
        self.alpha, self._order = alpha, order

    def running_maxima(self, values: Floats) -> Floats:
        """Give the largest value up to each step. Those of the skipped are NaN, and stay so."""
        steps = np.flatnonzero(values == values)[self._order]
        largest = values.copy()
        largest[steps] = np.maximum.accumulate(values[steps])
        return largest

    def thresholds(self, p: Floats) -> Floats:
        """Give the threshold at each rank."""
        return np.full(p.size, self.alpha)

    def reject(self, p: Floats) -> Mask:
        """Mark the hypotheses that are rejected."""
        return self.running_maxima(p) <= self.alpha * _ROUNDING

    def adjuster(self, p: Callable[[slice], Floats], size: int) -> Adjuster:
        """Give the largest p-value up to each step, as a function of a part."""
        return _tied_to(self.alpha, self.running_maxima(p(slice(None)))).__getitem__


class UserDefined:
    """A user's function of the p-values, which a checkpoint can't hold (then it is None)."""

    name = CUSTOM
    title = "user-defined"
    heeds, is_max_t = Heeds.VALUE, False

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

    def adjuster(self, p: Callable[[slice], Floats], size: int) -> Adjuster:
        """Give NaN, as the function says nothing of other levels."""
        return lambda span: np.full_like(p(span), np.nan)


Procedure = BuiltIn | StepDown | UserDefined


def goes_by_ranks(procedure: Procedure) -> TypeGuard[BuiltIn]:
    """Tell whether the decided only fix the ranks at which the others stand."""
    return isinstance(procedure, BuiltIn) and procedure.heeds is Heeds.NOTHING


def estimates_true_nulls(procedure: Procedure) -> TypeGuard[BuiltIn]:
    """Tell whether it is Storey's or Pounds and Cheng's, which need independent p-values."""
    return isinstance(procedure, BuiltIn) and procedure.heeds is not Heeds.NOTHING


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
    name = _checks.choice("procedure", name, [*_RULES, STEP_DOWN])
    return StepDown(alpha) if name == STEP_DOWN else BuiltIn(name, alpha)
