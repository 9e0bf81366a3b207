"""Chooses, round by round, between sampling and a sampler's shortcuts.

Costs are counted in operations, never read from a clock, so the choice is the same everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mmcdist import _defaults
from mmcdist._arrays import Array, Floats, Ints, selected, spans
from mmcdist._core.intervals import MOST_RESAMPLES, Schedule
from mmcdist._core.mmctest import MMCTest, Sharing
from mmcdist._core.settings import Settings
from mmcdist._core.state import State

Kind = Literal["sample", "exact", "bound", "tilt"]
SAMPLE, EXACT, BOUND, TILT, NO_WAY = range(5)  # the same, as codes in arrays

TILTED_SHARE = 0.2  # of epsilon, set aside before the run starts
# The schedule of tilted resamples. Checkpoints don't store it, so it must not change.
FIRST_TILTED_BATCH, _TILTED_GROWTH, _TILTED_R = 200, 1.25, 10_000
SMALLEST_BOUND = 1e-300  # a bound is raised to this, so that no p-value is reported as 0
USEFUL_BOUND = 0.5  # a larger one isn't tilted

# How many times its sampling so far a shortcut may cost. A hypothesis that has stayed undecided
# is likely to need as much again. A bound may cost more, as it also opens the way to tilting.
_EXACT_LOOKAHEAD, _BOUND_LOOKAHEAD = 2, 16
# Operations that the controller spends in some rounds, on each hypothesis and on all.
_ROW_OVERHEAD, _ROUND_OVERHEAD = 2000, 1e7
_SETTLING_ALL = 3e9  # a count of so few operations that settles every hypothesis is made at once
_FREE_CHARGE = 1024  # resamples that a shortcut may take from the budget at any time
_LIMBS = 2.0 ** np.array([-20, -50, -80, -110])


class TiltCosts(NamedTuple):
    """What a sampler's certain bounds and tilted draws are like."""

    bound: float  # operations for one bound
    draw: float  # operations for one draw
    bound_over_p: float  # typically
    first_batch: int = FIRST_TILTED_BATCH
    reserved: bool = True  # False in a run that began before its test could tilt
    slack: float = 0.0  # how far a draw's chance of success may be from p / bound
    # Whether a draw is a race, which succeeds at odds of p / bound, and has a total chance of that
    # on average. The bound is then only a scale, and p may be above it.
    races: bool = False
    sets_limits: bool = True  # or else races have chances but no wins, and serve only to estimate

    @property
    def precise_draws(self) -> float:
        """About how many draws give a p-value to a tenth of itself."""
        return 100 if not self.sets_limits else 250 if self.races else 120 * self.bound_over_p


def in_limbs(sums: Floats) -> Floats:
    """Split each number into parts on fixed grids, which add up exactly, and so in any order."""
    limbs = []
    for step in _LIMBS:
        limbs.append(np.floor(sums / step) * step)
        sums = sums - limbs[-1]
    return np.stack(limbs, axis=-1)


class TiltOffer(Protocol):
    """What the planner asks of a tilter."""

    costs: TiltCosts

    def extra_costs(self, rows: Ints) -> Floats:
        """Count how many more operations than usual a draw of each row takes, or how many fewer."""


class Costs(Protocol):
    """What the planner asks of a sampler. Infinity means that a shortcut is not offered."""

    knows_cost: bool
    patience: float  # scales what plain sampling may cost to make a p-value precise
    exact_parts: int  # the pieces in which an exact count can be shared out
    least_batch: int
    sharing: Sharing
    settled: float

    @property
    def tilter(self) -> TiltOffer | None:
        """None if there are no bounds."""

    def resample_cost(self, rows: int) -> float:
        """Count the operations for one resample of that many rows."""

    def extra_costs(self, rows: Ints) -> Floats:
        """Count how many more operations than usual a resample of each row takes, or fewer."""

    def batch_cost(self, rows: Ints) -> float:
        """Count the operations for one resample of just these rows."""

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        """Count the operations for each exact p-value, or give infinity where above `limit`."""

    def exact_totals(self, rows: Ints) -> Floats:
        """Give what each exact count is divided by."""


@dataclass(frozen=True)
class WorkItem:
    """One kind of work on some rows: `size` draws after `start` earlier ones, or one shortcut."""

    kind: Kind
    rows: Ints
    start: int
    size: int
    operations: float  # per row and draw
    effort: int  # what it takes from the budget
    shape: tuple[int, ...] = ()  # of a row's output; races have their wins, and two sums in limbs

    @property
    def charge(self) -> float:
        """The operations that the default budget sees.

        A count or a bound is paid once, and stands for some ten rounds of the sampling it replaces.
        """
        return self.operations * self.rows.size * self.size / (1 if self.resamples else 10)

    @property
    def resamples(self) -> int:
        """The plain or tilted resamples in all."""
        return self.effort if self.kind in ("sample", "tilt") else 0


class Planner:
    """Plans a round as a list of items, and enters their outputs in the algorithm."""

    def __init__(self, settings: Settings, state: State, costs: Costs) -> None:
        self._costs, self._shortcuts, self._state = costs, settings.shortcuts, state
        self._tilter = costs.tilter if settings.shortcuts else None
        tilting, together = self._tilter and self._tilter.costs, costs.sharing == "maximum"
        self._round_overhead = _SETTLING_ALL if together else _ROUND_OVERHEAD
        self.tilting = tilting or TiltCosts(np.inf, np.inf, 1)
        tilted = settings.epsilon * TILTED_SHARE if tilting and tilting.reserved else 0.0
        plain, least = settings.epsilon - tilted, costs.least_batch * settings.shortcuts
        self.mmctest = MMCTest(
            settings,
            state,
            plain,
            sharing=costs.sharing,
            least_batch=least,
            settled=costs.settled if settings.shortcuts else np.inf,
        )
        if tilting and not tilting.reserved:  # what the spending sequence never gets to
            tilted = settings.epsilon * settings.r / (MOST_RESAMPLES + settings.r)
        if self.tilting.races and state.chances is None:
            state.chances = np.zeros((state.decision.size, 2))
        self.tilted_schedule = Schedule(
            self.tilting.first_batch, _TILTED_GROWTH, _TILTED_R, tilted / max(self.mmctest.m, 1)
        )

    def plan(self) -> list[WorkItem]:
        """List the next round's items. They depend on the state and the settings alone."""
        state, rows = self._state, self.mmctest.wanted()
        items: list[WorkItem] = []
        if self._shortcuts and rows.size:
            items, rows = self._plan_shortcuts(rows)
        for group, start, size in self.mmctest.schedule.batches(rows, state.samples):
            items.append(self.batch("sample", group, start, size))
        return items

    def _plan_shortcuts(self, rows: Ints) -> tuple[list[WorkItem], Ints]:
        """Give the shortcuts' items, and the rows that are left to plain sampling."""
        state, parts = self._state, list(spans(rows.size))
        tilting = sum(int(np.count_nonzero(state.tilted_samples[rows[part]])) for part in parts)
        sharing = max(rows.size - tilting, 1)
        sample_cost = self._costs.resample_cost(sharing) / sharing
        overhead = _ROW_OVERHEAD + self._round_overhead / rows.size
        ways, exact_costs = np.empty(rows.size, np.int8), []
        for part in parts:
            ways[part], costs = self._choose(rows[part], sample_cost, overhead)
            exact_costs.append(costs)
        items = self.one_offs(rows[ways == EXACT], np.concatenate(exact_costs), rows[ways == BOUND])
        tilted = self.tilted_schedule.batches(rows[ways == TILT], state.tilted_samples)
        items += [self.batch("tilt", *batch) for batch in tilted]
        return items, selected(rows, lambda part: ways[part] == SAMPLE)

    def _choose(self, rows: Ints, sample_cost: float, overhead: float) -> tuple[Array, Floats]:
        """Give each row's way, and the costs of those that are counted exactly."""
        state, costs, tilt = self._state, self._costs, self.tilting
        plain, tilted = state.samples[rows], state.tilted_samples[rows]
        bound, tilting = state.bound[rows], (tilted > 0) & tilt.sets_limits
        draw = tilt.draw + self.extra_tilt_costs(rows)

        # A shortcut must cost less than the sampling ahead. Nor may it take more from the budget
        # than its row has so far, or one shortcut could end a run that has hardly begun.
        spent = (plain + _defaults.FIRST_BATCH) * sample_cost
        spent[tilting] = tilted[tilting] * draw[tilting]
        allowance = (plain + tilted + _FREE_CHARGE) * costs.resample_cost(1)
        limit = np.minimum(_EXACT_LOOKAHEAD * spent + overhead, allowance)
        exact_cost = costs.exact_cost(rows, limit)
        exact = exact_cost <= limit

        # Both kinds of sampling need the same number of hits, and tilting finds them
        # 1 / bound times as often.
        extra = costs.extra_costs(rows)
        worthwhile = np.minimum((sample_cost + extra) / draw, USEFUL_BOUND * tilt.sets_limits)
        spent += plain * np.maximum(extra, 0)
        allowance += (plain + _FREE_CHARGE) * np.maximum(extra, 0)
        expected_bound = tilt.bound_over_p * (state.exceedances[rows] + 1) / (plain + 1)
        bounding = np.isnan(bound) & (expected_bound < worthwhile)
        bounding &= tilt.bound <= np.minimum(_BOUND_LOOKAHEAD * spent + overhead, allowance)
        tilting |= (bound < worthwhile) & (bound > SMALLEST_BOUND)
        ways = np.select([exact, bounding, tilting], [EXACT, BOUND, TILT], SAMPLE)
        return ways, exact_cost[exact]

    def extra_tilt_costs(self, rows: Ints) -> Floats:
        """Count the further operations for a tilted draw of each row."""
        return self._tilter.extra_costs(rows) if self._tilter else np.zeros(rows.size)

    def one_offs(self, exact: Ints, exact_costs: Floats, bounded: Ints) -> list[WorkItem]:
        """Make the items for exact counts and for bounds, where there are any."""
        wanted: list[tuple[Kind, Ints, Floats]] = [
            ("exact", exact, exact_costs),
            ("bound", bounded, np.full(bounded.size, self.tilting.bound)),
        ]
        return [self._one_off(kind, rows, costs) for kind, rows, costs in wanted if rows.size]

    def batch(self, kind: Kind, rows: Ints, start: int, size: int) -> WorkItem:
        """Make an item of plain or tilted draws."""
        if kind == "sample":
            cost = max(self._costs.batch_cost(rows) / rows.size, 1e-3)
            return WorkItem(kind, rows, start, size, cost, rows.size * size)
        tilt = self.tilting
        cost = tilt.draw + tilt.bound / size + float(self.extra_tilt_costs(rows).mean())
        shape = (1 + 2 * _LIMBS.size,) if tilt.races else ()
        return WorkItem(kind, rows, start, size, cost, rows.size * size, shape)

    def _one_off(self, kind: Kind, rows: Ints, costs: Floats) -> WorkItem:
        """Charge the budget as many resamples of a lone hypothesis as would cost the same."""
        parts = self._costs.exact_parts if kind == "exact" else 1
        slower = np.maximum(self._costs.extra_costs(rows), 0) if kind == "bound" else 0
        effort = int(np.ceil(costs / (self._costs.resample_cost(1) + slower)).sum())
        return WorkItem(kind, rows, 0, parts, float(costs.mean()) / parts, effort)

    def enter(
        self, items: Sequence[WorkItem], outputs: Sequence[Floats], step: int | None = None
    ) -> None:
        """Finish the round, given each item's counts or bounds. `step` is that of refining."""
        for item, output in zip(items, outputs, strict=True):
            for part in spans(item.rows.size):
                self._enter_rows(item, item.rows[part], output[part])
                if step is not None:
                    self._state.steps[item.rows[part]] += 1
        if step is None:
            self._state.operations += sum(item.charge for item in items)
        self.mmctest.close_round(
            batch_size=max((item.size for item in items if item.kind == "sample"), default=0),
            resamples=sum(item.resamples for item in items),
            effort=sum(item.effort for item in items),
            step=step,
        )

    def _enter_rows(self, item: WorkItem, rows: Ints, output: Floats) -> None:
        state, mmctest = self._state, self.mmctest
        if item.kind == "sample":
            mmctest.add_resamples(rows, item.start, item.size, output.astype(np.int64))
        elif item.kind == "exact":
            mmctest.set_exact(rows, output / self._costs.exact_totals(rows))
        elif item.kind == "bound":
            state.bound[rows] = np.maximum(output, SMALLEST_BOUND)
            mmctest.narrow(rows, np.zeros(rows.size), state.certain_bound(rows))
        else:
            state.tilted_hits[rows] += output.reshape(rows.size, -1)[:, 0].astype(np.int64)
            state.tilted_samples[rows] += item.size
            lower, upper = self.tilted_schedule.limits(
                state.tilted_hits[rows], item.start + item.size
            )
            if state.chances is not None:
                state.chances[rows] += output[:, 1:].reshape(rows.size, 2, -1).sum(axis=2)
                lower, upper = lower / (1 - lower), upper / np.maximum(1 - upper, 1e-300)
            lower, upper = lower - self.tilting.slack, upper + self.tilting.slack
            if self.tilting.sets_limits:
                mmctest.narrow(rows, lower * state.bound[rows], upper * state.bound[rows])
