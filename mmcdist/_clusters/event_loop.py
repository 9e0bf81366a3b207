"""Run a cluster in a thread of its own, where no interrupt can cut its clean-up short."""

import asyncio
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager, ExitStack, contextmanager

import dask.config
from distributed import Client, Security
from tornado.ioloop import IOLoop

from mmcdist._errors import ClusterError, Error, RunWarning

SILENT = logging.CRITICAL + 1
CLOSING_SECONDS = 30
_LOGGERS = ("distributed", "distributed.client", "tornado.application", "tornado.general")


@contextmanager
def client_of(
    cluster: AbstractAsyncContextManager[str], security: Security | None = None
) -> Iterator[Client]:
    """Enter `cluster`, which gives its scheduler's address, and yield a client of it."""
    started: Future[Client] = Future()
    stop: Future[None] = Future()
    closed: Future[None] = Future()

    async def serve() -> None:
        # Dask's tasks complain when the end of the loop cancels them.
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        block_terminal_signals()
        try:
            async with cluster as address:
                client = await asyncio.to_thread(
                    Client, address, loop=IOLoop.current(), security=security, set_as_default=False
                )
                started.set_result(client)
                await asyncio.wrap_future(stop)
                await asyncio.to_thread(client.close, timeout=5)
        except Exception as error:
            (closed if started.done() else started).set_exception(error)

    def host() -> None:
        try:
            asyncio.run(serve())
        finally:
            if not closed.done():
                closed.set_result(None)

    with _quiet():
        try:
            threading.Thread(target=host, name="mmcdist-cluster", daemon=True).start()
            yield _connected(started)
        finally:
            stop.set_result(None)
            try:
                wait([closed], CLOSING_SECONDS)
            finally:  # A second Ctrl-C must not leave jobs in the queue.
                _confirm(closed)


def block_terminal_signals() -> None:
    """Keep Ctrl-C and hang-ups from this thread, and from every process that it starts."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})


def log_level() -> int:
    """Return the level for Dask's logs: silent, unless Dask's configuration sets them up."""
    return logging.NOTSET if dask.config.get("logging", None) else SILENT


def _connected(started: Future[Client]) -> Client:
    try:
        return started.result()
    except Error:
        raise
    except Exception as error:
        raise ClusterError(
            f"The Dask cluster didn't start: {error.__cause__ or error}. "
            "Set DASK_LOGGING__DISTRIBUTED=info to see Dask's log."
        ) from error


def _confirm(closed: Future[None]) -> None:
    """Warn of a failed clean-up: raising would hide the run's result, or its own error."""
    try:
        closed.result(CLOSING_SECONDS)
    except Exception as error:
        message = f"The Dask cluster didn't close ({error!r}). Check for leftover workers or jobs."
        warnings.warn(message, RunWarning, stacklevel=2)


@contextmanager
def _quiet() -> Iterator[None]:
    with ExitStack() as stack:
        if level := log_level():
            for logger in map(logging.getLogger, _LOGGERS):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(level)
        yield
