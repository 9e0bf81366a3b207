"""A task: whole blocks of one item, for some of its rows."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._core.planner import Kind, WorkItem
from mmcdist._kernels.rng import Blocks
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.tilter import NO_TILT

_TILTED_BLOCK = 2048


class Draws(NamedTuple):
    """A batch of `size` draws after `start` earlier ones of its kind, in blocks of `block`."""

    start: int
    size: int
    block: int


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
    ahead: tuple[Draws, ...] = ()  # later batches of plain resamples, to count at the same visit


class Outcome(NamedTuple):
    """What a task has found, and the time taken."""

    values: Any  # of a `Task`, a number for each row
    seconds: float
    ahead: Ints | None = None  # (batches, rows)


def layout(sampler: Sampler, item: WorkItem) -> Layout:
    """Say how a work item may be cut."""
    if item.kind == "sample":
        return sampler.layout(item.rows.size, item.size)
    if item.kind == "exact":
        return Layout(min(sampler.exact_strip, item.rows.size), 1)
    return Layout(1, _TILTED_BLOCK if item.kind == "tilt" else 1)


def _blocks(task: Task, draws: Draws, wanted: range | None = None) -> Blocks:
    stream = (int(task.kind == "tilt"), *divmod(draws.start, 2**32))
    key = np.random.SeedSequence(task.seed, spawn_key=stream).generate_state(4, np.uint64)
    wanted = wanted or range(-(-draws.size // draws.block))
    numbers = np.arange(wanted.start, wanted.stop)
    sizes = np.minimum(draws.block, draws.size - numbers * draws.block)
    return Blocks(key, numbers, sizes, draws.size)


def _count_tilted(sampler: Sampler, rows: Ints, blocks: Blocks) -> Array:
    """Under a bound of 1, a tilted draw is a plain resample."""
    assert sampler.tilter is not None
    hits = sampler.tilter.count(rows, blocks)
    for place in np.flatnonzero(hits == NO_TILT):
        hits[place] = sampler.count(rows[[place]], [blocks]).item()
    return hits


def perform(sampler: Sampler, task: Task) -> Outcome:
    """Do a task."""
    began, ahead = time.perf_counter(), None
    blocks = _blocks(task, Draws(task.start, task.size, task.block), task.blocks)
    values: Array
    if task.kind == "sample":
        counts = sampler.count(task.rows, [blocks, *(_blocks(task, one) for one in task.ahead)])
        values = counts[0]
        if task.ahead:
            ahead = counts[1:].astype(np.min_scalar_type(max(one.size for one in task.ahead)))
    elif task.kind == "tilt":
        values = _count_tilted(sampler, task.rows, blocks)
    elif task.kind == "exact":
        values = sampler.exact(task.rows, blocks.numbers)
    else:
        assert sampler.tilter is not None
        values = sampler.tilter.bounds(task.rows)
    return Outcome(values, time.perf_counter() - began, ahead)
