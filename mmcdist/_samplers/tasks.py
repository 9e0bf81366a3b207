"""A task: whole blocks of one item, for some of its rows."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._core.planner import Kind, WorkItem
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, Sampler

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


def layout(sampler: Sampler, item: WorkItem) -> Layout:
    """Say how a work item may be cut."""
    if item.kind == "sample":
        return sampler.layout(item.rows.size, item.size)
    return Layout(1, _TILTED_BLOCK if item.kind == "tilt" else 1)


def perform(sampler: Sampler, task: Task) -> Outcome:
    """Do a task."""
    began = time.perf_counter()
    stream = (int(task.kind == "tilt"), *divmod(task.start, 2**32))
    key = np.random.SeedSequence(task.seed, spawn_key=stream).generate_state(4, np.uint64)
    numbers = np.arange(task.blocks.start, task.blocks.stop)
    blocks = Blocks(key, numbers, np.minimum(task.block, task.size - numbers * task.block))
    values: Array
    if task.kind == "sample":
        values = sampler.count(task.rows, blocks)
    elif task.kind == "tilt":
        values = sampler.count_tilted(task.rows, blocks)
    elif task.kind == "exact":
        values = sampler.exact(task.rows, numbers)
    else:
        values = sampler.bounds(task.rows)
    return Outcome(values, time.perf_counter() - began)
