"""Checks that a scheduler or worker has this mmcdist, before anything of ours is sent there."""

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


@contextlib.contextmanager
def reaching(client: Client) -> Iterator[None]:
    """Turn a failure to reach the scheduler into a `ClusterError`."""
    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(
            f"client must be a blocking distributed.Client, not {client!r:.80}. "
            "For an address or a cluster, pass distributed.Client(it)."
        )
    if client.status != "running":
        raise lost_scheduler(f"the client is {client.status}")
    try:
        yield
    except Error:
        raise
    except (OSError, RuntimeError) as error:
        raise lost_scheduler(error) from error


def install(client: Client, plugin: SchedulerPlugin) -> None:
    """Register a plugin, unless it is there, with a scheduler that has this mmcdist."""
    with reaching(client):
        try:
            answer = client.run_on_scheduler(*PROBE)
        except (ImportError, AttributeError) as error:
            answer = error
        check_answer("The Dask scheduler", answer)
        client.register_plugin(plugin)
