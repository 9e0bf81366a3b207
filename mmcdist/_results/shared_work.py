"""What the hypotheses of one resample have in common, as far as that bears on a forecast."""

from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.description import Description
from mmcdist._core.mmctest import counted_along
from mmcdist._core.planner import Costs
from mmcdist._core.settings import Settings
from mmcdist._core.state import NOT_REJECTED, REJECTED, SKIPPED, State

_KEY = "shared_work"  # among a description's details


class SharedWork(NamedTuple):
    """A resample of k hypotheses costs in proportion to fixed + (1 − fixed) × k."""

    fixed: float = 0.0
    # The resamples up to which a decided hypothesis is still counted
    of_not_rejected: float = 0.0
    of_rejected: float = 0.0
    operations: float = 0.0  # for a resample of one hypothesis, if every resample is a plain one

    @classmethod
    def of_sampler(cls, costs: Costs, m: int) -> Self:
        """Ask a sampler of `m` hypotheses."""
        limits = counted_along(costs.sharing, costs.settled)
        if costs.tilter is not None:  # the last undecided then get tilted draws, each its own
            return cls(0.0, *limits)
        one = costs.resample_cost(1)
        if costs.sharing == "maximum":
            return cls(1.0, *limits, one)
        each_further = (costs.resample_cost(max(m, 2)) - one) / max(m - 1, 1)
        return cls(max(1 - each_further / one, 0.0), *limits, one)

    @classmethod
    def of_run(cls, description: Description, settings: Settings, state: State) -> Self:
        """Read what was stored. Older results lack it, but tell whether a maximum was taken."""
        if _KEY in description.details:
            stored = cls(*description.details[_KEY].tolist())
            if settings.shortcuts or not settings.procedure.is_max_t:
                return stored
        if not settings.procedure.is_max_t:
            return cls()
        have_all_stayed = np.ptp(state.samples[state.decision != SKIPPED]) == 0
        limit = np.inf if have_all_stayed else 0.0
        return cls(1.0, limit, limit)

    def as_details(self) -> dict[str, Array]:
        """Give the form in which a description, and so a checkpoint, holds it."""
        return {_KEY: np.array(self)}

    def times_so_far(self, state: State, resamples: float, effort: float) -> float:
        """Compare further resamples, and their `effort` over all hypotheses, with the work done."""
        if self.operations and state.operations:  # by which the time left is estimated too
            so_far = state.operations / self.operations
        else:
            so_far = self._cost(float(state.samples.max()), state.latest.effort)
        return self._cost(resamples, effort) / so_far

    def _cost(self, resamples: float, effort: float) -> float:
        return self.fixed * resamples + (1 - self.fixed) * effort

    def effort_of_decided(self, state: State, resamples: float) -> float:
        """Count what the decided take from the budget during so many further resamples."""
        effort = 0.0
        for decision, limit in (NOT_REJECTED, self.of_not_rejected), (REJECTED, self.of_rejected):
            if limit:
                so_far = state.samples[(state.decision == decision) & ~state.exact]
                effort += float(np.clip(limit - so_far, 0, resamples).sum())
        return effort
