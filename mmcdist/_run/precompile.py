"""Compiles the kernels for tilting in a second process, while the first run compiles its own."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmcdist._core.planner import FIRST_TILTED_BATCH
from mmcdist._designs.two_sample import TwoSample
from mmcdist._execution.tasks import Task, perform
from mmcdist._kernels.jit import is_worth_compiling
from mmcdist._machine import usable_cores
from mmcdist._run.preparation import Preparer

_LATTICE, _ASSIGNMENT = "sum_tilt", "weighted_tilt"  # the modules of the two kinds


@contextlib.contextmanager
def precompiling(test: Any) -> Iterator[None]:
    """Keep the helper going until the context ends, unless the cache has its kernels already."""
    tilting = test._design and test._design.sampler.tilting
    module = _LATTICE if tilting and tilting.first_batch == FIRST_TILTED_BATCH else _ASSIGNMENT
    with contextlib.ExitStack() as running:
        if tilting and usable_cores() > 1 and is_worth_compiling(module):
            with contextlib.suppress(OSError):
                nowhere = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__, module]
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                running.enter_context(helper)
                running.callback(helper.kill)
        yield


def _compile(module: str) -> None:
    values, statistic = np.arange(30.0) ** 2, "mean" if module == _LATTICE else "welch"
    sampler = Preparer().design_of(TwoSample(values, values < 50, statistic=statistic)).sampler
    perform(sampler, Task("bound", np.arange(1), 0, 0, 1, 1, range(1)))
    perform(sampler, Task("tilt", np.arange(1), 0, 0, 1, 1, range(1)))


if __name__ == "__main__":
    _compile(sys.argv[1])
