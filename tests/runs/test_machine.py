import os
import subprocess
import sys

import pytest

from mmcdist import _machine


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/pod/box", {"pod/cpu.max": "250000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        (
            "3:cpu:/docker/1",
            {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(membership, files, cores, tmp_path, monkeypatch):
    for name, text in {"membership": f"4:memory:/\n{membership}", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert _machine.usable_cores() == cores


def test_a_local_run_needs_no_call_that_only_posix_has(tmp_path):
    script = """
import os, signal, sys
import distributed, zarr
del signal.pthread_sigmask, signal.SIGHUP, os.sched_getaffinity
import mmcdist
from mmcdist import _clusters
from mmcdist._cli.main import main

with _clusters.processes(1) as client:
    mmcdist.run(mmcdist.Bernoulli([0, 1]), client=client, checkpoint="run", max_rounds=1)
sys.exit(main(["resume", "run", "--max-rounds", "inf"]))
"""
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 120}
    done = subprocess.run([sys.executable, "-c", script], **options)
    assert "1 rejected, 1 not rejected" in done.stdout, done.stderr
