"""All that is known between two rounds. A checkpoint stores exactly these fields."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask

DECISIONS = ("undecided", "rejected", "not_rejected", "skipped")
UNDECIDED, REJECTED, NOT_REJECTED, SKIPPED = range(4)


class Round(NamedTuple):
    """Where a run stood after one round."""

    round: int
    batch_size: int
    samples: int
    effort: int
    rejected: int
    not_rejected: int
    undecided: int


@dataclass
class State:
    """One entry per hypothesis in each array."""

    decision: Array
    lower: Floats
    upper: Floats
    exceedances: Ints
    samples: Ints
    exact: Mask
    bound: Floats  # a certain upper bound, or NaN
    tilted_hits: Ints
    tilted_samples: Ints
    conflict: Mask  # a new interval missed the earlier ones
    history: list[Round] = field(default_factory=list)

    @classmethod
    def initial(cls, skipped: Mask) -> Self:
        """Give the state before any sampling."""
        m = skipped.size
        return cls(
            decision=np.where(skipped, SKIPPED, UNDECIDED).astype(np.int8),
            lower=np.where(skipped, np.nan, 0.0),
            upper=np.where(skipped, np.nan, 1.0),
            exceedances=np.zeros(m, np.int64),
            samples=np.zeros(m, np.int64),
            exact=np.zeros(m, bool),
            bound=np.full(m, np.nan),
            tilted_hits=np.zeros(m, np.int64),
            tilted_samples=np.zeros(m, np.int64),
            conflict=np.zeros(m, bool),
        )

    def arrays(self) -> dict[str, Array]:
        """Give the arrays by name."""
        return {name: value for name, value in vars(self).items() if name != "history"}

    def copy(self) -> "State":
        """Copy, so that later rounds leave the copy alone."""
        arrays = {name: array.copy() for name, array in self.arrays().items()}
        return State(**arrays, history=list(self.history))

    @property
    def latest(self) -> Round:
        """The last round, or round 0."""
        if self.history:
            return self.history[-1]
        return Round(0, 0, 0, 0, 0, 0, int(np.count_nonzero(self.decision == UNDECIDED)))

    def best_counts(self, rows: Ints | slice) -> tuple[Ints, Ints, Floats]:
        """Give hits, draws and a scale, such that a draw hits with probability p / scale."""
        tilted = self.tilted_samples[rows] > 0
        return (
            np.where(tilted, self.tilted_hits[rows], self.exceedances[rows]),
            np.where(tilted, self.tilted_samples[rows], self.samples[rows]),
            np.where(tilted, self.bound[rows], 1),
        )

    def estimate(self) -> Floats:
        """Estimate each p-value, within its limits and never as 0."""
        hits, draws, scale = self.best_counts(slice(None))
        return np.clip(scale * (hits + 1) / (draws + 1), self.lower, self.upper)
