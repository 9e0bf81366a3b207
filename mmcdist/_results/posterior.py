"""The posterior probability of rejection: a best guess for undecided hypotheses."""

import numpy as np
from scipy import special

from mmcdist._arrays import Floats, Ints
from mmcdist._core.procedures import BuiltIn, Procedure, goes_by_ranks
from mmcdist._core.state import REJECTED, SKIPPED, UNDECIDED, State


def rejection_probability(
    state: State, procedure: Procedure, draws: int, rng: np.random.Generator
) -> Floats:
    """Apply the procedure to posterior draws of the p-values, and average."""
    tested, undecided = state.decision != SKIPPED, state.decision == UNDECIDED
    probability = np.where(tested, state.decision == REJECTED, np.nan)
    if not undecided.any():
        return probability
    rows, reject = np.flatnonzero(tested), procedure.reject
    if goes_by_ranks(procedure):
        line = undecided_thresholds(state, procedure)
        rows, reject = np.flatnonzero(undecided), lambda p: procedure.step(p, line)
    hits, resamples, scale = state.best_counts(rows)
    a, b = np.array([hits + 1, resamples - hits + 1], float)
    lower, upper, rejections = state.lower[rows], state.upper[rows], np.zeros(rows.size)
    for _ in range(draws):
        rejections += reject(beta_within(a, b, scale, lower, upper, rng))
    probability[rows] = rejections / draws
    return probability


def undecided_thresholds(state: State, procedure: BuiltIn, places: Ints | None = None) -> Floats:
    """Give the line that the undecided face, or some places on it. The decided fix their ranks."""
    latest = state.latest
    places = np.arange(latest.undecided) if places is None else places
    m = latest.rejected + latest.not_rejected + latest.undecided
    return procedure.line(latest.rejected + 1 + places, m)


def beta_within(
    a: Floats, b: Floats, scale: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """Draw scale * Beta(a, b), given that it lies within the limits."""
    p = scale * rng.beta(a, b)
    # Inversion is slow, so it only replaces the draws that fall outside.
    outside = np.flatnonzero(((p < lower) | (p > upper)) & (lower < upper))
    a, b, scale = a[outside], b[outside], scale[outside]
    low, high = (special.betainc(a, b, np.fmin(end[outside] / scale, 1)) for end in (lower, upper))
    p[outside] = scale * special.betaincinv(a, b, low + (high - low) * rng.random(outside.size))
    return np.fmin(np.fmax(p, lower), upper)
