"""Chooses, round by round, between sampling and a sampler's shortcuts.

Costs are counted in operations, never read from a clock, so the choice is the same everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._core.intervals import Schedule
from mmcdist._core.ledger import Ledger
from mmcdist._core.settings import Settings
from mmcdist._core.state import State

Kind = Literal["sample", "exact", "bound", "tilt"]

TILTED_SHARE = 0.2  # of epsilon, set aside before the run starts
FIRST_TILTED_BATCH = 200
SMALLEST_BOUND = 1e-300  # a bound is raised to this, so that no p-value is reported as 0

# How many times its sampling so far a shortcut may cost. A hypothesis that has stayed undecided
# is likely to need as much again. A bound may cost more, as it also opens the way to tilting.
_EXACT_LOOKAHEAD, _BOUND_LOOKAHEAD = 2, 16
_BOUND_OVER_P = 4  # typical
# Operations that the controller spends in some rounds, on each hypothesis and on all.
_ROW_UPKEEP, _ROUND_UPKEEP = 2000, 1e7
_FREE_CHARGE = 1024  # samples that a shortcut may take from the budget at any time


class Costs(Protocol):
    """What the planner asks of a sampler. Infinity means that a shortcut is not offered."""

    bound_cost: float  # operations for one certain bound
    tilt_cost: float  # operations for one tilted draw
    exact_parts: int  # the pieces in which an exact count can be shared out

    def resample_cost(self, rows: int) -> float:
        """Count the operations for one resample of that many rows."""

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        """Count the operations for each exact p-value, or give infinity where above `limit`."""

    def exact_totals(self, rows: Ints) -> Floats:
        """Give what each exact count is divided by."""


@dataclass(frozen=True)
class Job:
    """One kind of work on some rows: `size` draws after `start` earlier ones, or one shortcut."""

    kind: Kind
    rows: Ints
    start: int
    size: int
    operations: float  # per row and draw
    effort: int  # what it takes from the budget

    @property
    def samples(self) -> int:
        """The plain or tilted samples in all."""
        return self.effort if self.kind in ("sample", "tilt") else 0


class Planner:
    """Plans a round as a list of jobs, and enters their outputs in the ledger."""

    def __init__(self, settings: Settings, state: State, costs: Costs) -> None:
        self._costs, self._shortcuts, self._state = costs, settings.shortcuts, state
        can_tilt = settings.shortcuts and costs.tilt_cost < np.inf
        tilted = settings.epsilon * TILTED_SHARE * can_tilt
        self.ledger = Ledger(settings, state, settings.epsilon - tilted)
        self._tilted = Schedule(FIRST_TILTED_BATCH, 1.25, 10_000, tilted / max(self.ledger.m, 1))

    def plan(self) -> list[Job]:
        """List the next round's jobs. They depend on the state and the settings alone."""
        state, rows = self._state, self.ledger.wanted()
        jobs: list[Job] = []
        if self._shortcuts and rows.size:
            jobs, rows = self._plan_shortcuts(rows)
        for group, start, size in self.ledger.schedule.batches(rows, state.samples):
            cost = self._costs.resample_cost(group.size) / group.size
            jobs.append(Job("sample", group, start, size, cost, group.size * size))
        return jobs

    def _plan_shortcuts(self, rows: Ints) -> tuple[list[Job], Ints]:
        """Give the shortcuts' jobs, and the rows that are left to plain sampling."""
        state, costs = self._state, self._costs
        plain, tilted = state.samples[rows], state.tilted_samples[rows]
        bound, tilting = state.bound[rows], tilted > 0
        sharing = max(int(np.count_nonzero(~tilting)), 1)
        sample_cost = costs.resample_cost(sharing) / sharing

        # A shortcut must cost less than the sampling ahead. Nor may it take more from the budget
        # than its row has so far, or one shortcut could end a run that has hardly begun.
        spent = (plain + 12) * sample_cost
        spent[tilting] = tilted[tilting] * costs.tilt_cost
        upkeep = _ROW_UPKEEP + _ROUND_UPKEEP / rows.size
        allowance = (plain + tilted + _FREE_CHARGE) * costs.resample_cost(1)
        limit = np.minimum(_EXACT_LOOKAHEAD * spent + upkeep, allowance)
        exact_cost = costs.exact_cost(rows, limit)
        exact = exact_cost <= limit

        # Both kinds of sampling need the same number of hits, and tilting finds them
        # 1 / bound times as often.
        worthwhile = sample_cost / costs.tilt_cost
        expected_bound = _BOUND_OVER_P * (state.exceedances[rows] + 1) / (plain + 1)
        bounding = np.isnan(bound) & (expected_bound < worthwhile) & ~exact
        bounding &= costs.bound_cost <= np.minimum(_BOUND_LOOKAHEAD * spent + upkeep, allowance)
        tilting = (tilting | ((bound < worthwhile) & (bound > SMALLEST_BOUND))) & ~exact

        jobs = []
        if exact.any():
            jobs.append(self._one_off("exact", rows[exact], float(exact_cost[exact].mean())))
        if bounding.any():
            jobs.append(self._one_off("bound", rows[bounding], costs.bound_cost))
        for group, start, size in self._tilted.batches(rows[tilting], state.tilted_samples):
            cost = costs.tilt_cost + costs.bound_cost / size
            jobs.append(Job("tilt", group, start, size, cost, group.size * size))
        return jobs, rows[~(exact | bounding | tilting)]

    def _one_off(self, kind: Kind, rows: Ints, cost: float) -> Job:
        """Charge the budget as many samples of a lone hypothesis as would cost the same."""
        parts = self._costs.exact_parts if kind == "exact" else 1
        effort = int(np.ceil(rows.size * cost / self._costs.resample_cost(1)))
        return Job(kind, rows, 0, parts, cost / parts, effort)

    def enter(self, jobs: Sequence[Job], outputs: Sequence[Floats]) -> None:
        """Finish the round, given each job's counts or bounds."""
        state, ledger = self._state, self.ledger
        for job, output in zip(jobs, outputs, strict=True):
            rows = job.rows
            if job.kind == "sample":
                ledger.add_samples(rows, job.start, job.size, output.astype(np.int64))
            elif job.kind == "exact":
                ledger.set_exact(rows, output / self._costs.exact_totals(rows))
            elif job.kind == "bound":
                state.bound[rows] = np.maximum(output, SMALLEST_BOUND)
                ledger.narrow(rows, np.zeros(rows.size), state.bound[rows])
            else:
                state.tilted_hits[rows] += output.astype(np.int64)
                state.tilted_samples[rows] += job.size
                lower, upper = self._tilted.limits(state.tilted_hits[rows], job.start, job.size)
                ledger.narrow(rows, lower * state.bound[rows], upper * state.bound[rows])
        ledger.close_round(
            batch_size=max((job.size for job in jobs if job.kind == "sample"), default=0),
            samples=sum(job.samples for job in jobs),
            effort=sum(job.effort for job in jobs),
        )
