"""The posterior probability of rejection: a best guess for undecided hypotheses."""

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._core.procedures import Procedure
from mmcdist._core.state import REJECTED, SKIPPED, UNDECIDED, State


def rejection_probability(
    state: State, procedure: Procedure, draws: int, rng: np.random.Generator
) -> Floats:
    """Apply the procedure to posterior draws of the p-values, and average."""
    tested, undecided = state.decision != SKIPPED, state.decision == UNDECIDED
    probability = np.where(tested, state.decision == REJECTED, np.nan)
    if not undecided.any():
        return probability
    rows = np.flatnonzero(undecided if procedure.ignores_decided else tested)
    hits, samples, scale = state.best_counts(rows)
    p, rejections = state.estimate(), np.zeros(np.count_nonzero(tested))
    for _ in range(draws):
        drawn = scale * rng.beta(hits + 1, samples - hits + 1)
        p[rows] = np.clip(drawn, state.lower[rows], state.upper[rows])
        rejections += procedure.reject(p[tested])
    probability[tested] = rejections / draws
    return probability
