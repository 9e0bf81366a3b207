import contextlib
import math
import re
import signal
import subprocess
import time
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import mmcdist
from mmcdist._cli.config import read_config
from mmcdist._clusters import job_script, jobqueue
from mmcdist._clusters.queue_listing import listed_jobs

ROOT = Path(__file__).parents[2]
ROUNDS = 56  # a few seconds' work
FLAGS = ["--no-shortcuts", "--max-samples", "inf", "--max-rounds", str(ROUNDS)]
FLAGS += ["--checkpoint-interval", "0.2", "--out", "results.csv"]


@pytest.fixture(autouse=True)
def _no_job_is_left(slurm, until, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    try:
        until(lambda: not slurm(), 30)
    finally:
        for job in slurm():
            subprocess.run(["scancel", job], check=False)


@pytest.fixture(scope="module")
def local(golub):
    options = {"shortcuts": False, "max_samples": math.inf, "max_rounds": ROUNDS}
    return mmcdist.run(golub, alpha=0.1, seed=1, **options)


def example(name, **changes):
    """Copy an example config here, with small jobs on loopback."""
    text = (ROOT / "configs" / name).read_text().replace('"../', f'"{ROOT}/')
    for key, value in {"cores": 1, "interface": '"lo"', **changes}.items():
        text = re.sub(rf"(?m)^{key} = .*\n", "", text) + f"{key} = {value}\n"
    Path(name).write_text(text)
    return name


def rounds_saved():
    with contextlib.suppress(mmcdist.CheckpointError):
        return len(mmcdist.load("run.zarr").history)
    return 0


def slurm_says(*words):
    return subprocess.check_output(words, text=True, timeout=60).strip()


@pytest.mark.parametrize("name", ["slurm.toml", "slurm-adaptive.toml"])
def test_slurm_accepts_the_examples_as_they_are(name):
    Path("logs").mkdir()
    script = job_script(read_config(ROOT / "configs" / name)["cluster"])
    subprocess.run(["sbatch", "--test-only"], input=script, text=True, check=True, timeout=60)


def test_golub_survives_a_cancelled_job(slurm, until, local, check_table):
    config = example("slurm.toml", jobs=2, job_extra_directives='["--hold"]')
    command, log = ["mmcdist", "run", config, "--checkpoint", "run.zarr", *FLAGS], Path("log")
    with log.open("w") as stream, subprocess.Popen(command, stderr=stream) as run:
        try:
            until(lambda: "waiting for 2 jobs in the queue" in log.read_text())
            cancelled, kept = slurm()
            # The job to be cancelled works alone, so the run can't end without noticing.
            slurm_says("scontrol", "release", cancelled)
            until(lambda: rounds_saved() > 0)
            slurm_says("scancel", cancelled)
            until(lambda: cancelled not in slurm() and len(slurm()) == 2)
            assert rounds_saved() < ROUNDS
            slurm_says("scontrol", "release", kept)
            assert run.wait(120) == 0
        finally:
            run.terminate()
    assert set(slurm().values()) <= {"COMPLETING"}
    check_table("results.csv", local)


def test_the_controller_requeues_itself_before_its_walltime(
    slurm, until, local, check_table, monkeypatch
):
    # Slurm looks at walltimes every 30 s, and Dask would replace the held job after 15.
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "300s")
    script, config = ROOT / "deploy" / "controller.sbatch", example("slurm.toml", jobs=1)
    job = slurm_says("sbatch", "--parsable", script, config, "run.zarr", *FLAGS)
    until(lambda: rounds_saved() > 0)
    # With no worker the run stands still, until Slurm gives notice of the shortened walltime.
    (worker,) = slurm().keys() - {job}
    slurm_says("scontrol", "requeuehold", worker)
    slurm_says("scontrol", "update", f"job={job}", "TimeLimit=5")
    until(lambda: "Restarts=1" in slurm_says("scontrol", "show", "job", job))
    slurm_says("scontrol", "update", f"job={job}", "TimeLimit=60")
    first_life = mmcdist.load("run.zarr")
    assert first_life.stop_reason == "terminated"
    assert 0 < len(first_life.history) < ROUNDS

    until(lambda: job not in slurm(), 150)
    assert "JobState=COMPLETED" in slurm_says("scontrol", "show", "job", job)
    assert re.findall(r"Life (\d)", Path(f"mmcdist-{job}.log").read_text()) == ["1", "2"]
    check_table("results.csv", local)


def test_jobs_that_keep_failing_end_the_run():
    config = example("slurm-adaptive.toml", job_script_prologue='["exit 1"]')
    run = subprocess.run(["mmcdist", "run", config], capture_output=True, text=True, timeout=120)
    assert run.returncode == 1
    assert "ended before reaching the scheduler" in run.stderr
    assert "Traceback" not in run.stderr


def test_an_adaptive_cluster_grows_and_keeps_its_workers_between_rounds(slurm, until):
    adapt = '{maximum_jobs = 2, interval = "100ms", wait_count = 1}'
    table = read_config(Path(example("slurm-adaptive.toml", adapt=adapt)))["cluster"]
    test = mmcdist.Custom(lambda i, n, rng: time.sleep(0.1) or rng.binomial(n, 0.5), 2)
    options = {"procedure": "none", "alpha": 0.5, "seed": 1, "growth": 1}
    options |= {"first_batch": 15 * 1000, "max_samples": float("inf")}  # 15 calls a round for each
    threads, jobs = [], set()  # at the end of each round

    def watch(status):
        if status.round_done == 1:
            time.sleep(0.5)  # as a controller with millions of hypotheses would
            threads.append(status.threads)
            jobs.update(slurm())
            if threads.count(2) == 3:
                signal.raise_signal(signal.SIGINT)

    with jobqueue(table) as client:
        assert not slurm()
        mmcdist.run(test, client=client, progress=watch, max_seconds=120, **options)
        assert threads[-3:] == [2, 2, 2]
        assert len(jobs) == 2
        until(lambda: not slurm())


def test_a_users_filters_for_squeue_hide_no_job(monkeypatch):
    job = slurm_says("sbatch", "--parsable", "--hold", "--wrap", "true")
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_STATES", "RUNNING")
        patch.setenv("SQUEUE_ACCOUNT", "another")
        assert not slurm_says("squeue", "--noheader")
        assert listed_jobs("slurm") == {job: None}
    slurm_says("scancel", job)


def test_tfce_writes_the_same_images_after_a_kill(slurm, until):
    volumes = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(16, 16, 16, 20)), (1, 1, 1, 0)
    )
    volumes[4:9, 4:9, 4:9] += 0.15
    nibabel.Nifti1Image(volumes, np.eye(4)).to_filename("maps.nii.gz")
    inner = mmcdist.OneSample(mmcdist.read_images("maps.nii.gz"))
    mmcdist.write_results(mmcdist.run(mmcdist.TFCE(inner), seed=1, max_rounds=27), "local.nii.gz")
    cluster = (
        "[cluster]" + Path(example("slurm.toml", jobs=2)).read_text().partition("[cluster]")[2]
    )
    Path("tfce.toml").write_text(
        f'data = "maps.nii.gz"\ntest = "one-sample"\ntfce = true\n{cluster}'
    )
    flags = [
        "--seed",
        "1",
        "--max-rounds",
        "27",
        "--checkpoint-interval",
        "0.1",
        "--out",
        "far.nii.gz",
    ]
    command = ["mmcdist", "run", "tfce.toml", "--checkpoint", "run.zarr", *flags]
    with subprocess.Popen(command) as run:
        try:
            until(lambda: rounds_saved() > 5)
        finally:
            run.kill()
    assert rounds_saved() < 27
    for job in slurm():
        slurm_says("scancel", job)
    subprocess.run(command, check=True, timeout=200)
    for key in ("statistic", "effect", "adjusted_p", "decision"):
        assert Path(f"far_{key}.nii.gz").read_bytes() == Path(f"local_{key}.nii.gz").read_bytes()
