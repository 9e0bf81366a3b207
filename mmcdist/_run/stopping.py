"""Holds each planned round against the stopping rules, and says how much work is left."""

import math
from collections.abc import Sequence

from mmcdist._core.budget import Budget
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.planner import WorkItem
from mmcdist._core.settings import StoppingRules


class Stopping:
    """The rules of one sitting. `ahead` estimates the operations after the round last allowed."""

    def __init__(self, rules: StoppingRules, budget: Budget, mmctest: MMCTest) -> None:
        self._rules, self._budget, self._mmctest = rules, budget, mmctest
        self._margin, self.ahead = math.nan, math.inf

    def goal_reached(self) -> str | None:
        """Say why the decisions need no further round, if they don't."""
        rules, undecided = self._rules, self._mmctest.state.latest.undecided
        if undecided <= rules.max_undecided:
            return "max_undecided" if undecided else "complete"
        self._margin = self._mmctest.margin() if rules.margin else math.nan
        return "margin" if self._margin <= rules.margin else None

    def limit_against(self, items: Sequence[WorkItem], *, refining: bool) -> str | None:
        """Name the limit that these items would pass, if any."""
        rules, state, budget = self._rules, self._mmctest.state, self._budget
        latest, effort = state.latest, sum(item.effort for item in items)
        if latest.round + 1 > rules.max_rounds:
            return "max_rounds"
        charge, most = sum(item.charge for item in items), rules.most_effort
        if most is None and not (refining or budget.is_cheap(charge)):
            self._margin = self._mmctest.margin()
        self.ahead = charge if refining else self._ahead_of(charge, effort)
        if most is not None:
            is_allowed = latest.effort + effort <= most
        elif refining:  # the refiner gives up on each hypothesis by itself
            is_allowed = charge <= budget.most
        else:
            is_allowed = budget.allows(latest, state.operations, charge, self._margin)
        return None if is_allowed else "max_samples"

    def _ahead_of(self, charge: float, effort: int) -> float:
        rules, state = self._rules, self._mmctest.state
        ahead = math.inf
        if rules.margin or (rules.most_effort is None and not self._budget.is_cheap(charge)):
            ahead = self._budget.expected(state.operations, self._margin, rules.margin)
            ahead -= state.operations
        if rules.most_effort is not None and charge and effort:
            ahead = min(ahead, (rules.most_effort - state.latest.effort) * charge / effort)
        return max(ahead - charge, 0)
