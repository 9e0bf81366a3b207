"""MMCTest as an ask/tell loop, for people who draw the resamples themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmcdist import _checks, _defaults
from mmcdist._arrays import Ints
from mmcdist._core.description import Description
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.settings import Settings
from mmcdist._core.state import State
from mmcdist._errors import InputError
from mmcdist._results.result import Result


@dataclass(frozen=True, eq=False)
class Batch:
    """A request for fresh resamples, from `Controller.ask`.

    Attributes
    ----------
    hypotheses : ndarray of int
        The hypotheses to sample.
    size : int
        The number of resamples for each of them.
    round : int
        The round, from 1.

    See Also
    --------
    Controller : Asks for batches, and is told their counts.

    Examples
    --------
    >>> import mmcdist
    >>> batch = mmcdist.Controller(3).ask()
    >>> batch.hypotheses, batch.size
    (array([0, 1, 2]), 12)
    """

    hypotheses: Ints
    size: int
    round: int


class Controller:
    """Algorithm 1 of Gandy and Hahn. It asks for resamples, and you tell it their counts.

    Parameters
    ----------
    m : int
        The number of hypotheses.
    procedure : str or callable
        The correction for multiple testing, such as "bh" (the default), "holm" or "none".
        "storey" and "pounds-cheng" need nearly independent hypotheses: see `run`.
    alpha : float
        The procedure's level.
    epsilon : float
        A bound on the probability that any decision differs from the ideal one.
    first_batch : int
        The first round's resamples for each hypothesis.
    growth : float
        The factor from one round's resamples to the next.
    r : float
        Half of epsilon is spent by the time that a hypothesis has `r` resamples.

    See Also
    --------
    run : Draws the resamples too.
    Batch : What it asks for.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist, numpy as np
    >>> p, rng = np.array([0.001, 0.2, 0.9]), np.random.default_rng(1)
    >>> controller = mmcdist.Controller(3, alpha=0.1)
    >>> while batch := controller.ask():
    ...     controller.tell(batch, rng.binomial(batch.size, p[batch.hypotheses]))
    >>> controller.result().rejected
    array([0])
    """

    def __init__(
        self,
        m: int,
        *,
        procedure: str | Callable[..., Any] = _defaults.PROCEDURE,
        alpha: float = _defaults.ALPHA,
        epsilon: float = _defaults.EPSILON,
        first_batch: int = _defaults.FIRST_BATCH,
        growth: float = _defaults.GROWTH,
        r: float = _defaults.R,
    ) -> None:
        m = _checks.whole_number("m", m, least=1)
        self._settings = Settings.checked(
            procedure=procedure,
            alpha=alpha,
            epsilon=epsilon,
            first_batch=first_batch,
            growth=growth,
            r=r,
        )
        if self._settings.procedure.is_max_t:
            raise InputError(
                "Max-T needs each resample's statistics, and a Controller gets only counts. "
                "Use run(Joint(observed, simulate), procedure='max-t')."
            )
        self._state = State.initial(np.zeros(m, bool))
        self._mmctest = MMCTest(self._settings, self._state, self._settings.epsilon)
        self._mmctest.check_procedure()
        self._asked: Batch | None = None

    def ask(self) -> Batch | None:
        """Say what to sample next. Until `tell`, asking again gives the same batch.

        Returns
        -------
        Batch or None
            None when nothing is left to sample.
        """
        if self._asked is None:
            batches = self._mmctest.schedule.batches(self._mmctest.wanted(), self._state.samples)
            if first := next(batches, None):
                rows, _, size = first
                rows = rows.view()
                rows.flags.writeable = False
                self._asked = Batch(rows, size, len(self._state.history) + 1)
        return self._asked

    def tell(self, batch: Batch, exceedances: ArrayLike) -> None:
        """Enter the counts of a batch.

        Parameters
        ----------
        batch : Batch
            The batch from `ask`. Each is told once.
        exceedances : array_like of int
            For each of `batch.hypotheses`, how many of `batch.size` fresh, independent resamples
            were at least as extreme as the observed statistic.

        Raises
        ------
        InputError
            If the batch is not the open one, or the counts are impossible. Nothing changes.
        """
        asked = self._asked
        if not (
            asked
            and isinstance(batch, Batch)
            and (batch.round, batch.size) == (asked.round, asked.size)
            and np.array_equal(batch.hypotheses, asked.hypotheses)
        ):
            raise InputError(
                "This batch was already told, or comes from another controller. "
                "Call ask() for the open one."
            )
        rows, size = asked.hypotheses, asked.size
        counts = _checked_counts(exceedances, rows, size)
        self._mmctest.add_resamples(rows, int(self._state.samples[rows[0]]), size, counts)
        self._asked = None
        self._mmctest.close_round(size, resamples=rows.size * size, effort=rows.size * size)

    def result(self) -> Result:
        """Give what is known so far. The guarantee holds whenever this is called.

        Returns
        -------
        Result
        """
        reason = "unfinished" if self.ask() else "exhausted"
        description = Description(self._state.lower.size, "a custom Monte Carlo test")
        state = self._state.copy()
        return Result(
            description, self._settings, state, reason if state.latest.undecided else "complete"
        )


def _checked_counts(exceedances: ArrayLike, rows: Ints, size: int) -> Ints:
    counts = np.asarray(exceedances)
    if counts.shape != rows.shape or counts.dtype.kind not in "iuf":
        raise InputError(
            f"exceedances must be {rows.size} numbers, one for each of batch.hypotheses, "
            f"not an array of shape {counts.shape} and type {counts.dtype}."
        )
    impossible = np.flatnonzero(~((counts >= 0) & (counts <= size) & (counts == np.floor(counts))))
    if impossible.size:
        raise InputError(
            f"Hypothesis {rows[impossible[0]]} can't have {counts[impossible[0]]} exceedances. "
            f"A count is a whole number from 0 to the batch size, {size}."
        )
    return counts.astype(np.int64)
