"""Plans the rounds that make decided hypotheses' p-values precise.

A hypothesis's next step depends on its own counts alone, and the wanted precision only says
whether it is taken. So asking for more later gives what asking at once would have given.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mmcdist import _defaults
from mmcdist._arrays import Array, Floats, Ints, spans
from mmcdist._core.intervals import Schedule
from mmcdist._core.planner import (
    BOUND,
    EXACT,
    NO_WAY,
    SAMPLE,
    SMALLEST_BOUND,
    TILT,
    USEFUL_BOUND,
    Costs,
    Kind,
    Planner,
    WorkItem,
)
from mmcdist._core.procedures import Heeds
from mmcdist._core.settings import Precision
from mmcdist._core.state import NOT_REJECTED, REJECTED, State

_HITS = 100  # ways are compared by what so many hits would cost; they give a precision of 0.1
# A discovery keeps just its limit if those would take more operations than these, or more calls
# of a user's function.
_MOST_PLAIN, _MOST_TILTED, _MOST_CALLS = 2e7, 5e8, 1e6
_MOST_BOUND = 2e8  # operations for a discovery's bound, where nothing is to follow it
# Any other hypothesis gets the larger of so many operations, and its share of so many.
_CHEAP_EACH, _CHEAP_IN_ALL = 3e4, 2e9
# By default, a discovery whose hits take more than the same of these is content with a rough value.
_USUAL_EACH, _USUAL_IN_ALL, _ROUGH = 1e7, 4e12, 0.25
_SHARING = 64  # rows that are taken to share their resamples
_READING = 10  # resamples of a lone row that cost as much as reading it
_MANY_ROUNDS = 1e6  # operations; plain sampling takes more rounds than tilting, each with its cost
_FIRST_PLAIN = 1000


def target(precision: Precision, *, knows_cost: bool = True) -> float | None:
    """Give the relative standard error to go for, if any."""
    if isinstance(precision, str):
        return _defaults.USUAL_PRECISION if knows_cost else None
    return precision


class _Steps(NamedTuple):
    """The next step of some rows."""

    ways: Array
    exact_costs: Floats
    ends: Ints  # the draws after it, if it is tilting or sampling
    tilted_hits: Floats  # the operations for `_HITS` of them


class Refiner:
    """Plans steps for a planner to enter."""

    def __init__(self, planner: Planner, state: State, costs: Costs) -> None:
        self._planner, self._state, self._costs = planner, state, costs
        self._open = np.empty(0, np.int64)  # the rows that may yet take a step
        self._opened_after = -1  # deciding rounds

    def plan(self, precision: Precision) -> tuple[int, list[WorkItem]]:
        """Give the earliest step that any hypothesis has yet to take, and its items."""
        state = self._state
        if (deciding_rounds := len(state.history) - state.refining_rounds) != self._opened_after:
            parts: Iterable[Ints] = (np.arange(s.start, s.stop) for s in spans(state.steps.size))
        else:
            parts = (self._open[span] for span in spans(self._open.size))
        # A row that has no way to go on never gets one, so only the first round looks at all.
        found = [self._still_open(rows, precision) for rows in parts]
        self._open, self._opened_after = np.concatenate([self._open[:0], *found]), deciding_rounds
        if not self._open.size:
            return 0, []
        step = int(state.steps[self._open].min())
        return step, list(self._items(self._open[state.steps[self._open] == step]))

    def _still_open(self, rows: Ints, precision: Precision) -> Ints:
        decision = self._state.decision[rows]
        rows = rows[(decision == REJECTED) | (decision == NOT_REJECTED)]
        if self._planner.mmctest.settings.procedure.heeds is Heeds.SIDE:  # it may yet sample these
            rows = rows[~Heeds.SIDE.in_doubt(self._state.lower[rows], self._state.upper[rows])]
        rows = rows[self._state.relative_error(rows) > (target(precision) or np.inf)]
        if not rows.size:
            return rows
        steps = self._choose(rows)
        usual = max(_USUAL_EACH, _USUAL_IN_ALL / self._state.decision.size)
        is_content = (steps.ways == TILT) & (steps.tilted_hits > usual) & (precision == "auto")
        is_content &= self._state.relative_error(rows) <= _ROUGH
        return rows[(steps.ways != NO_WAY) & ~is_content]

    def _items(self, rows: Ints) -> Iterator[WorkItem]:
        ways, exact_costs, ends, _ = self._choose(rows)
        exact, state = ways == EXACT, self._state
        yield from self._planner.one_offs(rows[exact], exact_costs[exact], rows[ways == BOUND])
        some = rows[ways == TILT]
        yield from self._batches("tilt", some, state.tilted_samples[some], ends[ways == TILT])
        some = rows[ways == SAMPLE]
        yield from self._batches("sample", some, state.samples[some], ends[ways == SAMPLE])

    def _choose(self, rows: Ints) -> _Steps:
        state, costs, tilt = self._state, self._costs, self._planner.tilting
        plain, tilted, bound = state.samples[rows], state.tilted_samples[rows], state.bound[rows]
        schedules = self._planner.mmctest.schedule, self._planner.tilted_schedule
        plain_end = _next_rung(schedules[0], plain, _FIRST_PLAIN, 3)
        tilted_end = _next_rung(schedules[1], tilted, tilt.precise_draws, 2)

        each = costs.resample_cost(_SHARING) / _SHARING + costs.extra_costs(rows)
        plain_step = _READING * costs.resample_cost(1) + plain_end * each
        draw = tilt.draw + self._planner.extra_tilt_costs(rows)
        tilted_step = 2 * tilt.bound + tilted_end * draw
        plain_hits = _HITS / np.maximum(state.estimate(rows), 1e-200) * each
        hits = (
            1 / np.maximum(state.relative_error(rows), 1e-9) ** 2
            if tilt.races
            else state.tilted_hits[rows]
        )
        tilted_hits = _HITS * (tilted + 1) / (hits + 1) * draw
        tilted_hits = np.where(tilted > 0, tilted_hits, tilted_step)

        is_discovery = state.decision[rows] == REJECTED
        cheap = max(_CHEAP_EACH, _CHEAP_IN_ALL / state.decision.size) * costs.knows_cost
        most_plain = _MOST_PLAIN * costs.patience if costs.knows_cost else _MOST_CALLS * each
        can_sample = np.where(is_discovery, plain_hits <= most_plain, plain_step <= cheap)
        can_sample &= (tilted == 0) & (plain_end > plain)  # the estimate is the tilted one
        # Where a precise value is out of reach, a few hits show whether a rough one is too.
        needed = np.where((hits >= 2) & (hits < _ROUGH**-2), _ROUGH**-2 / _HITS, 1) * tilted_hits
        can_tilt = np.where(
            is_discovery, needed <= _MOST_TILTED * costs.patience, tilted_step <= cheap
        )
        can_tilt &= ~((bound >= USEFUL_BOUND) | (bound <= SMALLEST_BOUND)) & (tilted_end > tilted)
        is_quicker = tilted_hits < plain_hits + _MANY_ROUNDS
        tilting = can_tilt & (
            is_quicker & is_discovery | ~can_sample & (is_discovery | (tilted > 0))
        )
        sampling = can_sample & ~tilting

        otherwise = np.select([tilting, sampling], [tilted_step, plain_step], np.inf)
        limit = np.minimum(2 * otherwise, np.where(is_discovery, most_plain, cheap))
        exact_cost = costs.exact_cost(rows, limit)
        if costs.sharing == "maximum":
            # That is a share of one count for all, and here few share it.
            exact_cost = exact_cost * max(self._planner.mmctest.m / _SHARING, 1)
        # Where no draws are affordable, a bound still lowers a limit by many powers of ten.
        is_stuck = is_discovery & ~sampling & (state.exceedances[rows] == 0) & (not tilt.races)
        bounding = (tilting | is_stuck & (tilt.bound <= _MOST_BOUND)) & np.isnan(bound)
        cases = [exact_cost <= limit, bounding, tilting, sampling]
        ways = np.select(cases, [EXACT, BOUND, TILT, SAMPLE], NO_WAY)
        return _Steps(ways, exact_cost, np.where(tilting, tilted_end, plain_end), tilted_hits)

    def _batches(self, kind: Kind, rows: Ints, starts: Ints, ends: Ints) -> Iterator[WorkItem]:
        for start, first in zip(*np.unique(starts, return_index=True), strict=True):
            size = int(ends[first] - start)
            yield self._planner.batch(kind, rows[starts == start], int(start), size)


def _next_rung(schedule: Schedule, draws: Ints, first: float, factor: int) -> Ints:
    """Give the schedule's first stop from the next of first × factor ** k on.

    Hypotheses with different pasts meet on these rungs, and so share later rounds.
    """
    distinct, inverse = np.unique(draws, return_inverse=True)
    rungs: Floats = first * float(factor) ** np.arange(50)
    wanted = rungs[np.searchsorted(rungs, distinct, "right")]
    ends = [
        schedule.stop_from(so_far, x) for so_far, x in zip(distinct.tolist(), wanted, strict=True)
    ]
    return np.array(ends, np.int64)[inverse]
