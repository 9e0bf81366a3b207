"""The methods that the paper compares MMCTest with. They guarantee nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Floats, Ints
from mmcdist._core.planner import Job
from mmcdist._core.procedures import find_procedure
from mmcdist._core.settings import StoppingRules
from mmcdist._designs.base import Test, built_from
from mmcdist._designs.build import Built
from mmcdist._execution.dispatch import Dispatcher
from mmcdist._execution.work import RoundWork
from mmcdist._run.loop import dispatching
from mmcdist._run.opening import fresh_seed


@dataclass(frozen=True)
class BaselineResult:
    """A classification from estimated p-values, with **no guarantee**. It varies with the seed.

    Attributes
    ----------
    rejected : ndarray of int
        The rejected rows.
    p_estimate : ndarray of float
        The estimates that the procedure was applied to; NaN for a row that can't be tested.
    exceedances, samples : ndarray of int
        The counts.
    seed : int
        The seed, given or drawn.
    """

    rejected: Ints
    p_estimate: Floats
    exceedances: Ints
    samples: Ints
    seed: int


class _Counts:
    """The running counts of a baseline."""

    def __init__(self, built: Built, procedure: Any, alpha: float, seed: int | None) -> None:
        self._built, self._procedure = built, find_procedure(procedure, alpha)
        self.seed = fresh_seed() if seed is None else _checks.whole_number("seed", seed, least=0)
        self.tested = np.flatnonzero(~built.description.skipped)
        self.exceedances, self.samples = np.zeros((2, built.description.m), np.int64)

    def sample(self, dispatcher: Dispatcher, rows: Ints, size: int) -> Ints:
        """Draw a batch for rows that all have the same samples so far, and give its counts."""
        sampler, start = self._built.sampler, int(self.samples[rows[0]])
        job = Job("sample", rows, start, size, sampler.resample_cost(rows.size) / rows.size, 0)
        work = RoundWork([job], sampler, self.seed)
        while not work.complete:
            dispatcher.advance(work, timeout=1)
        counts = work.parts[0].output.astype(np.int64)
        self.exceedances[rows] += counts
        self.samples[rows] += size
        return counts

    def result(self, stopped_at: float = np.inf) -> BaselineResult:
        """Apply the procedure. A row with `stopped_at` exceedances ended on one."""
        extra, p = self.exceedances < stopped_at, np.full(self.samples.size, np.nan)
        p[self.tested] = ((self.exceedances + extra) / (self.samples + extra))[self.tested]
        rejected = (
            self.tested[self._procedure.reject(p[self.tested])] if self.tested.size else self.tested
        )
        return BaselineResult(rejected, p, self.exceedances, self.samples, self.seed)


def naive(
    test: Test,
    *,
    n_resamples: int = 9999,
    procedure: str | Callable[..., Any] = "bh",
    alpha: float = 0.05,
    seed: int | None = None,
    client: Any = None,
) -> BaselineResult:
    """Draw a fixed number of resamples, and treat (S + 1) / (n + 1) as the p-values.

    Parameters
    ----------
    n_resamples : int
        The samples for each hypothesis.
    test, procedure, alpha, seed, client
        As in `run`.

    Returns
    -------
    BaselineResult
    """
    built, size = built_from(test), _checks.whole_number("n_resamples", n_resamples, least=1)
    counts = _Counts(built, procedure, alpha, seed)
    with dispatching(built, client) as dispatcher:
        if counts.tested.size:
            counts.sample(dispatcher, counts.tested, size)
    return counts.result()


def mcfdr(
    test: Test,
    *,
    u: int = 20,
    procedure: str | Callable[..., Any] = "bh",
    alpha: float = 0.05,
    seed: int | None = None,
    max_samples: float | None = None,
    client: Any = None,
) -> BaselineResult:
    """Run MCFDR (Sandve et al., 2011).

    A hypothesis stops at its `u`-th exceedance, with the estimate u / samples (Besag and
    Clifford, 1991). The run ends when all the others are rejected by (S + 1) / (k + 1), which is
    checked each time that k has grown by a twentieth.

    Parameters
    ----------
    u : int
        The exceedances at which a hypothesis stops.
    test, procedure, alpha, seed, max_samples, client
        As in `run`.

    Returns
    -------
    BaselineResult
    """
    built, u = built_from(test), _checks.whole_number("u", u, least=1)
    budget = StoppingRules.default(built.description.m).updated(max_samples=max_samples).max_samples
    counts = _Counts(built, procedure, alpha, seed)
    rng, rows, size = np.random.default_rng(counts.seed), counts.tested, u
    with dispatching(built, client) as dispatcher:
        while rows.size and int(counts.samples.sum()) + rows.size * size <= budget:
            fresh = counts.sample(dispatcher, rows, size)
            done = counts.exceedances[rows] >= u
            # A batch's exceedances lie in random order, so the place of the u-th can be drawn.
            surplus, fresh = counts.exceedances[rows[done]] - u, fresh[done]
            misses_after = rng.binomial(size - fresh, rng.beta(surplus + 1, fresh - surplus))
            counts.samples[rows[done]] -= surplus + misses_after
            counts.exceedances[rows[done]] = u
            rows = rows[~done]
            if np.isin(rows, counts.result(u).rejected).all():
                break
            size = max(1, int(counts.samples[rows[0]]) // 20)
    return counts.result(u)
