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


def in_notebook() -> bool:
    """Tell whether a Jupyter kernel runs this code."""
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


def abbreviated(number: float) -> str:
    """Write a number as 950, 12.3k, 4.56M and so on."""
    power = min(int(math.log10(max(float(f"{number:.3g}"), 1)) // 3), 5)
    return f"{number / 1000**power:.3g}" + ["", "k", "M", "G", "T", "P"][power]


def _lines(status: Status, waiting: Callable[[], str]) -> tuple[str, str]:
    sets = (
        f"{status.rejected:,} rejected, {status.not_rejected:,} not rejected, "
        f"{status.undecided:,} undecided"
    )
    minutes, seconds = divmod(int(status.seconds), 60)
    pace = f"{abbreviated(status.rate)}/s"
    if not status.threads and status.stop_reason == "unfinished":
        pace = waiting()
    return sets, (
        f"round {status.rounds + 1} ({status.round_done:.0%}), {abbreviated(status.samples)} "
        f"samples, {pace}, {minutes // 60}:{minutes % 60:02}:{seconds:02}"
    )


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
    if in_notebook():
        from IPython.display import HTML, display

        handle = display(HTML(""), display_id=True)

        def update(status: Status) -> None:
            sets, work = map(html.escape, _lines(status, waiting))
            bar = f'<progress value="{_decided(status):.4f}"></progress>'
            handle.update(HTML(f"{bar} <b>{sets}</b><br>{work}"))

        try:
            yield _throttled(update, lambda status: 0.25)
        finally:
            handle.update(HTML(""))
    elif sys.stderr.isatty():
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        def draw(status: Status) -> None:
            sets, work = _lines(status, waiting)
            text = Text.assemble("\n", (sets, "bold"), "\n", (work, "dim"))
            live.update(Group(ProgressBar(1, _decided(status), width=50), text), refresh=True)

        console = Console(stderr=True)
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            yield _throttled(draw, lambda status: 0.1)
    else:

        def log(status: Status) -> None:
            print("; ".join(_lines(status, waiting)), file=sys.stderr, flush=True)

        yield _throttled(log, lambda status: min(1 + status.seconds / 4, 300))


def _decided(status: Status) -> float:
    """Give a share that grows by equal steps as the undecided halve, since each halving is work."""
    m = status.rejected + status.not_rejected + status.undecided
    return 1 - math.log1p(status.undecided) / math.log1p(max(m, 1))
