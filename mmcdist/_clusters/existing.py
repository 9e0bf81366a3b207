"""Reach a scheduler that is already running."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from distributed import Client, Security, rpc

from mmcdist._clusters.event_loop import client_of
from mmcdist._errors import ClusterError

CONNECT_SECONDS = 5
_TLS_FILES = {"tls_ca_file": "ca.pem", "tls_client_cert": "cert.pem", "tls_client_key": "key.pem"}


@contextmanager
def connect(address: str, *, tls_dir: Path | None = None) -> Iterator[Client]:
    """Connect to a scheduler, and leave it running afterwards.

    Parameters
    ----------
    address : str
        The scheduler's address, or the path of its scheduler file.
    tls_dir : Path, optional
        A folder with ``ca.pem``, ``cert.pem`` and ``key.pem``. By default, Dask's own TLS
        configuration applies.
    """
    if "://" not in address and (":" not in address or Path(address).is_file()):
        address = _address_in(Path(address))
    security = _credentials(tls_dir)
    if "://" not in address:
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    with client_of(_answering(address, security), security) as client:
        yield client


def _address_in(file: Path) -> str:
    try:
        return str(json.loads(file.read_text())["address"])
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ClusterError(
            f"{file} can't be read as a Dask scheduler file ({error}). Check that the scheduler "
            "is running, or give its address, such as tls://HOST:8786."
        ) from error


def _credentials(folder: Path | None) -> Security:
    files = {field: str(folder / name) for field, name in _TLS_FILES.items()} if folder else {}
    try:
        security = Security(require_encryption=True, **files) if folder else Security()
        security.get_connection_args("client")
    except (OSError, ValueError) as error:
        source = folder or "Dask's configuration"
        raise ClusterError(
            f"The TLS credentials in {source} can't be loaded ({error}). Give the folder that "
            "holds the cluster's ca.pem, cert.pem and key.pem."
        ) from error
    return security


@asynccontextmanager
async def _answering(address: str, security: Security) -> AsyncIterator[str]:
    """Try the scheduler first, since a client would wait for ever on a silent port."""
    arguments = security.get_connection_args("client")
    refusal = f"Can't connect to the scheduler at {address}"
    if address.startswith("tls://") and not arguments["ssl_context"]:
        raise ClusterError(f"{refusal}: it needs TLS credentials. Give the folder that has them.")
    if address.startswith("tcp://") and security.require_encryption:
        raise ClusterError(f"{refusal}: TLS credentials need an address that starts with tls://.")
    try:
        async with (
            asyncio.timeout(CONNECT_SECONDS + 2),
            rpc(address, timeout=CONNECT_SECONDS, connection_args=arguments) as server,
        ):
            kind = (await server.identity())["type"]
    except Exception as error:
        raise ClusterError(f"{refusal}: {_diagnosis(error)}") from error
    if kind.endswith(("Worker", "Nanny")):
        raise ClusterError(f"{refusal}: that is a worker. Give its scheduler's address.")
    yield address


def _diagnosis(error: BaseException) -> str:
    causes = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    text = " ".join(map(repr, causes)).lower()
    if "certificate" in text or "unknown_ca" in text:
        return "the TLS credentials don't match. Use those that the cluster was started with."
    return (
        f"{str(causes[-1]) or 'no answer'}. Check that it is running and can be reached from "
        "here. If it uses TLS, give a tls:// address and its credentials."
    )
