import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

import mmcdist
from mmcdist._clusters import connect
from mmcdist._errors import RunWarning

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="session", autouse=True)
def _our_commands_on_the_path():
    with pytest.MonkeyPatch.context() as env:
        env.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session")
def slurm(program, as_root):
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


class Farm(contextlib.ExitStack):
    """A plain `dask scheduler` process with a client, and `dask worker` processes on demand."""

    def __init__(self, folder, until, *options):
        super().__init__()
        self._folder, self._until, self._options = folder, until, options
        self.file = folder / "scheduler.json"

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            self.scheduler = self._launch("scheduler", "--port", "0", *self._options)
            self._until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
            self.client = self.enter_context(connect(str(self.file)))
            on_failure.pop_all()
        return self

    def add_worker(self, *options):
        return self._launch("worker", "--no-nanny", "--nthreads", "1", *options)

    def _launch(self, *words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self._folder / "dask.log").open("a") as log:
            command = ["dask", *words, *local, "--scheduler-file", self.file]
            process = self.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self.callback(process.kill)
        return process


@pytest.fixture(scope="session")
def new_farm(tmp_path_factory, until):
    return lambda *options: Farm(tmp_path_factory.mktemp("farm"), until, *options)


@pytest.fixture
def slow(tmp_path):
    """A test that takes a minute until `hurry` is called, its options, and its local result."""
    signal = tmp_path / "hurry"

    def draw(i, n, rng):
        if not signal.exists():
            time.sleep(0.02)
        return rng.binomial(n, 0.5)

    # With p-values on the threshold, every round has work.
    options = {"procedure": "none", "alpha": 0.5, "seed": 1, "growth": 1.1, "max_rounds": 25}
    expected = mmcdist.run(mmcdist.Custom(lambda i, n, rng: rng.binomial(n, 0.5), 4), **options)

    def check(result):
        assert result.stop_reason == "max_rounds"
        pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), check_exact=True)

    test = mmcdist.Custom(draw, 4)
    yield SimpleNamespace(test=test, options=options, hurry=signal.touch, check=check)
    signal.touch()


@pytest.fixture(scope="session")
def golub():
    """The test of the example configs."""
    return mmcdist.TwoSample(*mmcdist.load_golub(), contrast=("AML", "ALL"))


@pytest.fixture(scope="session")
def check_table():
    """A function that checks that a file of results has the counts of a `Result`."""

    def check(path, expected):
        table, columns = pd.read_csv(path), ["decision", "exceedances", "samples"]
        assert (
            table[columns].to_numpy().tolist() == expected.to_frame()[columns].to_numpy().tolist()
        )

    return check
