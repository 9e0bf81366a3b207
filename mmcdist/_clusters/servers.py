"""Dask's servers without their HTTP ports, which TLS doesn't protect."""

import re
from typing import Any

from distributed import Scheduler, Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip

from mmcdist._errors import InputError

LOOPBACK = "127.0.0.1"

# Dask gives each core a task, so a library's own threads would only compete with them.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}


class PrivateScheduler(Scheduler):
    """A scheduler that serves HTTP only if it is given a dashboard address."""

    def start_http_server(self, routes: Any, address: Any, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        if address is not None:
            super().start_http_server(routes, address, *args, **kwargs)


class PrivateWorker(Worker):
    """A worker that serves no HTTP, and listens only on the network that leads to its scheduler."""

    def __init__(self, scheduler_ip: str, **options: Any) -> None:
        if scheduler_ip.startswith("tls://") and not (
            options.get("host") or options.get("interface")
        ):
            options["host"] = get_ip(get_address_host(scheduler_ip))
        super().__init__(scheduler_ip, **options)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


def dashboard_options(dashboard: str | None) -> dict[str, Any]:
    """Return the scheduler's options for a dashboard, on loopback unless a host is named."""
    if dashboard is None:
        return {"dashboard": False, "dashboard_address": None}
    match = re.fullmatch(r"(?:(.*):)?(\d+)", dashboard)
    if not match or int(match[2]) > 65535:
        raise InputError(f"The dashboard's address is {dashboard!r}. Give PORT or HOST:PORT.")
    return {"dashboard": True, "dashboard_address": f"{match[1] or LOOPBACK}:{match[2]}"}
