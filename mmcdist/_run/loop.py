"""The loop: plan a round, dispatch it, enter it, checkpoint, and check the stopping rules."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from mmcdist._checkpoint.records import Generation
from mmcdist._checkpoint.store import Store
from mmcdist._core.planner import Planner
from mmcdist._core.settings import Settings
from mmcdist._designs.design import PreparedDesign
from mmcdist._errors import CheckpointError
from mmcdist._execution.dispatch import Dispatcher
from mmcdist._execution.pool import Pool, ThreadPool
from mmcdist._execution.work import RoundProgress
from mmcdist._kernels.jit import is_compiling
from mmcdist._results.result import Result
from mmcdist._run.status import Status
from mmcdist._samplers.sampler import RowFailure

_TICK = 0.1  # seconds; how soon a stop is noticed


@contextlib.contextmanager
def dispatching(design: PreparedDesign, client: Any) -> Iterator[Dispatcher]:
    """Open a pool on threads or on a Dask client, and name the hypothesis of any failure."""
    pool: Pool
    if client is None:
        pool = ThreadPool(design.sampler)
    else:
        from mmcdist._execution.dask.dask_pool import DaskPool

        pool = DaskPool(design.sampler, client)
    try:
        yield Dispatcher(pool)
    except RowFailure as failure:
        raise failure.named(design.description.labels) from failure.__cause__
    finally:
        pool.close()


class Run:
    """One sitting of a run. `stop`, `status` and `snapshot` may be called from other threads."""

    def __init__(
        self,
        design: PreparedDesign,
        settings: Settings,
        start: Generation,
        versions: dict[str, str],
        store: Store | None,
        save_interval: float,
    ) -> None:
        assert settings.seed is not None
        self.design, self.settings, self._seed = design, settings, settings.seed
        self._state, self._rules, self._in_round = start.state, start.rules, start.in_round
        self._versions, self._store, self._save_interval = versions, store, save_interval
        self._planner = Planner(settings, start.state, design.sampler)
        self._work: RoundProgress | None = None
        self._requested: str | None = None
        self._stop_reason = "unfinished"
        self._changing = threading.Lock()
        self._began = time.monotonic()
        # A run that goes on saves at once, so that its checkpoint shows it and its new rules.
        self._saved = -math.inf if start.state.history or start.in_round else self._began
        self._resamples_before, self._threads = start.state.latest.samples, 0

    def stop(self, reason: str) -> None:
        """Ask the loop to checkpoint and return."""
        self._requested = self._requested or reason

    def snapshot(self) -> Result:
        """Give the result as of the last whole round."""
        with self._changing:
            running = self._stop_reason == "unfinished"
            state = self._state.copy() if running else self._state
            about = (self.design.description, self.settings)
            return Result(*about, state, self._stop_reason, self._rules, self._versions)

    def status(self) -> Status:
        """Give the progress."""
        with self._changing:
            latest, work = self._state.latest, self._work
        samples = latest.samples + (work.resamples_done() if work else 0)
        seconds = time.monotonic() - self._began
        sets = (latest.rejected, latest.not_rejected, latest.undecided)
        return Status(
            *sets,
            skipped=self.design.description.m - sum(sets),
            rounds=latest.round,
            round_done=work.share_done() if work else 0.0,
            samples=samples,
            rate=(samples - self._resamples_before) / seconds,
            seconds=seconds,
            threads=self._threads,
            stop_reason=self._stop_reason,
            compiling=is_compiling(),
        )

    def execute(self, client: Any, report: Callable[[Status], Any]) -> Result:
        """Run until a rule or a request stops it."""
        with dispatching(self.design, client) as dispatcher:
            self._began = time.monotonic()
            while not (reason := self._next_round()):
                try:
                    reason = self._work_on_round(dispatcher, report)
                except KeyboardInterrupt:
                    if self._requested:  # the second Ctrl-C, which may strike anywhere
                        raise
                    reason = "interrupted"
                except Exception:
                    with contextlib.suppress(CheckpointError):
                        self._save()
                    raise
                if reason:
                    break
                self._finish_round()
        with self._changing:
            self._stop_reason = reason
        self._save()
        report(self.status())
        return self.snapshot()

    def _next_round(self) -> str | None:
        """Plan the next round, or say why there is none."""
        latest, rules = self._state.latest, self._rules
        if latest.undecided <= rules.max_undecided:
            return "max_undecided" if latest.undecided else "complete"
        if latest.round + 1 > rules.max_rounds:
            return "max_rounds"
        items = self._planner.plan()
        if not items:
            return "exhausted"
        operations = sum(item.charge for item in items)
        if not rules.within_budget(latest, sum(item.effort for item in items), operations):
            return "max_samples"
        work = RoundProgress(items, self.design.sampler, self._seed)
        work.restore(self._in_round)
        self._resamples_before += work.resamples_done()
        self._work, self._in_round = work, {}
        return None

    def _work_on_round(self, dispatcher: Dispatcher, report: Callable[[Status], Any]) -> str | None:
        """Do the round's tasks, or say why they were cut short."""
        assert self._work is not None
        while not self._work.complete:
            now = time.monotonic()
            if self._requested:
                return self._requested
            if now - self._began >= self._rules.max_seconds:
                return "max_seconds"
            if now - self._saved >= self._save_interval:
                self._save()
            dispatcher.advance(self._work, _TICK)
            self._threads = dispatcher.pool.threads
            report(self.status())
        return None

    def _finish_round(self) -> None:
        assert self._work is not None
        with self._changing:
            self._planner.enter(self._work.items, [part.output for part in self._work.parts])
            self._work = None

    def _save(self) -> None:
        if self._store:
            in_round = self._work.saved() if self._work else self._in_round
            self._store.save(Generation(self._state, self._rules, self._stop_reason, in_round))
        self._saved = time.monotonic()
