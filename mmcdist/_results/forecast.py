"""A rough estimate of the sampling that would halve the undecided."""

import math

import numpy as np
from scipy import special

from mmcdist._arrays import Ints
from mmcdist._core import band
from mmcdist._core.intervals import MOST_RESAMPLES, tail_error
from mmcdist._core.planner import FIRST_TILTED_BATCH
from mmcdist._core.procedures import BuiltIn, goes_by_ranks
from mmcdist._core.settings import Settings
from mmcdist._core.state import UNDECIDED, State
from mmcdist._results.posterior import beta_within, undecided_thresholds

_MOST_ROWS = 200  # more undecided are thinned, with their thresholds
_MOST_SURVEYED = 20_000  # the undecided that thinning and the prior look at
_LEAST_GROWTH = 0.25  # smaller batches are rehearsed several at a time
_P_OVER_BOUND = ((4,), (16,))  # a Beta distribution, mostly from 0.1 to 0.3


def effort_to_halve(state: State, settings: Settings) -> int | None:
    """Rehearse the run on plausible p-values, and give the median resamples, to two digits."""
    procedure, latest = settings.procedure, state.latest
    if not goes_by_ranks(procedure):
        return None
    if not (latest.round and latest.undecided):
        return None
    rehearsal = _Rehearsal(state, settings, procedure)
    # A few hypotheses vary more from one rehearsal to the next, and cost less.
    times = 5 if latest.undecided > 40 else 15
    median = float(np.median([rehearsal.perform() for _ in range(times)]))
    return int(float(f"{median:.2g}")) if median < math.inf else None


class _Rehearsal:
    """A continuation of the run in miniature, with binomial numbers for resamples."""

    def __init__(self, state: State, settings: Settings, procedure: BuiltIn) -> None:
        self._settings, self._procedure = settings, procedure
        self._rng, latest = np.random.default_rng(0), state.latest
        m = latest.rejected + latest.not_rejected + latest.undecided
        self._error = max(band.errors(procedure, settings.epsilon, m))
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

    def perform(self) -> float:
        """Count the resamples until half are decided."""
        settings, rng, step = self._settings, self._rng, self._procedure.step
        (hits, draws), (lower, upper) = np.copy(self._counts), np.copy(self._limits)
        (a, b), scale = self._shape, self._scale
        chance = np.minimum(beta_within(a, b, scale, lower, upper, rng) / scale, 1)
        spent, undecided = 0.0, np.ones(hits.size, bool)
        while 2 * np.count_nonzero(undecided) > undecided.size:
            rows = np.flatnonzero(undecided & ~self._exact)
            if not rows.size or draws.max() > MOST_RESAMPLES:
                return math.inf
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
        return spent * self._weight


def _evenly(n: int) -> Ints:
    """Pick the middle of each of at most `_MOST_ROWS` equal parts of range(n)."""
    parts = min(n, _MOST_ROWS)
    return (2 * np.arange(parts) + 1) * n // (2 * parts)
