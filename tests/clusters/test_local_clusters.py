import os
import signal
import subprocess
import sys
import urllib.request

import psutil
import pytest
from distributed import Client, Security, default_client

from mmcdist._clusters import connect, failure, processes, queued_jobs
from mmcdist._errors import ClusterError, InputError

BUSY = """
import os, sys, time
from mmcdist import _clusters

def audit(event, args):
    if event == "socket.connect" and args[1][0] != "127.0.0.1":
        print("outside address", args[1], file=sys.stderr)

sys.addaudithook(audit)
with getattr(_clusters, sys.argv[1])(1) as client:
    pid = client.submit(os.getpid, pure=False).result()
    task = client.submit(time.sleep, 1000)
    while not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()):
        time.sleep(0.05)
    try:
        print(pid, flush=True)
        time.sleep(1000)
    finally:
        print(*client.run(os.getpid).values(), flush=True)
        sys.exit()
"""


@pytest.fixture
def busy():
    """Start a program whose one worker is in an endless task; give it and the worker's pid."""
    programs = []

    def start(kind):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        programs.append(
            subprocess.Popen([sys.executable, "-c", BUSY, kind], process_group=0, **pipes)
        )
        return programs[-1], int(programs[-1].stdout.readline())

    yield start
    for program in programs:
        program.kill()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_processes_are_private_and_end_after_an_exception(only_tls, new_ports, until):
    with pytest.raises(ZeroDivisionError), processes(2) as client:  # noqa: PT012
        only_tls(client)
        assert (failure(client), queued_jobs(client)) == (None, 0)
        with pytest.raises(ValueError, match="No clients"):
            default_client()
        assert list(client.nthreads().values()) == [1, 1]
        assert set(client.run(os.getenv, "NUMBA_NUM_THREADS").values()) == {"1"}

        address = client.scheduler.address
        with pytest.raises(ClusterError, match="needs TLS credentials"), connect(address):
            pass
        with pytest.raises(ClusterError, match="If it uses TLS"), connect(address[6:]):
            pass
        # Trusting the cluster's certificate is not enough without its key.
        stranger = Security.temporary()
        stranger.tls_ca_file = client.security.tls_ca_file
        with pytest.raises(OSError):  # noqa: PT011
            Client(address, security=stranger, timeout=1, set_as_default=False)

        pids = set(client.run(os.getpid).values())
        os.kill(min(pids), signal.SIGKILL)
        until(lambda: len(pids | set(client.run(os.getpid, on_error="ignore").values())) == 3)
        pids |= set(client.run(os.getpid).values())
        client.submit(divmod, 1, 0).result()
    assert all(map(has_ended, pids))
    assert new_ports() == set()


def test_a_dashboard_is_served_on_loopback_when_asked(new_ports):
    with processes(1, dashboard="0") as client:
        port = client.scheduler_info()["services"]["dashboard"]
        assert f"127.0.0.1:{port}" in new_ports()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(f"http://127.0.0.1:{port}/health", timeout=30).status == 200


def test_ctrl_c_spares_the_workers_and_closing_is_quiet(busy):
    program, worker = busy("processes")
    os.killpg(program.pid, signal.SIGINT)
    assert program.communicate(timeout=25) == (f"{worker}\n", "")
    assert program.returncode == 0
    assert has_ended(worker)


def test_workers_die_with_a_killed_parent(busy, until):
    program, worker = busy("processes")
    program.kill()
    until(lambda: has_ended(worker))


@pytest.mark.parametrize("cluster", [processes(0), processes(1, dashboard="yes")])
def test_bad_arguments_are_refused(cluster):
    with pytest.raises(InputError, match="Give"), cluster:
        pass
