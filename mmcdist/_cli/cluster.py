"""Chooses the cluster that the settings ask for."""

import contextlib
from collections.abc import Iterator
from typing import Any

from mmcdist import _checks
from mmcdist._cli.options import PLACES
from mmcdist._errors import ClusterError, InputError
from mmcdist._run.display import Show, progress_display


def check_place(settings: dict[str, Any]) -> None:
    """Refuse settings that disagree on where to run."""
    places = [name for name in PLACES if name in settings]
    if len(places) > 1:
        raise InputError(f"Both {places[0]} and {places[1]} say where to run. Keep one.")
    for name in ("detach", "tls_dir"):
        if name in settings and places != ["scheduler"]:
            raise InputError(
                f"--{name.replace('_', '-')} needs --scheduler, the address of a running Dask "
                "scheduler. deploy/standalone.sh starts one."
            )
    if "dashboard" in settings and places not in (["workers"], ["cluster"]):
        raise InputError("--dashboard needs --workers, or a [cluster] table.")


def open_cluster(settings: dict[str, Any]) -> contextlib.AbstractContextManager[Any]:
    """Give a context that yields a client, or None for threads of this process."""
    if not any(place in settings for place in PLACES):
        return contextlib.nullcontext()
    from mmcdist import _clusters  # Dask takes longer to import than a small run takes

    if "scheduler" in settings:
        return _clusters.connect(settings["scheduler"], tls_dir=settings.get("tls_dir"))
    if "workers" in settings:
        workers = _checks.whole_number("workers", settings["workers"], least=1)
        return _clusters.processes(workers, dashboard=settings.get("dashboard"))
    return _clusters.jobqueue(settings["cluster"], dashboard=settings.get("dashboard"))


@contextlib.contextmanager
def watching(client: Any, *, quiet: bool) -> Iterator[Show]:
    """Give a progress function that also ends a run whose queue jobs keep failing."""
    if client is not None:
        from mmcdist import _clusters

    def waiting() -> str:
        jobs = client is not None and _clusters.queued_jobs(client)
        return (
            f"waiting for {jobs} job{'s' * (jobs > 1)} in the queue"
            if jobs
            else "waiting for workers"
        )

    with contextlib.nullcontext() if quiet else progress_display(waiting) as show:

        def watch(status: Any) -> None:
            if client is not None and (problem := _clusters.failure(client)):
                raise ClusterError(problem)
            if show:
                show(status)

        yield watch
