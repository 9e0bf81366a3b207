"""Lets Ctrl-C and SIGTERM end a run in good order."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_REASONS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop` with a reason. A second Ctrl-C raises `KeyboardInterrupt`, as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: set[int] = set()

    def handle(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.add(number)
        stop(_REASONS[signal.Signals(number)])

    previous = {number: signal.signal(number, handle) for number in _REASONS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
