"""Worker processes on this machine."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from multiprocessing import resource_tracker

import dask.config
from distributed import Client, Nanny, Security
from distributed.core import Status

from mmcdist._clusters.event_loop import block_terminal_signals, client_of, log_level
from mmcdist._clusters.servers import (
    LOOPBACK,
    ONE_THREAD,
    PrivateScheduler,
    PrivateWorker,
    dashboard_options,
)
from mmcdist._errors import InputError

# The profiler samples stacks 100 times a second, for a dashboard that is rarely there.
_NO_PROFILER = {"distributed.worker.profile.enabled": False}


@contextmanager
def processes(workers: int, *, dashboard: str | None = None) -> Iterator[Client]:
    """Run single-threaded worker processes on loopback, with fresh TLS credentials.

    Parameters
    ----------
    workers : int
        The number of processes. One that dies is restarted.
    dashboard : str, optional
        ``PORT`` or ``HOST:PORT`` for Dask's dashboard. By default there is none.
    """
    if workers < 1:
        raise InputError(f"The number of workers is {workers}. Give 1 or more.")
    http = dashboard_options(dashboard)
    security = Security.temporary()
    network = {"host": LOOPBACK, "protocol": "tls", "security": security}

    @asynccontextmanager
    async def cluster() -> AsyncIterator[str]:
        # Starting the tracker unblocks SIGINT, so it must not be left to the first worker.
        if os.name == "posix":  # which alone has a tracker
            resource_tracker.ensure_running()
        block_terminal_signals()
        async with PrivateScheduler(port=0, **network, **http) as scheduler:
            nannies = [
                Nanny(
                    scheduler.address,
                    name=number,
                    worker_class=PrivateWorker,
                    nthreads=1,
                    memory_limit=0,
                    env=ONE_THREAD,
                    silence_logs=log_level(),
                    **network,
                )
                for number in range(workers)
            ]
            try:
                await asyncio.gather(*nannies)
                yield scheduler.address
            finally:
                await asyncio.gather(*map(_kill, nannies))

    with (
        dask.config.set({} if dashboard else _NO_PROFILER),
        client_of(cluster(), security) as client,
    ):
        yield client


async def _kill(nanny: Nanny) -> None:
    """Close a nanny without waiting for its worker's task, whose result nobody wants."""
    nanny.status = Status.closing_gracefully  # No restart.
    if nanny.process and (process := nanny.process.process):
        with suppress(ValueError):  # It has just ended.
            await process.kill()
            await nanny.process.stopped.wait()
    await nanny.close()
