import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Security

from mmcdist._cli.config import read_config
from mmcdist._clusters import job_script, jobqueue
from mmcdist._clusters.credentials import job_options
from mmcdist._clusters.job_monitor import TrackedJob
from mmcdist._clusters.queue_config import read_queue_config
from mmcdist._errors import ClusterError, InputError

CONFIGS = Path(__file__).parents[2] / "configs"
SLURM = {"type": "slurm", "jobs": 2, "cores": 4, "memory": "8 GB"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"type": "slurm", "queue": "long"}, ["#SBATCH -p long", "'<private key>'"]),
        ({"type": "pbs", "queue": "long"}, ["#PBS -q long", "'<private key>'"]),
        ({"type": "sge", "queue": "long"}, ["#$ -q long", "#$ -S /bin/bash", "--tls-key"]),
        ({"type": "lsf", "queue": "long"}, ["#BSUB -q long", "--tls-key"]),
        ({"type": "lsf", "shared_temp_directory": False}, ["'<private key>'"]),
        ({"type": "htcondor", "disk": "1GB"}, ["transfer_input_files = ", "--tls-key"]),
    ],
)
def test_a_dry_run_needs_no_queue_and_leaves_nothing(options, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    script = job_script(SLURM | options | {"log_directory": "some/logs"})
    for text in [
        *expected,
        "some/logs",
        "NUMBA_NUM_THREADS=1",
        "--protocol tls",
        "--death-timeout",
    ]:
        assert text in script
    assert "BEGIN" not in script
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("system", "walltime", "lifetime"),
    [
        ("slurm", "02:00:00", 6900),
        ("slurm", "1-12", 129300),
        ("slurm", "1-0:30", 87900),
        ("slurm", 60, 3300),
        ("slurm", "2:00", 90),
        ("pbs", "2:00", 90),
        ("sge", 3600, 3300),
        ("lsf", "2:00", 6900),
        ("lsf", 60, 3300),
    ],
)
def test_workers_retire_before_the_walltime(system, walltime, lifetime):
    assert f"--lifetime {lifetime}s" in job_script(SLURM | {"type": system, "walltime": walltime})


def test_text_in_the_command_stays_text_and_the_prologue_stays_code():
    text, code = "a b'; $(touch x) `y`", "module load python && echo $HOME"
    options = {"python": text, "local_directory": text, "worker_extra_args": [text]}
    lines = job_script(SLURM | options | {"job_script_prologue": [code]}).splitlines()
    assert shlex.split(lines[-1]).count(text) == 3
    assert code in lines


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type": "moab"}, "one of slurm"),
        ({"core": 1}, "Did you mean `cores`"),
        ({"security": False}, "no option `security`"),
        ({"scheduler_options": {"protocol": "tcp"}}, "no option `protocol`"),
        ({"memory": None}, "needs `memory`"),
        ({"memory": "plenty"}, "plenty"),
        ({"type": "htcondor"}, "needs `disk`"),
        ({"processes": 5}, "more processes than cores"),
        ({"jobs": None}, "either"),
        ({"jobs": 0}, "1 or more"),
        ({"jobs": None, "adapt": True}, "as a table"),
        ({"jobs": None, "adapt": {"minimum_jobs": 1}}, "needs `maximum_jobs`"),
        ({"jobs": None, "adapt": {"minimum_jobs": 3, "maximum_jobs": 2}}, "3 or more"),
        ({"walltime": "2h"}, "two hours"),
        ({"job_script_prologue": "module load x"}, "list of strings"),
        ({"job_name": "a\ntouch x"}, "line break"),
        ({"job_extra_directives": ["--hold\ntouch x"]}, "line break"),
        ({"queue": "a --exclusive"}, "plain text"),
        ({"log_directory": "$(touch x)"}, "plain text"),
    ],
)
def test_a_bad_table_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        job_script({key: value for key, value in (SLURM | change).items() if value is not None})


def test_a_missing_queue_command_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ClusterError, match="sbatch was not found"), jobqueue(SLURM):
        pass


def test_a_script_that_holds_the_key_is_private():
    table, security = read_queue_config(SLURM), Security.temporary()
    with job_options(table, security) as options:
        job = table.job_class("tls://127.0.0.1:1", **options)
    with TrackedJob.job_file(job) as name:
        assert security.tls_worker_key in Path(name).read_text()
        assert Path(name).stat().st_mode & 0o777 == 0o600
    assert not Path(name).exists()


def test_the_handler_for_ctrl_c_is_left_alone():
    code = f"""
import signal
from mmcdist._clusters import job_script
signal.signal(signal.SIGINT, print)
job_script({SLURM})
assert signal.getsignal(signal.SIGINT) is print
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=90)


@pytest.mark.parametrize(
    ("name", "request_for_cores"),
    [
        ("slurm", "#SBATCH --cpus-per-task=8"),
        ("slurm-adaptive", "#SBATCH --cpus-per-task=8"),
        ("pbs", "#PBS -l select=1:ncpus=8"),
        ("sge", "#$ -pe smp 8"),
        ("lsf", "#BSUB -n 8"),
        ("htcondor", "MY.DaskWorkerCores = 8"),
    ],
)
def test_each_example_gives_a_job_script(name, request_for_cores):
    config, golub = read_config(CONFIGS / f"{name}.toml"), read_config(CONFIGS / "golub.toml")
    script = job_script(config.pop("cluster"))
    assert config.items() <= golub.items()
    assert request_for_cores in script
    if name != "htcondor":
        assert "--lifetime 6900s" in script
        subprocess.run(["bash", "-n"], input=script, text=True, check=True, timeout=60)


def test_the_command_prints_the_job_script_and_writes_nothing(tmp_path):
    command = ["mmcdist", "run", CONFIGS / "pbs.toml", "--dry-run", "--checkpoint", "run.zarr"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)
    assert printed.strip() == job_script(read_config(CONFIGS / "pbs.toml")["cluster"]).strip()
    assert list(tmp_path.iterdir()) == []
