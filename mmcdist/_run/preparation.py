"""Prepares a large test: on threads, or on the workers where that repays sending it."""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import PreparedDesign, Test, build, is_large, survey_of, values_of
from mmcdist._execution.pools import open_pool
from mmcdist._execution.row_pass import RowPass
from mmcdist._execution.workload import Workload
from mmcdist._kernels.jit import is_compiling
from mmcdist._machine import release_memory
from mmcdist._model.row_survey import joined
from mmcdist._run.display import Show
from mmcdist._run.status import Status
from mmcdist._samplers.sampler import naming_failures

_TICK = 0.1  # seconds between reports
_GRACE = 2.0  # seconds; a pass that is so near its end is finished, as it can't be saved
_WORTH_SENDING = 8  # values to go through, for each one of a matrix in memory


class OutOfTime(Exception):
    """The deadline passed while a test was being prepared."""


@dataclass(frozen=True)
class Preparer:
    """Where to prepare tests, and whom to tell of the progress, and by when to give up."""

    client: Any = None
    report: Show = lambda status: None
    deadline: float = math.inf  # on the monotonic clock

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
        if not is_large(spec):
            return build(spec)
        assert spec.matrix is not None
        began, survey, sources = time.monotonic(), survey_of(spec), spec.lazy_parts

        def report(done: float, threads: int, paused: int) -> None:
            seconds = time.monotonic() - began
            left = seconds * (1 - done) / done if done else None
            is_far = seconds > _GRACE and (left is None or left > _GRACE)
            if began + seconds > self.deadline and is_far:
                raise OutOfTime(
                    f"max_seconds ran out with {done:.0%} of the matrix prepared, so nothing was "
                    "sampled or saved. Raise it, since each call begins with that pass."
                )
            sets = {"rejected": 0, "not_rejected": 0, "undecided": spec.options["m"], "skipped": 0}
            self.report(
                Status(
                    **sets,
                    rounds=0,
                    round_done=done,
                    samples=0,
                    rate=0.0,
                    seconds=seconds,
                    threads=threads,
                    stop_reason="unfinished",
                    compiling=is_compiling(),
                    preparing=True,
                    paused=paused,
                    seconds_left=left,
                )
            )

        for source in sources:
            source.make_ready(lambda: report(0, 1, 0))
        rows, values = np.arange(spec.matrix.shape[0]), values_of(spec)
        reading = (
            RowPass.over(sources[0], "observe", rows)
            if sources
            else RowPass.of(rows, survey.step, values)
        )
        is_sent = sources or values > _WORTH_SENDING * spec.options["m"] * spec.matrix.row_length
        with naming_failures(spec.labels):
            workload = Workload(sources, observer=survey.observer())
            with contextlib.closing(open_pool(workload, self.client if is_sent else None)) as pool:
                while reading.share_done < 1:
                    reading.advance(pool, _TICK)
                    report(reading.share_done, pool.threads, pool.paused)
            found = joined(reading.outputs())
            release_memory()
            design = survey.conclude(found)
        release_memory()
        return design


def check_worker_memory(test: Test, limit: float) -> None:
    """Refuse a test in memory that workers with this limit couldn't hold."""
    from mmcdist._execution.dask.parcels import Parcel
    from mmcdist._execution.dask.worker_memory import check_fits

    if not test._spec.lazy_parts:
        check_fits(Parcel(test._design.sampler if test._design else test._spec).size, limit)
