import os
import signal
import time

import pytest

import mmcdist
from mmcdist._execution.dask import task_tracker

NO_MMCDIST = "import sys; sys.modules['mmcdist'] = None"
OTHER_STREAMS = "import mmcdist._version as version; version.STREAM_VERSION += 1"
OTHER_INTERNALS = "import dask.utils as u; u.key_split = u.key_split.__wrapped__"
STRANGERS = [(NO_MMCDIST, "can't import mmcdist"), (OTHER_STREAMS, "counts could differ")]


def directed(script):
    """Make a progress function of a generator that yields the conditions to wait for."""
    condition = next(script)

    def progress(status):
        nonlocal condition
        if condition and condition(status):
            condition = next(script, None)

    return progress


def test_workers_may_come_late_hang_and_all_vanish(new_farm, slow, monkeypatch):
    monkeypatch.setattr(task_tracker, "_LEAST_PATIENCE", 2)

    def script():
        yield lambda status: status.seconds > 0.5 and status.threads == 0
        first, second = farm.add_worker(), farm.add_worker()
        yield lambda status: status.threads == 2 and status.rounds >= 1
        first.send_signal(signal.SIGSTOP)
        rounds = statuses[-1].rounds
        yield lambda status: status.rounds >= rounds + 2
        first.send_signal(signal.SIGCONT)  # Its stale answers must not count.
        yield lambda status: status.rounds >= rounds + 3 and 0 < status.round_done < 0.9
        first.kill()
        second.kill()
        yield lambda status: status.threads == 0
        slow.hurry()
        farm.add_worker()

    statuses, steps = [], script()
    step = directed(steps)
    with new_farm() as farm:
        result = mmcdist.run(
            slow.test,
            client=farm.client,
            progress=lambda status: (statuses.append(status), step(status)),
            max_seconds=120,
            **slow.options,
        )
    assert steps.gi_frame is None
    slow.check(result)


def test_a_task_that_hangs_on_a_live_worker_is_repeated(new_farm, slow, tmp_path, monkeypatch):
    monkeypatch.setattr(task_tracker, "_LEAST_PATIENCE", 1)

    def draw(i, n, rng):
        try:
            (tmp_path / "hung").mkdir()
        except FileExistsError:
            return rng.binomial(n, 0.5)
        time.sleep(1000)

    with new_farm() as farm:
        farm.add_worker("--nthreads", "2")
        test = mmcdist.Custom(draw, 4)
        slow.check(mmcdist.run(test, client=farm.client, max_seconds=90, **slow.options))


def test_a_dead_scheduler_ends_a_blocking_run_with_a_checkpoint(new_farm, slow, tmp_path):
    def kill(status):
        if status.rounds == 1:
            farm.scheduler.kill()

    # A run that went on waiting would return at max_seconds, with no error.
    options = slow.options | {"checkpoint": tmp_path / "run.zarr", "max_seconds": 60}
    with new_farm() as farm:
        farm.add_worker("--nthreads", "4")
        with pytest.raises(mmcdist.ClusterError, match=r"scheduler was lost.*resume"):
            mmcdist.run(slow.test, client=farm.client, progress=kill, **options)
    assert len(mmcdist.load(tmp_path / "run.zarr").history) == 1
    slow.hurry()
    slow.check(mmcdist.resume(tmp_path / "run.zarr", slow.test))


def test_a_worker_without_this_mmcdist_is_refused(new_farm, until):
    test = mmcdist.Bernoulli([0.5])
    with new_farm() as farm:
        for preload, message in STRANGERS:
            worker = farm.add_worker("--preload", preload)
            with pytest.raises(mmcdist.ClusterError, match=f"worker tcp://.*{message}"):
                mmcdist.run(test, client=farm.client, max_seconds=90)
            with pytest.raises(mmcdist.ClusterError, match=message):
                mmcdist.submit(test, client=farm.client).result(90)
            worker.kill()
            until(lambda: not farm.client.nthreads())


@pytest.mark.parametrize(("preload", "message"), STRANGERS, ids=["none", "other"])
def test_a_scheduler_without_this_mmcdist_is_refused(new_farm, preload, message):
    with new_farm("--preload", preload) as farm:
        for start in (mmcdist.run, mmcdist.submit):
            with pytest.raises(mmcdist.ClusterError, match=f"scheduler.*{message}"):
                start(mmcdist.Bernoulli([0.5]), client=farm.client)
        assert farm.client.run_on_scheduler(os.getpid) == farm.scheduler.pid


def test_a_waiting_run_is_no_idleness_and_asks_for_workers(new_farm, slow):
    def ask(dask_scheduler):  # as Dask Gateway and the Kubernetes operator do
        return dask_scheduler.adaptive_target()

    def script():
        yield lambda status: status.seconds > 1
        assert farm.client.run_on_scheduler(ask) == 1
        farm.client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "idle_timeout", 2)
        )
        farm.client.run_on_scheduler(exec, OTHER_INTERNALS, {})
        yield lambda status: status.seconds > 7
        slow.hurry()
        farm.add_worker()

    with new_farm() as farm:
        steps = script()
        options = {"client": farm.client, "progress": directed(steps), "max_seconds": 120}
        slow.check(mmcdist.run(slow.test, **options, **slow.options))
    assert steps.gi_frame is None
