"""Prepares a test whose matrix is in a file, on the threads or workers that will run it."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import PreparedDesign, Test, build, survey_of
from mmcdist._execution.pools import open_pool
from mmcdist._execution.row_pass import RowPass
from mmcdist._execution.workload import Workload
from mmcdist._kernels.jit import is_compiling
from mmcdist._model.row_survey import joined
from mmcdist._run.display import Show
from mmcdist._run.status import Status
from mmcdist._samplers.sampler import naming_failures

_TICK = 0.1  # seconds between reports


@dataclass(frozen=True)
class Preparer:
    """Where to prepare tests, and whom to tell of the progress."""

    client: Any = None
    report: Show = lambda status: None

    def design_of(self, test: Test) -> PreparedDesign:
        """Prepare a test, unless an earlier call has."""
        if test._design is None:
            test._design = self.build(test._spec)
        else:
            for source in test._design.lazy_parts:
                source.make_ready()
        return test._design

    def build(self, spec: DesignSpec) -> PreparedDesign:
        """Prepare a spec, in one pass over its matrix."""
        if not (sources := spec.lazy_parts):
            return build(spec)
        began, survey = time.monotonic(), survey_of(spec)

        def report(done: float, threads: int, paused: int) -> None:
            sets = {"rejected": 0, "not_rejected": 0, "undecided": spec.options["m"], "skipped": 0}
            self.report(
                Status(
                    **sets,
                    rounds=0,
                    round_done=done,
                    samples=0,
                    rate=0.0,
                    seconds=time.monotonic() - began,
                    threads=threads,
                    stop_reason="unfinished",
                    compiling=is_compiling(),
                    preparing=True,
                    paused=paused,
                )
            )

        for source in sources:
            source.make_ready(lambda: report(0, 1, 0))
        reading = RowPass("observe", np.arange(sources[0].shape[0]), sources[0])
        with naming_failures(spec.labels):
            workload = Workload(sources, observer=survey.observer())
            with contextlib.closing(open_pool(workload, self.client)) as pool:
                while reading.share_done < 1:
                    reading.advance(pool, _TICK)
                    report(reading.share_done, pool.threads, pool.paused)
            return survey.conclude(joined(reading.outputs()))


def check_worker_memory(test: Test, limit: float) -> None:
    """Refuse a test in memory that workers with this limit couldn't hold."""
    from mmcdist._execution.dask.parcels import Parcel
    from mmcdist._execution.dask.worker_memory import check_fits

    if test._design is not None:
        check_fits(Parcel(test._design.sampler).size, limit)
