"""Algorithm 1 of Gandy and Hahn: narrow the intervals, then classify by their ends."""

import warnings
from typing import Literal

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask, selected, spans
from mmcdist._core import band
from mmcdist._core.intervals import Schedule
from mmcdist._core.procedures import BuiltIn, Heeds, goes_by_ranks
from mmcdist._core.settings import Settings
from mmcdist._core.state import NOT_REJECTED, REJECTED, SKIPPED, UNDECIDED, State
from mmcdist._errors import InputError, RunWarning

# What hypotheses have in common: nothing, the work of a resample, so much of that work that a few
# more hypotheses cost little, or even its one maximum.
Sharing = Literal["none", "resample", "most", "maximum"]
_FOR_DISCOVERIES = 10  # times as many resamples, before a maximum leaves those out too
_RIDING = 30_000  # resamples, up to which discoveries are counted along where that costs little


def counted_along(sharing: Sharing, settled: float) -> tuple[float, float]:
    """Give the resamples up to which the not rejected, and the rejected, are still counted."""
    if sharing == "maximum":
        return settled, settled * _FOR_DISCOVERIES
    return 0, _RIDING if sharing == "most" else 0


class MMCTest:
    """Keeps a `State` up to date. `epsilon` is the share that plain sampling may spend.

    Where hypotheses share enough, a resample counts for decided ones too. In a maximum it does so
    for all, until they have had `settled` resamples.
    """

    def __init__(
        self,
        settings: Settings,
        state: State,
        epsilon: float,
        *,
        sharing: Sharing = "none",
        least_batch: int = 0,
        settled: float = np.inf,
    ) -> None:
        self._of_not_rejected, self._of_rejected = counted_along(sharing, settled)
        self.settings, self.state, self._sharing = settings, state, sharing
        self._procedure = settings.procedure
        self._tested = state.decision != SKIPPED
        self.m = int(np.count_nonzero(self._tested))
        own, level = band.errors(self._procedure, epsilon, self.m)
        batches = settings.first_batch, settings.growth, settings.r
        self.schedule = Schedule(*batches, own, least=least_batch)
        self._band = Schedule(*batches, level) if level else None
        # With these two, a round never looks at the decided, unless some limits were reset.
        self._undecided = np.flatnonzero(state.decision == UNDECIDED)
        self._rejected = state.count(REJECTED)
        self._was_reset = False

    def wanted(self) -> Ints:
        """List the hypotheses whose intervals should be narrowed next."""
        state, rows = self.state, self._undecided
        if rows.size and self._sharing == "maximum":
            enough = np.where(state.decision == REJECTED, self._of_rejected, self._of_not_rejected)
            is_settled = (state.decision != UNDECIDED) & (state.samples >= enough)
            return np.flatnonzero(self._tested & ~state.exact & ~is_settled)
        if rows.size and self._procedure.heeds is not Heeds.NOTHING:
            undecided = state.decision == UNDECIDED
            if self._held_up(undecided):
                heeded = self._tested & ~undecided
                heeded &= self._procedure.heeds.in_doubt(state.lower, state.upper)
                width = np.where(heeded, state.upper - state.lower, 0)
                return np.flatnonzero(width > width.max() / 2)
        if rows.size and self._sharing == "most":
            is_riding = (state.decision == REJECTED) & (state.samples < self._of_rejected)
            rows = np.union1d(rows, np.flatnonzero(is_riding))
        return selected(rows, lambda span: ~state.exact[rows[span]])

    def _held_up(self, undecided: Mask) -> bool:
        """Tell whether half of the undecided would stay so even if their p-values were known."""
        estimate = self.state.estimate()
        surely = self.reject(np.where(undecided, estimate, self.state.upper))
        possibly = self.reject(np.where(undecided, estimate, self.state.lower))
        return bool(2 * np.count_nonzero(possibly & ~surely) >= np.count_nonzero(undecided))

    def reject(self, p: Floats) -> Mask:
        """Apply the procedure to the hypotheses that are not skipped."""
        if self.m == p.size:
            return self._procedure.reject(p)
        mask = np.zeros(p.size, bool)
        if self.m:
            mask[self._tested] = self._procedure.reject(p[self._tested])
        return mask

    def margin(self) -> float:
        """Give the margin that the undecided's own limits show, or 1 if it is no less.

        The decided's limits have no part in it if they can help it, as making those precise must
        not change when a resumed run stops. So it may be a little above the result's.
        """
        state, procedure, rows = self.state, self._procedure, self._undecided
        if not all(state.lower[rows[span]].all() for span in spans(rows.size)):
            return 1.0

        def adjusted(limits: Floats) -> Floats:
            if goes_by_ranks(procedure):
                counts = self._rejected, self.m - self._rejected - rows.size
                return procedure.adjuster(limits[rows].__getitem__, rows.size, *counts)(slice(None))
            stand_ins = procedure.heeds.stand_ins(limits, state.decision == REJECTED)
            limits = np.where(self._tested & (state.decision != UNDECIDED), stand_ins, limits)
            return procedure.adjuster(limits.__getitem__, limits.size)(slice(None))[rows]

        return margin_of(adjusted(state.lower), adjusted(state.upper), procedure.alpha)

    def add_resamples(self, rows: Ints, start: int, size: int, exceedances: Ints) -> None:
        """Count one batch of plain resamples for rows that had `start` resamples."""
        self.state.exceedances[rows] += exceedances
        self.state.samples[rows] += size
        self.narrow(rows, *self.schedule.limits(self.state.exceedances[rows], start + size))
        if self._band:  # only the undecided are sure to have had the very same resamples
            rows = rows[self.state.decision[rows] == UNDECIDED]
            limits = self._band.limits(self.state.exceedances[rows], start + size)
            self.narrow(rows, *band.rounded_outwards(*limits, self._procedure.alpha))

    def narrow(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Intersect the rows' intervals with new ones."""
        state = self.state
        lower, upper = np.maximum(state.lower[rows], lower), np.minimum(state.upper[rows], upper)
        crossed = lower > upper
        if crossed.any():
            # One of the two is wrong and we can't tell which, so start again from certainty.
            state.conflict[rows[crossed]] = self._was_reset = True
            lower[crossed], upper[crossed] = 0, state.certain_bound(rows[crossed])
            warnings.warn(conflict_message(rows[crossed]), RunWarning, stacklevel=2)
        state.lower[rows], state.upper[rows] = lower, upper

    def set_exact(self, rows: Ints, p: Floats) -> None:
        """Collapse the rows' intervals to their exact p-values."""
        self.narrow(rows, p, p)
        self.state.lower[rows] = self.state.upper[rows] = p
        self.state.exact[rows] = True

    def check_procedure(self) -> None:
        """Have a user's faulty procedure fail now, not after a round of sampling."""
        if not isinstance(self._procedure, BuiltIn):
            self._decisions()

    def _decisions(self) -> Ints:
        """Classify all hypotheses by the present limits."""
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
        state, procedure = self.state, self._procedure
        if goes_by_ranks(procedure) and not self._was_reset:
            self._classify_undecided(procedure)
        else:
            state.decision[:], self._was_reset = self._decisions(), False
            self._undecided = np.flatnonzero(state.decision == UNDECIDED)
            self._rejected = state.count(REJECTED)
        undecided = self._undecided.size
        sets = self._rejected, self.m - self._rejected - undecided, undecided
        state.record(batch_size, resamples, effort, step, sets)

    def _classify_undecided(self, procedure: BuiltIn) -> None:
        """Look at the undecided alone, as a procedure that goes by ranks allows."""
        state, rows = self.state, self._undecided
        sure, possible = (
            procedure.cutoff(p, rows, self._rejected, self.m) for p in (state.upper, state.lower)
        )
        for span in spans(rows.size):
            surely, possibly = state.upper[rows[span]] <= sure, state.lower[rows[span]] <= possible
            state.decision[rows[span]] = np.select(
                [surely, possibly], [REJECTED, UNDECIDED], NOT_REJECTED
            )
            self._rejected += int(np.count_nonzero(surely))
        self._undecided = selected(rows, lambda span: state.decision[rows[span]] == UNDECIDED)


def margin_of(lower: Floats, upper: Floats, alpha: float) -> float:
    """Give the least d for which all these adjusted limits lie within alpha × (1 ± d)."""
    return float(np.max(np.maximum(1 - lower / alpha, upper / alpha - 1), initial=0))


def conflict_message(rows: Ints) -> str:
    """Explain what an empty intersection means."""
    shown = ", ".join(map(str, rows[:5])) + (", …" if rows.size > 5 else "")
    return (
        f"New resamples contradict the earlier limits in row{'s' * (rows.size > 1)} {shown}. "
        "Either this is the rare run, of probability at most epsilon, that the guarantee doesn't "
        "cover, or the sampler's draws are not independent and identically distributed. The "
        "limits were reset. Check the sampler, and repeat the run with another seed."
    )
