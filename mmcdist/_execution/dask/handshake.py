"""Reaches a scheduler, and checks that it and its workers have this mmcdist."""

import asyncio
import contextlib
import pkgutil
from collections.abc import Iterator
from typing import Any

from distributed import Client, SchedulerPlugin

from mmcdist._errors import ClusterError, Error, InputError
from mmcdist._execution.signature import SIGNATURE

# A call that needs only the standard library, so that it can't crash whoever runs it.
PROBE = (pkgutil.resolve_name, "mmcdist._execution.signature:SIGNATURE")


def check_answer(who: str, answer: Any) -> None:
    """Judge what `PROBE` returned or raised."""
    if isinstance(answer, Exception):
        raise ClusterError(
            f"{who} can't import mmcdist ({answer!r}). Install the same mmcdist in the "
            "environment of the scheduler and of every worker, and restart them."
        )
    if answer != SIGNATURE:
        raise ClusterError(
            f"{who} has {answer}, but this process has {SIGNATURE}, so the counts could differ. "
            "Install the same versions of mmcdist and NumPy everywhere, and restart the cluster."
        )


def lost_scheduler(cause: Any) -> ClusterError:
    """Word the loss of the scheduler."""
    return ClusterError(
        f"The connection to the Dask scheduler was lost ({cause}). Start a scheduler again, and "
        "resume the run from its checkpoint, if it has one."
    )


def check_connection(client: Client) -> None:
    """Give up on a client that has lost its scheduler, since a new one would know nothing of us."""
    if client.status != "running":
        raise lost_scheduler(f"the client is {client.status}")


@contextlib.contextmanager
def reaching(client: Client) -> Iterator[None]:
    """Turn a failure to reach the scheduler into a `ClusterError`."""
    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(
            f"client must be a blocking distributed.Client, not {client!r:.80}. "
            "For an address or a cluster, pass distributed.Client(it)."
        )
    check_connection(client)
    try:
        yield
    except Error:
        raise
    except Exception as error:
        check_connection(client)  # Dask reports this as a bare Exception, among others
        if isinstance(error, OSError | RuntimeError):
            raise lost_scheduler(error) from error
        raise


def request(client: Client, handler: str, **arguments: Any) -> Any:
    """Call one of the scheduler's handlers. Dask alone would wait long for a dead scheduler."""

    async def watched() -> Any:
        call = asyncio.ensure_future(getattr(client.scheduler, handler)(**arguments))
        try:
            while not (await asyncio.wait([call], timeout=0.1))[0]:
                check_connection(client)
            return call.result()
        finally:
            call.cancel()

    with reaching(client):
        return client.sync(watched)


def install(client: Client, plugin: SchedulerPlugin) -> None:
    """Register a plugin, unless it is there, with a scheduler that has this mmcdist."""
    with reaching(client):
        try:
            answer = client.run_on_scheduler(*PROBE)
        except (ImportError, AttributeError) as error:
            answer = error
        check_answer("The Dask scheduler", answer)
        client.register_plugin(plugin)
