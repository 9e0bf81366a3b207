"""Shows progress: live in a terminal or notebook, and as plain lines in a log."""

import contextlib
import html
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from mmcdist._run.status import Status

Show = Callable[[Status], Any]
_Draw = Callable[[float, str, str], None]  # takes the bar's share and two lines of text


def in_notebook() -> bool:
    """Tell whether a Jupyter kernel runs this code."""
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


def abbreviated(number: float) -> str:
    """Write a number as 950, 12.3k, 4.56M and so on."""
    power = min(int(math.log10(max(float(f"{number:.3g}"), 1)) // 3), 5)
    return f"{number / 1000**power:.3g}" + ["", "k", "M", "G", "T", "P"][power]


def _duration(seconds: float) -> str:
    """Write a rough time, in its largest unit of which there are two."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{5 * math.ceil(max(seconds, 1) / 5)} s"


def _lines(status: Status, waiting: Callable[[], str]) -> tuple[str, str]:
    sets = (
        f"{status.rejected:,} rejected, {status.not_rejected:,} not rejected, "
        f"{status.undecided:,} undecided"
    )
    sets += "; making the p-values precise" * status.refining
    minutes, seconds = divmod(int(status.seconds), 60)
    pace = "" if status.seconds_left is None else f"about {_duration(status.seconds_left)} left"
    if not status.threads and status.stop_reason == "unfinished":
        pace = "the workers are paused for lack of memory" if status.paused else waiting()
    elif status.compiling:
        pace = "compiling (only the first time)"
    work = f"round {status.rounds + 1} ({status.round_done:.0%}), "
    work += f"up to {abbreviated(status.most_samples)} {status.resample_name}s each"
    if status.preparing:
        sets, work = "Reading the matrix", f"{status.round_done:.0%}"
    clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return sets, ", ".join(filter(None, [work, clock, pace]))


def _throttled(show: Show, pause: Callable[[Status], float]) -> Show:
    due = 0.0

    def sometimes(status: Status) -> None:
        nonlocal due
        if time.monotonic() >= due and status.stop_reason == "unfinished":
            due = time.monotonic() + pause(status)
            show(status)

    return sometimes


@contextlib.contextmanager
def progress_display(waiting: Callable[[], str] = lambda: "waiting for workers") -> Iterator[Show]:
    """Give a function that shows a status. `waiting` says why there are no workers."""
    if not (in_notebook() or sys.stderr.isatty()):

        def log(status: Status) -> None:
            print("; ".join(_lines(status, waiting)), file=sys.stderr, flush=True)

        yield _throttled(log, lambda status: min(1 + status.seconds / 4, 300))
        return
    with _notebook_cell() if in_notebook() else _terminal() as draw:
        draw(0, "Starting…", "")  # until the first status
        yield _throttled(
            lambda status: draw(_decided(status), *_lines(status, waiting)), lambda status: 0.2
        )


@contextlib.contextmanager
def _notebook_cell() -> Iterator[_Draw]:
    from IPython.display import display

    nothing = {"text/plain": "", "text/html": ""}
    handle = display(nothing, raw=True, display_id=True)

    def draw(share: float, sets: str, work: str) -> None:
        page = (
            f'<progress value="{share:.4f}" style="width: 26em; max-width: 100%"></progress>'
            f'<div style="font-variant-numeric: tabular-nums"><b>{html.escape(sets)}</b><br>'
            f'<span style="opacity: .75">{html.escape(work)}</span></div>'
        )
        handle.update({"text/plain": f"{sets}\n{work}", "text/html": page}, raw=True)

    try:
        yield draw
    finally:
        handle.update(nothing, raw=True)


@contextlib.contextmanager
def _terminal() -> Iterator[_Draw]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    def draw(share: float, sets: str, work: str) -> None:
        bar = ProgressBar(1, share, width=50, complete_style="blue")
        text = Text.assemble("\n", (sets, "bold"), "\n", (work, "dim"))
        live.update(Group(bar, text), refresh=True)

    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield draw


def _decided(status: Status) -> float:
    """Give a share that grows by equal steps as the undecided halve, since each halving is work."""
    if status.preparing:
        return status.round_done
    m = status.rejected + status.not_rejected + status.undecided
    return 1 - math.log1p(status.undecided) / math.log1p(max(m, 1))
