"""A rough estimate of the sampling that would halve the undecided."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Ints
from mmcdist._core import band
from mmcdist._core.intervals import MOST_RESAMPLES, tail_error
from mmcdist._core.planner import FIRST_TILTED_BATCH
from mmcdist._core.procedures import BuiltIn, StepDown, goes_by_ranks
from mmcdist._core.settings import Settings
from mmcdist._core.state import SKIPPED, UNDECIDED, State
from mmcdist._results.posterior import beta_within, undecided_thresholds
from mmcdist._results.shared_work import SharedWork

_MOST_ROWS = 200  # more undecided are thinned, with their thresholds
_MOST_SURVEYED = 20_000  # the undecided that thinning and the prior look at
_LEAST_GROWTH = 0.25  # smaller batches are rehearsed several at a time
_P_OVER_BOUND = ((4,), (16,))  # a Beta distribution, mostly from 0.1 to 0.3


class Forecast(NamedTuple):
    """What halving the undecided would take, to two digits."""

    effort: int  # resamples over all hypotheses, as `max_samples` counts them
    times: float  # the work so far


def to_halve(state: State, settings: Settings, shared: SharedWork) -> Forecast | None:
    """Rehearse the run on plausible p-values, and give the median."""
    procedure, latest = settings.procedure, state.latest
    if not (latest.round and latest.undecided):
        return None
    if isinstance(procedure, StepDown):
        rehearsal = _Rehearsal(
            _stepped(state, procedure), settings, BuiltIn("none", procedure.alpha)
        )
    elif goes_by_ranks(procedure):
        rehearsal = _Rehearsal(state, settings, procedure)
    else:
        return None
    # A few hypotheses vary more from one rehearsal to the next, and cost less.
    repeats = 5 if latest.undecided > 40 else 15
    effort, resamples = np.median([rehearsal.perform() for _ in range(repeats)], axis=0)
    if effort == math.inf:
        return None
    so_far = float(state.samples.max())
    # The undecided may be counted along too, once they are decided.
    effort = max(effort, latest.undecided * min(shared.of_not_rejected - so_far, resamples))
    effort += shared.effort_of_decided(state, resamples)
    times = shared.times_so_far(state, resamples, effort)
    return Forecast(int(float(f"{effort:.2g}")), float(f"{times:.2g}"))


def _stepped(state: State, procedure: StepDown) -> State:
    """Give each step the largest count and limits up to it, since those decide it."""

    def largest(values: Array) -> Array:
        known = np.where(state.decision == SKIPPED, np.nan, values)
        return procedure.running_maxima(known)

    counts = np.nan_to_num(largest(state.exceedances)).astype(np.int64)
    return replace(
        state, exceedances=counts, lower=largest(state.lower), upper=largest(state.upper)
    )


class _Rehearsal:
    """A continuation of the run in miniature, with binomial numbers for resamples."""

    def __init__(self, state: State, settings: Settings, procedure: BuiltIn) -> None:
        self._settings, self._procedure = settings, procedure
        self._rng, latest = np.random.default_rng(0), state.latest
        m = latest.rejected + latest.not_rejected + latest.undecided
        self._error = max(band.errors(settings.procedure, settings.epsilon, m))
        rows = np.flatnonzero(state.decision == UNDECIDED)
        rows = self._rng.choice(rows, min(rows.size, _MOST_SURVEYED), replace=False)
        hits, draws, scale = state.best_counts(rows)
        # Where p-values have the density p ** (a - 1), one hit is a times as common as none.
        prior = min((np.sum(hits == 1) + 0.5) / (np.sum(hits == 0) + 1), 1)

        order = np.argsort(np.minimum(scale * (hits + 1) / (draws + 1), state.upper[rows]))
        rows = rows[order[_evenly(rows.size)]]
        self._line = undecided_thresholds(state, procedure, _evenly(latest.undecided))
        self._weight = latest.undecided / rows.size
        self._limits, self._exact = (state.lower[rows], state.upper[rows]), state.exact[rows]

        # A useful bound is followed by tilted resamples, whose counts start from nothing.
        hits, draws, scale = state.best_counts(rows)
        bound, tilted = state.bound[rows], state.tilted_samples[rows] > 0
        fresh = ~tilted & (state.upper[rows] == bound)
        self._counts, self._scale = np.where(fresh, 0, [hits, draws]), np.where(fresh, bound, scale)
        self._shape = np.where(fresh, _P_OVER_BOUND, [hits + prior, draws - hits + 1])
        self._first_batch = np.where(fresh | tilted, FIRST_TILTED_BATCH, settings.first_batch)

    def perform(self) -> tuple[float, float]:
        """Count the resamples until half are decided: of all the undecided, and of the last."""
        settings, rng, step = self._settings, self._rng, self._procedure.step
        (hits, draws), (lower, upper) = np.copy(self._counts), np.copy(self._limits)
        (a, b), scale = self._shape, self._scale
        chance = np.minimum(beta_within(a, b, scale, lower, upper, rng) / scale, 1)
        spent, undecided = 0.0, np.ones(hits.size, bool)
        while 2 * np.count_nonzero(undecided) > undecided.size:
            rows = np.flatnonzero(undecided & ~self._exact)
            if not rows.size or draws.max() > MOST_RESAMPLES:
                return math.inf, math.inf
            batch = (settings.growth - 1) * draws[rows] + self._first_batch[rows]
            tail = tail_error(self._error, settings.r, draws[rows], batch)
            size = np.clip(batch, _LEAST_GROWTH * draws[rows], MOST_RESAMPLES).astype(np.int64)
            hits[rows] += rng.binomial(size, chance[rows])
            draws[rows] += size
            spent += float(size.sum())
            hit, missed, unit = hits[rows], draws[rows] - hits[rows], scale[rows]
            lower[rows] = np.fmax(lower[rows], unit * special.betaincinv(hit, missed + 1, tail))
            upper[rows] = np.fmin(upper[rows], unit * special.betainccinv(hit + 1, missed, tail))
            undecided = step(lower, self._line) & ~step(upper, self._line)
        return spent * self._weight, float(np.max(draws - self._counts[1]))


def _evenly(n: int) -> Ints:
    """Pick the middle of each of at most `_MOST_ROWS` equal parts of range(n)."""
    parts = min(n, _MOST_ROWS)
    return (2 * np.arange(parts) + 1) * n // (2 * parts)
