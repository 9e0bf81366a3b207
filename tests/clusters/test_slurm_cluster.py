import os
import subprocess
import sys
import time

import psutil
import pytest

from mmcdist._clusters import failure, jobqueue, queued_jobs
from mmcdist._errors import ClusterError


@pytest.fixture
def table(slurm, tmp_path, until):
    logs = str(tmp_path / "logs")
    yield {"type": "slurm", "cores": 1, "memory": "1GB", "interface": "lo", "log_directory": logs}
    until(lambda: not slurm())


def working_jobs(client):
    return set(client.run(os.getenv, "SLURM_JOB_ID", on_error="ignore").values())


def test_a_cancelled_job_is_replaced(table, slurm, until, only_tls, tmp_path):
    odd = tmp_path / "a b;$(touch x)'"
    table |= {"jobs": 2, "job_script_prologue": ["set -vx"], "local_directory": str(odd)}
    del table["interface"]
    with jobqueue(table | {"scheduler_options": {"host": "127.0.0.1"}}) as client:
        client.wait_for_workers(2, timeout=90)
        only_tls(client)
        until(lambda: queued_jobs(client) == 0)
        assert set(client.run(os.getenv, "NUMBA_NUM_THREADS").values()) == {"1"}
        assert odd.is_dir()

        secret = client.security.tls_worker_key.splitlines()[1]
        nannies = [psutil.Process(pid) for pid in client.run(os.getppid).values()]
        assert not any(secret in " ".join(nanny.cmdline()) for nanny in nannies)
        assert not any(secret in log.read_text() for log in (tmp_path / "logs").iterdir())

        cancelled, kept = working_jobs(client)
        subprocess.run(["scancel", cancelled], check=True)
        until(lambda: len(slurm().keys() - {cancelled}) == 2)
        client.wait_for_workers(2, timeout=90)
        assert kept in working_jobs(client)
        assert working_jobs(client) == slurm().keys() - {cancelled}
        assert failure(client) is None
    assert set(slurm().values()) <= {"COMPLETING"}


def test_adaptive_jobs_come_and_go_with_the_work(table, slurm, until, tmp_path):
    shared = tmp_path / "shared folder"
    shared.mkdir()
    table |= {"cores": 2, "shared_temp_directory": str(shared)}
    with jobqueue(table | {"adapt": {"maximum_jobs": 1, "interval": "200ms"}}) as client:
        assert not slurm()
        assert [file.stat().st_mode & 0o777 for file in shared.iterdir()] == [0o600]
        task = client.submit(os.getenv, "SLURM_JOB_ID")
        (first,) = until(slurm)
        assert task.result(timeout=90) == first
        del task
        until(lambda: not slurm())
    assert list(shared.iterdir()) == []


def test_work_outlasts_its_workers(table, until):
    table |= {"jobs": 1, "worker_extra_args": ["--lifetime", "1s", "--lifetime-stagger", "0s"]}
    with jobqueue(table) as client:

        def job_of_a_task():
            return client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=90)

        first = job_of_a_task()
        until(lambda: job_of_a_task() != first)
        assert failure(client) is None


def test_pending_jobs_are_counted_and_cancelled_after_an_exception(table, slurm):
    table |= {"jobs": 2, "job_extra_directives": ["--hold"]}
    with pytest.raises(KeyboardInterrupt), jobqueue(table) as client:  # noqa: PT012
        time.sleep(1.5)  # Long enough for the queue to be asked about them.
        assert list(slurm().values()) == ["PENDING", "PENDING"]
        assert (queued_jobs(client), failure(client)) == (2, None)
        raise KeyboardInterrupt
    assert not slurm()


def test_a_refusal_is_an_error(table):
    cluster = jobqueue(table | {"jobs": 1, "queue": "absent"})
    with pytest.raises(ClusterError, match="invalid partition"), cluster:
        pass


def test_jobs_end_after_their_controller_is_killed(table, slurm, until):
    code = f"""
import os
from mmcdist._clusters import jobqueue
with jobqueue({table | {"jobs": 1, "death_timeout": 20}}) as client:
    client.wait_for_workers(1, timeout=90)
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == -9
    until(lambda: not slurm())
