import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest

import mmcdist

ROOT = Path(__file__).parents[2]
SUBMIT = """
import pickle, sys, distributed, mmcdist
test, options = pickle.load(sys.stdin.buffer)
job = mmcdist.submit(test, client=distributed.Client(scheduler_file=sys.argv[1]), **options)
print(job.id, flush=True)
job.result()
"""


@pytest.fixture(scope="module")
def farm(new_farm):
    with new_farm() as farm:
        farm.add_worker("--nthreads", "3")
        yield farm


def test_a_run_outlives_its_client(farm, slow, until):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SUBMIT, farm.file], **pipes) as submitter:
        try:
            cloudpickle.dump((slow.test, slow.options), submitter.stdin)
            submitter.stdin.close()
            name = submitter.stdout.readline().decode().strip()
        finally:
            submitter.kill()
    job = mmcdist.attach(farm.client, name)
    rounds = job.status().rounds
    until(lambda: job.status().rounds > rounds)
    snapshot = job.snapshot()
    assert snapshot.stop_reason == "unfinished"
    assert len(snapshot.history) > rounds
    with pytest.raises(TimeoutError, match="goes on"):
        job.result(0.1)
    slow.hurry()
    seen = []
    slow.check(job.result(90, progress=seen.append))
    assert {status.threads for status in seen} == {3}
    assert (job.status().stop_reason, job.status().rounds) == ("max_rounds", 25)


def test_runs_share_a_cluster_and_end_one_by_one(farm, slow, tmp_path, until):
    client, store = farm.client, tmp_path / "run.zarr"
    stopped = mmcdist.submit(slow.test, client=client, checkpoint=store, **slow.options)
    other = mmcdist.submit(slow.test, client=client, **slow.options)
    failing = mmcdist.submit(mmcdist.Custom(lambda i, n, rng: 0 // (i != 1), 3), client=client)
    listed = [(job.id, job.checkpoint) for job in mmcdist.list_jobs(client)[-3:]]
    assert listed == [(stopped.id, store), (other.id, None), (failing.id, None)]
    with pytest.raises(mmcdist.CheckpointError, match="Another run is writing"):
        mmcdist.submit(store, test=slow.test, client=client)

    with pytest.raises(mmcdist.SamplerError, match=r"hypothesis 1.*ZeroDivisionError"):
        failing.result(90)
    assert failing.status().stop_reason == "failed"
    until(lambda: stopped.status().rounds and other.status().rounds)
    partial = stopped.stop()
    assert partial.stop_reason == mmcdist.load(store).stop_reason == "interrupted"
    assert other.status().stop_reason == "unfinished"

    resumed = mmcdist.submit(store, test=slow.test, client=client)
    assert resumed.status().rounds >= len(partial.history)
    slow.hurry()
    slow.check(other.result(90))
    slow.check(resumed.result(90))


def test_the_example_in_the_docs_runs(farm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.S)
    names = {"client": farm.client, "other_client": farm.client, "mmcdist": mmcdist}
    exec(example, names | {"test": mmcdist.Bernoulli([0.001, 0.5])})
    assert mmcdist.load("run.zarr").rejected.tolist() == [0]


def test_mistakes_show_at_once(farm, tmp_path):
    before = len(mmcdist.list_jobs(farm.client))
    with pytest.raises(mmcdist.ClusterError, match="no run 'run-0'"):
        mmcdist.attach(farm.client, "run-0")
    with pytest.raises(mmcdist.CheckpointError, match="no checkpoint"):
        mmcdist.submit(tmp_path / "absent.zarr", client=farm.client)
    with pytest.raises(mmcdist.InputError, match="alpha"):
        mmcdist.submit(mmcdist.Bernoulli([0.5]), client=farm.client, alpha=2)
    with pytest.raises(TypeError, match="alhpa"):
        mmcdist.submit(mmcdist.Bernoulli([0.5]), client=farm.client, alhpa=0.1)
    assert len(mmcdist.list_jobs(farm.client)) == before


@pytest.mark.parametrize(
    ("end", "interval", "reason"), [("kill", 0, "unfinished"), ("terminate", 1000, "terminated")]
)
def test_a_run_outlives_its_scheduler(new_farm, farm, slow, tmp_path, until, end, interval, reason):
    store = tmp_path / "run.zarr"
    options = slow.options | {"checkpoint": store, "checkpoint_interval": interval}
    with new_farm() as doomed:
        doomed.add_worker("--nthreads", "4")
        job = mmcdist.submit(slow.test, client=doomed.client, **options)
        until(lambda: job.status().rounds >= 2)
        getattr(doomed.scheduler, end)()
        doomed.scheduler.wait(60)
        with pytest.raises(mmcdist.ClusterError, match="scheduler was lost"):
            job.result(60)
    assert mmcdist.load(store).stop_reason == reason
    job = mmcdist.submit(store, test=slow.test, client=farm.client)
    assert job.status().rounds >= 1
    slow.hurry()
    slow.check(job.result(90))


def test_the_commands_work_over_tls(golub, check_table, program, tmp_path, monkeypatch):
    def call(*words):
        done = subprocess.run(words, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done

    program("openssl")
    monkeypatch.chdir(tmp_path)
    standalone = ROOT / "deploy" / "standalone.sh"
    place = ["--scheduler", "dask/scheduler.json", "--tls-dir", "dask/tls"]
    call(standalone, "start", "dask", "0")
    try:
        flags = ["--no-shortcuts", "--max-rounds", "12", "--checkpoint", "run.zarr", "--detach"]
        first = call(
            "mmcdist", "run", ROOT / "configs" / "golub.toml", *flags, *place
        ).stdout.strip()
        (facts,) = json.loads(call("mmcdist", "status", "--json", *place).stdout)
        assert (facts["id"], facts["threads"], facts["stop_reason"]) == (first, 0, "unfinished")
        assert "mmcdist resume" in call("mmcdist", "stop", first, *place).stdout

        call(standalone, "join", "dask", "1")
        second = call("mmcdist", "resume", "run.zarr", "--detach", "--out", "all.csv", *place)
        (follow,) = (line for line in second.stderr.splitlines() if "mmcdist follow" in line)
        call(*shlex.split(follow))
        listing = call("mmcdist", "status", *place).stdout.splitlines()
        states = [[first, "interrupted"], [second.stdout.strip(), "max_rounds"]]
        assert [line.split()[:2] for line in listing] == states
    finally:
        call(standalone, "stop", "dask")
    check_table("all.csv", mmcdist.run(golub, alpha=0.1, seed=1, shortcuts=False, max_rounds=12))
