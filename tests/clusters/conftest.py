import os
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from mmcdist._errors import RunWarning

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="session")
def slurm(program):
    """A private Slurm, named by SLURM_CONF. Gives a function that lists its jobs as {id: state}."""
    for name in ("sbatch", "slurmctld", "slurmd", "munged"):
        program(name)
    script = DEPLOY / "private-slurm.sh"

    def jobs():
        listing = subprocess.check_output(["squeue", "--noheader", "--format=%i %T"], text=True)
        return dict(line.split() for line in listing.splitlines())

    # pytest's own folders can be too long for a socket's path.
    with (
        tempfile.TemporaryDirectory(prefix="slurm-") as folder,
        pytest.MonkeyPatch.context() as env,
    ):
        line = subprocess.check_output([script, "start", folder], text=True, timeout=60)
        try:
            env.setenv("SLURM_CONF", line.strip().removeprefix("export SLURM_CONF="))
            yield jobs
        finally:
            subprocess.run([script, "stop", folder], check=True, timeout=60)


@pytest.fixture
def new_ports():
    """A function that lists where this process and some others listen, apart from older ports."""

    def ports(pids=()):
        sockets = (s for pid in {os.getpid(), *pids} for s in psutil.Process(pid).net_connections())
        return {f"{s.laddr.ip}:{s.laddr.port}" for s in sockets if s.status == psutil.CONN_LISTEN}

    before = ports()
    return lambda pids=(): ports(pids) - before


@pytest.fixture
def only_tls(new_ports):
    """A function that checks that a cluster listens on its TLS loopback addresses and no others."""

    def check(client):
        workers = client.scheduler_info(n_workers=-1)["workers"]
        addresses = {client.scheduler.address, *workers, *(w["nanny"] for w in workers.values())}
        pids = {
            client.run_on_scheduler(os.getpid),
            *client.run(os.getpid).values(),
            *client.run(os.getppid).values(),
        }
        assert all(address.startswith("tls://127.0.0.1:") for address in addresses)
        assert {f"tls://{port}" for port in new_ports(pids)} == addresses

    return check


@pytest.fixture(autouse=True)
def _clusters_close_cleanly(recwarn):
    yield
    assert [str(w.message) for w in recwarn if w.category is RunWarning] == []
