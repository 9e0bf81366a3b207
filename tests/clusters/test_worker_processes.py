import os
import signal
import subprocess
import threading
import time
from contextlib import asynccontextmanager

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from dask.utils import key_split
from distributed.comm import inproc
from support import MMCDIST, cli

import mmcdist
from mmcdist._clusters import processes
from mmcdist._clusters.event_loop import client_of
from mmcdist._clusters.servers import PrivateScheduler, PrivateWorker
from mmcdist._execution.dask import parcels, payload_store


@pytest.fixture(scope="module")
def cluster():
    with processes(3) as client:
        yield client


@pytest.fixture
def three(cluster, until):
    """Three worker processes, also after a test that has killed some."""
    until(lambda: len(cluster.run(os.getpid, on_error="ignore")) == 3)
    return cluster


@pytest.fixture(scope="module")
def one():
    with processes(1) as client:
        yield client


@pytest.fixture
def visit(tmp_path):
    """A function that notes its process. Its `pids` lists the visits by other processes."""
    file = tmp_path / "visits"

    def visit():
        with file.open("a") as visits:
            print(os.getpid(), file=visits)

    visit.pids = lambda: [int(pid) for pid in file.read_text().split() if int(pid) != os.getpid()]
    return visit


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), check_exact=True)
    assert result.history == expected.history


def in_this_process():
    """Give the context of a cluster like that of Client(processes=False), with no socket."""
    inproc.global_manager._ip = "127.0.0.1"  # or Dask would look up a route to the internet

    @asynccontextmanager
    async def cluster():
        async with (
            PrivateScheduler(protocol="inproc") as scheduler,
            PrivateWorker(scheduler.address, nthreads=2, memory_limit=0),
        ):
            yield scheduler.address

    return client_of(cluster())


@pytest.mark.parametrize("shortcuts", [False, True])
def test_counts_are_the_same_everywhere(golub, one, three, shortcuts):
    options = {"alpha": 0.1, "seed": 1, "shortcuts": shortcuts, "max_undecided": 10}
    expected = mmcdist.run(golub, **options)
    assert (expected.to_frame()["method"].nunique() > 1) == shortcuts
    with in_this_process() as here:
        for client in (here, one, three):
            assert_same(mmcdist.run(golub, client=client, **options), expected)

    victims = [min(three.run(os.getpid).values())]

    def kill(status):
        if victims and status.rounds >= 5 and status.threads == 3 and status.round_done < 1:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_same(mmcdist.run(golub, client=three, progress=kill, **options), expected)
    assert not victims


def test_a_closure_and_its_data_reach_each_worker_once(three, visit, until, monkeypatch):
    monkeypatch.setattr(parcels, "_PART", 100_000)
    p = np.linspace(0, 0.2, 100_000)

    class Parcel:
        def __reduce__(self):
            return lambda: visit() or p, ()

        def __getitem__(self, i):
            return p[i]

    payload = Parcel()
    test = mmcdist.Custom(
        lambda i, n, rng: time.sleep(1e-3) or rng.binomial(n, payload[i * 999]), 9
    )
    options = {"seed": 1, "max_rounds": 10}
    assert_same(mmcdist.run(test, client=three, **options), mmcdist.run(test, **options))
    assert sorted(visit.pids()) == sorted(three.run(os.getpid).values())

    def kept():
        from mmcdist._execution.dask.worker import _slots

        return len(_slots)

    until(lambda: not any(three.run(kept).values()))
    until(lambda: not three.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_the_last_hypothesis_fills_every_worker(three, visit):
    def draw(i, n, rng):
        if n > 1000:  # only in the second round
            visit()
        time.sleep(0.002)
        return rng.binomial(n, [0.05, 1, 1][i])

    options = {
        "procedure": "none",
        "seed": 1,
        "first_batch": 200_000,
        "growth": 10,
        "max_rounds": 2,
        "max_samples": 10**7,
    }
    result = mmcdist.run(mmcdist.Custom(draw, 3), client=three, **options)
    assert result.samples.tolist() == [2_200_000, 200_000, 200_000]
    assert min(map(visit.pids().count, three.run(os.getpid).values())) > 100  # of 1,000 calls


def test_a_slow_statistic_spreads_from_the_first_round(three, visit):
    def statistic(x, y):
        visit()
        time.sleep(0.02)
        return x.mean() - y.mean()

    data = np.random.default_rng(1).normal(size=(10, 40))
    test = mmcdist.TwoSample(data, np.arange(40) < 20, statistic=statistic)
    mmcdist.run(test, client=three, seed=1, max_rounds=1, shortcuts=False)
    assert set(visit.pids()) == set(three.run(os.getpid).values())


def test_the_scheduler_keeps_no_record_of_each_task(one, until, monkeypatch):
    def records(dask_scheduler):
        spans = dask_scheduler.extensions["spans"].spans_search_by_name["default",]
        return len(spans[-1].metadata["collections"]), key_split.cache_info().currsize

    def inspect(status):
        if status.stop_reason == "unfinished" and status.rounds == 39:
            until(lambda: max(one.run_on_scheduler(records)) <= 10, 20)

    monkeypatch.setattr(payload_store, "_RECORDS_KEPT", 10)  # The scheduler is in this process.
    options = {"procedure": "none", "alpha": 0.5, "seed": 1, "growth": 1, "max_rounds": 40}
    result = mmcdist.run(mmcdist.Bernoulli([0.5]), client=one, progress=inspect, **options)
    assert len(result.history) == 40


def test_an_error_names_the_hypothesis_and_keeps_its_traceback(one):
    here = os.getpid()

    def fussy(x, y):
        if os.getpid() != here and x.max() > 100:
            raise ValueError(threading.Lock())  # which can't be pickled
        return x.mean() - y.mean()

    data = pd.DataFrame(np.arange(120).reshape(3, 40), index=["TP53", "MYC", "BRCA1"])
    test = mmcdist.TwoSample(data, np.arange(40) < 20, statistic=fussy)
    with pytest.raises(mmcdist.SamplerError, match=r"BRCA1.*ValueError") as caught:
        mmcdist.run(test, client=one, seed=1)
    assert "in fussy" in "".join(caught.value.__notes__)


def test_a_function_that_cannot_travel_is_explained(one):
    class Stranded:
        def __call__(self, i, n, rng):
            return 0

        def __reduce__(self):
            return __import__, ("a_module_of_the_client",)

    with pytest.raises(mmcdist.ClusterError, match=r"a_module_of_the_client.*can import"):
        mmcdist.run(mmcdist.Custom(Stranded(), 2), client=one)
    lock = threading.Lock()
    with pytest.raises(mmcdist.InputError, match="can't be pickled"):
        mmcdist.run(mmcdist.Custom(lambda i, n, rng: int(lock.locked()), 2), client=one)
    with pytest.raises(mmcdist.InputError, match=r"distributed\.Client"):
        mmcdist.run(mmcdist.Bernoulli([0.5]), client=one.scheduler.address)


def test_a_task_that_always_kills_its_worker_ends_the_run(three, tmp_path):
    mended = tmp_path / "mended"

    def draw(i, n, rng):
        if i == 2 and not mended.exists():
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.binomial(n, 0.05)

    test, options = mmcdist.Custom(draw, 6), {"seed": 1, "first_batch": 1, "max_rounds": 3}
    with pytest.raises(mmcdist.ClusterError, match=r"hypothesis 2 .*probably kills"):
        mmcdist.run(test, client=three, checkpoint=tmp_path / "run.zarr", **options)
    mended.touch()
    result = mmcdist.resume(tmp_path / "run.zarr", test, client=three)
    assert_same(result, mmcdist.run(test, **options))


def test_many_windows_are_prepared_on_the_workers(one, monkeypatch):
    rng = np.random.default_rng(0)
    calls, values = rng.binomial(2, 0.3, (900, 40)), rng.normal(size=(70, 40))
    genes, variants = ({"chr": ["1"] * n, "pos": np.arange(n) * (900 // n)} for n in (70, 900))
    parts, options = ((values, genes), (calls, variants), None, 100), {"seed": 1, "max_rounds": 3}
    expected = mmcdist.run(mmcdist.CisQTL(*parts), **options)
    monkeypatch.setattr("mmcdist._designs.design._MANY_VALUES", 1000)
    monkeypatch.setattr("mmcdist._kernels.window_links.products", None)  # in this process alone
    assert_same(mmcdist.run(mmcdist.CisQTL(*parts), client=one, **options), expected)


def test_a_killed_run_of_genotypes_in_a_file_resumes_to_the_same_table(tmp_path, until):
    rng, people = np.random.default_rng(0), [f"P{i}" for i in range(120)]
    calls, start = rng.binomial(2, 0.3, (120, 6000)).astype("i1"), 50 * np.arange(120)
    about = {"chromosome": ["1"] * 6000, "bp_position": np.arange(6000) + 1, "iid": people}
    to_bed(tmp_path / "g.bed", calls, properties=about)
    values = rng.normal(size=(120, 120)) + np.linspace(0, 1, 120)[:, None] ** 2 * calls.T[start]
    genes = pd.DataFrame({"#chr": 1, "start": start, "end": start + 1, "id": start})
    genes.join(pd.DataFrame(values, columns=people)).to_csv(
        tmp_path / "y.bed", sep="\t", index=False
    )
    words = [
        "run",
        "y.bed",
        "--genotypes",
        "g.bed",
        "--window",
        "100",
        "--procedure",
        "storey",
        "--margin",
        "0.3",
        "--seed",
        "1",
    ]
    assert cli(*words, "--out", "local.csv", cwd=tmp_path).returncode == 0
    words += ["--workers", "2", "--checkpoint", "run", "--checkpoint-interval", "0.01"]
    with subprocess.Popen([*MMCDIST, *words], cwd=tmp_path, start_new_session=True) as run:
        try:
            until(lambda: list(tmp_path.glob("run/*00000000000[3-9]")))
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    assert mmcdist.load(tmp_path / "run").stop_reason == "unfinished"
    assert cli(*words, cwd=tmp_path).returncode == 0
    assert (tmp_path / "run-results.csv").read_text() == (tmp_path / "local.csv").read_text()
