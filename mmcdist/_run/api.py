"""`run`, `resume` and `load`."""

import contextlib
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from mmcdist import _defaults
from mmcdist._checkpoint.store import Store
from mmcdist._designs.design import Test
from mmcdist._errors import InputError, RunWarning
from mmcdist._results.result import Result
from mmcdist._run.display import Show, in_notebook, progress_display
from mmcdist._run.old_streams import misread_formula
from mmcdist._run.preparation import OutOfTime, Preparer
from mmcdist._run.request import Request, checkpoint_path
from mmcdist._run.signals import stopping_on_signals
from mmcdist._run.start import opened, outdated, unprepared


def run(
    test: Test,
    *,
    procedure: str | Callable[..., Any] | None = None,
    alpha: float = _defaults.ALPHA,
    epsilon: float = _defaults.EPSILON,
    seed: int | None = None,
    shortcuts: bool = _defaults.SHORTCUTS,
    precision: float | str | None = _defaults.PRECISION,
    margin: float | None = None,
    max_undecided: int = _defaults.MAX_UNDECIDED,
    max_samples: float | None = None,
    max_rounds: float | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = _defaults.CHECKPOINT_INTERVAL,
    client: Any = None,
    progress: bool | Show | None = None,
    first_batch: int = _defaults.FIRST_BATCH,
    growth: float = _defaults.GROWTH,
    r: float = _defaults.R,
) -> Result:
    """Classify hypotheses as infinitely many resamples would, with probability 1 − epsilon.

    Ctrl-C and SIGTERM stop the run, which then checkpoints and returns what is known.

    Parameters
    ----------
    test : TwoSample, Contrasts, KSample, Correlation, or another of the tests
        The hypotheses.
    procedure : str or callable, optional
        "bh" (the default), "by", "bonferroni", "sidak", "holm", "holm-sidak", "hochberg", "storey",
        "pounds-cheng", "none", or statsmodels' name for one of these. "max-t" and "max-t-single"
        are Westfall and Young's step-down and single step. Or your own ``procedure(p)`` or
        ``procedure(p, alpha)``, which returns the rejected as a mask or as indices. It must be
        monotonic: lower p-values never lose a rejection. A `ClusterMass` takes none. Under max-T,
        missing values and 0/0 follow other rules: see the test's notes. "storey" and
        "pounds-cheng" need nearly independent hypotheses. With rows correlated at 0.7, their false
        discovery rates at 0.05 reached 0.17 and 0.09, while "bh" held.
    alpha : float
        The procedure's level.
    epsilon : float
        A bound on the probability that any decision differs from the ideal one.
    seed : int, optional
        Fixes every count, whatever the workers and interruptions. By default one is drawn.
    shortcuts : bool
        Use exact counts, certain bounds and tilted resamples where they beat sampling. False runs
        the paper's algorithm and nothing else.
    precision : float, "auto" or None
        Once the decisions are made, go on until each discovery's p-value has this relative
        standard error, where that is within reach, and improve the others as far as is cheap.
        "auto" is 0.1 for the built-in statistics, and otherwise None, which is for decisions only.
        It is always None with ``shortcuts=False``.
    margin : float, optional
        Stop once the undecided are borderline: the limits of their adjusted p-values all lie within
        alpha × (1 ± `margin`). It takes the place of the default budget. Half the margin takes four
        times as long.
    max_undecided : int
        Stop when no more than this many are undecided.
    max_samples : float, optional
        The budget for all hypotheses together, shortcuts included. It is never exceeded. `math.inf`
        sets none. By default a small problem runs to its end, and a large one to a margin of 0.05
        to 0.2, within a cost that grows with the data. With no shortcuts, a `Custom` or your own
        statistic, the default is 100,000 for each hypothesis.
    max_rounds : int, optional
        Stop after this round.
    max_seconds : float, optional
        Stop when this call has taken so long, with the time to prepare a large matrix.
    checkpoint : path, optional
        A Zarr store to keep the run in. If it holds this same run, the run continues.
    checkpoint_interval : float
        Seconds between checkpoints.
    client : distributed.Client, optional
        A Dask cluster to work on. By default, threads on every core that this process may use.
    progress : bool or callable, optional
        Whether to show progress, or a function to call with each `Status`. By default it is shown
        in a terminal or a notebook.
    first_batch : int
        The first round's resamples for each hypothesis.
    growth : float
        The factor from one round's resamples to the next.
    r : float
        Half of epsilon is spent by the time that a hypothesis has `r` resamples.

    Returns
    -------
    Result

    See Also
    --------
    resume : Goes on from a checkpoint.
    submit : Runs inside a Dask scheduler.
    Result : What it returns.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> test = mmcdist.Bernoulli([0.001, 0.004, 0.3, 0.8])
    >>> result = mmcdist.run(test, procedure="holm", alpha=0.05, seed=1)
    >>> result.rejected, result.undecided
    (array([0, 1]), array([], dtype=int64))
    """
    request = Request.new(
        test,
        procedure=procedure,
        alpha=alpha,
        epsilon=epsilon,
        seed=seed,
        shortcuts=shortcuts,
        first_batch=first_batch,
        growth=growth,
        r=r,
        checkpoint=checkpoint,
        precision=precision,
        margin=margin,
        max_undecided=max_undecided,
        max_samples=max_samples,
        max_rounds=max_rounds,
        max_seconds=max_seconds,
        checkpoint_interval=checkpoint_interval,
    )
    return _execute(request, client, progress)


def resume(
    checkpoint: str | os.PathLike[str],
    test: Test | None = None,
    *,
    procedure: Callable[..., Any] | None = None,
    data: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    precision: float | str | None = "stored",
    margin: float | None = None,
    max_undecided: int | None = None,
    max_samples: float | None = None,
    max_rounds: float | None = None,
    max_seconds: float | None = None,
    checkpoint_interval: float = _defaults.CHECKPOINT_INTERVAL,
    client: Any = None,
    progress: bool | Show | None = None,
) -> Result:
    """Continue a run, to the result that one longer run would have given.

    Parameters
    ----------
    checkpoint : path
        The run's store.
    test : TwoSample, or another of the tests, optional
        The run's test. It is needed again only if it holds a function of yours, since a checkpoint
        holds no code, or a large Dask array.
    procedure : callable, optional
        The run's procedure, if it is a function of yours.
    data : path, optional
        The new path of a matrix that was too large to be copied, or of the genotypes of a `CisQTL`.
        The checkpoint remembers it. If the run reads two files, give both, with the genotypes last.
    precision : float or None, optional
        The relative standard error to reach for each discovery's p-value, or None for decisions
        only. This and each rule below stays as it was if not given; `math.inf` lifts a limit.
    margin : float, optional
        Stop once the undecided's adjusted p-values all lie within alpha × (1 ± `margin`). 0 lifts
        this rule.
    max_undecided : int, optional
        Stop when no more than this many are undecided.
    max_samples : float, optional
        The budget for all hypotheses together, with what the run has spent so far.
    max_rounds : int, optional
        Stop after this round, counted from the run's start.
    max_seconds : float, optional
        Stop when this call has taken so long, with the time to prepare the test.
    checkpoint_interval : float
        Seconds between checkpoints.
    client : distributed.Client, optional
        A Dask cluster to work on. By default, threads of this process.
    progress : bool or callable, optional
        Whether to show progress, or a function to call with each `Status`. By default it is shown
        in a terminal or a notebook.

    Returns
    -------
    Result

    See Also
    --------
    load : Reads a checkpoint, and runs nothing.

    Examples
    --------
    >>> import mmcdist
    >>> test = mmcdist.Bernoulli([0.001, 0.6])
    >>> begun = mmcdist.run(test, seed=1, max_rounds=2, checkpoint="short.zarr")
    >>> mmcdist.resume("short.zarr", max_rounds=float("inf")).rejected
    array([0])
    """
    request = Request.resumed(
        checkpoint,
        test,
        procedure=procedure,
        data=data,
        precision=precision,
        margin=margin,
        max_undecided=max_undecided,
        max_samples=max_samples,
        max_rounds=max_rounds,
        max_seconds=max_seconds,
        checkpoint_interval=checkpoint_interval,
    )
    return _execute(request, client, progress)


def load(checkpoint: str | os.PathLike[str]) -> Result:
    """Read a run's latest checkpoint without changing it, also while the run goes on.

    Parameters
    ----------
    checkpoint : path
        The run's store.

    Returns
    -------
    Result

    See Also
    --------
    resume : Goes on with the run.

    Examples
    --------
    >>> import mmcdist
    >>> done = mmcdist.run(mmcdist.Bernoulli([0.001, 0.6]), seed=1, checkpoint="done.zarr")
    >>> mmcdist.load("done.zarr").rejected
    array([0])
    """
    store = Store(checkpoint_path(checkpoint))
    header, saved = store.header(), store.newest()
    if reason := outdated(store, header, saved.state):
        store.notices.append(f"{reason} Resuming {store.path} does that.")
    for notice in store.notices + misread_formula(header):
        warnings.warn(notice, RunWarning, stacklevel=2)
    about = (header.description, header.settings)
    return Result(*about, saved.state, saved.stop_reason, saved.rules, header.versions, reason)


def reporter(progress: bool | Show | None) -> contextlib.AbstractContextManager[Show]:
    """Interpret a `progress` argument."""
    if callable(progress):
        return contextlib.nullcontext(progress)
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    if progress is None:
        progress = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return progress_display() if progress else contextlib.nullcontext(lambda status: None)


def _execute(request: Request, client: Any, progress: bool | Show | None) -> Result:
    began, seconds = time.monotonic(), request.rules.get("max_seconds")
    with reporter(progress) as report, contextlib.ExitStack() as held:
        preparer = Preparer(client, report, began + (math.inf if seconds is None else seconds))
        try:
            sitting, notices = held.enter_context(opened(request, preparer))
        except OutOfTime as late:
            warnings.warn(str(late), RunWarning, stacklevel=3)
            return unprepared(request)
        for notice in notices:
            warnings.warn(notice, RunWarning, stacklevel=3)
        with stopping_on_signals(sitting.stop):
            return sitting.execute(client, report, time.monotonic() - began)
