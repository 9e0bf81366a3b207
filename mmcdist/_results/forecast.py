"""A rough estimate of the sampling that would halve the undecided."""

import math

import numpy as np
from scipy import special

from mmcdist._arrays import Floats, Ints
from mmcdist._core.intervals import MOST_SAMPLES, tail_error
from mmcdist._core.procedures import BuiltIn
from mmcdist._core.settings import Settings
from mmcdist._core.state import SKIPPED, UNDECIDED, State

_REHEARSALS = 9
_MOST_ROWS = 200  # more undecided are thinned, with their thresholds


def effort_to_halve(state: State, settings: Settings) -> int | None:
    """Rehearse the run on plausible p-values, and give the median samples, to two digits."""
    procedure, latest = settings.procedure, state.latest
    if not (isinstance(procedure, BuiltIn) and procedure.ignores_decided):
        return None
    if not (latest.round and latest.undecided):
        return None
    tested = state.decision != SKIPPED
    # The decided only fix the ranks at which the undecided stand.
    line = procedure.thresholds(state.upper[tested])[latest.rejected :]
    rows = np.flatnonzero(state.decision == UNDECIDED)
    rows = rows[np.argsort(state.estimate()[rows])]
    kept = np.linspace(0, rows.size - 1, min(rows.size, _MOST_ROWS)).round().astype(int)
    rng, error = np.random.default_rng(0), settings.epsilon / np.count_nonzero(tested)
    trial = (state, settings, procedure, rows[kept], line[kept], error, rng)
    median = float(np.median([_rehearse(*trial) for _ in range(_REHEARSALS)]))
    return int(float(f"{median * rows.size / kept.size:.2g}")) if median < math.inf else None


def _rehearse(
    state: State,
    settings: Settings,
    procedure: BuiltIn,
    rows: Ints,
    line: Floats,
    error: float,
    rng: np.random.Generator,
) -> float:
    hits, draws, scale = state.best_counts(rows)
    lower, upper = state.lower[rows], state.upper[rows]
    # P-values spread over orders of magnitude, so the prior is nearly flat in their logarithm.
    truth = np.clip(scale * rng.beta(hits + 0.05, draws - hits + 1), lower, upper) / scale
    spent, undecided = 0.0, np.ones(rows.size, bool)
    while 2 * np.count_nonzero(undecided) > rows.size:
        if draws.max() > MOST_SAMPLES:
            return math.inf
        size = (max(settings.growth - 1, 0.1) * draws + settings.first_batch).astype(np.int64)
        tail = tail_error(error, settings.r, draws, size)
        hits, draws = hits + rng.binomial(size, truth) * undecided, draws + size * undecided
        lower = np.fmax(lower, scale * special.betaincinv(hits, draws - hits + 1, tail))
        upper = np.fmin(upper, scale * special.betainccinv(hits + 1, draws - hits, tail))
        spent += float(size[undecided].sum())
        undecided = procedure.step(lower, line) & ~procedure.step(upper, line)
    return spent
