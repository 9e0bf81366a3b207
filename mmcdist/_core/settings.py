"""What fixes a run's course, and what ends it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Self

from mmcdist import _checks, _defaults
from mmcdist._core.procedures import CUSTOM, Procedure, UserDefined, find_procedure
from mmcdist._core.state import Round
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
    max_samples: float | None  # None for the budget that follows cost; see `within_budget`
    max_rounds: float = math.inf
    max_seconds: float = math.inf
    precision: Precision = None

    @classmethod
    def default(cls, m: int, *, by_cost: bool = False) -> Self:
        """Give the rules for a user who sets none."""
        budget = None if by_cost else float(_defaults.RESAMPLES_PER_HYPOTHESIS * m)
        return cls(_defaults.MAX_UNDECIDED, budget)

    def within_budget(self, latest: Round, effort: int, operations: float) -> bool:
        """Tell whether a round with that effort and those operations may follow the latest.

        The budget by cost looks at the round alone, so a resumed run needs no record of the past.
        Rounds grow by a constant factor, and so a run costs a few times its dearest round. That
        may cost more the more are undecided, and less once the list of discoveries is nearly final.
        """
        if self.max_samples is not None:
            return latest.effort + effort <= self.max_samples
        if effort <= _defaults.RESAMPLES_PER_ROUND * latest.undecided:
            return True
        allowed = _defaults.OPERATIONS_PER_ROUND * math.sqrt(latest.undecided)
        is_nearly_final = latest.undecided <= _defaults.NEARLY_FINAL * latest.rejected
        last_few = max(allowed / 20, _defaults.OPERATIONS_PER_ROUND / 4)
        return operations <= (last_few if is_nearly_final else allowed)

    def updated(self, **rules: Any) -> Self:
        """Replace the rules that are given, checking each. Only a precision may become None."""
        values = asdict(self)
        for name, value in rules.items():
            if name == "precision":
                values[name] = _checked_precision(value)
            elif value is not None and name == "max_undecided":
                values[name] = _checks.whole_number(name, value, least=0)
            elif value is not None:
                values[name] = _checks.number(name, value, least=0, unbounded=True)
        return type(self)(**values)

    def to_dict(self) -> dict[str, Any]:
        """Give the rules that set a limit."""
        return {name: value for name, value in asdict(self).items() if value != math.inf}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        return cls(**{"max_samples": math.inf, **values})


def _checked_precision(value: Any) -> Precision:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(
            "precision must be a relative standard error above 0 and at most 1, such as 0.1, or "
            f"None for decisions only, not {value!r}."
        )
    return float(value)
