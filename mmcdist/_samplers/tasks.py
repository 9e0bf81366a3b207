"""A task: whole blocks of one job, for some of its rows."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._core.planner import Job, Kind
from mmcdist._samplers.base import Draws, Layout, Sampler

_TILTED_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Task:
    """Everything, besides the sampler, that fixes a piece of output."""

    kind: Kind
    rows: Ints
    seed: int
    start: int  # the rows' earlier draws of this kind
    size: int
    block: int
    blocks: range


class Outcome(NamedTuple):
    """A number for each of a task's rows, and the time taken."""

    values: Array
    seconds: float


def layout(sampler: Sampler, job: Job) -> Layout:
    """Say how a job may be cut."""
    if job.kind == "sample":
        return sampler.layout(job.rows.size, job.size)
    return Layout(1, _TILTED_BLOCK if job.kind == "tilt" else 1)


def perform(sampler: Sampler, task: Task) -> Outcome:
    """Do a task."""
    began = time.perf_counter()
    stream = (int(task.kind == "tilt"), *divmod(task.start, 2**32))
    key = np.random.SeedSequence(task.seed, spawn_key=stream).generate_state(4, np.uint64)
    blocks = np.arange(task.blocks.start, task.blocks.stop)
    draws = Draws(key, blocks, np.minimum(task.block, task.size - blocks * task.block))
    values: Array
    if task.kind == "sample":
        values = sampler.count(task.rows, draws)
    elif task.kind == "tilt":
        values = sampler.count_tilted(task.rows, draws)
    elif task.kind == "exact":
        values = sampler.exact(task.rows, blocks)
    else:
        values = sampler.bounds(task.rows)
    return Outcome(values, time.perf_counter() - began)
