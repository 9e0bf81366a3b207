"""Algorithm 1 of Gandy and Hahn: narrow the intervals, then classify by their ends."""

import warnings

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._core.intervals import Schedule
from mmcdist._core.settings import Settings
from mmcdist._core.state import NOT_REJECTED, REJECTED, SKIPPED, UNDECIDED, State
from mmcdist._errors import InputError, RunWarning


class MMCTest:
    """Keeps a `State` up to date. `epsilon` is the share that plain sampling may spend."""

    def __init__(self, settings: Settings, state: State, epsilon: float) -> None:
        self.state = state
        self._procedure = settings.procedure
        self._tested = state.decision != SKIPPED
        self.m = int(np.count_nonzero(self._tested))
        error = epsilon / max(self.m, 1)
        self.schedule = Schedule(settings.first_batch, settings.growth, settings.r, error)

    def wanted(self) -> Ints:
        """List the hypotheses whose intervals should be narrowed next."""
        state = self.state
        undecided = state.decision == UNDECIDED
        if undecided.any() and not self._procedure.ignores_decided and self._held_up(undecided):
            width = np.where(self._tested & ~undecided, state.upper - state.lower, 0)
            return np.flatnonzero(width > width.max() / 2)
        return np.flatnonzero(undecided & ~state.exact)

    def _held_up(self, undecided: Mask) -> bool:
        """Tell whether half of the undecided would stay so even if their p-values were known."""
        estimate = self.state.estimate()
        surely = self.reject(np.where(undecided, estimate, self.state.upper))
        possibly = self.reject(np.where(undecided, estimate, self.state.lower))
        return bool(2 * np.count_nonzero(possibly & ~surely) >= np.count_nonzero(undecided))

    def reject(self, p: Floats) -> Mask:
        """Apply the procedure to the hypotheses that are not skipped."""
        mask = np.zeros(p.size, bool)
        if self.m:
            mask[self._tested] = self._procedure.reject(p[self._tested])
        return mask

    def add_resamples(self, rows: Ints, start: int, size: int, exceedances: Ints) -> None:
        """Count one batch of plain resamples for rows that had `start` resamples."""
        self.state.exceedances[rows] += exceedances
        self.state.samples[rows] += size
        self.narrow(rows, *self.schedule.limits(self.state.exceedances[rows], start + size))

    def narrow(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Intersect the rows' intervals with new ones."""
        state = self.state
        lower, upper = np.maximum(state.lower[rows], lower), np.minimum(state.upper[rows], upper)
        crossed = lower > upper
        if crossed.any():
            # One of the two is wrong and we can't tell which, so start again from certainty.
            state.conflict[rows[crossed]] = True
            lower[crossed], upper[crossed] = 0, np.fmin(state.bound[rows[crossed]], 1)
            warnings.warn(conflict_message(rows[crossed]), RunWarning, stacklevel=2)
        state.lower[rows], state.upper[rows] = lower, upper

    def set_exact(self, rows: Ints, p: Floats) -> None:
        """Collapse the rows' intervals to their exact p-values."""
        self.narrow(rows, p, p)
        self.state.lower[rows] = self.state.upper[rows] = p
        self.state.exact[rows] = True

    def decisions(self) -> Ints:
        """Classify by the present limits."""
        surely, possibly = self.reject(self.state.upper), self.reject(self.state.lower)
        decision = np.select(
            [~self._tested, surely, possibly], [SKIPPED, REJECTED, UNDECIDED], NOT_REJECTED
        )
        reopened = (decision != self.state.decision) & (self.state.decision != UNDECIDED)
        if (surely & ~possibly).any() or (reopened.any() and not self.state.conflict.any()):
            raise InputError(
                "The procedure is not monotonic: lower p-values lost it a rejection. "
                "The guarantee needs a procedure that never rejects fewer when p-values fall."
            )
        return decision

    def close_round(
        self, batch_size: int, resamples: int, effort: int, step: int | None = None
    ) -> None:
        """Classify, and add the round to the history. `step` is that of a refining round."""
        self.state.decision[:] = self.decisions()
        self.state.record(batch_size, resamples, effort, step)


def conflict_message(rows: Ints) -> str:
    """Explain what an empty intersection means."""
    shown = ", ".join(map(str, rows[:5])) + (", …" if rows.size > 5 else "")
    return (
        f"New resamples contradict the earlier limits in row{'s' * (rows.size > 1)} {shown}. "
        "Either this is the rare run, of probability at most epsilon, that the guarantee doesn't "
        "cover, or the sampler's draws are not independent and identically distributed. The "
        "limits were reset. Check the sampler, and repeat the run with another seed."
    )
