"""The methods that the paper compares MMCTest with. They guarantee nothing."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcdist import _checks, _defaults
from mmcdist._arrays import Floats, Ints
from mmcdist._core.planner import WorkItem
from mmcdist._core.procedures import find_procedure
from mmcdist._core.settings import StoppingRules
from mmcdist._designs.design import Test, checked_test
from mmcdist._designs.family_wise import chosen_procedure, for_procedure
from mmcdist._errors import RunWarning
from mmcdist._execution.dispatch import Dispatcher
from mmcdist._execution.work import RoundProgress
from mmcdist._run.annotation import annotated
from mmcdist._run.loop import dispatching
from mmcdist._run.preparation import Preparer
from mmcdist._run.start import fresh_seed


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
        The counts. MCFDR leaves out the rest of the batch in which a hypothesis stopped.
    seed : int
        The seed, given or drawn.

    See Also
    --------
    naive, mcfdr : Return it.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.naive(mmcdist.Bernoulli([0.001, 0.6]), n_resamples=999, seed=1)
    >>> result.rejected
    array([0])
    """

    rejected: Ints
    p_estimate: Floats
    exceedances: Ints
    samples: Ints
    seed: int


class _Counts:
    """The running counts of a baseline."""

    def __init__(
        self, test: Test, procedure: Any, alpha: float, seed: int | None, client: Any
    ) -> None:
        procedure = find_procedure(chosen_procedure(checked_test(test), procedure, alpha), alpha)
        design, self._procedure = for_procedure(Preparer(client).design_of(test), procedure)
        self.design = design = annotated(design, self._procedure)
        self.seed = fresh_seed() if seed is None else _checks.whole_number("seed", seed, least=0)
        for warning in design.description.warnings:
            warnings.warn(warning, RunWarning, stacklevel=3)
        self.tested = np.flatnonzero(~design.description.skipped)
        self.exceedances, self.samples = np.zeros((2, design.description.m), np.int64)
        self.drawn = 0  # with those that `rewind` took back

    def sample(self, dispatcher: Dispatcher, rows: Ints, size: int) -> Ints:
        """Draw a batch for rows that all have the same resamples so far, and give its counts."""
        sampler, start = self.design.sampler, int(self.samples[rows[0]])
        item = WorkItem(
            "sample", rows, start, size, sampler.resample_cost(rows.size) / rows.size, 0
        )
        work = RoundProgress([item], dispatcher.workload, self.seed)
        while not work.complete:
            dispatcher.advance(work, timeout=1)
        counts = work.parts[0].output.astype(np.int64)
        self.exceedances[rows] += counts
        self.samples[rows] += size
        self.drawn += rows.size * size
        return counts

    def rewind(self, rows: Ints, u: int, fresh: Ints, size: int, rng: np.random.Generator) -> None:
        """Go back to the u-th exceedance, which was among `fresh` in the last batch of `size`."""
        # A batch's exceedances lie in random order, so the misses after one are beta-binomial.
        surplus = self.exceedances[rows] - u
        misses_after = rng.binomial(size - fresh, rng.beta(surplus + 1, fresh - surplus))
        self.samples[rows] -= surplus + misses_after
        self.exceedances[rows] = u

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
    procedure: str | Callable[..., Any] | None = None,
    alpha: float = _defaults.ALPHA,
    seed: int | None = None,
    client: Any = None,
) -> BaselineResult:
    """Draw a fixed number of resamples, and treat (S + 1) / (n + 1) as the p-values.

    Parameters
    ----------
    test : TwoSample, or another of the tests
        The hypotheses.
    n_resamples : int
        The resamples for each hypothesis.
    procedure : str or callable, optional
        The correction for multiple testing, such as "bh" (the default), "holm" or "none".
    alpha : float
        The procedure's level.
    seed : int, optional
        Fixes every count. By default one is drawn.
    client : distributed.Client, optional
        A Dask cluster to work on. By default, threads of this process.

    Returns
    -------
    BaselineResult

    See Also
    --------
    run : Has a guarantee.
    mcfdr : Stops early for large p-values.

    References
    ----------
    Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero. Statistical
    Applications in Genetics and Molecular Biology 9, article 39.

    Examples
    --------
    >>> import mmcdist
    >>> mmcdist.naive(mmcdist.Bernoulli([0, 0.5]), n_resamples=999, seed=1).rejected
    array([0])
    """
    size = _checks.whole_number("n_resamples", n_resamples, least=1)
    counts = _Counts(test, procedure, alpha, seed, client)
    with dispatching(counts.design, client) as dispatcher:
        if counts.tested.size:
            counts.sample(dispatcher, counts.tested, size)
    return counts.result()


def mcfdr(
    test: Test,
    *,
    u: int = 20,
    procedure: str | Callable[..., Any] | None = None,
    alpha: float = _defaults.ALPHA,
    seed: int | None = None,
    max_samples: float | None = None,
    client: Any = None,
) -> BaselineResult:
    """Run MCFDR (Sandve et al., 2011).

    A hypothesis stops at its `u`-th exceedance, with the estimate u / resamples (Besag and
    Clifford, 1991). The run ends when all the others are rejected by (S + 1) / (k + 1), which is
    checked at k = u, and then each time that k has grown by a twentieth. If `max_samples` ends the
    run first, a `RunWarning` says so.

    Parameters
    ----------
    test : TwoSample, or another of the tests
        The hypotheses.
    u : int
        The exceedances at which a hypothesis stops.
    procedure : str or callable, optional
        The correction for multiple testing, such as "bh" (the default), "holm" or "none".
    alpha : float
        The procedure's level.
    seed : int, optional
        Fixes every count. By default one is drawn.
    max_samples : float, optional
        The budget for all hypotheses together. By default, 100,000 for each.
    client : distributed.Client, optional
        A Dask cluster to work on. By default, threads of this process.

    Returns
    -------
    BaselineResult

    See Also
    --------
    run : Has a guarantee.
    naive : Draws a fixed number of resamples.

    References
    ----------
    Sandve, G. K., Ferkingstad, E. and Nygård, S. (2011). Sequential Monte Carlo multiple testing.
    Bioinformatics 27, 3235–3241.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.mcfdr(mmcdist.Bernoulli([0, 1]), u=20, seed=1)
    >>> result.rejected, result.samples
    (array([0]), array([39, 20]))
    """
    u = _checks.whole_number("u", u, least=1)
    counts = _Counts(test, procedure, alpha, seed, client)
    budget = (
        StoppingRules.default(counts.design.description.m)
        .updated(max_samples=max_samples)
        .max_samples
    )
    assert budget is not None
    rng, rows, size = np.random.default_rng(counts.seed), counts.tested, u
    with dispatching(counts.design, client) as dispatcher:
        while not np.isin(rows, counts.result(u).rejected).all():
            if counts.drawn + rows.size * size > budget:
                warnings.warn(
                    f"MCFDR was cut short by max_samples = {budget:,.0f}, with {rows.size:,} "
                    "hypotheses still being sampled. Raise max_samples to let it finish.",
                    RunWarning,
                    stacklevel=2,
                )
                break
            fresh = counts.sample(dispatcher, rows, size)
            done = counts.exceedances[rows] >= u
            counts.rewind(rows[done], u, fresh[done], size, rng)
            rows, size = rows[~done], max(1, int(counts.samples.max()) // 20)
    return counts.result(u)
