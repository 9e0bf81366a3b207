"""What a result's words are made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask, sided, spans
from mmcdist._core.budget import BORDERLINE
from mmcdist._core.description import Description
from mmcdist._core.mmctest import margin_of
from mmcdist._core.procedures import CUSTOM, Adjuster
from mmcdist._core.refiner import target
from mmcdist._core.settings import Precision, Settings
from mmcdist._core.state import NOT_REJECTED, REJECTED, SKIPPED, UNDECIDED, State
from mmcdist._results.forecast import Forecast, to_halve
from mmcdist._results.shared_work import SharedWork

_ROUGHEST = 1 / 3  # a relative standard error; that of nine hits


@dataclass(frozen=True)
class RunOutcome:
    """A run at one moment."""

    description: Description
    settings: Settings
    state: State
    stop_reason: str
    outdated: str  # why the results must be redone, if they must
    precision: Precision
    has_own_budget: bool = True  # or else the run had the default one

    def is_point(self, rows: Ints | slice = slice(None)) -> Mask:
        """Mark the p-values that are known well enough for a number, and not just a limit."""
        return self.state.relative_error(rows) <= max(target(self.precision) or 0, _ROUGHEST)

    def reported(self, rows: Ints | slice = slice(None)) -> Floats:
        """Give each estimate, or its upper limit where that is all that we know."""
        return np.where(self.is_point(rows), self.state.estimate(rows), self.state.upper[rows])

    def methods(self, rows: slice = slice(None)) -> Array:
        """Say where each row's limits come from."""
        state = self.state
        cases = [state.decision[rows] == SKIPPED, state.exact[rows], state.tilted_samples[rows] > 0]
        codes = np.select([*cases, state.upper[rows] == state.bound[rows]], range(4), 4)
        return np.array(["", "exact", "tilted", "bound", "sampling"], object)[codes]

    def adjuster(self, which: Literal["lower", "upper", "estimate"]) -> Adjuster:
        """Give a function for any part of the adjusted limits or estimates."""
        state = self.state
        p = state.estimate if which == "estimate" else getattr(state, which).__getitem__
        return self.settings.procedure.adjuster(p, self.description.m)

    @cached_property
    def undecided_limits(self) -> tuple[float, float]:
        """The least and the largest of the undecided's adjusted limits; alpha if there are none."""
        alpha, decisions = self.settings.procedure.alpha, self.state.decision

        def extreme(which: Literal["lower", "upper"], pick: Any) -> float:
            adjusted, parts = self.adjuster(which), spans(decisions.size)
            own = (adjusted(span)[decisions[span] == UNDECIDED] for span in parts)
            return float(pick([pick(x, initial=alpha) for x in own]))

        if not self.state.count(UNDECIDED):
            return alpha, alpha
        return extreme("lower", np.min), extreme("upper", np.max)

    @property
    def margin(self) -> float:
        """See `Result.margin`."""
        lower, upper = np.array(self.undecided_limits)[:, None]
        is_own = self.settings.procedure.name == CUSTOM
        return np.nan if is_own else margin_of(lower, upper, self.settings.procedure.alpha)

    @property
    def ended_borderline(self) -> bool:
        """Whether the default budget ended the run since the undecided were near enough."""
        is_default = self.stop_reason == "max_samples" and not self.has_own_budget
        return is_default and self.margin <= BORDERLINE

    def critical_limits(self) -> tuple[float, float] | None:
        """Give limits on the statistic beyond which a single-step maximum rejects, if it is one.

        They are the most extreme one that isn't rejected, and the least extreme one that is.
        """
        side, statistic = self.description.details.get("side"), self.description.statistic
        if side is None or statistic is None:
            return None
        sizes, decisions = sided(statistic, int(side[0])), self.state.decision
        low = np.max(sizes, where=decisions == NOT_REJECTED, initial=-np.inf)
        high = np.min(sizes, where=decisions == REJECTED, initial=np.inf)
        return (float(-high), float(-low)) if side[0] < 0 else (float(low), float(high))

    @cached_property
    def forecast(self) -> Forecast | None:
        """What halving the undecided would take, if we can tell."""
        if not self.state.count(UNDECIDED):
            return None
        shared = SharedWork.of_run(self.description, self.settings, self.state)
        return to_halve(self.state, self.settings, shared)
