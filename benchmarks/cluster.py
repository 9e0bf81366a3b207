"""How well a run uses a Dask cluster. Each figure is a ratio of two measured in the same run.

python benchmarks/cluster.py [speed | busy | memory]     all three by default
"""

import argparse
import asyncio
import contextlib
import math
import multiprocessing
import os
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any
from unittest import mock

import dask.config
import numpy as np
import psutil
from distributed import Client, Security

import mmcdist
from mmcdist import _clusters
from mmcdist._clusters.event_loop import SILENT, client_of
from mmcdist._clusters.servers import LOOPBACK, PrivateScheduler, PrivateWorker
from mmcdist._execution.dispatch import Dispatcher

ENDLESS = {"seed": 1, "max_samples": math.inf, "shortcuts": False}
# With every ideal p-value on the threshold, no hypothesis is ever decided.
ON_THRESHOLD = {"procedure": "none", "alpha": 0.5, **ENDLESS}
LONG_ROUND = 4  # seconds


def round_ends(test: Any, **options: Any) -> tuple[mmcdist.Result, list[float]]:
    """Run, and give the seconds after which each whole round had ended."""
    began, ends = time.perf_counter(), {}

    def note(status: mmcdist.Status) -> None:
        ends[status.rounds] = time.perf_counter() - began

    result = mmcdist.run(test, progress=note, **options)
    return result, [ends[number] for number in range(len(result.history))]


def speed(seconds: float) -> None:
    """Time one job on one and two worker processes, on Dask's threads and on plain threads."""
    data, groups = mmcdist.load_golub()
    test, options = mmcdist.TwoSample(data, groups), {"alpha": 0.1, **ENDLESS}

    def timed(cluster: Any, **stop: float) -> tuple[mmcdist.Result, float]:
        with cluster as client:
            # A short run first, so that every worker has compiled its kernels.
            mmcdist.run(test, client=client, max_undecided=5, progress=False, **options)
            result, ends = round_ends(test, client=client, **options, **stop)
        return result, ends[-1]

    # The job is the whole rounds that one worker finishes in about that time.
    first, one = timed(_clusters.processes(1), max_seconds=1.12 * seconds)
    print(f"Golub, {len(first.history)} rounds, {first.samples.sum():.3g} samples")
    print(f"  1 worker process     {one:6.1f} s")
    times = []
    for name, cluster in [
        ("2 worker processes", _clusters.processes(2)),
        ("2 threads, no Dask", contextlib.nullcontext()),
    ]:
        with mock.patch("mmcdist._execution.pool.usable_cores", return_value=2):
            result, taken = timed(cluster, max_rounds=len(first.history))
        assert np.array_equal(result.exceedances, first.exceedances)
        print(f"  {name:20} {taken:6.1f} s")
        times.append(taken)
    two, plain = times
    print(f"Speed-up of 2 processes over 1: {one / two:.2f} (target: 1.8 or more)")
    print(f"Time over that of plain threads: {two / plain:.2f} (target: 1.10 or less)")


def host_workers(address: str, security: Security, workers: int, threads: int) -> None:
    """Serve as that many workers, each with its own connections, until the scheduler closes."""

    async def serve() -> None:
        options = {"nthreads": threads, "memory_limit": 0, "silence_logs": SILENT}
        servers = [PrivateWorker(address, security=security, **options) for _ in range(workers)]
        for server in servers:
            await server
        await asyncio.gather(*(server.finished() for server in servers))

    with dask.config.set({"distributed.worker.profile.enabled": False}):
        asyncio.run(serve())


@contextlib.contextmanager
def crowd(workers: int, threads: int, hosts: int) -> Iterator[Client]:
    """Run a scheduler here, and workers that share a few other processes, all over TLS."""
    security = Security.temporary()

    @contextlib.asynccontextmanager
    async def cluster() -> AsyncIterator[str]:
        async with PrivateScheduler(host=LOOPBACK, port=0, protocol="tls", security=security) as s:
            yield s.address

    with client_of(cluster(), security) as client, contextlib.ExitStack() as stack:
        for share in np.array_split(range(workers), hosts):
            arguments = (client.scheduler.address, security, share.size, threads)
            host = multiprocessing.get_context("spawn").Process(target=host_workers, args=arguments)
            host.start()
            stack.callback(host.kill)
        client.wait_for_workers(workers, timeout=120)
        yield client


def memory_for(workers: int) -> float:
    """Estimate the bytes. Any two workers may hold a TLS connection, with buffers at both ends."""
    return 6e8 + 1e7 * workers + 5e5 * workers**2


def busy(workers: int) -> None:
    """Compare each round's time with the time that its sampler sleeps, shared among the workers."""
    needed, free = memory_for(workers), psutil.virtual_memory().available
    if needed > free / 2:
        raise SystemExit(
            f"{workers} workers may take {needed / 1e9:.0f} GB, which is over half of the "
            f"{free / 1e9:.0f} GB that are free. Use fewer --workers, or a larger machine."
        )
    m, first_batch, first_round = 10, 1000, 0.25
    pause = first_round * workers / (m * first_batch)

    def draw(i: int, n: int, rng: np.random.Generator) -> int:
        time.sleep(n * pause)
        return rng.binomial(n, 0.5)

    test, options = mmcdist.Custom(draw, m), {"first_batch": first_batch, **ON_THRESHOLD}
    with crowd(workers, threads=1, hosts=2) as client:
        mmcdist.run(test, client=client, max_rounds=1, progress=False, **options)
        result, ends = round_ends(test, client=client, growth=2, max_rounds=7, **options)
    asleep = np.diff([0, *(one.samples for one in result.history)]) * pause / workers
    taken = np.diff([0, *ends])
    print(f"{workers} workers with a sleeping sampler")
    for ideal, actual in zip(asleep, taken, strict=True):
        print(f"  a round of {ideal:5.2f} s took {actual:5.2f} s: {ideal / actual:4.0%} busy")
    long = asleep > 0.99 * LONG_ROUND
    share = asleep[long].sum() / taken[long].sum()
    print(f"Busy in the rounds of {LONG_ROUND} s or more: {share:.0%} (target: 85% or more)")


def memory(tasks: int) -> None:
    """Follow the memory of the process that holds scheduler and controller, over tiny tasks."""
    m, process, sizes = 2000, psutil.Process(), {}
    rounds = math.ceil(tasks / m)
    test = mmcdist.Custom(lambda i, n, rng: rng.binomial(n, 0.5), m)

    def note(status: mmcdist.Status) -> None:
        if status.round_done == 1:
            sizes[status.rounds + 1] = process.memory_info().rss / 1e6

    # One task for each hypothesis and round, where a real run would make a single task of them.
    with (
        crowd(1, threads=32, hosts=1) as client,
        mock.patch.object(Dispatcher, "_task_units", lambda *_: 1),  # noqa: PT008 (a mock grows)
    ):
        began, cpu = time.perf_counter(), time.process_time()
        options = {"growth": 1, "max_rounds": rounds, **ON_THRESHOLD}
        result = mmcdist.run(test, client=client, progress=note, **options)
        taken, cpu = time.perf_counter() - began, time.process_time() - cpu
        done = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert result.undecided.size == m
    print(
        f"{done:,} tasks: {done / taken:.0f} a second, {1e3 * cpu / done:.1f} ms of CPU each here"
    )
    marks = sorted({math.ceil(rounds * share) for share in (0.1, 0.25, 0.5, 0.75, 1)})
    for mark in marks:
        print(f"  after {mark * m:7,} tasks: {sizes[mark]:6.1f} MB")
    ratio = sizes[rounds] / sizes[marks[0]]
    print(f"Memory at the end over that after a tenth: {ratio:.3f} (target: flat)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["speed", "busy", "memory"])
    parser.add_argument("--seconds", type=float, default=30, help="of the job, for speed")
    parser.add_argument("--workers", type=int, default=64, help="for busy")
    parser.add_argument("--tasks", type=int, default=100_000, help="for memory")
    given = parser.parse_args()
    for part, size in ((speed, given.seconds), (busy, given.workers), (memory, given.tasks)):
        if given.part in (None, part.__name__):
            print(f"\n{part.__name__}: {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
            part(size)


if __name__ == "__main__":
    main()
