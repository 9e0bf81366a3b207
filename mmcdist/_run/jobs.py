"""Runs that live in the Dask scheduler, and go on with no client connected."""

import copy
import inspect
import math
import os
import pickle
import secrets
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client

from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.sources import SideBySide
from mmcdist._designs.design import Test
from mmcdist._errors import Error, RunWarning
from mmcdist._execution.dask import handshake
from mmcdist._execution.dask.parcels import Parcel
from mmcdist._execution.dask.payload_store import PayloadStore, deposit
from mmcdist._results.result import Result
from mmcdist._run.api import reporter, resume, run
from mmcdist._run.display import Show
from mmcdist._run.preparation import Preparer
from mmcdist._run.request import Request
from mmcdist._run.scheduler_plugin import Host
from mmcdist._run.status import Status


def _ask(client: Client, action: str, job: str = "", **more: str) -> Any:
    answer = pickle.loads(handshake.request(client, "mmcdist_job", action=action, job=job, **more))
    if isinstance(answer, Error):
        raise answer
    return answer


class Job:
    """A handle on a run in the scheduler, from `submit`, `attach` or `list_jobs`.

    Attributes
    ----------
    id : str
        What `attach` needs.
    checkpoint : pathlib.Path or None
        The run's store, on the scheduler's machine.

    See Also
    --------
    submit, attach, list_jobs : Return it.

    Examples
    --------
    >>> import distributed, mmcdist
    >>> with distributed.Client(processes=False, dashboard_address=None) as client:
    ...     job = mmcdist.submit(mmcdist.Bernoulli([0.001, 0.6]), client=client, seed=1)
    ...     found = job.result()
    >>> found.rejected
    array([0])
    """

    def __init__(self, client: Client, id: str, checkpoint: Path | None) -> None:
        self._client, self.id, self.checkpoint = client, id, checkpoint

    def status(self) -> Status:
        """Ask for the progress.

        Returns
        -------
        Status
            Its `stop_reason` is "unfinished" while the run goes on.
        """
        return _ask(self._client, "status", self.id)

    def snapshot(self) -> Result:
        """Ask for what is known so far. The guarantee holds for it.

        Returns
        -------
        Result
        """
        return _ask(self._client, "snapshot", self.id)

    def stop(self) -> Result:
        """Stop the run, and wait until it has checkpointed.

        Returns
        -------
        Result
        """
        _ask(self._client, "stop", self.id)
        return self.result(progress=False)

    def result(
        self, timeout: float | None = None, *, progress: bool | Show | None = None
    ) -> Result:
        """Wait for the run to end, and give its result or raise its error.

        Parameters
        ----------
        timeout : float, optional
            Seconds after which to raise `TimeoutError`. Neither that nor Ctrl-C stops the run.
        progress : bool or callable, optional
            Whether to show progress, or a function to call with each `Status`. By default it is
            shown in a terminal or a notebook.

        Returns
        -------
        Result
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with reporter(progress) as report:
            while (status := self.status()).stop_reason == "unfinished":
                report(status)
                if time.monotonic() > deadline:
                    raise TimeoutError(
                        f"Run {self.id} has not ended after {timeout} s. It goes on."
                    )
                time.sleep(0.2)
        return _ask(self._client, "result", self.id)

    def __repr__(self) -> str:
        return f"<mmcdist.Job {self.id}>"


def submit(source: Test | str | os.PathLike[str], /, *, client: Client, **options: Any) -> Job:
    """Start a run inside the Dask scheduler, and return at once.

    A matrix that stays in its file is first read through once, by the workers.

    Parameters
    ----------
    source : test or path
        A test, as for `run`, or a checkpoint, as for `resume`.
    client : distributed.Client
        Its scheduler and workers need the same mmcdist as this process.
    **options
        The other arguments of `run` or `resume`, but for `progress`. The scheduler writes the
        checkpoint, so its path must be valid there; a relative one is resolved here.

    Returns
    -------
    Job

    See Also
    --------
    attach, list_jobs : Find the run again, from any client.
    run : Stays in this process.

    Examples
    --------
    >>> import distributed, mmcdist
    >>> with distributed.Client(processes=False, dashboard_address=None) as client:
    ...     job = mmcdist.submit(mmcdist.Bernoulli([0.001, 0.6]), client=client, seed=1)
    ...     found = job.result()
    >>> found.rejected
    array([0])
    """
    is_path = isinstance(source, str | os.PathLike)
    if "progress" in options:
        raise TypeError("submit() shows no progress. Pass that to Job.result().")
    call = inspect.signature(resume if is_path else run).bind(source, **options)
    call.apply_defaults()
    arguments = {k: v for k, v in call.arguments.items() if k not in ("client", "progress")}
    request = Request.resumed(**arguments) if is_path else Request.new(**arguments)
    for plugin in (PayloadStore(), Host()):
        handshake.install(client, plugin)
    if request.test is not None and request.test._spec.lazy_parts:
        request = replace(request, test=_for_scheduler(request.test, client))
    elif request.test is not None:  # which would hold up the scheduler
        Preparer().design_of(request.test)
    payload = deposit(client, Parcel(request))
    job = Job(client, f"run-{secrets.token_hex(4)}", request.checkpoint)
    for notice in _ask(client, "start", job.id, payload=payload):
        warnings.warn(notice, RunWarning, stacklevel=2)
    return job


def _for_scheduler(test: Test, client: Client) -> Test:
    """Copy a test on a file, for the scheduler to prepare. If it can't see that, add the rows."""

    def portable(part: Any) -> Any:
        if not isinstance(part, LazySource):
            return part
        twin = part.twin()
        with handshake.reaching(client):
            is_seen = client.run_on_scheduler(LazySource.is_within_reach, twin)
        return twin if is_seen else twin.carrying_all()

    matrix, sent = test._spec.matrix, copy.copy(test)
    if isinstance(matrix, SideBySide):
        matrix = SideBySide(*map(portable, matrix.halves))
    else:
        matrix = portable(matrix)
    sent._spec, sent._design = replace(test._spec, matrix=matrix), None
    return sent


def list_jobs(client: Client) -> list[Job]:
    """List the runs in a scheduler, oldest first: all that go on, and the last 50 that ended.

    Parameters
    ----------
    client : distributed.Client
        Any client of that scheduler.

    Returns
    -------
    list of Job

    See Also
    --------
    attach : Finds one run by its id.

    Examples
    --------
    >>> import distributed, mmcdist
    >>> with distributed.Client(processes=False, dashboard_address=None) as client:
    ...     job = mmcdist.submit(mmcdist.Bernoulli([0.001, 0.6]), client=client, seed=1)
    ...     found = mmcdist.list_jobs(client)[-1].result()
    >>> found.rejected
    array([0])
    """
    handshake.install(client, Host())
    return [Job(client, name, checkpoint) for name, checkpoint in _ask(client, "list").items()]


def attach(client: Client, id: str) -> Job:
    """Find a run that any client has submitted.

    Parameters
    ----------
    client : distributed.Client
        Any client of the run's scheduler.
    id : str
        The run's `Job.id`.

    Returns
    -------
    Job

    See Also
    --------
    submit : Starts a run.
    list_jobs : Gives all of a scheduler's runs.

    Examples
    --------
    >>> import distributed, mmcdist
    >>> with distributed.Client(processes=False, dashboard_address=None) as client:
    ...     job = mmcdist.submit(mmcdist.Bernoulli([0.001, 0.6]), client=client, seed=1)
    ...     found = mmcdist.attach(client, job.id).result()
    >>> found.rejected
    array([0])
    """
    handshake.install(client, Host())
    return Job(client, id, _ask(client, "checkpoint", id))
