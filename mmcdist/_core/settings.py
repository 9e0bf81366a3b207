"""What fixes a run's course, and what ends it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Self

from mmcdist import _checks, _defaults
from mmcdist._core.procedures import CUSTOM, Procedure, UserDefined, find_procedure
from mmcdist._errors import InputError

Precision = float | str | None  # a relative standard error, "auto", or none


@dataclass(frozen=True)
class Settings:
    """Everything besides the test that the counts depend on."""

    procedure: Procedure
    epsilon: float
    first_batch: int
    growth: float
    r: float
    seed: int | None
    shortcuts: bool

    @classmethod
    def checked(
        cls,
        *,
        procedure: str | Callable[..., Any],
        alpha: float,
        epsilon: float,
        first_batch: int,
        growth: float,
        r: float,
        seed: int | None = None,
        shortcuts: bool = False,
    ) -> Self:
        """Build settings from a user's values."""
        if shortcuts not in (True, False):
            raise InputError(f"shortcuts must be True or False, not {shortcuts!r}.")
        return cls(
            find_procedure(procedure, alpha),
            _checks.probability("epsilon", epsilon),
            _checks.whole_number("first_batch", first_batch, least=1),
            _checks.number("growth", growth, least=1),
            _checks.number("r", r, least=1),
            None if seed is None else _checks.whole_number("seed", seed, least=0),
            bool(shortcuts),
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the settings as plain values, named as in `mmcdist.run`."""
        return vars(self) | {"procedure": self.procedure.name, "alpha": self.procedure.alpha}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        rest = dict(values)
        name, alpha = rest.pop("procedure"), rest.pop("alpha")
        procedure = UserDefined(None, alpha) if name == CUSTOM else find_procedure(name, alpha)
        return cls(procedure, **rest)


@dataclass(frozen=True)
class StoppingRules:
    """When to stop. The rules never change the course of a run, only its length."""

    max_undecided: int
    max_samples: float | None  # None for the budget that follows cost; see `Budget`
    max_rounds: float = math.inf
    max_seconds: float = math.inf
    precision: Precision = None
    margin: float = 0.0  # 0 sets no rule
    budget_is_default: bool = False  # a checkpoint from before this says False of a number

    @classmethod
    def default(cls, m: int, *, by_cost: bool = False) -> Self:
        """Give the rules for a user who sets none."""
        budget = None if by_cost else float(_defaults.RESAMPLES_PER_HYPOTHESIS * m)
        return cls(_defaults.MAX_UNDECIDED, budget, budget_is_default=True)

    @property
    def has_own_budget(self) -> bool:
        """Whether the user has set `max_samples`."""
        return not (self.budget_is_default or self.max_samples is None)

    @property
    def most_effort(self) -> float | None:
        """The budget in resamples, or None for that by cost. A margin lifts the default one."""
        return math.inf if self.margin and not self.has_own_budget else self.max_samples

    def updated(self, **rules: Any) -> Self:
        """Replace the rules that are given, checking each. Only a precision may become None."""
        values = asdict(self)
        for name, value in rules.items():
            if name == "precision":
                values[name] = _checked_precision(value)
            elif value is not None and name == "max_undecided":
                values[name] = _checks.whole_number(name, value, least=0)
            elif value is not None and name == "margin":
                values[name] = _checked_margin(value)
            elif value is not None:
                values[name] = _checks.number(name, value, least=0, unbounded=True)
                values["budget_is_default"] &= name != "max_samples"
        return type(self)(**values)

    def to_dict(self) -> dict[str, Any]:
        """Give the rules that set a limit."""
        unset = {"margin": 0, "budget_is_default": False}
        return {k: value for k, value in asdict(self).items() if value != unset.get(k, math.inf)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        return cls(**{"max_samples": math.inf, **values})


def _checked_margin(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise InputError(
            "margin must be a share of alpha, from 0 to below 1, such as 0.05 for adjusted "
            f"p-values within 5% of it, not {value!r}."
        )
    return float(value)


def _checked_precision(value: Any) -> Precision:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(
            "precision must be a relative standard error above 0 and at most 1, such as 0.1, or "
            f"None for decisions only, not {value!r}."
        )
    return float(value)
