"""The loop: plan a round, dispatch it, enter it, checkpoint, and check the stopping rules."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from mmcdist._checkpoint.records import Generation
from mmcdist._checkpoint.store import Store
from mmcdist._core.budget import Budget
from mmcdist._core.planner import Planner, WorkItem
from mmcdist._core.procedures import Heeds
from mmcdist._core.refiner import Refiner, target
from mmcdist._core.settings import Settings
from mmcdist._designs.design import PreparedDesign
from mmcdist._errors import CheckpointError
from mmcdist._execution.dispatch import Dispatcher
from mmcdist._execution.lookahead import Lookahead
from mmcdist._execution.pool import Pool
from mmcdist._execution.work import RoundProgress
from mmcdist._execution.workload import Workload
from mmcdist._kernels.jit import is_compiling
from mmcdist._results.result import Result
from mmcdist._run.status import Status
from mmcdist._run.stopping import Stopping
from mmcdist._samplers.sampler import RowFailure, naming_failures

_TICK = 0.1  # seconds; how soon a stop is noticed
_FIRST_ESTIMATE = 1.0  # seconds before there is one of the time left


@contextlib.contextmanager
def dispatching(design: PreparedDesign, client: Any) -> Iterator[Dispatcher]:
    """Open a pool on threads or on a Dask client, and name the hypothesis of any failure."""
    dispatcher = Dispatcher(Workload(design.lazy_parts, design.sampler), client)
    with contextlib.closing(dispatcher):
        try:
            yield dispatcher
        except RowFailure:  # only now are the names needed, which may be millions
            with naming_failures(design.description.labels):
                raise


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
        self._refiner = Refiner(self._planner, start.state, design.sampler)
        self._lookahead = Lookahead(self._planner.mmctest.schedule, design.sampler)
        knows_cost = design.sampler.knows_cost
        if not settings.shortcuts or not target(start.rules.precision, knows_cost=knows_cost):
            self._rules = replace(start.rules, precision=None)
        mmctest = self._planner.mmctest
        budget = Budget(design.sampler.resample_cost(max(mmctest.m, 1)), design.sampler.enough)
        self._stopping = Stopping(self._rules, budget, mmctest)
        self._items: list[WorkItem] = []  # of the present round
        self._work: RoundProgress | None = None
        self._step: int | None = None  # of refining, if the round is for that
        self._requested: str | None = None
        self._stop_reason = "unfinished"
        self._changing = threading.Lock()
        self._began = time.monotonic()
        # A run that goes on saves at once, so that its checkpoint shows it and its new rules.
        self._saved = -math.inf if start.state.history or start.in_round else self._began
        self._resamples_before, self._threads = start.state.latest.samples, 0
        self._paused, self._operations = 0, 0.0  # the latter in this sitting's whole rounds
        self._most_samples = int(start.state.samples.max(initial=0))
        self._preparing = 0.0  # seconds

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
            seconds=seconds + self._preparing,
            threads=self._threads,
            stop_reason=self._stop_reason,
            compiling=is_compiling(),
            refining=self._step is not None,
            paused=self._paused,
            most_samples=self._most_samples,
            resample_name=self.design.description.resample_name,
            seconds_left=self._seconds_left(work, seconds),
        )

    def _seconds_left(self, work: RoundProgress | None, seconds: float) -> float | None:
        """Estimate them from this sitting's pace, once it has one."""
        charge = sum(item.charge for item in work.items) if work else 0.0
        done = charge * work.share_done() if work else 0.0
        left = math.inf
        if seconds > _FIRST_ESTIMATE and (so_far := self._operations + done):
            left = (charge - done + self._stopping.ahead) * seconds / so_far
        left = min(left, max(self._rules.max_seconds - self._preparing - seconds, 0))
        return left if left < math.inf and self._stop_reason == "unfinished" else None

    def execute(self, client: Any, report: Callable[[Status], Any], preparing: float = 0) -> Result:
        """Run until a rule or a request stops it. So many seconds have gone to `preparing`."""
        with dispatching(self.design, client) as dispatcher:
            self._began, self._preparing = time.monotonic(), preparing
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
        self._items, self._step = [], None  # they may be large
        items, reason = self._deciding_round()
        if reason and self._may_refine(reason) and self._rules.precision:
            self._step, items = self._refiner.plan(self._rules.precision)
            reason = self._stopping.limit_against(items, refining=True) if items else reason
        self._items = items
        return reason

    def _deciding_round(self) -> tuple[list[WorkItem], str | None]:
        if reason := self._stopping.goal_reached():
            return [], reason
        items = self._planner.plan()
        reason = self._stopping.limit_against(items, refining=False)
        return items, reason or (None if items else "exhausted")

    def _may_refine(self, reason: str) -> bool:
        """Tell whether the decisions are as final as they will be, short of a user's own limit."""
        if reason == "max_rounds" or (
            reason == "max_samples" and self._rules.max_samples is not None
        ):
            return False
        # Narrowing the decided must not change how the others would go on.
        sharing = self.design.sampler.sharing
        is_apart = self.settings.procedure.heeds is not Heeds.VALUE and sharing in (
            "none",
            "resample",
        )
        return reason == "complete" or is_apart

    def _work_on_round(self, dispatcher: Dispatcher, report: Callable[[Status], Any]) -> str | None:
        """Do the round's tasks, or say why they were cut short."""
        if fetching := dispatcher.worth_keeping(self._items, self._lookahead):
            while fetching.share_done < 1:
                if reason := self._interruption():
                    return reason
                fetching.advance(dispatcher.pool, _TICK)
                self._report(dispatcher.pool, report)
            dispatcher.keep(fetching)

        lookahead = self._lookahead if self._step is None else None
        work = RoundProgress(self._items, dispatcher.workload, self._seed, lookahead)
        work.restore(self._in_round)
        self._resamples_before += work.resamples_done()
        work.recall()
        self._work, self._in_round = work, {}
        while not work.complete:
            if reason := self._interruption():
                return reason
            dispatcher.advance(work, _TICK)
            self._report(dispatcher.pool, report)
        return None

    def _interruption(self) -> str | None:
        """Say why to stop now, if we must. Save if that is due."""
        now = time.monotonic()
        if self._requested:
            return self._requested
        if now - self._began + self._preparing >= self._rules.max_seconds:
            return "max_seconds"
        if now - self._saved >= self._save_interval:
            self._save()
        return None

    def _report(self, pool: Pool, report: Callable[[Status], Any]) -> None:
        self._threads, self._paused = pool.threads, pool.paused
        report(self.status())

    def _finish_round(self) -> None:
        assert self._work is not None
        with self._changing:
            outputs = [part.output for part in self._work.parts]
            self._planner.enter(self._work.items, outputs, self._step)
            self._operations += sum(item.charge for item in self._work.items)
            draws = (item.start + item.size for item in self._work.items if item.resamples)
            self._most_samples, self._work = max([self._most_samples, *draws]), None

    def _save(self) -> None:
        if self._store:
            in_round = self._work.saved() if self._work else self._in_round
            self._store.save(Generation(self._state, self._rules, self._stop_reason, in_round))
        self._saved = time.monotonic()
