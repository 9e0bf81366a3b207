"""All that is known between two rounds. A checkpoint stores exactly these fields."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask

DECISIONS = ("undecided", "rejected", "not_rejected", "skipped")
UNDECIDED, REJECTED, NOT_REJECTED, SKIPPED = range(4)
_ALL = slice(None)
_LEAST_CHANCE = 1e-14  # the squares of smaller ones are lost in rounding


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
    steps: Array  # taken towards a precise p-value, once decided
    history: list[Round] = field(default_factory=list)
    refining_rounds: int = 0  # the last ones of the history, one for each step
    operations: float = 0.0  # that the deciding rounds were charged
    # If tilted draws are races, (hypotheses, 2): the sum of their total chances, and of the squares
    chances: Floats | None = None

    @classmethod
    def initial(cls, skipped: Mask) -> Self:
        """Give the state before any sampling."""
        m = skipped.size
        return cls(
            decision=np.where(skipped, np.int8(SKIPPED), np.int8(UNDECIDED)),
            lower=np.where(skipped, np.nan, 0.0),
            upper=np.where(skipped, np.nan, 1.0),
            exceedances=np.zeros(m, np.int64),
            samples=np.zeros(m, np.int64),
            exact=np.zeros(m, bool),
            bound=np.full(m, np.nan),
            tilted_hits=np.zeros(m, np.int64),
            tilted_samples=np.zeros(m, np.int64),
            conflict=np.zeros(m, bool),
            steps=np.zeros(m, np.uint8),
        )

    def arrays(self) -> dict[str, Array]:
        """Give the arrays by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def copy(self) -> "State":
        """Copy, so that later rounds leave the copy alone."""
        arrays: dict[str, Any] = {name: array.copy() for name, array in self.arrays().items()}
        return replace(self, **arrays, history=list(self.history))

    @property
    def latest(self) -> Round:
        """The last round, or round 0."""
        if self.history:
            return self.history[-1]
        return Round(0, 0, 0, 0, 0, 0, self.count(UNDECIDED))

    def record(
        self, batch_size: int, resamples: int, effort: int, step: int | None, sets: Sequence[int]
    ) -> None:
        """Enter a round: one that decides, or else that step of refining.

        `sets` are the numbers rejected, not rejected and undecided.

        A run that is stopped and continued may do these out of turn. The history keeps them in
        turn, as one longer run would have had them.
        """
        history, place = self.history, len(self.history) - self.refining_rounds + (step or 0)
        if step is None or step == self.refining_rounds:
            before = history[place - 1] if place else Round(*[0] * len(Round._fields))
            history.insert(place, before._replace(batch_size=0))
            self.refining_rounds += step is not None
        for i, old in enumerate(history[place:], place):
            size = max(old.batch_size, batch_size * (i == place))
            history[i] = Round(i + 1, size, old.samples + resamples, old.effort + effort, *sets)

    def certain_bound(self, rows: Ints) -> Floats:
        """Give what each p-value can't be above."""
        return np.fmin(self.bound[rows], 1) if self.chances is None else np.ones(rows.size)

    def best_counts(self, rows: Ints | slice) -> tuple[Ints, Ints, Floats]:
        """Give hits, draws and a scale, such that a draw hits with probability p / scale."""
        draws, scale = self.tilted_samples[rows], self.bound[rows]
        if self.chances is not None:  # from odds
            scale = scale * (draws + 1) / (draws + 1 - self.tilted_hits[rows])
        tilted = draws > 0
        return (
            np.where(tilted, self.tilted_hits[rows], self.exceedances[rows]),
            np.where(tilted, draws, self.samples[rows]),
            np.where(tilted, scale, 1),
        )

    def estimate(self, rows: Ints | slice = _ALL) -> Floats:
        """Estimate each p-value, within its limits and never as 0."""
        hits, draws, scale = self.best_counts(rows)
        estimate = scale * (hits + 1) / (draws + 1)
        if self.chances is not None:  # whose mean varies far less than the wins do
            mean = self.chances[rows, 0] / np.maximum(draws, 1)
            estimate = np.where(
                mean > _LEAST_CHANCE, np.maximum(self.bound[rows] * mean, 1e-320), estimate
            )
        return np.clip(estimate, self.lower[rows], self.upper[rows])

    def relative_error(self, rows: Ints | slice = _ALL) -> Floats:
        """Estimate each estimate's standard error over itself: √(misses / (hits × draws)).

        Two more misses are counted, so that a few draws that all hit don't pass for certainty.
        """
        hits, draws, _ = self.best_counts(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.sqrt((draws - hits + 2) / (hits * (draws + 2.0)))
            if self.chances is not None:
                total, squares = self.chances[rows].T
                weighed = np.sqrt(squares / total**2 - 1 / (draws + 2.0))
                error = np.where(total > _LEAST_CHANCE * draws, weighed, error)
        return np.where(
            self.decision[rows] == SKIPPED, np.nan, np.where(self.exact[rows], 0, error)
        )

    def count(self, decision: int) -> int:
        """Count the hypotheses with a decision."""
        return int(np.count_nonzero(self.decision == decision))
