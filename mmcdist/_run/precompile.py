"""Compiles the kernels for tilting in a second process, while the first run compiles its own."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmcdist._designs import registry
from mmcdist._designs.design import Test
from mmcdist._execution.tasks import Task, perform
from mmcdist._kernels.jit import is_worth_compiling
from mmcdist._machine import usable_cores
from mmcdist._run.preparation import Preparer


@contextlib.contextmanager
def precompiling(test: Any) -> Iterator[None]:
    """Keep the helper going until the context ends, unless the cache has its kernels already."""
    tilter = test._design and test._design.sampler.tilter
    with contextlib.ExitStack() as running:
        if tilter and usable_cores() > 1 and is_worth_compiling(tilter.kernel):
            with contextlib.suppress(OSError):
                nowhere = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__, tilter.kernel]
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                running.enter_context(helper)
                running.callback(helper.kill)
        yield


def _example(kernel: str) -> Test:
    """Give a small test whose tilter has that kernel."""
    values, class_of = np.arange(30.0) ** 2, registry.class_of
    if statistic := {"pool_tilt": "mean", "walk_tilt": "gsea"}.get(kernel):
        scores, sets = {str(gene): gene for gene in range(500)}, {"top": ["490", "493", "498"]}
        return class_of("gene-sets")(scores, sets, statistic=statistic, min_size=1)
    if kernel == "window_tilt":
        place = {"chr": [1], "pos": [1]}
        return class_of("cis-qtl")((values[None], place), (values[None] % 3, place))
    if kernel == "weighted_binned":
        values = np.sqrt(np.arange(3000.0))
        return class_of("correlation")(values, np.cos(values))
    values = np.arange(3000.0) if kernel == "subset_count" else values
    statistic = "welch" if kernel == "weighted_tilt" else "mean"
    return class_of("two-sample")(values, values < 50, statistic=statistic)


def _compile(kernel: str) -> None:
    sampler = Preparer().design_of(_example(kernel)).sampler
    perform(sampler, Task("bound", np.arange(1), 0, 0, 1, 1, range(1)))
    perform(sampler, Task("tilt", np.arange(1), 0, 0, 1, 1, range(1)))


if __name__ == "__main__":
    _compile(sys.argv[1])
